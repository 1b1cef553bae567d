"""Kinds of regressions, known dates and seasons that must come out right. Each is drawn 200 times."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import hetcp_jax as hc
from hetcp_jax.report.tables import View

pytestmark = pytest.mark.slow

DRAWS, SHARE = 200, 0.85


def noise(seed, n, phi=0.0):
    return lfilter([1], [1, -phi], np.random.default_rng(seed).normal(size=(DRAWS, n + 50)))[:, 50:]


def at(found, dates, within):
    return np.array(
        [len(own) == len(dates) and (abs(own - dates) <= within).all() for own in found.change_indices]
    )


@pytest.mark.parametrize("process", ["scores", "residuals"])
def test_a_slope_that_falls_late_as_the_noise_doubles(process):
    late, x = np.arange(516) >= 478, 0.5 + 4.3 * noise(0, 516)
    y = 0.3 + np.where(late, 0, 0.9) * x + np.where(late, 4.4, 2.2) * noise(1, 516)
    found = hc.regression_test(y, x[..., None], process=process)
    table = found.coefficients().unstack()
    assert np.mean((abs(found.change_index - 478) <= 12) & (abs(table["shift", "x1"] + 0.9) < 0.35)) >= SHARE
    if process == "scores":
        moved = table.moved[found.pvalue <= 0.05].mean()
        assert moved["x1"] > 0.95 and moved["intercept"] < 0.07


def test_a_slope_that_falls_and_returns():
    x = 4 * noise(2, 300)
    found = hc.regression_segment(0.2 + np.repeat([1, 0.3, 1], 100) * x + 2 * noise(3, 300), x[..., None])
    named = np.array([own[:, 1].all() for own in found.moved])
    assert np.mean(at(found, [100, 200], 12) & named) >= SHARE


def test_a_known_date_beside_a_trend_and_a_season():
    t = np.arange(60)
    y = 750 + 4.5 * t + 50 * np.cos(t * np.pi / 6) - 100 * (t >= 36) + 28 * noise(4, 60, 0.3)
    found = hc.intervention_test(
        pd.DataFrame(y.T, pd.date_range("2015", periods=60, freq="MS")), "2018", trend=True
    )
    low, high = found.size_interval.T
    assert np.mean((high < 0) & (abs(found.size + 100) < 45)) >= SHARE
    assert np.mean((low < -100) & (high > -100)) > 0.9


@pytest.mark.parametrize("phi", [0, 0.5])
def test_a_season_that_comes_earlier(phi):
    t = np.arange(480)
    found = hc.segment(0.5 + 0.25 * np.sin((t + 4 * (t >= 400)) * np.pi / 12) + 0.04 * noise(5, 480, phi))
    kinds = np.array([own.tolist() == ["season"] for own in found.change_kinds])
    assert np.mean(at(found, [400], 6) & kinds) >= SHARE


T = np.arange(480)
WAVE = np.sin(T * np.pi / 12)


@pytest.mark.parametrize(
    "mean",
    [6 * WAVE + 5 * (abs(T - 200) < 6), (3 + T / 50) * WAVE, np.where(T < 200, 20, 40) * (1 + 0.3 * WAVE)],
    ids=["a bump", "even growth", "a share of the level"],
)
def test_what_is_no_change_in_the_season(mean):
    assert np.mean(["season" in own for own in hc.segment(mean + noise(6, 480)).change_kinds]) < 0.03


def test_the_level_of_regression_segment_and_its_power():
    x, t = noise(7, 200), np.arange(200)
    for errors in (
        noise(8, 200, 0.5),
        (1 + 4 * (t >= 180)) * noise(9, 200),
        (1 + 4 * (t >= 180)) * noise(10, 200, 0.5),
    ):
        assert np.mean(hc.regression_segment(x + errors, x[..., None]).nchanges > 0) <= 0.08
    slope = 1 + (abs(t - 100) <= 33)
    assert np.mean(hc.regression_segment(slope * x + noise(11, 200), x[..., None]).nchanges == 2) >= 0.75


def test_a_change_in_the_season_is_told_and_neither_rises_nor_falls():
    t = np.arange(480)
    x = 6 * np.sin((t + 4 * (t >= 400)) * np.pi / 12) + 5 * (t >= 150) + noise(12, 480)
    found = hc.segment(x)
    row = found.to_frame().loc[0]
    assert row.kind.tolist() == [None, "step", "season"] and row.start.tolist() == pytest.approx(
        [0, 150, 400], abs=2
    )
    assert row["size"][2] == pytest.approx(6 / np.sqrt(2), abs=0.4)
    assert np.std(x[0] - found.fitted[0]) == pytest.approx(1, abs=0.1)
    rises = found._findings(View(direction="up"))
    assert [record["kind"] for record in rises.records(np.arange(1))] == ["step"]
    assert "in the season" in found._summary(rises).text().replace("\n", " ")
    assert hc.segment(x, min_change=4.7).change_kinds[0].tolist() == ["step"]


def test_rare_events_that_halve():
    counts = np.random.default_rng(13).poisson(np.repeat([0.1, 0.05], 1000), (DRAWS, 2000))
    found = hc.intervention_test(counts, 1000, season=None)
    assert np.mean(found.pvalue <= 0.05) >= SHARE and found.size.mean() == pytest.approx(-0.05, abs=0.005)
