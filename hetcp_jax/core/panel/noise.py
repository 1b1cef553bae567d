"""The noise model of one row of a panel, before the weights of the spectra are pooled."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.noise.band import Shapes, low_band, weighted_changes
from hetcp_jax.core.noise.departure import find_departure
from hetcp_jax.core.noise.likelihood import Likelihoods, likelihoods
from hetcp_jax.core.noise.local import jumps_and_runs, variance_profile
from hetcp_jax.core.noise.settings import DEFAULTS
from hetcp_jax.core.noise.tables import EDGES, Tables, band_size
from hetcp_jax.core.numerics.arrays import (
    masked,
    matmul,
    select,
)
from hetcp_jax.core.numerics.blocks import block_means
from hetcp_jax.core.numerics.tiles import on_tile
from hetcp_jax.core.panel.series import (
    Packing,
    Rows,
    quickness,
    weights_of,
)
from hetcp_jax.options import MIN_NOBS


class RowNoise(NamedTuple):
    weights: Array
    cosines: Array
    used: Array
    shapes: Shapes
    found: Likelihoods
    departure: Array  # -log p for a large change of any shape


def _covered(present: Array, n: Array) -> Array:
    """The share of the time over which the values are spread: about 1 if the gaps are scattered evenly."""
    edges = jnp.round(EDGES.astype(n.dtype) * n)
    density, sizes = block_means(present.astype(n.dtype), edges, n), jnp.diff(edges)
    return matmul(density, sizes) ** 2 / (n * matmul(density**2, sizes))


def _tile_model(
    tables: Tables,
    x: Array,
    weights: Array,
    profile: Array,
    regressors: Array | None,
    most: Array,
    discount: Array,
    season_df: Array,
) -> RowNoise:
    band = low_band(
        tables, x, 0.0, weights, profile, jumps_and_runs(x, tables.n)[1], regressors, DEFAULTS, most
    )
    band = band._replace(leftover=band.leftover * discount)
    shapes = weighted_changes(tables, band, DEFAULTS)
    found = likelihoods(tables, band, shapes, season_df, DEFAULTS)
    return RowNoise(weights, band.series, band.used, shapes, found, 0 * most)


def row_noise(
    series: Rows, shared: Array, season_df: Array, tables: Tables, regressors: Array | None
) -> RowNoise:
    """The noise model of one series on the panel's clock, where a gap is a value without weight.

    Its band has the degrees of freedom that it would have alone. Scattered gaps shorten the band. Long ones
    make neighbouring cosines repeat each other, so each counts only by the share of the time that is covered.
    """
    n = tables.n
    stand_in = jnp.sin(jnp.arange(shared.size, dtype=n.dtype))
    everywhere = masked(jnp.ones_like(shared), n)
    harmless = series._replace(
        present=everywhere > 0, reach=everywhere, calm=stand_in, kept=stand_in, jumps=everywhere
    )
    usable, series = series.usable, select(series.usable, series, harmless)
    shared **= quickness(series.calm, series.present)
    weights, packing = weights_of(series, shared, n), Packing.of(series.present, shared)
    profile = packing.unpack(
        variance_profile(packing.pack(series.jumps), jnp.maximum(packing.nobs, MIN_NOBS))
    )
    covered = _covered(series.present, n)
    most = jnp.round(band_size(packing.nobs, DEFAULTS) / covered)
    # The sandwich would discount the long gaps again. Where values are sparse, that discount is needed too.
    discount = 1 - (1 - covered) * packing.nobs / (covered * n)
    season_df = n - covered * n * (1 - season_df / packing.nobs)
    model = on_tile(
        _tile_model, tables, masked(series.calm, n), weights, profile, regressors, most, discount, season_df
    )
    calm, kept = (masked(series.reach * x, n) for x in (series.calm, series.kept))
    return model._replace(departure=jnp.where(usable, find_departure(calm, kept, n).surprise, 0))
