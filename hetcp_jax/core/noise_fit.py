"""The model of the noise behind lrv="auto" and the likelihood ratio tests, for one series."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from hetcp_jax.core.models.mean import fit_mean
from hetcp_jax.core.noise.channels import NoiseModel
from hetcp_jax.core.numerics.arrays import as_float, masked
from hetcp_jax.core.pipeline import noise_of
from hetcp_jax.core.status import Status
from hetcp_jax.options import METHODS, Options


@jax.jit(static_argnames="method")
def noise_model(x: ArrayLike, method: str = "HCCM", *, nobs: ArrayLike | None = None) -> NoiseModel:
    """The noise of `x` as `method` sees it: σ(t) times a stationary process, whatever the mean does.

    Each stage is a field of the result: the local `scale`, the low `cosines` of the series divided by it,
    and their posterior `spectrum`, averaged over the table of spectra and over changes in the mean.
    The tests of the paper and the likelihood ratio differ in those changes. Bad data gives NaN.

    Examples:
        >>> x = jax.random.normal(jax.random.key(0), (400,)) + 5 * (jnp.arange(400) >= 150)
        >>> model = noise_model(x)
        >>> bool(model.change_weight > 0.99), bool(0.7 < model.long_run_variance < 1.4)
        (True, True)
    """
    options = Options(method)
    if options.row.noise == "white":
        modelled = ", ".join(name for name, row in METHODS.items() if row.noise != "white")
        raise ValueError(f"{options.method} has no model of the noise; choose from {modelled}")
    fit = fit_mean(as_float(x), nobs)
    model = jax.tree.map(lambda field: field[0], noise_of(fit, options, None).model.summary)
    model = model._replace(
        scale=masked(model.scale, fit.sample.n, jnp.nan),
        cosines=model.cosines * fit.scale,
        spectrum=model.spectrum * fit.scale**2,
    )
    return jax.tree.map(lambda field: jnp.where(fit.status == Status.OK, field, jnp.nan), model)
