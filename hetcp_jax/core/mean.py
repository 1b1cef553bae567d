"""The test for a change in the mean of one series."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core._arrays import as_float, length, masked
from hetcp_jax.core.cusum import center
from hetcp_jax.core.pipeline import CoreResult, check_series, data_status, normalize, run, stand_in
from hetcp_jax.core.sample import Sample
from hetcp_jax.core.status import Status
from hetcp_jax.options import MIN_NOBS, Options, Window, parse_options


def mean_test(
    x: ArrayLike,
    method: str = "HCCM",
    *,
    lrv: str | Window = "auto",
    bandwidth: ArrayLike | str | None = None,
    solver: str = "fast",
    terms: int = 50,
    draws: int = 10_000,
    key: Array | None = None,
    nobs: ArrayLike | None = None,
) -> CoreResult:
    """Test the null hypothesis that the mean of `x` is constant. Works under `jit`, `vmap` and `grad`.

    The options are those of `hetcp_jax.mean_test`. `x`, a numeric `bandwidth`, `key` and `nobs` are traced.
    With `nobs` only `x[:nobs]` is tested. Bad options raise; bad data gives NaN and a `status`.
    """
    options, bandwidth = parse_options(method, lrv, bandwidth, solver, terms, draws)
    return run_mean_test(as_float(x), options, bandwidth, key, nobs)


@jax.jit(static_argnames="options")
def run_mean_test(
    x: Array, options: Options, bandwidth: ArrayLike | None, key: Array | None, nobs: ArrayLike | None
) -> CoreResult:
    check_series("x", x, options, key)
    n = length(x, nobs)
    status = data_status(x, n)
    n = jnp.clip(n, MIN_NOBS, x.size)
    x = masked(jnp.where(status == Status.OK, x, stand_in(x)), n)
    residuals, scale = normalize(center(x, nobs=n))
    h = None if bandwidth is None else jnp.asarray(bandwidth, x.dtype)
    return run(Sample(residuals, n), scale, status, options, h, key)
