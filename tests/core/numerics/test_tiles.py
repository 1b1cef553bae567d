"""A stage on a tile gives what the plain function gives, under every transform and in any order of them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hetcp_jax.core.numerics.tiles import on_tile

X = np.random.default_rng(0).normal(size=(3, 4, 5))
TABLES, SHIFTS = X[::-1] ** 2, X[..., 0]
# More than a CPU takes at a time, and no multiple of that.
WIDE = np.random.default_rng(1).normal(size=(75, 512))


def stage(table, x, shift):
    return {"sum": jnp.sin(table[:, None] * x).sum(0) * shift, "squares": (x + shift) ** 2}


def tiled(table, x, shift):
    out = on_tile(stage, table, x, shift)
    return out["sum"] + out["squares"][1]


def plain(table, x, shift):
    return jnp.sin(table * x).sum() * shift + (x[1] + shift) ** 2


def rows(f):
    return jax.vmap(f, (None, 0, 0))


TRANSFORMS = {
    "alone": lambda f: f(TABLES[0, 0], X[0, 0], 2.0),
    "one argument shared": lambda f: jax.vmap(f, (None, 1, None))(TABLES[0, 0], X[0].T, 2.0),
    "nested": lambda f: jax.jit(rows(rows(f)))(TABLES[0, 0], X, SHIFTS),
    "a table for each group": lambda f: jax.vmap(rows(f))(TABLES[:, 0], X, SHIFTS),
    "gradient of each": lambda f: rows(jax.grad(f, 1))(TABLES[0, 0], X[0], SHIFTS[0]),
    "gradient of all": lambda f: jax.grad(lambda s: rows(f)(TABLES[0, 0], X[0], s).sum())(SHIFTS[0]),
    "gradient with own tables": lambda f: jax.vmap(jax.grad(f, 1))(TABLES[0], X[0], SHIFTS[0]),
    "in parts": lambda f: rows(f)(WIDE[0], WIDE, WIDE[:, 0]),
    "gradient in parts": lambda f: jax.jit(rows(jax.grad(f, 1)))(WIDE[0], WIDE, WIDE[:, 0]),
    "forwards": lambda f: jax.jacfwd(rows(f), 1)(TABLES[0, 0], X[0], SHIFTS[0]),
    "backwards": lambda f: jax.jacrev(jax.jit(rows(f)), 1)(TABLES[0, 0], X[0], SHIFTS[0]),
    "second derivatives": lambda f: jax.hessian(f, 1)(TABLES[0, 0], X[0, 0], 2.0),
}


@pytest.mark.parametrize("name", TRANSFORMS)
def test_it_agrees_with_the_plain_function(name):
    np.testing.assert_allclose(TRANSFORMS[name](tiled), TRANSFORMS[name](plain), rtol=1e-12, atol=1e-14)


def test_the_axes_of_vmap_become_the_last_axis_of_the_tile():
    shapes = []

    def noted(_, x):
        shapes.append(x.shape)
        return x

    np.testing.assert_array_equal(jax.vmap(jax.vmap(lambda x: on_tile(noted, None, x)))(X), X)
    assert shapes[-1] == (5, 12)
