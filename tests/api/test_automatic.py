"""lrv="auto" and the likelihood ratio: short seeded versions of the calibration study."""

import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.datasets import nile

import hetcp_jax as hc
from tests.marks import slow_except

N, RUNS = 128, 2000
T = np.arange(1, N + 1) / N
MODELLED = slow_except(["HCCM", "HCLR"], "HCCM")
SCALES = {"constant": 1, "step": np.where(T > 0.5, 4, 1), "late burst": np.where(T > 0.9, 5, 1)}
CHANGES = {
    "early step": T > 0.05,
    "step": T > 0.5,
    "late step": T > 0.95,
    "bump": (T > 1 / 3) & (T < 2 / 3),
    "trend": T,
}


def noise(rho=0.0, seed=0):
    return lfilter([1], [1, -rho], np.random.default_rng(seed).normal(size=(RUNS, N + 100)))[:, 100:]


def stacked(*series):
    return np.resize(series, (RUNS, len(series[0])))


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("rho", [-0.5, 0.0, 0.5, 0.9])
@pytest.mark.parametrize("method", MODELLED)
def test_false_alarms(method, rho, scale):
    result = hc.mean_test(noise(rho) * SCALES[scale], method)
    assert 0.03 <= np.mean(result.pvalue <= 0.05) <= 0.075
    assert np.mean(result.pvalue <= 0.01) <= 0.02


@pytest.mark.parametrize("method", slow_except(["HCCM", "HCAD", "VSC", "HCLR"], "HCCM"))
def test_obvious_changes_are_found_and_the_evidence_keeps_growing(method):
    for name in CHANGES.keys() - {"trend"} if method == "VSC" else CHANGES:
        small, large = (hc.mean_test(noise() + size * CHANGES[name], method) for size in (10, 1000))
        assert np.mean(small.pvalue < 0.01) >= 0.95 and (large.pvalue < 0.01).all(), name
        assert (large.log_pvalue < small.log_pvalue).all(), name
        # A trend does resemble a random walk now and then; a step never may.
        assert np.mean(small.random_walk | large.random_walk) <= (0.02 if name == "trend" else 0), name


@pytest.mark.parametrize(
    ("method", "middle", "early"),
    [("HCCM", 0.55, 0.25), pytest.param("HCLR", 0.5, 0.38, marks=pytest.mark.slow)],
)
def test_power_against_modest_steps(method, middle, early):
    assert np.mean(hc.mean_test(noise() + 0.5 * CHANGES["step"], method).pvalue <= 0.05) > middle
    assert np.mean(hc.mean_test(noise() + (T > 0.1), method).pvalue <= 0.05) > early


@pytest.mark.parametrize("change", ["early step", "step", "bump", "trend"])
@pytest.mark.parametrize("method", MODELLED)
def test_power_above_the_level_never_falls_as_a_change_grows(method, change):
    sizes = np.array([0, 0.5, 1, 1.5, 2, 3, 4, 6, 10, 30])
    x = noise(0.3)[: RUNS // len(sizes)] + sizes[:, None, None] * CHANGES[change]
    power = np.mean(hc.mean_test(x.reshape(RUNS, N), method).pvalue.reshape(len(sizes), -1) <= 0.05, 1)
    assert (np.diff(np.maximum(power, 0.05)) >= -0.02).all() and power[-1] == 1


@pytest.mark.slow
def test_the_likelihood_ratio_sees_past_a_burst():
    x = noise() * SCALES["late burst"]
    assert 0.03 <= np.mean(hc.mean_test(x, "HULR").pvalue <= 0.05) <= 0.075
    plain, weighted, white = (
        np.mean(hc.mean_test(x + 0.5 * CHANGES["step"], method).pvalue <= 0.05)
        for method in ("HCCM", "HCLR", "HULR")
    )
    assert 2 * plain < weighted < white


@pytest.mark.parametrize("size", [30, 1e6])
@pytest.mark.parametrize("method", MODELLED)
def test_outliers_are_not_changes(method, size):
    x = noise(seed=1)
    x[np.arange(RUNS), np.arange(RUNS) % N] += size
    pvalue = hc.mean_test(x, method).pvalue
    assert np.mean(pvalue <= 0.05) <= 0.06 and pvalue.min() > 1e-4


@pytest.mark.parametrize("method", slow_except(["HCCM", "VSC", "HCLR"], "HCCM"))
def test_differenced_noise_raises_no_alarm(method):
    assert np.mean(hc.mean_test(np.diff(noise(), prepend=0), method).pvalue <= 0.05) <= 0.06


@pytest.mark.slow
@pytest.mark.parametrize("method", MODELLED)
def test_series_without_noise(method):
    k = np.arange(N)
    quiet = hc.mean_test(stacked(k % 2, k % 7 == 0, k % 10 < 5, k == 50), method)
    assert (quiet.pvalue > 0.1).all()
    loud = hc.mean_test(stacked(*CHANGES.values()), method)
    assert (loud.pvalue < 1e-20).all() and np.isfinite(loud.log_pvalue).all() and not loud.random_walk.any()


def test_the_nile():
    result = hc.mean_test(nile.load_pandas().data.volume)
    assert result.pvalue < 0.002 and result.change_weight > 0.9 and result.change_index == 28


def test_it_reports_what_it_chose():
    white, slow = hc.mean_test(noise()), hc.mean_test(noise(0.6))
    assert np.median(slow.autocorrelation) == pytest.approx(0.6, abs=0.05)
    assert np.mean(slow.long_run_variance) == pytest.approx(1 / 0.4**2, rel=0.1)
    assert np.mean(white.long_run_variance) == pytest.approx(1, rel=0.1)
    assert slow.bandwidth.mean() < white.bandwidth.mean()


def test_random_walks_are_flagged():
    assert hc.mean_test(noise().cumsum(1)).random_walk.mean() > 0.95
    assert hc.mean_test(noise(0.5)).random_walk.mean() < 0.01
    for method in ("HCCM", "HUCM"):
        assert "differences" in repr(hc.mean_test(noise()[0].cumsum(), method))


@pytest.mark.slow
def test_critical_values_and_simulation_agree_with_the_pvalue():
    x = noise(0.3)[:8] + np.outer(np.linspace(0, 2.5, 8), CHANGES["step"])
    result = hc.mean_test(x)
    for row in (0, 4, 7):
        assert result.critical_value(result.pvalue[row])[row] == pytest.approx(
            result.statistic[row], rel=1e-7
        )
    sampled = hc.mean_test(x, solver="monte_carlo", draws=20_000)
    np.testing.assert_array_less(
        abs(sampled.pvalue - result.pvalue), 4 * np.sqrt(result.pvalue / 20_000) + 1e-4
    )
