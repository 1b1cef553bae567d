"""The search for changes, under any `Model`: one path through ever fewer cuts, and the best on it.

Start with a cut every few values, move each to its best date, drop the weakest, and repeat. Unlike splitting,
that cannot miss changes that cancel, such as 0, 2, 0. Every other cut is moved at a time, so that the windows
between neighbours do not overlap and one pass over the series serves them all.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.numerics.arrays import running_count, select
from hetcp_jax.core.numerics.compiler import pinned

SHORTEST_REGIME = 3
"""Fewer values that stand out are outliers."""


class Cuts(NamedTuple):
    """Regime j is `x[edges[j]:edges[j + 1]]`. The other fields describe the change at `edges[j]`."""

    edges: Array  # 0, the changes in order, and then the length of the series to fill the array
    kinds: Array  # which of its model's kinds of change it is
    gains: Array  # twice the log likelihood that it adds between its neighbours
    support: Array  # the number of values that its size in effect rests on

    @classmethod
    def every(cls, spacing: Array, n: Array, size: int) -> "Cuts":
        """A cut after every `spacing` of the first `n` values, in an array of that `size`."""
        edges, stop = jnp.arange(size // SHORTEST_REGIME + 4, dtype=jnp.int32), n.astype(jnp.int32)
        edges = jnp.minimum(jnp.minimum(edges, stop // spacing + 1) * spacing, stop)
        zeros = jnp.zeros(edges.size, n.dtype)
        return cls(edges, jnp.zeros_like(edges), zeros, zeros + 1)

    @property
    def real(self) -> Array:
        """Which entries are changes."""
        return (self.edges > 0) & (self.edges < self.edges[-1])

    @property
    def nchanges(self) -> Array:
        return jnp.sum(self.real, dtype=jnp.int32)

    def regimes(self, size: int) -> Array:
        """The regime of each value."""
        return running_count(marks_at(self.edges, self.real, size), self.gains)

    def without(self, dropped: Array) -> "Cuts":
        kept = self.real & ~dropped
        places = jnp.where(kept, running_count(kept, self.gains), kept.size)
        source = jnp.full_like(self.edges, kept.size - 1).at[0].set(0)
        source = source.at[places].set(jnp.arange(kept.size, dtype=source.dtype), mode="drop")
        return Cuts(*(field[source] for field in self))


def marks_at(places: Array, wanted: Array, size: int) -> Array:
    return jnp.zeros(size, bool).at[jnp.where(wanted, places, size)].set(True, mode="drop")


def in_input(intervals: Array, source: Array) -> Array:
    """Intervals at the `source` of their values. An outlier just before a change may go either way."""
    low, high = intervals.T
    return jnp.stack([source[low - 1] + 1, source[high]], 1)


Tick = Callable[[Array], None]
"""Told the share of the work that is done, as a traced number."""

# A path begins with so many sweeps that drop cuts, up to this gain, unless few are left.
_FIRST_SWEEPS, _FIRST_GAIN, _FEW = 8, 8.0, 3
# Changes within this factor of the weakest are dropped together, so the rounds grow only as log N.
_GROWTH = 1.2
# A path ends once it is this far below its peak, and every change that is left is this strong.
_HOPELESS = 15.0


class Windows(NamedTuple):
    """For each value, the stretch `start:stop` between two cuts that holds it, and one more cut."""

    owner: Array  # that cut
    start: Array
    stop: Array


class Profile(NamedTuple):
    """A change just before each value, in place of the one in its window."""

    gains: Array  # (kinds, N), twice the log likelihood that each kind of change adds
    costs: Array  # (kinds,), what each kind must gain to be preferred
    support: Array  # (N,), the number of values that its size in effect rests on


class Evidence(NamedTuple):
    """For a whole segmentation, in log odds."""

    score: Array  # the highest on the path wins
    margin: Array  # against no change; -inf for one that the model does not admit
    strengths: Array  # of each change, and infinite where there is none
    bar: Array  # weaker changes are dropped


class Model(Protocol):
    """What the search needs. A `fit` is any tree of arrays, such as the noise that the last cuts left."""

    @property
    def size(self) -> int:
        """The length of the arrays that hold the series."""

    @property
    def shortest(self) -> Array:
        """The fewest values in a regime. At least `SHORTEST_REGIME`."""

    def gains(self, fit: Any, windows: Windows) -> Profile: ...

    def evidence(self, fit: Any, cuts: Cuts) -> tuple[Evidence, Any]:
        """Also returns the fit to these cuts, which have been dated under the last `fit`."""


class Candidate(NamedTuple):
    score: Array
    cuts: Cuts
    fit: Any


def _profile(model: Model, fit: Any, cuts: Cuts, parity: Array, shortest: Array) -> tuple[Profile, Array]:
    """For the cuts of one parity, and the cut of each date. A date that leaves a regime short gains -1."""
    at, regime = jnp.arange(model.size, dtype=jnp.int32), cuts.regimes(model.size)
    owner = regime + (regime + parity) % 2
    windows = Windows(owner, cuts.edges[jnp.maximum(owner - 1, 0)], cuts.edges[owner + 1])
    profile = model.gains(fit, windows)
    allowed = (at - windows.start >= shortest) & (windows.stop - at >= shortest)
    return profile._replace(gains=jnp.where(allowed[None], profile.gains, -1)), owner


def _moved(cuts: Cuts, profile: Profile, owner: Array) -> tuple[Cuts, Array]:
    """The cuts that own a window at their best dates; and which those are."""
    size, net = cuts.edges.size, profile.gains - profile.costs[:, None]
    gains = pinned(net.max(0))
    best = jax.ops.segment_max(gains, owner, size, indices_are_sorted=True)
    at = jnp.where(gains >= best[owner], jnp.arange(owner.size, dtype=jnp.int32), 0)
    date = jnp.maximum(jax.ops.segment_max(at, owner, size, indices_are_sorted=True), 0)
    judged, kinds = cuts.real & (best > -jnp.inf), jnp.argmax(net[:, date], 0).astype(jnp.int32)
    support = jnp.maximum(profile.support[date], 1)
    moved = Cuts(jnp.where(best >= 0, date, cuts.edges), kinds, jnp.maximum(best, 0), support)
    return select(judged, moved, cuts), judged


def _redated(model: Model, fit: Any, cuts: Cuts, first: Array) -> Cuts:
    """Move each cut to its best date. The `first` round also thins out those that gain next to nothing."""

    def sweep(turn: Array, cuts: Cuts) -> Cuts:
        thinning = first & (turn < _FIRST_SWEEPS)
        # Cuts that lie close could not move if they had to keep their distance.
        shortest = jnp.where(thinning, model.shortest - 2, model.shortest)
        cuts, judged = _moved(cuts, *_profile(model, fit, cuts, turn % 2, shortest))
        bar = _FIRST_GAIN * jnp.minimum((turn + 2).astype(cuts.gains.dtype) / _FIRST_SWEEPS, 1)
        return jax.lax.cond(
            thinning & (cuts.nchanges > _FEW), lambda: cuts.without(judged & (cuts.gains < bar)), lambda: cuts
        )

    sweeps = jnp.where(cuts.nchanges > 0, jnp.where(first, _FIRST_SWEEPS + 2, 2), 0).astype(jnp.int32)
    return jax.lax.fori_loop(jnp.int32(0), sweeps, sweep, cuts)


def weakest(cuts: Cuts, strengths: Array, bar: Array) -> Array:
    """The changes to drop next. Never two neighbours: one may be weak because of the other."""
    odd = jnp.arange(strengths.size) % 2 == 1
    lowest = cuts.real & (strengths <= jnp.maximum(_GROWTH * strengths.min(), bar))
    for neighbour in jnp.roll(strengths, 1), jnp.roll(strengths, -1):
        lowest &= (strengths < neighbour) | ((strengths == neighbour) & odd)
    return lowest


class _Path(NamedTuple):
    cuts: Cuts
    fit: Any
    first: Array
    going: Array
    best: Candidate
    margin: Array


def search(
    model: Model, cuts: Cuts, fit: Any, wanted: Array, tick: Tick | None = None
) -> tuple[Candidate, Array]:
    """The best segmentation on the path from these `cuts`, and the largest margin against no change.

    The path ends with one change, or with none if it began so. Unless it is `wanted`, both scores are -inf.
    """

    def advance(path: _Path) -> _Path:
        if tick is not None:
            now, start = (jnp.log(2 + some.nchanges.astype(cuts.gains.dtype)) for some in (path.cuts, cuts))
            tick(1 - now / start)
        dated = _redated(model, path.fit, path.cuts, path.first)
        found, fit = model.evidence(path.fit, dated)
        hopeless = (found.margin > -jnp.inf) & (found.margin < path.margin - _HOPELESS)
        hopeless &= found.strengths.min() > _HOPELESS
        dropped = weakest(dated, found.strengths, found.bar)
        return _Path(
            dated.without(dropped),
            fit,
            jnp.bool_(False),
            (dated.nchanges > 1) & ~hopeless & dropped.any(),
            select(found.score > path.best.score, Candidate(found.score, dated, fit), path.best),
            jnp.fmax(path.margin, found.margin),
        )

    none = jnp.full_like(cuts.gains[0], -jnp.inf)
    start = _Path(cuts, fit, jnp.bool_(True), wanted, Candidate(none, cuts.without(cuts.real), fit), none)
    path = jax.lax.while_loop(lambda path: path.going, advance, start)
    return path.best, path.margin


def plausible_dates(model: Model, found: Candidate, slack: Array) -> Array:
    """For each change, the first and the last date whose gain is within its `slack`; shape (changes, 2)."""
    cuts, at = found.cuts, jnp.arange(model.size, dtype=jnp.int32)

    def of_parity(parity: Array) -> Array:
        profile, owner = _profile(model, found.fit, cuts, parity, jnp.int32(1))
        gains = profile.gains[cuts.kinds[owner], at]
        plausible = (gains >= jnp.maximum((gains[cuts.edges] - slack)[owner], 0))[:, None]
        ends = jax.ops.segment_max(jnp.where(plausible, jnp.stack([-at, at], 1), -at.size), owner, slack.size)
        return jnp.stack([-jnp.maximum(ends[:, 0], -cuts.edges), jnp.maximum(ends[:, 1], cuts.edges)], 1)

    even, odd = jax.lax.map(of_parity, jnp.arange(2, dtype=jnp.int32))
    return jnp.where((jnp.arange(slack.size) % 2 == 0)[:, None], even, odd)


def reach(jumps: Any, slopes: Any, edges: Any, season_sizes: Any) -> Any:
    """For arrays of NumPy or JAX. There is a slope for each segment, and `edges` are their times.

    A bend counts by its effect at the end, but the two of a ramp by no more than the ramp's height.
    """
    xp = slopes.__array_namespace__()
    climbed = xp.sum(abs(slopes) * (edges[1:] - edges[:-1]))
    bends = xp.minimum(abs(slopes[1:] - slopes[:-1]) * (edges[-1] - edges[1:-1]), climbed)
    return xp.maximum(xp.maximum(abs(jumps), bends), season_sizes)
