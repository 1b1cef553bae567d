"""The one pipeline behind every test.

residuals -> CUSUM -> statistic ----------------------------------.
          -> variance increments -> kernel matrix -> eigenvalues -> tail probability
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.laws.families import Law
from hetcp_jax.core.laws.solvers import automatic_law, kernel_law, standard_law
from hetcp_jax.core.models.fit import ROUNDING_ERRORS, Fit
from hetcp_jax.core.models.sample import Increments, Sample
from hetcp_jax.core.noise.auto import Noise, estimate_noise
from hetcp_jax.core.noise.windows import add_weighted_past, largest_bandwidth, rule_bandwidth
from hetcp_jax.core.statistics.cusum import bridge, statistic
from hetcp_jax.core.status import Status, first_failure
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
    random_walk: Array  # whether lrv="auto" found the noise too slow to test; otherwise False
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


def _window_increments(
    sample: Sample, options: Options, bandwidth: ArrayLike | None
) -> tuple[Increments, Array, Array]:
    """The variance increments of a lag window, its bandwidth, and whether that suits the sample."""
    n, lrv = sample.n, options.lrv
    if bandwidth is None:
        bandwidth = rule_bandwidth(sample.channels, n, lrv, options.rule)
    used = jnp.asarray(bandwidth, n.dtype)
    usable = (used > 0) & (used <= largest_bandwidth(lrv, n))
    return sample.increments(lambda x: add_weighted_past(x, n, lrv, jnp.where(usable, used, 1))), used, usable


def run(
    fit: Fit, options: Options, bandwidth: ArrayLike | None, key: Array | None, noise: Noise | None = None
) -> CoreResult:
    """Test the residuals of a fitted null model. Several methods may share one `noise` estimate."""
    functional, heteroscedastic, correlated = options.row
    sample, scale, status = fit[:3]
    n, channels = sample.n, sample.channels
    options.check_order(channels.size)
    if options.solver == "monte_carlo" and key is None:
        raise ValueError("solver='monte_carlo' needs a key, such as key=jax.random.key(0)")
    parts = statistic(bridge(channels, n), functional, nobs=n) / n

    used = autocorrelation = change_weight = jnp.full_like(n, jnp.nan)
    usable, positive, random_walk = jnp.asarray(True), jnp.asarray(True), jnp.asarray(False)
    if options.automatic:
        noise = estimate_noise(sample) if noise is None else noise
        variances, used, autocorrelation = noise.variances, noise.cosines, noise.autocorrelation
        change_weight, random_walk = jax.nn.sigmoid(noise.log_odds), noise.random_walk
        parts = parts * noise.balance
    elif correlated:
        increments, used, usable = _window_increments(sample, options, bandwidth)
        variances = jnp.diagonal(increments.own.sum(-1))
        floor = ROUNDING_ERRORS * jnp.finfo(n.dtype).eps * jnp.sum(channels**2, -1) / jnp.sqrt(n)
        positive = jnp.all(variances > floor)
        variances = jnp.where(positive, variances, 1)
    else:
        increments = sample.increments()
        variances = jnp.full(len(channels), jnp.sum(sample.residuals**2) / (n - sample.fitted))
    value, variance, unit = parts.sum(), variances.mean(), scale**2

    if not heteroscedastic:
        law, eigenvalues = standard_law(sample, variances / variance, options, key)
        value, unit = value / variance, jnp.ones_like(scale)
    elif options.automatic:
        assert noise is not None
        law, eigenvalues = automatic_law(noise, value, options, key)
    else:
        law, eigenvalues = kernel_law(sample, increments, options, key)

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
        shown(autocorrelation),
        shown(change_weight),
        random_walk & (status == Status.OK),
        jax.tree.map(shown, fit.params),
        law,
        shown(unit),
    )
