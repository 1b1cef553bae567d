"""The likelihood of a whole series under the table of spectra.

A test needs the lowest cosines only. A segmentation needs them all, since a regime may be three values long.
Whittle's form Σ y²/f over all cosines is a weighted sum of the autocovariances of the mirrored series, so the
length can be traced.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.noise.learnt import LearntPrior
from hetcp_jax.core.noise.spectra import LONGEST, PLAIN, SPECTRA
from hetcp_jax.core.numerics.arrays import at_length, matmul, pad_last, positions
from hetcp_jax.core.numerics.compiler import stored
from hetcp_jax.core.numerics.linalg import cholesky

# Each spectrum is replaced by the autoregression that has its first so many autocovariances.
_LAGS = 64
# The least misfit of a table adds up over a long series, until changes fit better. So beside the rows stand
# the series' own autoregressions, up to this order. Each coefficient has this prior variance.
_MOST_ORDER, _COEFFICIENT_VARIANCE = 24, 0.1
# Smooth noise is also tried under errors of measurement, which lie above the band of a test. Lines that bend
# would otherwise fit such a sensor better than any noise.
_SMOOTH = [row for row in SPECTRA if row.family == "double root"]
_MEASURED = [row._replace(floor=floor) for row in _SMOOTH for floor in np.geomspace(1e-2, 1e-6, 9)]
ROWS = (*SPECTRA, *_MEASURED)
# Faint, slow noise can imitate any step, so it needs strong evidence: it has this weight.
_FAINT = 0.05
WEIGHTS = np.append(np.where(["faint" in row.family for row in SPECTRA], _FAINT, PLAIN), [1] * len(_MEASURED))


def predictors(lags: int) -> np.ndarray:
    """For each of the `ROWS`, the weights of the best forecast of a value from so many before it."""
    from scipy.linalg import solve_toeplitz  # which would add a tenth of a second to every start

    frequencies = (np.arange(_LAGS**2) + 0.5) * (np.pi / _LAGS**2)
    spectra = np.array([row.at(frequencies) for row in ROWS])
    covariances = spectra @ np.cos(np.outer(frequencies, np.arange(lags + 1)))
    return np.array([solve_toeplitz(own[:-1], own[1:]) for own in covariances])


@functools.cache
def _tables() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cosine coefficients of each 1/f; some lengths; and for each of those, Σ log f over its cosines."""
    lags, filters = np.arange(_LAGS + 1), np.insert(-predictors(_LAGS), 0, 1, 1)
    rows = np.array([np.correlate(ar, ar, "full")[_LAGS:] * np.where(lags > 0, 2, 1) for ar in filters])
    lengths = np.unique(np.geomspace(5, _LAGS**2, _LAGS).round())
    inverses = (rows @ np.cos(np.outer(lags, np.arange(1, n) * np.pi / n)) for n in lengths)
    return rows, lengths, np.array([-np.log(inverse).sum(1) for inverse in inverses])


def autocovariances(z: Array, n: Array) -> Array:
    """Σ z_t z_(t + lag) up to `_LAGS`, for the series with mirror images at both ends."""
    stop, beyond = n.astype(jnp.int32), jnp.arange(_LAGS, dtype=jnp.int32)

    def mirrored(at: Array) -> Array:
        return z[jnp.minimum(at % (2 * stop), (-1 - at) % (2 * stop))]

    block = _LAGS // 4
    z = pad_last(z, 0, -z.size % block)
    longer = jnp.concatenate([mirrored(beyond - _LAGS), pad_last(z, 0, _LAGS)])
    longer = jax.lax.dynamic_update_slice(longer, mirrored(stop + beyond), [stop + _LAGS]).reshape(-1, block)
    count, width = z.size // block, 2 * _LAGS + block
    near = stored(jnp.hstack([longer[shift : shift + count] for shift in range(width // block)]))
    # Each diagonal of these products has one lag. With one more place in each row, it becomes a column.
    products = pad_last(matmul(stored(z.reshape(count, block).T), near).ravel(), 0, block)
    both = products.reshape(block, width + 1).sum(0)
    return (both[_LAGS : 2 * _LAGS + 1] + both[_LAGS::-1]) / 2


def _rounding(like: Array) -> float:
    """The least share of a variance that is still known."""
    return float(jnp.finfo(like.dtype).eps) ** 0.75


def _own_autoregressions(correlations: Array) -> tuple[Array, Array]:
    """For each order from 1, the share that is not predicted, and the long-run variance over the variance."""
    at = np.arange(_MOST_ORDER + 1)
    tiny = _rounding(correlations)
    bordered = jnp.pad(correlations[abs(at[:, None] - at[None])], (0, 1), constant_values=1)
    root = cholesky(bordered + np.diag(np.append(0 * at + tiny, 1 / tiny**2).astype(correlations.dtype)))
    return jnp.diag(root)[1:-1] ** 2, root[-1, 1:-1] ** -2


class SeriesPrior(NamedTuple):
    """A `LearntPrior`, as it changes the prior of a whole series."""

    log_factors: Array  # on the weight of each of the `ROWS`
    trust: Array

    @classmethod
    def of(cls, learnt_prior: LearntPrior | None, n: Array) -> "SeriesPrior":
        """These rows are never stretched, so a longer series takes the prior for the longest that is not."""
        if learnt_prior is None:
            return cls(jnp.zeros(len(ROWS), n.dtype), 0 * n)
        weights, trust = learnt_prior.at(jnp.minimum(n, LONGEST))
        factors = pad_last(weights, 0, len(_MEASURED)) * (WEIGHTS.sum() / WEIGHTS).astype(n.dtype)
        return cls(jnp.log1p(trust * (factors - 1)), trust)


def _under_table(z: Array, n: Array, series_prior: SeriesPrior) -> tuple[Array, Array, Array]:
    """The autocorrelations; for each row the share that it leaves unpredicted, and the log joint density."""
    inverses, lengths, log_determinants = _tables()
    covariances = autocovariances(z, n)
    correlations = covariances / (covariances[0] + jnp.finfo(z.dtype).tiny)
    left = jnp.maximum(matmul(inverses.astype(z.dtype), correlations), _rounding(z))
    costs = at_length(lengths, log_determinants - 2 * np.log(WEIGHTS), n)
    return correlations, left, series_prior.log_factors - ((n - 1) * jnp.log(left) + costs) / 2


def _of_scale(z: Array, n: Array) -> Array:
    return -(n - 1) / 2 * jnp.log(jnp.sum(z**2) + jnp.finfo(z.dtype).tiny)


def table_evidence(z: Array, n: Array, series_prior: SeriesPrior) -> tuple[Array, Array]:
    """The value of `log_evidence` under the table alone, and the posterior of each of its `ROWS`."""
    log_joint = _under_table(z, n, series_prior)[2]
    return jax.nn.logsumexp(log_joint) + _of_scale(z, n), jax.nn.softmax(log_joint)


def log_evidence(z: Array, n: Array, series_prior: SeriesPrior) -> tuple[Array, Array]:
    """The log marginal likelihood of `n` residuals, and their long-run variance over their variance.

    A mean has been fitted, and the scale is integrated out. Values for series of one length compare.
    The ratio is the posterior's geometric mean.
    """
    correlations, listed, log_joint = _under_table(z, n, series_prior)
    own, own_ratios = _own_autoregressions(correlations)
    orders = positions(own)
    costs = jnp.where(orders**2 <= 2 * n, orders * jnp.log1p(_COEFFICIENT_VARIANCE * n), jnp.inf)
    log_joint = jnp.append(log_joint, jnp.log1p(-series_prior.trust) - ((n - 1) * jnp.log(own) + costs) / 2)
    log_ratios = jnp.log(jnp.append(listed / _tables()[0].sum(1).astype(z.dtype), own_ratios))
    value = jax.nn.logsumexp(log_joint)
    return value + _of_scale(z, n), jnp.exp(jnp.sum(jnp.exp(log_joint - value) * log_ratios))


def leftover_dependence(innovations: Array, n: Array) -> Array:
    """Their long-run variance over their variance, and at least 1. No learnt prior applies to them."""
    return jnp.maximum(log_evidence(innovations, n, SeriesPrior.of(None, n))[1], 1)
