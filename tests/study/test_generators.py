"""The laws of the error processes, and the shapes of means and scales."""

import jax
import numpy as np
import pytest
from scipy import stats
from statsmodels.tsa.arima_process import arma_acovf

from hetcp_jax import study
from hetcp_jax.study.draws import DRAW_REVISION
from hetcp_jax.study.processes import mean_absolute_return

GARCH = {"omega": 2.0, "alpha": 0.2, "beta": 0.5}
AR, MA = [1.2, -0.35], [0.4]
ERRORS = {
    "normal": {"kind": "normal"},
    "t": {"kind": "student_t", "df": 3},
    "arma": {"kind": "arma", "ar": AR, "ma": MA},
    "slow": {"kind": "arma", "ar": 0.999},
    **{kind: {"kind": kind, **GARCH} for kind in ("garch", "abs_garch", "squared_garch")},
}
COUNT = 20_000
T = np.arange(1, 11) / 10


@pytest.fixture(scope="module")
def drawn():
    design = {"errors": ERRORS, "grid": {"n": 10, "errors": list(ERRORS)}}
    return {labels["errors"]: series for labels, series in study.draw_series(design, COUNT)}


def assert_mean(samples, expected):
    assert abs(samples.mean() - expected) < 4 * samples.std() / np.sqrt(samples.size)


@pytest.mark.parametrize(("name", "law"), [("normal", stats.norm), ("t", stats.t(3))])
def test_independent_errors_have_their_law(drawn, name, law):
    assert stats.kstest(drawn[name].ravel(), law.cdf).pvalue > 1e-3
    assert abs(stats.spearmanr(abs(drawn[name][:, :2])).statistic) < 4 / np.sqrt(COUNT)


@pytest.mark.parametrize(("name", "ar", "ma"), [("arma", AR, MA), ("slow", [0.999], [])])
def test_arma_has_its_stationary_covariance_from_the_first_value(drawn, name, ar, ma):
    series, covariances = drawn[name], arma_acovf(np.r_[1, -np.array(ar)], np.r_[1, ma], 4)
    for start in 0, 6:
        for lag, expected in enumerate(covariances):
            assert_mean(series[:, start] * series[:, start + lag], expected)
    assert_mean((series[:, 1] - series[:, 0]) ** 2, 2 * (covariances[0] - covariances[1]))


def test_garch_has_its_stationary_law_from_the_first_value(drawn):
    rng, variance = np.random.default_rng(0), np.ones(COUNT)
    for _ in range(100):
        returns = np.sqrt(variance) * rng.normal(size=COUNT)
        variance = 2 + 0.2 * returns**2 + 0.5 * variance
    series = drawn["garch"]
    assert stats.ks_2samp(series[:, 0], returns).pvalue > 1e-3
    assert_mean(series[:, 0] ** 2, 2 / 0.3)
    # A start at the mean variance would give the normal kurtosis of 3, and not 3.56.
    assert stats.kurtosis(series[:, 0], fisher=False) == pytest.approx(3 * 0.51 / 0.43, abs=0.3)
    assert np.corrcoef(series[:, :2].T ** 2)[0, 1] == pytest.approx(0.2 * 0.65 / 0.55, abs=0.06)


@pytest.mark.parametrize("name", ["abs_garch", "squared_garch"])
def test_transformed_garch_is_centred_at_the_population_mean(drawn, name):
    assert_mean(drawn[name][:, 0], 0)
    assert_mean(drawn[name].mean(axis=1), 0)
    # Centring at the sample mean would leave the means of the series no scatter.
    assert drawn[name].mean(axis=1).std() > drawn[name].std() / np.sqrt(10)


@pytest.mark.parametrize(("alpha", "beta"), [(0, 0), (0, 0.9), (0.2, 0.7), (0.5, 0), (0.1, 0.88)])
def test_the_mean_absolute_return_matches_a_long_simulation(alpha, beta):
    rng, variance, total = np.random.default_rng(1), np.ones(4000), 0
    for step in range(1000):
        variance = 3 + (alpha * rng.normal(size=4000) ** 2 + beta) * variance
        total += (step >= 500) * np.sqrt(2 / np.pi * variance) / 500
    with jax.enable_x64(True):
        exact = float(mean_absolute_return(*np.array([3.0, alpha, beta])))
    assert exact == pytest.approx(total.mean(), rel=1e-6, abs=4 * total.std() / np.sqrt(4000))


def test_the_public_abs_garch_is_centred_too():
    keys = jax.random.split(jax.random.key(0), COUNT)
    series = jax.jit(jax.vmap(lambda key: study.abs_garch(key, 1, **GARCH, burn_in=32)))(keys)
    assert_mean(np.asarray(series), 0)


def test_draws_are_those_of_their_revision(drawn):
    """Stored studies rely on these values. If they must change, raise DRAW_REVISION."""
    assert DRAW_REVISION == 1
    pinned = [1.8444687, -0.83232834, 4.6763084, 34.690642, 0.50310924, -1.9724795, 3.8861379]
    np.testing.assert_allclose([series[5, 9] for series in drawn.values()], pinned, rtol=1e-6)


def test_a_series_is_mean_plus_scale_times_errors():
    grid = {"n": 10, "scale": "a3", "mean": lambda t: 7 if t > 0.3 else -1}
    ((_, series),) = study.draw_series({"grid": grid}, COUNT)
    np.testing.assert_allclose(series.mean(axis=0), [-1] * 3 + [7] * 7, atol=0.12)
    np.testing.assert_allclose(series.std(axis=0), [1] * 5 + [4] * 5, rtol=0.02)


def test_explosive_parameters_raise_or_give_nan_when_traced():
    key = jax.random.key(0)
    with pytest.raises(ValueError, match="explosive"):
        study.arma(key, 5, 1.01)
    with pytest.raises(ValueError, match="explosive"):
        study.garch(key, 5, 1.0, 0.5, 0.5)
    both = jax.jit(lambda p: (study.arma(key, 5, p), study.garch(key, 5, 1.0, 0.1, p)))
    assert np.isnan(both(1.01)).all()
    assert np.isfinite(both(0.5)).all()


@pytest.mark.parametrize(
    ("profile", "arguments", "expected"),
    [
        (study.step, (0.3, 2), [0] * 3 + [2] * 7),
        (study.steps, ([0.2, 0.7], [1, 5, 3]), [1] * 2 + [5] * 5 + [3] * 3),
        (study.burst, (0.4, 0.6, 5, 1), [1] * 4 + [5] * 2 + [1] * 4),
        (study.ramp, (16, 0.2, 0.6, 2), [0, 0, 1, 4, 9] + [16] * 5),
        (study.sine, (), np.sin(np.pi * T)),
    ],
)
def test_profiles(profile, arguments, expected):
    with jax.enable_x64(True):
        np.testing.assert_allclose(profile(T, *arguments), expected, atol=1e-12)
