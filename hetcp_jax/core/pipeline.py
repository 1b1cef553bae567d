"""The one pipeline behind every test.

residuals -> CUSUM -> statistic ----------------------------------.
          -> variance increments -> kernel matrix -> eigenvalues -> tail probability
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core._arrays import masked, positions
from hetcp_jax.core.cusum import bridge, statistic
from hetcp_jax.core.laws import Law
from hetcp_jax.core.sample import Sample, cross_increments
from hetcp_jax.core.solvers import kernel_law, standard_law
from hetcp_jax.core.status import Status, first_failure
from hetcp_jax.core.variance import add_weighted_past, largest_bandwidth, rule_bandwidth
from hetcp_jax.options import MIN_NOBS, Options

# A spread, or a long-run variance, within this many rounding errors of zero is zero.
ROUNDING_ERRORS = 4


class CoreResult(NamedTuple):
    """The outcome for one series. Where `status` is not 0, the numbers are NaN."""

    statistic: Array
    pvalue: Array
    log_pvalue: Array
    status: Array  # a `Status` code
    eigenvalues: Array  # the weights of the null law, in the units of the statistic
    long_run_variance: Array
    bandwidth: Array  # lags, periodogram ordinates or cosines; NaN for the U methods
    autocorrelation: Array  # at lag 1, of the noise model of lrv="auto"; otherwise NaN
    change_weight: Array  # the weight lrv="auto" gave to noise around fitted changes; otherwise NaN
    law: Law  # of statistic / unit
    unit: Array

    def critical_value(self, alpha: ArrayLike = 0.05) -> Array:
        """The statistic at which the p-value would be `alpha`. Works on batched results too."""
        solve = _critical_value
        for _ in range(self.unit.ndim):
            solve = jax.vmap(solve, (0, None))
        return solve(self.law, jnp.asarray(alpha, self.unit.dtype)) * self.unit


@jax.jit
def _critical_value(law: Law, alpha: Array) -> Array:
    return jnp.where((alpha > 0) & (alpha < 1), law.isf(alpha), jnp.nan)


def data_status(x: Array, n: Array) -> Array:
    """Whether the first `n` values of `x` can be tested."""
    high, low = masked(x, n, -jnp.inf).max(), masked(x, n, jnp.inf).min()
    noise = ROUNDING_ERRORS * jnp.finfo(x.dtype).eps * jnp.maximum(high, -low)
    return first_failure(
        ((n < MIN_NOBS) | (n > x.size), Status.TOO_SHORT),
        (jnp.isnan(masked(x, n)).any(), Status.MISSING),
        (jnp.isinf(high) | jnp.isinf(low), Status.INFINITE),
        (high - low <= noise, Status.CONSTANT),
    )


def stand_in(like: Array) -> Array:
    """A harmless series that replaces an untestable one, so that no NaN reaches a gradient."""
    return (positions(like) * 0.618) % 1 - 0.5


def normalize(x: Array) -> tuple[Array, Array]:
    """Divide by the largest magnitude, and return it. No p-value depends on it, so it has no gradient."""
    scale = jax.lax.stop_gradient(jnp.abs(x).max())
    scale = jnp.where(scale > 0, scale, 1)
    return x / scale, scale


def check_series(name: str, x: Array, options: Options, key: Array | None, channels: int = 1) -> None:
    """Raise for what is already known while tracing."""
    if x.ndim != 1:
        raise ValueError(f"{name} must be one series, but has shape {x.shape}; use jax.vmap for a batch")
    if x.size < MIN_NOBS:
        raise ValueError(f"{name} has {x.size} values; at least {MIN_NOBS} are needed")
    options.check_order(x.size * channels)
    if options.solver == "monte_carlo" and key is None:
        raise ValueError("solver='monte_carlo' needs a key, such as key=jax.random.key(0)")


def run(
    sample: Sample, scale: Array, status: Array, options: Options, bandwidth: Array | None, key: Array | None
) -> CoreResult:
    """Test a sample whose residuals were divided by `scale`; `status` is what is known about it so far."""
    functional, heteroscedastic, correlated = options.row
    n, channels = sample.n, sample.channels
    value = statistic(bridge(channels, n), functional, nobs=n).sum() / n
    nan = jnp.full_like(n, jnp.nan)

    filtered, usable, used = channels, jnp.asarray(True), nan
    if correlated:
        lrv = "bartlett" if options.lrv == "auto" else options.lrv
        used = rule_bandwidth(channels, n, lrv, options.rule) if bandwidth is None else bandwidth
        usable = (used > 0) & (used <= largest_bandwidth(lrv, n))
        filtered = add_weighted_past(channels, n, lrv, jnp.where(usable, used, 1))
    variances = jnp.sum(channels * filtered, -1) / n
    if not correlated:
        variances = jnp.full_like(variances, jnp.sum(sample.residuals**2) / (n - sample.fitted))
    floor = ROUNDING_ERRORS * jnp.finfo(n.dtype).eps * jnp.sum(channels**2, -1) / jnp.sqrt(n)
    positive = jnp.all(variances > floor)
    variances = jnp.where(positive, variances, 1)
    variance = variances.mean()

    if heteroscedastic:
        law, eigenvalues = kernel_law(sample, cross_increments(channels, filtered, n), options, key)
        unit = scale**2
    else:
        law, eigenvalues = standard_law(sample, variances / variance, options, key)
        value, unit = value / variance, jnp.ones_like(scale)

    status = first_failure(
        (status != Status.OK, status), (~usable, Status.BAD_BANDWIDTH), (~positive, Status.NO_VARIANCE)
    )
    log_pvalue = law.log_sf(value)

    def shown(number: Array) -> Array:
        return jnp.where(status == Status.OK, number, jnp.nan)

    return CoreResult(
        shown(value * unit),
        shown(jnp.exp(log_pvalue)),
        shown(log_pvalue),
        status,
        shown(eigenvalues * unit),
        shown(variance * scale**2),
        shown(used),
        nan,
        nan,
        law,
        shown(unit),
    )
