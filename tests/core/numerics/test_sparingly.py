import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hetcp_jax.core.numerics import compiler
from hetcp_jax.core.numerics.tiles import only_if

X = np.arange(-2.0, 4.0).reshape(2, 3)


def test_only_the_rows_that_need_it_take_a_turn():
    seen = []

    def double(x):
        jax.debug.callback(lambda x: seen.append(float(x)), x)
        return 2 * x

    out = jax.vmap(jax.vmap(lambda x: only_if(x > 1, double, x)))(X)
    jax.effects_barrier()
    assert out.tolist() == [[0, 0, 0], [0, 4, 6]] and sorted(seen) == [2, 3]


@pytest.mark.parametrize(("needed", "turns"), [([], 0), ([99], 1), ([0, 7, 8, 9], 1), (range(0, 100, 11), 3)])
def test_an_accelerator_takes_those_rows_a_tile_at_a_time_and_keeps_their_types(needed, turns, monkeypatch):
    monkeypatch.setattr(compiler, "ACCELERATOR_TILE", 8)
    x, seen = np.arange(200.0).reshape(100, 2), []
    wanted = np.isin(np.arange(100), needed)

    def mixed(row):
        jax.debug.callback(lambda row: seen.append(int(row[0]) // 2), row)
        return 2 * row, row[0] >= 0, row.argmax()

    with compiler.for_accelerator(True):
        doubled, marks, places = jax.vmap(lambda own, row: only_if(own, mixed, row))(wanted, x)
    jax.effects_barrier()
    assert set(seen) == set(needed) and len(seen) == 4 * turns
    np.testing.assert_array_equal(doubled, 2 * x * wanted[:, None], strict=True)
    np.testing.assert_array_equal(marks, wanted, strict=True)
    np.testing.assert_array_equal(places, wanted.astype(int), strict=True)


@pytest.mark.parametrize("accelerator", [None, False, True])
def test_it_batches_any_of_its_arguments_and_has_no_gradient(accelerator):
    def scaled(x, shared):
        return x * only_if(x > 1, jnp.multiply, x, shared)

    with compiler.for_accelerator(accelerator):
        assert jax.vmap(jax.grad(scaled), (0, None))(X[1], 10.0).tolist() == [0, 20, 30]
        assert jax.vmap(scaled, (None, 0))(2.0, X[1]).tolist() == [4, 8, 12]
