"""The one pipeline behind every test.

residuals -> noise estimate -> statistic -> its null law -> tail probability
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.laws.solvers import Law
from hetcp_jax.core.methods import LAWS, NOISE_ESTIMATORS, STATISTICS
from hetcp_jax.core.models.fit import Fit
from hetcp_jax.core.models.season import MOST_PERIODS
from hetcp_jax.core.noise.estimate import NoiseEstimate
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
    periods: Array  # of the season that was taken out, in increasing order, and then zeros
    several: Array  # whether lrv="auto" found more than one change; otherwise False

    def critical_value(self, alpha: ArrayLike = 0.05) -> Array:
        """The statistic at which the p-value would be `alpha`. Works on batched results too."""
        solve = _critical_value
        for _ in range(self.unit.ndim):
            solve = jax.vmap(solve, (0, None))
        return solve(self.law, jnp.asarray(alpha, self.unit.dtype)) * self.unit


@jax.jit
def _critical_value(law: Law, alpha: Array) -> Array:
    return jnp.where((alpha > 0) & (alpha < 1), law.isf(alpha), jnp.nan)


def noise_of(fit: Fit, options: Options, bandwidth: ArrayLike | None) -> NoiseEstimate:
    """The first stage of a method. Methods with the same estimator, `lrv` and bandwidth can share it."""
    return NOISE_ESTIMATORS[options.row.noise](fit.sample, options, bandwidth)


def _with_second(fit: Fit, options: Options, noise: NoiseEstimate) -> NoiseEstimate:
    """What the second view of the series shows counts as a departure does: no p-value lies above its own."""
    assert fit.second is not None
    (other, share), known = fit.second, noise.model.departure
    other = other._replace(season_df=fit.sample.season_df, learnt_prior=fit.sample.learnt_prior)
    found = run(fit._replace(sample=other, second=None), replace(options, solver="fast"), None, None)
    surprise = jnp.log(share + jnp.finfo(share.dtype).tiny) - found.log_pvalue
    return noise._replace(model=noise.model._replace(departure=jnp.fmax(known, surprise.astype(known.dtype))))


def run(
    fit: Fit,
    options: Options,
    bandwidth: ArrayLike | None,
    key: Array | None,
    noise: NoiseEstimate | None = None,
) -> CoreResult:
    """Test the residuals of a fitted null model: the noise, the statistic, and its law."""
    method, sample = options.row, fit.sample
    options.check_order(sample.channels.size)
    if options.solver == "monte_carlo" and key is None:
        raise ValueError("solver='monte_carlo' needs a key, such as key=jax.random.key(0)")

    noise = noise_of(fit, options, bandwidth) if noise is None else noise
    if fit.second is not None and method.law == "automatic":
        noise = _with_second(fit, options, noise)
    value = STATISTICS[method.statistic](sample, noise, options)
    law, eigenvalues = LAWS[method.law](sample, noise, value, options, key)
    log_pvalue = law.log_sf(value)

    status = first_failure((fit.status != Status.OK, fit.status), (True, noise.status))
    unit = fit.scale**method.degree

    def shown(number: ArrayLike) -> Array:
        return jnp.where(status == Status.OK, jnp.asarray(number, value.dtype), jnp.nan)

    return CoreResult(
        statistic=shown(value * unit),
        pvalue=shown(jnp.exp(log_pvalue)),
        log_pvalue=shown(log_pvalue),
        status=status,
        eigenvalues=shown(eigenvalues * unit),
        long_run_variance=shown(noise.variances.mean() * fit.scale**2),
        bandwidth=shown(noise.bandwidth),
        autocorrelation=shown(noise.autocorrelation),
        change_weight=shown(noise.change_weight),
        random_walk=(status == Status.OK) & noise.random_walk,
        params=jax.tree.map(shown, fit.params),
        law=law,
        unit=shown(unit),
        periods=jnp.zeros(MOST_PERIODS, value.dtype) if fit.periods is None else fit.periods,
        several=(status == Status.OK) & noise.several,
    )
