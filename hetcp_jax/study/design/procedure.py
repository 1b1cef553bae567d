"""What a study needs to know of a method, whatever question it answers."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeVar

from jax import Array

from hetcp_jax.core.models.season import check_season
from hetcp_jax.options import METHOD_REVISION, Options

T = TypeVar("T")

# What must be constant under the null hypothesis. That of a regression is the mean and the slope.
Subject = Literal["mean", "variance", "regression"]


@dataclass
class Drawn:
    """One replication, with the work that its tests share."""

    series: Array
    key: Array
    regressor: Array | None = None
    _done: dict[Hashable, Any] = field(default_factory=dict, init=False)

    def once(self, name: Hashable, work: Callable[[], T]) -> T:
        if name not in self._done:
            self._done[name] = work()
        return self._done[name]


class Found(NamedTuple):
    """What a search or a monitor found at one level, in each series of a chunk."""

    pvalue: Array  # NaN if it failed; 1 if the method has none
    number: Array  # of changes or alarms
    distance: Array  # from the true changes, in values; -1 where that means nothing


# Of the series of a chunk, a mark at each true change, and the level.
Search = Callable[[Array, Array, Array], Found]


@dataclass(frozen=True)
class Procedure:
    """A column of a study. Two methods are equal if they have the same definition, whatever their names.

    A test gives a `pvalue`. The answer of a `search` depends on the level, so it runs at each of `levels`.
    """

    definition: str
    name: str = field(compare=False)
    test: str = field(compare=False)
    pvalue: Callable[[Drawn], Array] | None = field(default=None, compare=False)
    search: Search | None = field(default=None, compare=False)
    subject: Subject = field(default="mean", compare=False)
    has_pvalue: bool = field(default=True, compare=False)  # whether one decides every level
    options: Options | None = field(default=None, compare=False)  # of one of the library's tests
    custom: bool = field(default=False, compare=False)  # whether it runs any code of the user's
    bandwidth: float | None = field(default=None, compare=False)
    check_length: Callable[[int], None] = field(default=lambda n: None, compare=False)
    levels: tuple[float, ...] = ()

    @property
    def revision(self) -> int:
        """The one in which its answers last changed. The other questions rest on all that the mean does."""
        if self.test != "mean":
            return METHOD_REVISION
        return 0 if self.options is None else self.options.row.revision


def histograms(methods: Sequence[Procedure]) -> int:
    """How many a cell has: of each method's p-values, then of each search's counts and distances by level."""
    return sum(1 + 2 * len(method.levels) for method in methods)


def parse_season(season: Any) -> tuple[Any, Any]:
    """The option as the functions take it, and as a definition spells it. TOML has no None."""
    periods = check_season(None if isinstance(season, str) and season == "none" else season)
    if periods is None:
        return "auto", "auto"
    return periods or None, [int(period) if period % 1 == 0 else period for period in periods] or "none"
