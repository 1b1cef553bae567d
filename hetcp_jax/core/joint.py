"""The changes that the series of a panel share."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.changes.search import Candidate, Cuts, plausible_dates
from hetcp_jax.core.changes.selection import JUMP_SLACK
from hetcp_jax.core.noise.local import wanders
from hetcp_jax.core.numerics.arrays import as_float, length, masked, positions, safe_divide
from hetcp_jax.core.panel import evidence
from hetcp_jax.core.panel.evidence import weigh
from hetcp_jax.core.panel.factors import COMMON, MOST_FACTORS, panel_of
from hetcp_jax.core.panel.model import CommonSteps
from hetcp_jax.core.panel.movers import Movers, find_movers
from hetcp_jax.core.panel.segmenting import Examined, PanelFit, segment_panel
from hetcp_jax.core.panel.series import cleaned
from hetcp_jax.options import MIN_NOBS, check_probability, trend_code


class JointChanges(NamedTuple):
    """The outcome for a panel of S series. Without one that can be tested, the p-value is NaN.

    The arrays over the changes have one entry for `joint_test`. For `joint_segment` they have room for any
    number, with -1, NaN or False after them.
    """

    status: Array
    """Of each series. One that cannot be tested takes no part."""
    pvalue: Array
    """For "no series changed"."""
    log_pvalue: Array
    nchanges: Array
    """Always 1 for `joint_test`, whose change means something only if it rejects."""
    indices: Array
    """The first position after each change."""
    intervals: Array
    """The lowest and the highest plausible index of each, both included."""
    sizes: Array
    """(changes, S): the mean after less that before, without the common factors unless they stepped too."""
    scores: Array
    """Those over their standard errors, as normal scores."""
    moved: Array
    """Which of them stand out, at a false discovery rate of `alpha`."""
    slopes: Array
    """Of each series per value, where `joint_segment` took a line out; otherwise 0."""
    nfactors: Array
    random_walk: Array
    """Whether a factor, the mean or a fifth of the series look like random walks."""
    line_fits_better: Array
    """For `joint_test`, whether a trend fits the panel better than its step does."""
    several: Array
    """For `joint_test`, whether another change stands out beside it."""


def _described(examined: Examined, fit: PanelFit, log_pvalue: Array, room: int) -> JointChanges:
    """With the first `room` cuts of the `fit`."""
    (panel, model, slopes, *_), cuts, ok = examined, fit.cuts, examined.panel.series.present.any()
    tilt = jnp.where(fit.lined_rows, safe_divide(1.0, model.line(cuts).information), 0)
    real, nothing = cuts.real[1 : room + 1] & ok, jnp.full_like(slopes, jnp.nan)

    def movers(change: tuple[Array, Array]) -> Movers:
        none = Movers(nothing, nothing, nothing > 0)
        return jax.lax.cond(change[0], lambda: find_movers(panel, model, tilt, change[1]), lambda: none)

    windows = jnp.stack([cuts.edges[shift : shift + room] for shift in range(3)], 1)
    intervals = plausible_dates(model, Candidate(model.n, cuts, None), jnp.full_like(cuts.gains, JUMP_SLACK))
    sizes, scores, moved = jax.lax.map(movers, (real, windows))
    walks = model.usable & wanders(model.n * (1 - model.phi), model.phi)
    share = jnp.mean(walks[:-COMMON], dtype=slopes.dtype, where=model.usable[:-COMMON])
    return JointChanges(
        panel.series.status,
        jnp.where(ok, jnp.exp(log_pvalue), jnp.nan),
        jnp.where(ok, log_pvalue, jnp.nan),
        real.sum(dtype=jnp.int32),
        jnp.where(real, windows[:, 1], -1),
        jnp.where(real[:, None], intervals[1 : room + 1], -1),
        sizes,
        scores,
        moved,
        slopes * panel.series.unit,
        model.usable[-MOST_FACTORS:].sum(dtype=jnp.int32),
        walks[-COMMON:].any() | (share >= evidence.SOME),
        jnp.bool_(False),
        jnp.bool_(False),
    )


def find_joint_change(
    X: Array, times: Array, season_df: Array, n: Array, key: Array, alpha: Array
) -> JointChanges:
    """`joint_test` for checked arguments. `season_df` has the degrees of freedom of each row's season.

    The `times` of the columns run from 1 to `n`.
    """
    panel = panel_of(cleaned(X), n)
    weighed = weigh(panel.rows, season_df, n, key)
    panel, noise = jax.lax.stop_gradient((panel, weighed))
    none, model = (
        Cuts.every(n.astype(jnp.int32), n, X.shape[1]),
        CommonSteps.of(panel.rows, noise, times, n, alpha),
    )
    date, odds = model.best_split(none)
    one = none._replace(edges=none.edges.at[1].set(date))
    two = none._replace(edges=jnp.sort(one.edges.at[2].set(model.best_split(one)[0])))
    examined, fit = Examined(panel, model, 0 * season_df, *noise[:3]), PanelFit(one, season_df < 0)
    return _described(examined, fit, weighed.log_pvalue, 1)._replace(
        line_fits_better=model.log_odds(model.line(none).squares) > odds,
        several=model.strengths(two).min() > model.bar(two.nchanges),
    )


def find_joint_changes(
    X: Array, times: Array, season_df: Array, n: Array, key: Array, alpha: Array, trend: Array
) -> JointChanges:
    """`joint_segment` likewise. `trend` is 1 for lines, 0 for levels, or -1 to choose."""
    fit, examined, log_pvalue, _ = segment_panel(
        jax.lax.stop_gradient(X), times, season_df, n, key, alpha, trend
    )
    return _described(examined, fit, log_pvalue, fit.cuts.edges.size - 2)


def _checked(X: ArrayLike, key: Array, alpha: Any, nobs: ArrayLike | None) -> tuple[Array, ...]:
    X = as_float(X)
    if X.ndim != 2 or not len(X) or X.shape[1] < MIN_NOBS:
        raise ValueError(
            f"X has shape {X.shape}; give a row for each series, with at least {MIN_NOBS} values"
        )
    alpha = alpha if isinstance(alpha, jax.Array) else check_probability("alpha", alpha)
    n = jnp.clip(length(X, nobs), MIN_NOBS, X.shape[1])
    return (
        masked(X, length(X, nobs), jnp.nan),
        positions(X),
        jnp.zeros(len(X), X.dtype),
        n,
        key,
        jnp.asarray(alpha, X.dtype),
    )


_joint_test, _joint_segment = jax.jit(find_joint_change), jax.jit(find_joint_changes)


def joint_test(
    X: ArrayLike, key: Array, alpha: ArrayLike = 0.05, *, nobs: ArrayLike | None = None
) -> JointChanges:
    """Test the null hypothesis that no row of `X` changed. Works under `jit`, `vmap` and `grad`.

    `hetcp_jax.joint_test` describes the test. NaN is a gap, and no season is looked for. The `key` fixes the
    draws of the null law, and `alpha` decides `moved`. With `nobs` only `X[:, :nobs]` is tested. Only the
    p-value has a gradient.

    Examples:
        >>> X = jax.random.normal(jax.random.key(0), (20, 100)).at[:10, 60:].add(3.0)
        >>> found = joint_test(X, jax.random.key(1))
        >>> bool(found.pvalue < 0.001), found.indices.tolist(), int(found.moved[0, :10].sum())
        (True, [60], 10)
    """
    return _joint_test(*_checked(X, key, alpha, nobs))


def joint_segment(
    X: ArrayLike,
    key: Array,
    alpha: ArrayLike = 0.05,
    *,
    trend: bool | str = "auto",
    nobs: ArrayLike | None = None,
) -> JointChanges:
    """Find all steps that the rows of `X` share. Works under `jit` and `vmap`, and has a gradient of zero.

    `hetcp_jax.joint_segment` describes the search, and `joint_test` the arguments.

    Examples:
        >>> X = jax.random.normal(jax.random.key(0), (20, 100)).at[:10, 30:60].add(3.0)
        >>> found = joint_segment(X, jax.random.key(1))
        >>> found.indices[: found.nchanges].tolist()
        [30, 60]
    """
    return _joint_segment(*_checked(X, key, alpha, nobs), trend_code(trend))
