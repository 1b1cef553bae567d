"""A layout follows the program: by what the runtime says, or else by the platform that it is lowered for."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hetcp_jax.core.numerics.compiler import by_device, for_accelerator, pinned, stored

X = np.arange(6.0).reshape(2, 3)


def lowered(function, platform):
    return jax.jit(function).trace(X).lower(lowering_platforms=(platform,)).as_text()


@jax.jit
def either(x):
    return by_device(x, cpu=jnp.sin, accelerator=jnp.tanh)


@pytest.mark.parametrize("platform", ["cpu", "cuda", "tpu"])
def test_a_users_program_gets_the_layout_of_its_own_platform(platform):
    cpu = platform == "cpu"
    assert ("sine" in (text := lowered(either, platform)), "tanh" in text) == (cpu, not cpu)
    slopes = jax.vmap(jax.grad(lambda row: stored(row**2).sum()))
    assert ("optimization_barrier" in lowered(slopes, platform)) == cpu
    assert "optimization_barrier" in lowered(pinned, platform)


def test_the_runtime_can_ask_for_either_and_the_traces_stay_apart():
    for accelerator, expected in (True, np.tanh), (False, np.sin), (True, np.tanh), (None, np.sin):
        with for_accelerator(accelerator):
            np.testing.assert_allclose(either(X), expected(X))
            assert ("optimization_barrier" in lowered(stored, "cpu")) == (not accelerator)


def test_stored_values_and_their_derivatives_are_unchanged():
    def cubes(x):
        kept = stored({"square": x**2, "count": jnp.int32(2), "unused": -x, "constant": 1.0})
        return jnp.sum(kept["square"] * x) * kept["constant"] / kept["count"].astype(x.dtype)

    np.testing.assert_allclose(cubes(X), np.sum(X**3) / 2)
    np.testing.assert_allclose(jax.vmap(jax.grad(cubes), 1, 1)(X), 1.5 * X**2)
    np.testing.assert_allclose(jax.jit(jax.hessian(cubes))(X[1]), np.diag(3 * X[1]))
