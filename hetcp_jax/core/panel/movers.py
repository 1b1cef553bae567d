"""Which series took part in a common step, and by how much.

A series moves by its own change, plus its loadings times what the factors happened to do, plus its noise.
What the factors did is estimated from the other series, as far as those did not change themselves.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.numerics.arrays import matmul, positions, safe_divide, safe_sqrt, weighted_mean
from hetcp_jax.core.numerics.compiler import pinned
from hetcp_jax.core.numerics.linalg import constant_inverse
from hetcp_jax.core.panel import evidence
from hetcp_jax.core.panel.factors import COMMON, LEAST_OWN, MOST_FACTORS, Panel
from hetcp_jax.core.panel.model import CommonSteps, damped

_ROUNDS = 12


class Movers(NamedTuple):
    """For each series; NaN for one without values on both sides of the step."""

    sizes: Array  # in its units
    scores: Array  # over their standard errors
    moved: Array


def _discoveries(squares: Array, seen: Array, alpha: Array) -> Array:
    """By the rule of Benjamini and Hochberg."""
    pvalues = pinned(jnp.where(seen, jax.scipy.special.erfc(jnp.sqrt(squares / 2)), jnp.inf))
    ordered = jnp.sort(pvalues)
    passed = ordered * seen.sum(dtype=alpha.dtype) <= alpha * positions(ordered)
    return pvalues <= jnp.where(passed, ordered, -1).max()


def _unshared(moves: Array, variances: Array, loadings: Array, seen: Array) -> tuple[Array, Array, Array]:
    """Each move less its forecast from the others, the variance of that, and the moves of the factors.

    Those have variance 1.
    """

    def errors(trust: Array) -> tuple[Array, Array, Array]:
        weights = jnp.where(seen, safe_divide(trust, variances), 0)
        precision = jnp.eye(MOST_FACTORS, dtype=moves.dtype) + matmul(loadings.T * weights[None], loadings)
        spread = matmul(loadings, constant_inverse(precision))
        factors, reach = matmul(weights * moves, spread), jnp.sum(spread * loadings, 1)
        others = 1 - weights * reach
        return (moves - matmul(loadings, factors)) / others, variances + reach / others, factors

    def improve(_: int, trust: Array) -> Array:
        error, variance, _factors = errors(trust)
        odds = evidence.log_factor(safe_divide(error**2, variance)) + math.log(evidence.SOME)
        # Half steps keep two series from blaming each other in turn.
        return (trust + jax.nn.sigmoid(-odds)) / 2

    return errors(jax.lax.fori_loop(0, _ROUNDS, improve, 0 * moves))


def _apart(times: Array, start: Array, at: Array, stop: Array) -> Array:
    """The time from the middle of the regime before a step to that of the one after."""
    return (times[at] + times[stop - 1] - times[start] - times[at - 1]) / 2


def find_movers(panel: Panel, model: CommonSteps, tilt: Array, window: Array) -> Movers:
    """For the step in a `window` of (start, date, stop).

    `tilt` is the variance of the slope that was taken out of each row.
    """
    (start, at, stop), rows = window, panel.rows
    score, information = model.scores(start, at, stop)
    variances = safe_divide(1.0, information) + tilt * _apart(model.times, start, at, stop) ** 2
    errors, steps = rows.unit * safe_sqrt(variances), safe_divide(score, information)
    places = jnp.arange(model.size, dtype=jnp.int32)
    sides = jnp.stack([(places >= start) & (places < at), (places >= at) & (places < stop)])[:, None]
    before, after = weighted_mean(rows.kept[None], (sides & rows.present[None]).astype(tilt.dtype))[..., 0]
    seen = (sides & panel.series.present[None]).any(2).all(0)

    loadings, moves = panel.loadings * errors[None, -MOST_FACTORS:], panel.whole(steps)
    # Each factor has taken one series' worth of noise with it.
    count, factors = seen.sum(dtype=moves.dtype), rows.usable[-MOST_FACTORS:].sum(dtype=moves.dtype)
    variances = errors[:-COMMON] ** 2 * count / jnp.maximum(count - factors, 1)
    own, variances, shared = _unshared(moves, variances + LEAST_OWN * jnp.sum(loadings**2, 1), loadings, seen)
    # A factor may have changed too, and its series with it. That is unlikely if others explain the date.
    explained = _discoveries(damped(safe_divide(own**2, variances), start, at, stop), seen, model.alpha).any()
    changed = evidence.log_factor(shared**2) + jnp.where(explained, jnp.log(model.alpha), 0) > 0
    carried = jnp.where(changed[None], loadings, 0)
    own, variances = own + matmul(carried, shared), variances + jnp.sum(carried**2, 1)
    squares = damped(safe_divide(own**2, variances), start, at, stop)
    plain = jnp.where(information > 0, rows.unit * (after - before - steps), 0)[:-COMMON]
    return Movers(
        jnp.where(seen, (own + plain) * panel.series.unit, jnp.nan),
        jnp.where(seen, jnp.sign(own) * jnp.sqrt(squares), jnp.nan),
        _discoveries(squares, seen, model.alpha),
    )
