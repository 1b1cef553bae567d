"""The flags that choose the tests and their options."""

from dataclasses import dataclass
from typing import Annotated, Any

from hetcp_jax import options
from hetcp_jax.cli.flags.groups import test_flag


@dataclass
class Tuning:
    """Which tests to run, and how."""

    method: Annotated[
        list[str] | None,
        test_flag(
            "--method",
            "-m",
            metavar="NAME",
            help=f"{', '.join(options.METHODS)} or all; repeatable.",
            show_default="HCCM",
        ),
    ] = None
    alpha: Annotated[float, test_flag(metavar="LEVEL", help="The level of the verdict.")] = 0.05
    adjust: Annotated[
        str | None,
        test_flag(metavar="NAME", help="Adjust for many series by bh, by or holm, and rank them."),
    ] = None
    lrv: Annotated[
        str, test_flag(metavar="NAME", help=f"Long-run variance: {', '.join(options.LRV_ESTIMATORS)}.")
    ] = "auto"
    bandwidth: Annotated[
        str | None,
        test_flag(metavar="WIDTH", help=f"With --lrv: a number, {', '.join(options.BANDWIDTH_RULES)}."),
    ] = None
    solver: Annotated[str, test_flag(metavar="NAME", help=f"{', '.join(options.SOLVERS)}.")] = "fast"
    terms: Annotated[int, test_flag(metavar="N", help="Eigenvalues that monte_carlo keeps.")] = 50
    draws: Annotated[int, test_flag(metavar="N", help="Sums that monte_carlo simulates.")] = 10_000
    seed: Annotated[int, test_flag(metavar="N", help="Fixes those sums.")] = 0
    dtype: Annotated[str | None, test_flag(metavar="NAME", help="float64 or float32 throughout.")] = None

    def __post_init__(self) -> None:
        """Refuse a bad flag before the file is read and JAX is loaded."""
        options.check_probability("--alpha", self.alpha)
        options.check_count("--seed", self.seed, 0)
        if self.dtype is not None:
            options.choose("--dtype", self.dtype, options.DTYPES)
        if self.adjust is not None:
            self.adjust = options.choose("--adjust", self.adjust, options.ADJUSTMENTS)
        for method in self.methods:
            checked, _ = options.parse_options(
                method, self.lrv, self._bandwidth, self.solver, self.terms, self.draws
            )
        options.warn_if_unused(self.methods, checked.lrv, self._bandwidth, stacklevel=1)

    @property
    def methods(self) -> list[str]:
        asked = [name.strip() for names in self.method or ["HCCM"] for name in names.split(",")]
        names = [options.choose("--method", name, [*options.METHODS, "all"]) for name in asked]
        return list(
            dict.fromkeys([*options.PAPER_METHODS] * ("all" in names) + [n for n in names if n != "all"])
        )

    @property
    def main_method(self) -> str:
        """The one that a picture shows."""
        return "HCCM" if "HCCM" in self.methods else self.methods[0]

    @property
    def _bandwidth(self) -> float | str | None:
        try:
            return None if self.bandwidth is None else float(self.bandwidth)
        except ValueError:
            return self.bandwidth

    def keywords(self, method: str) -> dict[str, Any]:
        """The arguments that `mean_test` and `regression_test` share, less those that `method` ignores."""
        shared = {
            name: getattr(self, name) for name in ("alpha", "solver", "terms", "draws", "seed", "dtype")
        }
        return shared | (
            {"lrv": self.lrv, "bandwidth": self._bandwidth} if options.METHODS[method].correlated else {}
        )
