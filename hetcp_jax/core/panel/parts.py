"""A panel taken apart: what its factors leave of each series, the mean of the series, and the factors."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.numerics.arrays import matmul, safe_divide, safe_sqrt
from hetcp_jax.core.numerics.linalg import inverse
from hetcp_jax.core.panel.factors import MOST_FACTORS, find_factors
from hetcp_jax.core.panel.series import Rows, cleaned

COMMON = 1 + MOST_FACTORS
"""The last so many rows of a `Panel` are its mean and its factors."""
LEAST_OWN = 1e-3
"""Where its own noise is needed, a series is taken to have at least this share of that of its factors."""


class Panel(NamedTuple):
    """S series. A factor that there is not has a blank row."""

    rows: Rows
    loadings: Array  # (S, `MOST_FACTORS`)
    shares: Array  # of each series in the mean
    series: Rows  # as they came

    def whole(self, parts: Array) -> Array:
        """From a linear measure of each row, that of each series."""
        parts = jnp.where(self.rows.usable, self.rows.unit * parts, 0)
        return parts[:-COMMON] + matmul(self.loadings, parts[-MOST_FACTORS:])

    def plus(self, means: Array) -> "Panel":
        """With `means` added to the series. The factors take what least squares gives them of those."""
        rows = self.rows
        noise = jnp.where(rows.usable, rows.unit**2 * jnp.mean(rows.jumps**2, 1), 0)
        noise = noise[:-COMMON] + LEAST_OWN * matmul(self.loadings**2, noise[-MOST_FACTORS:])
        weighted = safe_divide(self.loadings, noise[:, None]).T
        unused = jnp.diag((~rows.usable[-MOST_FACTORS:]).astype(noise.dtype))
        factors = matmul(inverse(matmul(weighted, self.loadings) + unused), matmul(weighted, means))
        parts = jnp.vstack([means - matmul(self.loadings, factors), matmul(self.shares, means), factors])
        parts /= rows.unit[:, None]
        return self._replace(rows=rows._replace(calm=rows.calm + parts, kept=rows.kept + parts))


def panel_of(series: Rows, n: Array) -> Panel:
    """In the mean each series counts over its usual jump, and a faint change in one direction adds up."""
    quiet, steps, residuals, factors, loadings = find_factors(series, n)
    present, count = series.present.astype(n.dtype), series.usable.sum(dtype=n.dtype)
    shares = safe_sqrt(safe_divide(present.sum(1), jnp.sum(quiet.jumps**2, 1) * count**2))
    mean = safe_divide(matmul(shares, present * quiet.kept) * count, present.sum(0))
    rows = cleaned(jnp.vstack([residuals, jnp.where(series.present.any(0), mean, jnp.nan), factors]))
    return Panel(rows, loadings, shares, series).plus(steps)
