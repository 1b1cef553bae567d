"""Each stage of the noise model against the dense oracle."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from noise_bounds import BOUNDS, WALK, designs
from scipy.signal import lfilter

from hetcp_jax import core
from hetcp_jax.core.laws.automatic import Estimated, tabulated_law
from hetcp_jax.core.models.fit import fit_mean
from hetcp_jax.core.noise.band import low_band, weighted_changes
from hetcp_jax.core.noise.likelihood import likelihoods, posterior
from hetcp_jax.core.noise.model import estimate_noise
from hetcp_jax.core.noise.settings import Settings
from hetcp_jax.core.noise.spectra import SPECTRA, band_spectra, stored_weights
from hetcp_jax.core.noise.spikes import find_spikes
from hetcp_jax.core.noise.tables import EDGES, tables_for
from hetcp_jax.core.numerics.tiles import on_tile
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


@pytest.mark.slow
def test_the_model_reports_its_stages_in_the_units_of_the_series():
    model = jax.tree.map(np.asarray, core.noise_model(1000 * X))
    weights = 1 / oracle.local_variance(X)
    np.testing.assert_allclose(model.scale**-2, weights / weights.mean(), rtol=1e-6)
    divided = 1000 * (X - np.average(X, weights=weights)) / model.scale
    np.testing.assert_allclose(model.cosines[1:], oracle.cosines(divided, M)[1:], atol=1e-2)
    assert 0.5 < np.mean(model.cosines[5:] ** 2 / model.spectrum[5:]) < 2
    result = core.mean_test(1000 * X, season=None)
    assert float(result.long_run_variance) == pytest.approx(float(model.long_run_variance))
    assert float(result.change_weight) == pytest.approx(model.change_weight)
    assert all(np.isnan(field).all() for field in core.noise_model(np.where(AT == 3, np.nan, X)))
    with pytest.raises(ValueError, match="HUCM has no model of the noise; choose from SCCM"):
        core.noise_model(X, "HUCM")


@pytest.mark.parametrize("regressors", [None, REGRESSOR[None]], ids=["mean", "regression"])
def test_the_posterior(regressors):
    settings, n = Settings(end_effect=0.0), jnp.array(float(N))
    weights = np.random.default_rng(0).lognormal(size=(3, len(SPECTRA)))

    def of_tile(tables, x, columns):
        ones = jnp.ones_like(x)
        band = low_band(tables, x, 0.0, ones, ones, ones.sum(0), columns, settings)
        band = band._replace(penalty=1e4 * ones[0])
        shapes = weighted_changes(tables, band, settings)
        return shapes, likelihoods(tables, band, shapes, 0 * ones[0], settings)

    @jax.jit
    def stages(x):
        tables = tables_for(N, n)
        shapes, found = on_tile(of_tile, tables, x, regressors)
        priors = jnp.stack([weights, 1 / weights])
        return (
            tables.spectra,
            shapes._replace(values=shapes.values.T),
            found.log_scales,
            posterior(found, priors),
        )

    x = NOISE + 1.5 * (AT >= 24)
    spectra, shapes, log_scales, found = jax.tree.map(np.asarray, stages(x))
    steps, low = 1.0 * (np.round(EDGES[1:-1] * N)[:, None] > AT), shapes.values.shape[1]
    np.testing.assert_allclose(shapes.values[: len(steps), 1:], oracle.cosines(steps, low)[:, 1:], atol=1e-9)
    prior = np.exp(shapes.log_prior)
    assert prior.sum() == pytest.approx(1)

    design = np.vstack([np.ones(N), *([] if regressors is None else regressors)])
    log_ratio, log_spectrum, change_weight = oracle.posterior(
        oracle.cosines(x, M),
        oracle.cosines(design, M),
        spectra,
        weights,
        np.pad(shapes.values, ((0, 0), (0, M - low))),
        prior,
    )
    assert found.log_ratio == pytest.approx(log_ratio, abs=2e-3)
    assert found.change_weight == pytest.approx(change_weight, abs=1e-3)
    mean = np.sum(found.joint * log_scales) + found.joint.sum(0) @ np.log(spectra)
    np.testing.assert_allclose(mean, log_spectrum, atol=2e-3)


@pytest.mark.slow
def test_the_weights_of_the_law_are_those_of_the_papers_kernel_with_the_spike():
    x = NOISE * np.linspace(1, 3, N) + 25 * (AT == 30)
    fit = fit_mean(jnp.asarray(x), None)
    noise, spikes = estimate_noise(fit.sample), find_spikes(fit.sample.residuals, fit.sample.n)
    assert np.flatnonzero(spikes.found).tolist() == [30]
    behind, scale = oracle.jumps(np.asarray(spikes.calm)) ** 2, np.asarray(noise.model.summary.scale[0])
    profile = behind + np.r_[behind[1:], behind[-1]]
    level = np.exp(float(noise.model.posterior.log_level[0]))
    variances = (level * profile / np.mean(profile / scale**2) + np.asarray(spikes.variance)) * float(
        fit.scale
    ) ** 2
    basis = oracle.cosines(np.eye(N), 9)[:, 1:] / (2 * N * np.sin(np.pi * np.arange(1, 9) / 2 / N))
    expected = np.linalg.eigvalsh(basis.T * variances @ basis)[::-1]
    np.testing.assert_allclose(core.mean_test(x, season=None).eigenvalues, expected, rtol=1e-6)


def test_the_spectra_are_those_of_their_filters():
    for n, dtype, error in ((100, np.float64, 1e-9), (512, np.float32, 2e-3)):
        frequencies = np.pi / n * np.r_[0.5, 1:50]
        expected = [oracle.spectrum(row, frequencies) for row in SPECTRA]
        np.testing.assert_allclose(band_spectra(SPECTRA, jnp.array(n, dtype), 50), expected, rtol=error)


@pytest.mark.parametrize("kind", ["automatic", "weighted"])
def test_every_spectrum_has_a_bound_and_weights_that_are_interpolated_in_the_length(kind):
    assert {design.name for design in designs()} >= {row.name for row in SPECTRA}
    assert {design.family for design in (*designs(), WALK)} == set(BOUNDS)
    logs = np.log(jax.vmap(lambda n: stored_weights(kind, n))(jnp.array([128.0, 160, 200, 512, 1e6])))
    assert logs.shape == (5, 2, 3, len(SPECTRA))
    np.testing.assert_allclose(logs[1], (logs[0] + logs[2]) / 2, atol=1e-9)  # 160 is halfway in log N
    assert (logs[0] != logs[2]).any() and (logs[3] == logs[4]).all()


@pytest.mark.parametrize("name", ["CM", "AD", "VS", "HCLR", "HULR", "walk"])
def test_the_tabulated_laws_fall_without_a_floor_and_invert(name):
    evidence = np.linspace(-3, 40, 200)
    for n in (10.0, 100.0, 1e6):
        law = tabulated_law(name, jnp.array(n))
        log_p = np.asarray(jax.vmap(law.log_sf)(evidence))
        assert (np.diff(log_p) < 0).all() and log_p[-1] < -30
        np.testing.assert_allclose(jax.vmap(law.isf)(np.exp(log_p)), evidence, atol=1e-6)


@pytest.mark.parametrize("power", [1, 2, 6])
def test_the_closed_form_follows_the_weighted_sum_far_into_its_tail_and_inverts(power):
    weights = np.arange(1.0, 9) ** -power
    law = Estimated.of(0.0, weights.sum(), np.sum(weights**2) / weights.sum() ** 2)
    values = jnp.asarray(weights.sum() * np.geomspace(1, 1e6, 30))
    surprise = law.surprise(values)
    np.testing.assert_allclose(surprise, -core.weighted_chi2_logsf(values, weights), rtol=0.35)
    np.testing.assert_allclose(law.value(surprise), values, rtol=1e-9)
