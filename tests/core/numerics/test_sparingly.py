import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hetcp_jax.core.numerics.sparingly import only_if

X = np.arange(-2.0, 4.0).reshape(2, 3)


def test_only_the_rows_that_need_it_take_a_turn():
    seen = []

    def double(x):
        jax.debug.callback(lambda x: seen.append(float(x)), x)
        return 2 * x

    out = jax.vmap(jax.vmap(lambda x: only_if(x > 1, double, x)))(X)
    jax.effects_barrier()
    assert out.tolist() == [[0, 0, 0], [0, 4, 6]] and sorted(seen) == [2, 3]


@pytest.mark.parametrize("backend", ["cpu", "gpu"])
def test_it_batches_any_of_its_arguments_and_has_no_gradient(backend, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: backend)

    def scaled(x, shared):
        return x * only_if(x > 1, jnp.multiply, x, shared)

    assert jax.vmap(jax.grad(scaled), (0, None))(X[1], 10.0).tolist() == [0, 20, 30]
    assert jax.vmap(scaled, (None, 0))(2.0, X[1]).tolist() == [4, 8, 12]
