"""The table of methods and the options that choose a code path. Importing this does not load JAX."""

import difflib
import numbers
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

# Stored studies record this number. Raise it whenever a method gives other p-values for the same data.
METHOD_REVISION = 1

MIN_NOBS = 10
INTERVAL_LEVEL = 0.95
TRACED_MESSAGE = (
    "this function returns NumPy values and cannot run under jit, vmap or grad; "
    "use the function of the same name in hetcp_jax.core"
)
# At this order one kernel matrix takes 130 MB and its eigenvalues take seconds.
MAX_DENSE_ORDER = 4096


class Method(NamedTuple):
    """One of the ten tests: a functional of the CUSUM, and what the noise is allowed to do."""

    functional: str
    heteroscedastic: bool
    correlated: bool


METHODS = {
    "SUCM": Method("CM", False, False),
    "SCCM": Method("CM", False, True),
    "HUCM": Method("CM", True, False),
    "HCCM": Method("CM", True, True),
    "SUAD": Method("AD", False, False),
    "SCAD": Method("AD", False, True),
    "HUAD": Method("AD", True, False),
    "HCAD": Method("AD", True, True),
    "VSU": Method("VS", False, False),
    "VSC": Method("VS", False, True),
}
SOLVERS = ("fast", "dense", "monte_carlo")
WINDOWS = ("bartlett", "parzen", "tukey-hanning")
LRV_ESTIMATORS = ("auto", "mac", *WINDOWS)
BANDWIDTH_RULES = ("sqrt", "newey-west", "andrews")
PROCESSES = ("residuals", "scores")
NAN_POLICIES = ("omit", "raise", "propagate")
DTYPES = ("float64", "float32")
ADJUSTMENTS = ("bh", "by", "holm")

Window = Callable[[Any], Any]


def choose(option: str, value: object, choices: Collection[str]) -> str:
    """Match `value` to one of `choices`, whatever its letter case, or say what would have matched."""

    def plain(name: str) -> str:
        return name.lower().replace("-", "_")

    known = {plain(choice): choice for choice in choices}
    if isinstance(value, str) and plain(value) in known:
        return known[plain(value)]
    close = difflib.get_close_matches(plain(str(value)), known, n=1)
    hint = f" Did you mean {known[close[0]]!r}?" if close else ""
    raise ValueError(f"unknown {option} {value!r}; choose from {', '.join(choices)}.{hint}")


def check_count(option: str, value: object, least: int = 1) -> int:
    """Return `value` as an int, if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{option} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def check_probability(option: str, value: object) -> float:
    """Return `value` as a float, if it lies strictly between 0 and 1."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise ValueError(f"{option} must lie strictly between 0 and 1 (0.05 means 5%), not {value!r}")
    return float(value)


@dataclass(frozen=True)
class Options:
    """Checked, hashable settings of a test: everything that is static under `jit`."""

    method: str = "HCCM"
    lrv: str | Window = "auto"
    solver: str = "fast"
    terms: int = 50
    draws: int = 10_000
    rule: str | None = None  # the named bandwidth rule; a numeric bandwidth is traced instead

    def __post_init__(self) -> None:
        checked = {
            "method": choose("method", self.method, METHODS),
            "lrv": self.lrv if callable(self.lrv) else choose("lrv", self.lrv, LRV_ESTIMATORS),
            "solver": choose("solver", self.solver, SOLVERS),
            "terms": check_count("terms", self.terms),
            "draws": check_count("draws", self.draws),
            "rule": None if self.rule is None else choose("bandwidth rule", self.rule, BANDWIDTH_RULES),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.rule == "andrews" and self.lrv not in WINDOWS:
            raise ValueError(f"bandwidth='andrews' is defined for lrv in {', '.join(WINDOWS)} only")

    @property
    def row(self) -> Method:
        return METHODS[self.method]

    @property
    def automatic(self) -> bool:
        """Whether the long-run variance is needed, and left to the library."""
        return self.row.correlated and self.lrv == "auto"

    def check_order(self, order: int) -> None:
        """Refuse a full kernel matrix that would take minutes and gigabytes."""
        if self.solver != "fast" and order > MAX_DENSE_ORDER:
            raise ValueError(
                f"solver={self.solver!r} needs a {order:,} x {order:,} matrix and is limited to "
                f"N = {MAX_DENSE_ORDER:,}; use solver='fast', which has no limit"
            )


def parse_options(
    method: str, lrv: str | Window, bandwidth: Any, solver: str, terms: int, draws: int
) -> tuple[Options, Any]:
    """Split a test's arguments into static options and the numeric bandwidth, which may be None."""
    named = isinstance(bandwidth, str)
    options = Options(method, lrv, solver, terms, draws, bandwidth if named else None)
    if bandwidth is not None and options.lrv == "auto":
        raise ValueError(
            "lrv='auto' takes no bandwidth; leave the bandwidth out, or name an estimator such as "
            "lrv='bartlett'"
        )
    if isinstance(bandwidth, numbers.Real) and not float(bandwidth) > 0:
        raise ValueError(f"bandwidth must be positive, not {bandwidth!r}")
    return options, None if named else bandwidth
