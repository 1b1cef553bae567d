"""The segments of a series, or of its logarithms or roots; and whether it moves by factors."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.changes.search import Tick
from hetcp_jax.core.models.factors import following, may_multiply
from hetcp_jax.core.models.scales import Scale
from hetcp_jax.core.numerics.arrays import masked, safe_divide, select
from hetcp_jax.core.segmentation import SegmentOptions, Segments, find_segments


class Scaling(NamedTuple):
    """What goes with the `Segments`."""

    suspect: Array  # see `decompose`
    season_df: Array
    has_season: Array  # beside any that was gone
    gradients: Array  # of the way back from the scale, at the start of each segment, where its slope holds
    factors: Array  # from logarithms: the season at each value, as a share of the typical level
    noise_power: Array  # see `Following`
    may_multiply: Array


def find_on_scale(
    x: Array,
    times: Array,
    weights: Array,
    n: Array,
    zero: Array,
    power: Array,
    options: SegmentOptions,
    of: str,
    tick: Tick | None,
    screen: bool,
) -> tuple[Segments, Scaling]:
    """`find_segments` on the scale with this `power`. The user's 0 is at `zero` in `x`."""
    y, plain = x - zero, power == 1
    scale = Scale.of(y, n, power)
    found, suspect, df = find_segments(
        jnp.where(plain, x, scale.forward(y)), times, weights, n, options, of, tick, screen
    )
    counted, fit = masked(jnp.where(found.outliers, 0, weights), n), found.level + found.seasonal
    lift, whole = (scale.correction(curve, y, counted) for curve in (found.level, fit))
    level, typical = lift * scale.back(found.level), masked(found.level, n).sum() / n
    gradients = jnp.where(plain, 1, lift * scale.slope(jnp.append(found.level[0], found.levels[:-1, 1])))
    factors = safe_divide(scale.back(typical + found.seasonal), scale.back(typical))
    own = found._replace(
        levels=lift * scale.back(found.levels) + zero,
        slopes=found.slopes * gradients,
        level=level + zero,
        seasonal=jnp.where((found.seasonal != 0).any(), whole * scale.back(fit) - level, 0),
        season_sizes=found.season_sizes * lift * scale.slope(found.levels[:, 1]),
    )
    has_season = jnp.count_nonzero(found.periods).astype(jnp.int32) > options.gone
    found = select(plain, found, own)
    noise = following(y, found.level - zero, found.seasonal, counted)
    worth = plain & may_multiply(noise, has_season, found.nchanges, (found.slopes != 0).any())
    return found, Scaling(suspect, df, has_season, gradients, factors, noise.power, worth)
