"""What the tests notice beside their verdict: seasons, lines, jumps, outliers, and the size of a change."""

import numpy as np
import pandas as pd
import pytest

import hetcp_jax as hc
from hetcp_jax.questions import seasons

T = np.arange(240)
NOISE = np.random.default_rng(3).standard_normal(240)
SEASONAL = 10 + 8 * np.sin(T * np.pi / 6) + 2 * (T >= 150) + NOISE


def words(result):
    return " ".join(repr(result).split())


def test_a_change_is_found_dated_and_sized_without_the_season():
    x = pd.Series(SEASONAL, pd.date_range("2000-01-01", periods=240, freq="MS")).drop("2003-04-01")
    x.iloc[7] = np.nan
    result = hc.mean_test(x)
    assert result.pvalue < 1e-4 and result.periods.tolist() == [12]
    assert abs(result.change_index - 149) <= 3
    assert result.mean_after - result.mean_before == pytest.approx(2, abs=0.4)
    assert "a season of 12 values (yearly)" in words(result)


def test_only_the_seasonal_series_of_a_batch_are_adjusted():
    result = hc.mean_test({"seasonal": SEASONAL, "plain": NOISE[:200]})
    assert [periods.tolist() for periods in result.periods] == [[12], []]
    assert result.to_frame().period.fillna(0).tolist() == [12, 0]
    assert result.statistic[1] == pytest.approx(hc.mean_test(NOISE[:200], "HUCM").statistic)


def test_the_methods_of_the_paper_keep_the_season():
    assert hc.mean_test(SEASONAL, "HUCM").periods.size == 0


def test_nothing_is_fitted_where_nothing_suggests_a_season(monkeypatch):
    monkeypatch.setattr(seasons, "_seasons_of", None)
    assert hc.mean_test(NOISE + 3 * (T > 80)).periods.size == 0
    with pytest.raises(TypeError, match="callable"):
        hc.mean_test(SEASONAL)


def test_a_line_is_told_from_a_step():
    line, step = hc.mean_test(0.03 * T + NOISE), hc.mean_test(2 * (T > 80) + NOISE)
    assert line.line_fits_better and "line fits better than a step" in words(line)
    assert not step.line_fits_better and "line" not in words(step)


def test_a_jump_in_a_wandering_series_is_not_sent_to_differences():
    walk = NOISE.cumsum()
    assert hc.mean_test(walk).random_walk
    jump = hc.mean_test(walk + 80 * (T >= 100))
    assert jump.change_index == 100 and not jump.random_walk
    assert "differences" not in words(jump)


def test_outliers_are_mentioned():
    assert "newest value stands out" in words(hc.mean_test(NOISE + 30 * (T >= 238)))
    assert "can hide a change" in words(hc.mean_test(NOISE + 30 * (T == 100)))
    assert "stands" not in words(hc.mean_test(NOISE))


@pytest.mark.slow
def test_a_regression_gives_the_size_of_its_change():
    X = 5 + 10 * np.random.default_rng(0).standard_normal((240, 2))
    y = X @ [1, 2] + NOISE
    level = hc.regression_test(y - 7 * (T >= 100), X)
    design = np.column_stack([level.change_index <= T, np.ones(240), X])
    assert level.level_shift == pytest.approx(np.linalg.lstsq(design, y - 7 * (T >= 100))[0][0], abs=0.05)
    assert f"the level moved by {level.level_shift:+.3g}" in words(level)
    for process in ("scores", "residuals"):
        slope = hc.regression_test(y + 0.55 * X[:, 1] * (T >= 100), X, process=process)
        assert "moved: x2 by +0.5" in words(slope) and "level moved" not in words(slope)
        assert slope.coefficients().moved.tolist() == [False, False, True]
