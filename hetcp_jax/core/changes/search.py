"""The best fit with no change, the best with some, the evidence between them, and the dates that fit."""

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.changes import evidence, merging
from hetcp_jax.core.changes.merging import LINES, STEPS, Assumptions, Candidate, Tick, choose
from hetcp_jax.core.changes.outliers import Screened
from hetcp_jax.core.changes.regimes import Series
from hetcp_jax.core.changes.splits import plausible_dates, profile
from hetcp_jax.core.noise.arma import log_evidence

# Lines are searched if steps come this near to the level, or if the noise has this φ without them.
_NEARLY, _PERSISTENT = 3.0, 0.3
# They are not if steps pass the level by the first, and slopes within their regimes explain less than the
# second in standard deviations above what chance would.
_CLEARLY, _TILTED = 8.0, 1.5
# Nor are two steps in one direction clear if each gains fewer variances than this, as stairs on a ramp do.
_STAIR_GAIN = 150.0
# How many variances worse than the best a plausible date may fit. The limit laws give 7.35 for a jump and
# 3.84 for a bend. More is needed, since a change that is found has usually had luck with its noise.
_JUMP_SLACK, _BEND_SLACK = 8.5, 7.0


def _suggests_lines(series: Series, null: Candidate, steps: Candidate, margin: Array) -> Array:
    """Whether lines are worth a search. White noise about a constant is not, nor are clear, flat steps."""
    something = (margin > -_NEARLY) | (null.slope != 0) | (null.phi > _PERSISTENT)
    regimes = steps.cuts.nchanges.astype(margin.dtype) + 1
    gains = evidence.slope_gains(series, steps.cuts, series.x - steps.mean)
    flat = gains * (1 - steps.phi) ** 2 / steps.variance < regimes + _TILTED * jnp.sqrt(2 * regimes)
    cuts = steps.cuts
    rises = jnp.sign(steps.mean[cuts.edges] - steps.mean[cuts.edges - 1])
    rises = jnp.where(cuts.real & (cuts.gains < _STAIR_GAIN * steps.variance), rises, 0)
    flat &= ~(rises[1:] * rises[:-1] > 0).any()
    return something & ~(flat & (steps.phi < merging.WANDERING) & (steps.slope == 0) & (margin > _CLEARLY))


def search(
    series: Series, known: Assumptions, noise: Screened, tick: Tick | None
) -> tuple[Candidate, Candidate, Array]:
    """The best fit without a change, the best with some, and the p-value of "no change".

    The largest log likelihood ratio over many candidates has an exponential tail. So the p-value falls by a
    factor e for each unit by which the evidence exceeds its penalty, from about 5% at none.
    """
    tails, yes = evidence.Tails(evidence.tail_df(series), noise.skewness, noise.live), jnp.bool_(True)

    def extend(kind: Array, state: tuple[Candidate, Candidate, Array]) -> tuple[Candidate, Candidate, Array]:
        null, changed, margin = state
        hint = jax.lax.cond(kind == LINES, lambda: _suggests_lines(series, *state), lambda: yes)
        wanted = jnp.stack([known.levels, known.slopes, yes, known.slopes & hint])[kind]
        task = merging.Task(series, known, tails, kind, null)
        best, most = merging.walk(task, wanted, choose(kind < STEPS, null, changed), margin, tick)
        return choose(kind < STEPS, (best, changed, margin), (null, best, most))

    nothing = Candidate.nothing(series)
    start = nothing, nothing, nothing.score
    null, changed, margin = jax.lax.fori_loop(jnp.int32(0), jnp.int32(LINES + 1), extend, start)
    return null, changed, -jnp.expm1(-merging.USUAL_ALPHA * jnp.exp(-margin))


def date_intervals(series: Series, found: Candidate, correlated: Array) -> Array:
    """A 95% interval for the date of each change: all that fit nearly as well, between its neighbours."""
    level = series._replace(x=series.x - found.slope * series.times)
    long_run = log_evidence(evidence.innovations(series, series.x - found.mean, found.phi), series.n)[1]
    slack = jnp.where(found.cuts.jumps, _JUMP_SLACK, _BEND_SLACK).astype(series.n.dtype)
    slack *= found.variance * found.inflation * jnp.where(correlated, jnp.maximum(long_run, 1), 1)

    def of_parity(parity: Array) -> Array:
        scores = profile(level, found.cuts, parity, found.phi, found.lines, jnp.int32(1))
        return plausible_dates(found.cuts, scores, slack)

    even, odd = jax.lax.map(of_parity, jnp.arange(2, dtype=jnp.int32))
    return jnp.where((jnp.arange(slack.size) % 2 == 0)[:, None], even, odd)
