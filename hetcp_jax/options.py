"""The table of methods and the options that choose a code path. Importing this does not load JAX."""

import difflib
import math
import numbers
import pkgutil
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from hetcp_jax.text import warn

MIN_NOBS = 10
INTERVAL_LEVEL = 0.95
TRACED_MESSAGE = (
    "this function returns NumPy values and cannot run under jit, vmap or grad; "
    "use the function of the same name in hetcp_jax.core"
)
# At this order one kernel matrix takes 130 MB and its eigenvalues take seconds.
MAX_DENSE_ORDER = 4096


class Method(NamedTuple):
    """A test, as the names of its three stages in `core.methods`."""

    statistic: str
    noise: str
    law: str
    functional: str = ""  # of the CUSUM process, for a statistic that is a quadratic form
    revision: int = 1  # when the method gives other p-values for the same data, one more than any other's

    @property
    def correlated(self) -> bool:
        return not self.noise.endswith("white")

    @property
    def degree(self) -> int:
        """The statistic grows with this power of the units of the series."""
        return 2 if self.statistic == "quadratic" else 0


METHODS = {
    "SUCM": Method("studentized", "white", "limit", "CM"),
    "SCCM": Method("studentized", "automatic", "automatic", "CM", revision=5),
    "HUCM": Method("quadratic", "white", "kernel", "CM"),
    "HCCM": Method("quadratic", "automatic", "automatic", "CM", revision=5),
    "SUAD": Method("studentized", "white", "limit", "AD"),
    "SCAD": Method("studentized", "automatic", "automatic", "AD", revision=5),
    "HUAD": Method("quadratic", "white", "kernel", "AD"),
    "HCAD": Method("quadratic", "automatic", "automatic", "AD", revision=5),
    "VSU": Method("studentized", "white", "limit", "VS"),
    "VSC": Method("studentized", "automatic", "automatic", "VS", revision=5),
    "HULR": Method("likelihood ratio", "weighted white", "tabulated", revision=5),
    "HCLR": Method("likelihood ratio", "weighted", "tabulated", revision=5),
}
# A study records this when it starts, and takes no more replications of a method with a later revision.
METHOD_REVISION = max(method.revision for method in METHODS.values())
# The tests of one series that `hetcp test --of` and studies offer, each as the class of its result.
# A path in its place is imported when it is first needed.
QUESTIONS: dict[str, Any] = {
    "mean": "hetcp_jax.questions.mean:Result",
    "variance": "hetcp_jax.questions.transformed:VarianceResult",
    "ranks": "hetcp_jax.questions.transformed:RankResult",
}
# What the method name "all" stands for.
PAPER_METHODS = ("SUCM", "SCCM", "HUCM", "HCCM", "SUAD", "SCAD", "HUAD", "HCAD", "VSU", "VSC")
# The law of a statistic when a lag window takes the place of the automatic noise estimate.
_WINDOW_LAWS = {"studentized": "limit", "quadratic": "kernel"}
_WINDOW_REVISION = 1
_NO_MEANING = "{0} has its own model of the noise and its own null law, and takes no {1}; leave {1} out"
SOLVERS = ("fast", "dense", "monte_carlo")
WINDOWS = ("bartlett", "parzen", "tukey-hanning")
LRV_ESTIMATORS = ("auto", "mac", *WINDOWS)
BANDWIDTH_RULES = ("sqrt", "newey-west", "andrews")
PROCESSES = ("residuals", "scores")
NAN_POLICIES = ("omit", "raise", "propagate")
SHAPES = ("step", "slope", "both")
NOISES = ("correlated", "independent", "pooled")
DTYPES = ("float64", "float32")
ADJUSTMENTS = ("bh", "by", "holm")
DIRECTIONS = {"both": 0, "up": 1, "down": -1}

Window = Callable[[Any], Any]


def question(name: str) -> Any:
    """The class of a row of `QUESTIONS`."""
    row = QUESTIONS[name]
    return pkgutil.resolve_name(row) if isinstance(row, str) else row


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


def check_dtype(dtype: Any) -> str:
    import numpy as np

    return choose("dtype", dtype if isinstance(dtype, str) else np.dtype(dtype).name, DTYPES)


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


def check_transform(transform: Any, known: Iterable[str | None]) -> str | None:
    """It is "auto", or one of the `known`. "none" stands for None."""
    names = ["auto", *(name or "none" for name in known)]
    name = choose("transform", "none" if transform is None else transform, names)
    return None if name == "none" else name


def check_trend(trend: Any) -> bool | None:
    """Whether there is a trend, or None for "auto"."""
    if isinstance(trend, str) and trend == "auto":
        return None
    if not (isinstance(trend, bool) or (getattr(trend, "shape", None) == () and trend.dtype == bool)):
        raise ValueError(f"trend is {trend!r}; give 'auto', True for lines, or False for levels")
    return bool(trend)


def trend_code(trend: Any) -> int:
    """The same as a number that can be traced: 1 for a trend, 0 for none, and -1 for "auto"."""
    return -1 if check_trend(trend) is None else int(trend)


class MinChange(NamedTuple):
    """The least change that matters: an amount, or a share of the level before it. The other is 0."""

    amount: float = 0.0
    share: float = 0.0
    fall: float = 0.0  # what a fall needs beyond the amount

    def between_logs(self) -> "MinChange":
        """A share as amounts of logarithms, in which a fall of 25% is larger than a rise of 25%."""
        rise, fall = math.log1p(self.share), -math.log1p(-self.share) if self.share < 1 else math.inf
        return MinChange(rise, 0.0, fall - rise)


def parse_min_change(value: Any, option: str = "min_change") -> MinChange:
    """From None, a number, or text such as "2%"."""
    if value is None or isinstance(value, MinChange):
        return value or MinChange()
    percent = isinstance(value, str) and value.strip().endswith("%")
    try:
        number = float(value.strip().removesuffix("%") if isinstance(value, str) else value)
    except (TypeError, ValueError):
        number = math.nan
    if isinstance(value, bool) or not 0 <= number < math.inf:
        raise ValueError(
            f"{option} is {value!r}; give a size of 0 or more in the units of the series, or a percentage "
            "of its level, such as '2%'"
        )
    return MinChange(share=number / 100) if percent else MinChange(number)


@dataclass(frozen=True)
class Options:
    """Checked, hashable settings of a test: everything that is static under `jit`."""

    method: str = "HCCM"
    lrv: str | Window = "auto"
    solver: str = "fast"
    terms: int = 50
    draws: int = 10_000
    rule: str | None = None  # the named bandwidth rule; a numeric bandwidth is traced instead
    noise_dtype: str | None = None  # of the noise model, if it is not that of the series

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
        if METHODS[self.method].law == "tabulated":
            for name in ("lrv", "solver", "terms", "draws"):
                if getattr(self, name) != getattr(Options, name):
                    raise ValueError(_NO_MEANING.format(self.method, name))
        if self.rule == "andrews" and self.lrv not in WINDOWS:
            raise ValueError(f"bandwidth='andrews' is defined for lrv in {', '.join(WINDOWS)} only")

    @property
    def row(self) -> Method:
        """The stages that run: the method's own, or those of a lag window if `lrv` names one."""
        row = METHODS[self.method]
        if row.correlated and self.lrv != "auto":
            return row._replace(noise="window", law=_WINDOW_LAWS[row.statistic], revision=_WINDOW_REVISION)
        return row

    @property
    def automatic(self) -> bool:
        """Whether the long-run variance is needed, and left to the library."""
        return self.row.correlated and self.lrv == "auto"

    @property
    def uncorrelated(self) -> "Options":
        """The U method with the same statistic."""
        same = (self.row.statistic, self.row.functional)
        return Options(
            next(
                name
                for name, row in METHODS.items()
                if (row.statistic, row.functional) == same and not row.correlated
            )
        )

    @property
    def full_matrix(self) -> bool:
        """Whether the law takes a matrix with a row for every observation."""
        return self.solver != "fast" and self.row.law == "kernel"

    @property
    def uses_terms(self) -> bool:
        """Whether the law is simulated from its largest weights."""
        return self.solver == "monte_carlo" and self.row.law in ("limit", "kernel")

    def check_order(self, order: int) -> None:
        """Refuse a full kernel matrix that would take minutes and gigabytes."""
        if self.full_matrix and order > MAX_DENSE_ORDER:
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
    if bandwidth is not None and options.row.law == "tabulated":
        raise ValueError(_NO_MEANING.format(options.method, "bandwidth"))
    if bandwidth is not None and options.automatic:
        raise ValueError(
            "lrv='auto' takes no bandwidth; leave the bandwidth out, or name an estimator such as "
            "lrv='bartlett'"
        )
    if isinstance(bandwidth, numbers.Real) and not float(bandwidth) > 0:
        raise ValueError(f"bandwidth must be positive, not {bandwidth!r}")
    return options, None if named else bandwidth


def warn_if_unused(methods: Sequence[str], lrv: str | Window, bandwidth: Any) -> None:
    """Warn if `lrv` or `bandwidth` was given and none of the call's `methods` has a long-run variance."""
    given = [f"lrv={getattr(lrv, '__name__', lrv)!r}"] * (lrv != "auto") + ["the bandwidth"] * (
        bandwidth is not None
    )
    if given and not any(METHODS[method].correlated for method in methods):
        warn(
            f"{' and '.join(given)} {'is' if len(given) == 1 else 'are'} ignored by {', '.join(methods)}, "
            "for which the errors are uncorrelated; use a C method such as HCCM",
        )
