"""Any function of one series runs over a labelled batch."""

import jax.numpy as jnp
import numpy as np

from hetcp_jax.core.numerics.arrays import masked
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.series import as_batch
from hetcp_jax.runtime.batches import run_batch


def peak(inputs, n, shared, sign):
    y = masked(sign * inputs["y"], n, -jnp.inf)
    at = jnp.where(y.max() > shared["least"], y.argmax(), -1)
    return {"peak_positions": at, "peak": sign * y.max(), "path": masked(inputs["y"], n)}


def test_outputs_come_back_in_the_rows_positions_and_units_of_the_input():
    rng = np.random.default_rng(0)
    series = [np.where(rng.random(n) < 0.2, np.nan, 50 + 3 * rng.normal(size=n)) for n in (200, 30, 90)]
    data = Observations(as_batch([*series, np.ones(20)]))
    out = run_batch(peak, data, (-1,), {"least": 0.1})
    assert out["peak_positions"].tolist() == [*map(np.nanargmin, series), -1]
    np.testing.assert_allclose(out["peak"] * out["scale"] + out["offset"], [*map(np.nanmin, series), 1])
    for row, x in enumerate(series):
        path = out["path"][row, : data.nobs[row]] * out["scale"][row] + out["offset"][row]
        np.testing.assert_allclose(path, x[~np.isnan(x)])


def test_tiles_keep_the_order_of_rows_and_empty_outputs():
    x = np.random.default_rng(1).normal(size=(512, 128))
    out = run_batch(
        lambda row, n, _: {"at": row["y"].argmax(), "none": row["y"][:0]}, Observations(as_batch(x))
    )
    assert out["at"].tolist() == x.argmax(1).tolist() and out["none"].shape == (512, 0)
