"""Each stage of the noise model against the dense oracle."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.signal import lfilter

from hetcp_jax import core
from hetcp_jax.core.laws.calibration import tabulated_law
from hetcp_jax.core.noise.band import EDGES, low_band
from hetcp_jax.core.noise.posterior import posterior
from hetcp_jax.core.noise.shapes import weighted_changes
from hetcp_jax.core.noise.spectra import arma_spectra
from tests.core.noise import oracle

N, M = 80, 40
AT = np.arange(N)
NOISE = lfilter([1], [1, -0.4], np.random.default_rng(5).normal(size=N))
X = NOISE * np.where(AT >= 52, 4, 1) + 1.5 * (AT >= 24)
# Wholly inside the band, so that the dense likelihood needs no correction for what lies beyond it.
REGRESSOR = np.cos(np.pi * np.outer([3, 8], AT + 0.5) / N).sum(0)


def test_the_local_variance():
    rows = np.stack([X, X + 50 * (AT >= 40), X + 50 * (AT == 10)])
    plain, stepped, spiked = found = np.asarray(core.local_variance(rows))
    np.testing.assert_allclose(found, [oracle.local_variance(row) for row in rows], rtol=1e-6)
    assert 6 < plain[65] / plain[15] < 30
    assert stepped[40] < 2 * plain[40] and spiked[10] > 5 * plain[10]


def test_the_model_reports_its_stages_in_the_units_of_the_series():
    model = jax.tree.map(np.asarray, core.noise_model(1000 * X))
    weights = 1 / oracle.local_variance(X)
    np.testing.assert_allclose(model.scale**-2, weights / weights.mean(), rtol=1e-6)
    divided = 1000 * (X - np.average(X, weights=weights)) / model.scale
    np.testing.assert_allclose(model.cosines[1:], oracle.cosines(divided, M)[1:], atol=1e-2)
    assert 0.5 < np.mean(model.cosines[5:] ** 2 / model.spectrum[5:]) < 2
    result = core.mean_test(1000 * X)
    assert float(result.long_run_variance) == pytest.approx(float(model.long_run_variance))
    assert float(result.change_weight) == pytest.approx(model.change_weight)
    assert all(np.isnan(field).all() for field in core.noise_model(np.where(AT == 3, np.nan, X)))
    with pytest.raises(ValueError, match="HUCM has no model of the noise; choose from SCCM"):
        core.noise_model(X, "HUCM")


@pytest.mark.parametrize("regressors", [None, REGRESSOR[None]], ids=["mean", "regression"])
def test_the_posterior(regressors):
    @jax.jit
    def stages(x):
        columns = None if regressors is None else jnp.asarray(regressors)
        band = low_band(x, jnp.ones(N), jnp.ones(N), jnp.array(float(N)), columns)
        spectra, shapes = arma_spectra(band), weighted_changes(band)
        exact = shapes._replace(inflation=jnp.ones_like(shapes.inflation))
        return band, spectra, shapes, posterior(band._replace(penalty=jnp.array(1e4)), spectra, exact)

    x = NOISE + 1.5 * (AT >= 24)
    band, spectra, shapes, found = stages(x)
    gaps = np.geomspace(1.5, 3 / N, 12)
    grid = np.array([oracle.arma_spectrum(1 - gap, theta, N, M) for theta in (0, 0.6, 0.82) for gap in gaps])
    np.testing.assert_allclose(spectra.inverse, 1 / grid, rtol=1e-9)

    steps = 1.0 * (np.round(EDGES[1:-1] * N)[:, None] > AT)
    np.testing.assert_allclose(shapes.values[: len(steps), 1:], oracle.cosines(steps, M)[:, 1:], atol=1e-9)
    prior = np.exp(np.asarray(shapes.log_prior))
    assert prior.sum() == pytest.approx(1)

    design = np.vstack([np.ones(N), *([] if regressors is None else regressors)])
    log_ratio, log_spectrum, change_weight = oracle.posterior(
        oracle.cosines(x, M),
        oracle.cosines(design, M),
        grid,
        np.asarray(spectra.log_prior),
        np.asarray(shapes.values),
        prior,
    )
    assert float(found.log_ratio) == pytest.approx(log_ratio, abs=2e-3)
    assert float(found.change_weight) == pytest.approx(change_weight, abs=1e-3)
    np.testing.assert_allclose(found.log_spectrum, log_spectrum, atol=2e-3)


def test_the_weights_of_the_law_are_those_of_the_modelled_noise():
    """Symmetric noise that is persistent, so that the allowances for skew and for alternation vanish."""
    half = lfilter([1], [1, -0.7], np.random.default_rng(6).normal(size=N // 2)) * np.linspace(1, 3, N // 2)
    x = np.r_[half, -half[::-1]]
    model, behind = jax.tree.map(np.asarray, core.noise_model(x)), oracle.jumps(x) ** 2
    profile = behind + np.r_[behind[1:], behind[-1]]
    basis, j = oracle.cosines(np.eye(N), 13)[:, 1:], np.arange(1, 13)
    roots = np.sqrt(model.spectrum[j] / np.mean(profile / model.scale**2)) / (
        2 * N * np.sin(np.pi * j / 2 / N)
    )
    roots *= np.exp(-0.35 / model.df / 2)
    expected = np.linalg.eigvalsh(basis.T * profile @ basis * np.outer(roots, roots) * N)[::-1]
    np.testing.assert_allclose(core.mean_test(x).eigenvalues[:4], expected[:4] / N, rtol=0.02)


@pytest.mark.parametrize("name", ["CM", "AD", "VS", "HCLR", "HULR"])
def test_the_tabulated_laws_fall_without_a_floor_and_invert(name):
    evidence = np.linspace(-3, 40, 200)
    for n in (10.0, 100.0, 1e6):
        law = tabulated_law(name, jnp.array(n))
        log_p = np.asarray(jax.vmap(law.log_sf)(evidence))
        assert (np.diff(log_p) < 0).all() and log_p[-1] < -30
        np.testing.assert_allclose(jax.vmap(law.isf)(np.exp(log_p)), evidence, atol=1e-6)
