"""The stages of the joint tests and of learning, each beside a plain calculation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from hetcp_jax import core
from hetcp_jax.core.learning import independent_count, pool
from hetcp_jax.core.noise.spectra import SPECTRA
from hetcp_jax.core.panel import evidence
from hetcp_jax.core.panel.model import _envelope
from hetcp_jax.core.panel.movers import _discoveries
from hetcp_jax.core.panel.noise import _covered
from hetcp_jax.core.panel.series import over_series


@pytest.mark.slow
def test_all_stay_in_float32_and_lower_for_accelerators():
    def everything(X, key):
        return core.joint_segment(X, key), core.learn_noise(X)

    exported = jax.export.export(jax.jit(everything), platforms=["cuda", "tpu"])(
        np.ones((5, 40), np.float32), jax.random.key(0)
    )
    assert "callback" not in exported.mlir_module() and "@lapack" not in exported.mlir_module()
    assert np.float64 not in [out.dtype for out in exported.out_avals]


@pytest.mark.slow
def test_the_joint_test_traces_under_vmap_and_grad():
    gradient = jax.vmap(jax.grad(lambda X: core.joint_test(X, jax.random.key(0)).log_pvalue))
    out = jax.eval_shape(gradient, np.ones((2, 5, 40)))
    assert (out.shape, out.dtype) == ((2, 5, 40), np.float64)


def test_the_mixture_neither_overflows_nor_rounds():
    logs = np.array([-2000, -3, 0, 3, 2000.0])
    np.testing.assert_allclose(
        evidence.mixed(jnp.asarray(logs), 0.2),
        np.logaddexp(*np.log([[0.8], [0.2]]) + [0 * logs, logs]),
        atol=1e-12,
    )


def test_movers_follow_benjamini_and_hochberg():
    scores = np.random.default_rng(0).normal(size=50) + np.linspace(0, 4, 50)
    expected = stats.false_discovery_control(2 * stats.norm.sf(abs(scores[5:]))) <= 0.05
    found = jax.jit(_discoveries)(scores**2, np.arange(50) >= 5, np.float64(0.05))
    assert 0 < expected.sum() < 45 and found.tolist() == [False] * 5 + expected.tolist()


def test_tiles_add_each_row_once():
    rows = np.random.default_rng(0).normal(size=(7, 3))
    total, doubled = over_series(lambda row: (row, 2 * row), jnp.asarray(rows), 2**12, summed=1)
    np.testing.assert_allclose(total, rows.sum(0))
    np.testing.assert_array_equal(doubled, 2 * rows)


def test_the_envelope_of_an_autoregression_is_itself():
    spectrum = 3 / (1 + 0.8**2 - 2 * 0.8 * np.cos(np.arange(100) * np.pi / 200))
    np.testing.assert_allclose(jax.jit(_envelope)(spectrum, 6 / 1.8, np.float64(200)), [0.8, 3], rtol=0.01)


def test_a_slight_fall_in_the_band_of_a_long_series_is_no_random_walk():
    phi, variance = jax.jit(_envelope)(np.linspace(1.2, 1, 128), 2.0, np.float64(50_000))
    assert phi < 0.1 and variance / (1 - phi) ** 2 == pytest.approx(1.2, rel=0.01)


@pytest.mark.parametrize(
    ("present", "share"),
    [(np.arange(400) >= 0, 1), (np.arange(400) % 2 == 0, 1), (np.arange(400) < 200, 0.5)],
)
def test_only_long_gaps_count_as_time_that_is_not_covered(present, share):
    assert jax.jit(_covered)(present, np.float64(400)) == pytest.approx(share, abs=0.01)


def test_pooling_recovers_the_shares_of_two_spectra():
    rng, kinds = np.random.default_rng(0), np.arange(3000) % 4 == 0
    places = np.r_[0, 2, np.full(len(SPECTRA) - 2, 30)]
    likelihoods = stats.norm.pdf(rng.normal(2.0 * kinds)[:, None] - places)
    weights = jax.jit(pool)(np.stack([likelihoods, 0 * likelihoods], 1), False)
    np.testing.assert_allclose(weights[:2], [0.75, 0.25], atol=0.03)
    assert weights.min() > 0


@pytest.mark.parametrize("distinct", [1, 10, 200])
def test_copies_count_once(distinct):
    cosines = np.random.default_rng(0).normal(size=(distinct, 64)).repeat(200 // distinct, 0)
    assert jax.jit(independent_count)(cosines) == pytest.approx(distinct, rel=0.15)
