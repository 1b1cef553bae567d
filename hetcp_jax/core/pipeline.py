"""The one pipeline behind every test.

residuals -> CUSUM -> statistic ----------------------------------.
          -> variance increments -> kernel matrix -> eigenvalues -> tail probability
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.cusum import bridge, statistic
from hetcp_jax.core.fit import ROUNDING_ERRORS, Fit
from hetcp_jax.core.laws import Law
from hetcp_jax.core.solvers import kernel_law, standard_law
from hetcp_jax.core.status import Status, first_failure
from hetcp_jax.core.variance import add_weighted_past, largest_bandwidth, rule_bandwidth
from hetcp_jax.options import Options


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
    params: Any  # of a regression; otherwise None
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


def run(fit: Fit, options: Options, bandwidth: ArrayLike | None, key: Array | None) -> CoreResult:
    """Test the residuals of a fitted null model."""
    functional, heteroscedastic, correlated = options.row
    sample, scale, status = fit[:3]
    n, channels = sample.n, sample.channels
    options.check_order(channels.size)
    if options.solver == "monte_carlo" and key is None:
        raise ValueError("solver='monte_carlo' needs a key, such as key=jax.random.key(0)")
    value = statistic(bridge(channels, n), functional, nobs=n).sum() / n
    nan = jnp.full_like(n, jnp.nan)

    usable, used = jnp.asarray(True), nan
    if correlated:
        lrv = "bartlett" if options.lrv == "auto" else options.lrv
        used = (
            rule_bandwidth(channels, n, lrv, options.rule)
            if bandwidth is None
            else jnp.asarray(bandwidth, n.dtype)
        )
        usable = (used > 0) & (used <= largest_bandwidth(lrv, n))
        increments = sample.increments(lambda x: add_weighted_past(x, n, lrv, jnp.where(usable, used, 1)))
        variances = jnp.diagonal(increments.own.sum(-1))
    else:
        increments = sample.increments()
        variances = jnp.full(len(channels), jnp.sum(sample.residuals**2) / (n - sample.fitted))
    floor = ROUNDING_ERRORS * jnp.finfo(n.dtype).eps * jnp.sum(channels**2, -1) / jnp.sqrt(n)
    positive = jnp.all(variances > floor)
    variances = jnp.where(positive, variances, 1)
    variance = variances.mean()

    if heteroscedastic:
        law, eigenvalues = kernel_law(sample, increments, options, key)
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
        jax.tree.map(shown, fit.params),
        law,
        shown(unit),
    )
