"""The steps that stand in for slower ones of XLA and LAPACK, against NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hetcp_jax.core.numerics.compiler import quick_log
from hetcp_jax.core.numerics.linalg import cholesky, eigvalsh, inverse, solve_tridiagonal
from hetcp_jax.core.numerics.robust import in_order, order_statistic

DTYPES = pytest.mark.parametrize("dtype", [np.float32, np.float64])


def awkward_matrices(size, rng):
    full, j = rng.standard_normal((6, size, size)), np.arange(1.0, size + 1)
    definite, rotation = full @ full.swapaxes(1, 2), np.linalg.qr(full[0])[0]
    short = definite[0] * np.outer(j < 4, j < 4)
    spectra = [np.ceil(j / 2) ** -2, 10.0 ** -(2 * j), 1 + 1e-9 * j, j == 1]
    return np.stack(
        [
            *(full + full.swapaxes(1, 2))[:2],
            *definite[:2] / np.outer(j, j),
            *(rotation * spectrum @ rotation.T for spectrum in spectra),
            *(np.diag(1.0 * spectrum) for spectrum in spectra),
            short,
            short[::-1, ::-1],
            1e-30 * definite[1],
            1e30 * definite[2],
            0 * short,
        ]
    )


@DTYPES
@pytest.mark.parametrize("size", [2, 16])
def test_a_batch_of_small_matrices_has_numpys_eigenvalues(size, dtype):
    matrices = awkward_matrices(size, np.random.default_rng(size)).astype(dtype)
    solve = jax.jit(jax.vmap(eigvalsh)).lower(batch := np.stack([*matrices, np.nan * matrices[0]]))
    assert "lapack" not in solve.as_text()
    found, expected = np.asarray(solve.compile()(batch)), np.linalg.eigvalsh(matrices.astype(float))
    errors = np.abs(found[:-1] - expected).max(1)
    assert (errors <= 30 * np.finfo(dtype).eps * np.abs(expected).max(1)).all()
    assert found.dtype == dtype and np.isnan(found[-1]).all()


def test_the_batched_calls_of_an_accelerator_give_numpys_answers(monkeypatch):
    """One call at a time, which cannot deadlock. No other test has this shape, whose trace would be kept."""
    taken = []

    def other_platform(matrices, cpu, default):
        taken.append(matrices.shape)
        return default(matrices)

    monkeypatch.setattr(jax.lax, "platform_dependent", other_platform)
    full = np.random.default_rng(0).standard_normal((3, 7, 9))
    matrices = full @ full.swapaxes(1, 2)
    pairs = {eigvalsh: np.linalg.eigvalsh, cholesky: np.linalg.cholesky, inverse: np.linalg.inv}
    for ours, theirs in pairs.items():
        np.testing.assert_allclose(jax.vmap(ours)(matrices), theirs(matrices), rtol=1e-9)
    slopes = jax.vmap(jax.grad(lambda matrix: eigvalsh(matrix).sum()))(matrices)
    np.testing.assert_allclose(slopes, np.broadcast_to(np.eye(7), slopes.shape), atol=1e-12)
    assert taken.count(matrices.shape) >= 4


def test_a_tridiagonal_system_is_solved_for_each_side():
    rng = np.random.default_rng(0)
    diagonal, beside, sides = 2 + rng.random(6), rng.uniform(-1, 1, 5), rng.standard_normal((2, 6))
    matrix = np.diag(diagonal) + np.diag(beside, 1) + np.diag(beside, -1)
    np.testing.assert_allclose(solve_tridiagonal(diagonal, beside, sides) @ matrix, sides, rtol=1e-12)


@DTYPES
def test_order_statistics_are_those_of_a_sort(dtype):
    rng = np.random.default_rng(0)
    noise, steep = rng.standard_normal(50), rng.permutation(np.geomspace(1e-30, 1e30, 50))
    neighbours = 1 + np.finfo(dtype).eps * rng.integers(3, size=50)
    rows = [noise, noise.round(), steep, -steep, neighbours, 0 * noise, np.where(noise > 1, np.inf, noise)]
    rows, ranks = np.array(rows, dtype), np.arange(50, dtype=dtype)
    each = jax.vmap(jax.vmap(order_statistic, (None, 0)), (0, None))
    np.testing.assert_array_equal(jax.jit(each)(rows, ranks), np.sort(rows))
    np.testing.assert_array_equal(jax.jit(jax.vmap(in_order))(rows), np.sort(rows))


def test_an_order_statistic_moves_with_its_value():
    gradient = jax.grad(order_statistic)(jnp.array([3.0, np.inf, -1.0, 2.0]), jnp.float64(1))
    assert gradient.tolist() == [0, 0, 0, 1]


def test_the_quick_logarithm_is_the_logarithm():
    x = np.r_[np.geomspace(1e-300, 1e300, 2001), 1 + np.geomspace(1e-15, 1, 99), 1 - np.geomspace(1e-15, 0.5)]
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(quick_log)))(x)
    np.testing.assert_allclose(values, np.log(x), rtol=1e-15)
    np.testing.assert_allclose(slopes, 1 / x, rtol=1e-15)
    assert np.isnan(quick_log(jnp.float64(np.nan)))
