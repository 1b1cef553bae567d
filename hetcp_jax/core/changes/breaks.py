"""The date and the size of one change in a regression, from the weighted fit with that change.

A change adds some combination of the regressors from its date on. Each candidate combination has a profile
over the dates, which takes no more memory than the regressors do.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.changes.dating import date_interval, step_profile
from hetcp_jax.core.changes.odds import freedom_penalty
from hetcp_jax.core.changes.regimes import (
    Partition,
    fit_coefficients,
    identified,
    moved_log_pvalues,
    solve,
    whitened,
)
from hetcp_jax.core.changes.search import SHORTEST_REGIME
from hetcp_jax.core.laws.student import t_quantile
from hetcp_jax.core.models.fit import Fit, normalize
from hetcp_jax.core.noise.local import inverse_variances, persistence
from hetcp_jax.core.noise.spikes import find_spikes
from hetcp_jax.core.numerics.arrays import masked, matmul, positions, resolution, safe_divide, safe_sqrt
from hetcp_jax.core.numerics.linalg import orthogonalize, unexplained

# A change inflates the residuals of one fit, so the weights are estimated again beside it.
_ROUNDS = 3


class Break(NamedTuple):
    """The regimes are `y[:index]` and `y[index:]`. A shift that a side cannot fix is NaN."""

    index: Array  # type: ignore[assignment]  # hides tuple.index
    interval: Array
    level_shift: Array  # the size of a step at that date, given the regressors
    shifts: Array  # (p,), of each parameter
    shift_intervals: Array  # (p, 2)
    log_pvalues: Array  # (p,), for each parameter being the same on both sides


class _Dated(NamedTuple):
    index: Array  # type: ignore[assignment]
    profile: Array  # of the best combination at each date, less what that pays
    calm: Array  # the residuals of one fit, without spikes
    noise: Array  # what the change leaves of them, with the spikes
    along: Array  # its innovations over their local scale, where the change shows
    level_shift: Array


def _halves(index: Array, like: Array) -> Partition:
    return Partition((positions(like) > index.astype(like.dtype)).astype(jnp.int32), 2)


def _redated(residuals: Array, regressors: Array, singles: Array, n: Array, last: _Dated) -> _Dated:
    """The best of the `singles`, or of any combination of the `regressors`. The first single is a step.

    The noise is taken for AR(1), or its slow swings would pass for a step sooner than for a slope.
    """
    noise, p, at = find_spikes(last.noise, n).calm, len(regressors), positions(residuals)
    calm, weights = residuals - last.noise + noise, inverse_variances(noise, n)
    roots, whole = safe_sqrt(weights), _halves(n, noise)
    phi = persistence(noise * roots, n, 1)

    def white(rows: Array) -> Array:
        return masked(whitened(rows, weights, phi, whole), n)

    columns, transform, _ = orthogonalize(white(regressors), n)
    z = unexplained(white(calm[None])[0], columns, n)

    def profile(direction: Array) -> tuple[Array, Array]:
        return step_profile(white(direction[None])[0], columns, z, n, -phi * direction * jnp.roll(roots, -1))

    gains, heights = jax.lax.map(profile, jnp.vstack([singles, regressors]))
    roomy = (at >= p - 1 + SHORTEST_REGIME) & (n - at >= p - 1 + SHORTEST_REGIME)

    def refine(_: int, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        halves = _halves(jnp.argmax(state[1]) + 1, z)
        sides = solve(whitened(jnp.vstack([regressors, calm]), weights, phi, halves), halves).coefficients
        direction = matmul(sides[:, 1] - sides[:, 0], regressors)
        own, height = profile(direction)
        return direction, jnp.where(roomy, own, 0), height

    guess = jnp.where(roomy, gains[len(singles) :].sum(0), 0)
    free, joint, height = jax.lax.fori_loop(0, 2, refine, (z, guess, z))
    variance = jnp.maximum(jnp.sum(z**2) - joint.max(), 0) / n + resolution(z)
    joint -= 2 * variance * freedom_penalty(joint.max() / (2 * variance), p + 0 * n, 0 * n)
    gains = masked(jnp.vstack([gains[: len(singles)], joint]), n - 1, -jnp.inf)
    k = jnp.argmax(gains.max(0))
    best = jnp.argmax(gains[:, k])
    direction, height = (
        jnp.vstack([singles, free])[best],
        jnp.append(heights[: len(singles), k], height[k])[best],
    )

    change = jnp.where(at <= at[k], height * direction, 0)
    left, shown = white(jnp.stack([calm - change, direction]))
    fitted = change + matmul(matmul(matmul(columns, left) / n, transform), regressors)
    along = safe_divide(unexplained(left, columns, n) * shown, safe_sqrt(jnp.sum(shown**2) / n))
    return _Dated(k + 1, gains.max(0), calm, residuals - fitted, along, -heights[0, k])


def locate_break(fit: Fit, level: Array) -> Break:
    """For the fit of a regression to all values. This presumes a change. The intervals have this `level`."""
    residuals, n, regressors = fit.sample.residuals, fit.sample.n, fit.sample.regressors
    assert regressors is not None and fit.influence is not None
    # The inverse of the influence has, for each parameter, the combination that moves no other.
    basis, transform, _ = orthogonalize(jax.vmap(normalize)(fit.influence)[0], jnp.ones_like(n))
    alone = jax.vmap(normalize)(matmul(matmul(transform.T, basis), regressors))[0]
    singles = jnp.vstack([masked(jnp.ones_like(residuals), n), alone])
    start = _Dated(jnp.argmax(residuals), residuals, residuals, residuals, residuals, n)
    found = jax.lax.fori_loop(
        0, _ROUNDS, lambda _, last: _redated(residuals, regressors, singles, n, last), start
    )

    halves = _halves(found.index, residuals)
    shifts, errors, df = (
        a[:, 0] for a in fit_coefficients(found.calm, regressors, n, halves).shifts(fit.influence)
    )
    known = identified(regressors, fit.influence, halves).all(1)
    sizes = jnp.where(known, shifts * fit.scale, jnp.nan)
    reach = errors * fit.scale * t_quantile((1 + level) / 2, df)
    return Break(
        found.index,
        date_interval(found.profile, found.along, found.index, n, level),
        found.level_shift * fit.scale,
        sizes,
        jnp.stack([sizes - reach, sizes + reach], 1),
        jnp.where(known, moved_log_pvalues(shifts, errors, df), 0),
    )
