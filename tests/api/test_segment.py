"""What `segment` finds, and what it must not."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from statsmodels.datasets import nile

import hetcp_jax as hc
from hetcp_jax.questions import searching

N = 300
TIME = np.arange(N)
BUMP = np.repeat([0.0, 2.0, 0.0], 100)
BURST = np.where((TIME >= 135) & (TIME < 165), 8.0, 1.0)


def noise(runs, rho=0.0, n=N, seed=0):
    return lfilter([1], [1, -rho], np.random.default_rng(seed).standard_normal((runs, n + 100)))[:, 100:]


def share_found(series, truth):
    found = hc.segment(series).change_indices
    return np.mean([len(each) == len(truth) and np.abs(each - truth).max() <= 5 for each in found])


def test_the_nile_has_one_change():
    data = nile.load_pandas().data
    found = hc.segment(pd.Series(data.volume.to_numpy(), data.year.astype(int)))
    assert found.change_indices.tolist() == [28]
    assert found.change_labels.tolist() == [1899]
    assert 25 <= found.change_intervals[0, 0] < 28 < found.change_intervals[0, 1] <= 32
    np.testing.assert_allclose(found.means, [data.volume[:28].mean(), data.volume[28:].mean()])


def test_twenty_values_are_enough_for_a_clear_change():
    found = hc.segment(np.repeat([100, 50], 10) + noise(1, n=20)[0])
    assert found.change_indices.tolist() == [10]
    assert not found.random_walk


NULLS = {
    "correlated burst": lambda rng: noise(200, 0.5) * BURST,
    "persistent": lambda rng: noise(200, 0.9),
    "heavy tails": lambda rng: lfilter([1], [1, -0.5], rng.standard_t(3, (200, N))),
    "skewed and growing": lambda rng: (rng.exponential(size=(200, N)) - 1) * np.where(TIME < 150, 1, 4),
    "coin": lambda rng: rng.integers(0, 2, (200, N)),
    "mostly flat": lambda rng: noise(200, 0.5) * (TIME >= 200),
}


@pytest.mark.parametrize("name", NULLS)
@pytest.mark.slow
def test_false_changes_are_rare(name):
    assert np.mean(hc.segment(NULLS[name](np.random.default_rng(1))).nchanges > 0) <= 0.075


ADDED = {
    "a trend": lambda rng: 0.01 * TIME,
    "a season": lambda rng: 2 * np.sin(TIME * np.pi / 6),
    "outliers": lambda rng: 10 * (rng.random((200, N)) < 0.01),
}


@pytest.mark.parametrize("name", ADDED)
@pytest.mark.slow
def test_false_changes_stay_rare_with(name):
    assert np.mean(hc.segment(noise(200, 0.5) + ADDED[name](np.random.default_rng(1))).nchanges > 0) <= 0.075


@pytest.mark.slow
def test_the_pvalue_decides_and_does_not_depend_on_alpha():
    x = 0.6 * BUMP + noise(200, 0.5) + np.outer([0, 3] * 100, np.sin(TIME * np.pi / 6))
    strict, lax = hc.segment(x, 0.01), hc.segment(x, 0.2)
    np.testing.assert_array_equal(strict.pvalue, lax.pvalue)
    for found in strict, lax:
        assert 0 < np.mean(found.nchanges > 0) < 1
        np.testing.assert_array_equal(found.nchanges > 0, found.pvalue <= found.alpha)


@pytest.mark.slow
def test_intervals_cover_the_dates():
    found = hc.segment(BUMP + noise(200, 0.3))
    bounds = np.stack(found.change_intervals[found.nchanges == 2])
    assert np.mean((bounds[..., 0] <= [100, 200]) & (bounds[..., 1] >= [100, 200])) >= 0.92
    assert np.median(np.diff(bounds)) < 15


@pytest.mark.slow
def test_independent_noise_reveals_frequent_modest_changes():
    x = np.repeat([0, 2.2] * 10, 15) + noise(200)
    told, untold = (hc.segment(x, noise=kind, season=None).nchanges for kind in ("independent", "correlated"))
    assert np.mean(told == 19) > 0.6 > 0.3 > np.mean(untold == 19)
    assert np.mean(hc.segment(noise(200) * BURST, noise="independent").nchanges > 0) <= 0.075


def test_the_trend_can_be_forced_or_forbidden():
    line = 0.03 * TIME + noise(1)[0]
    assert hc.segment(line).nchanges == 0
    steps = hc.segment(line, trend=False, noise="independent")
    assert steps.nchanges > 2 and not steps.slopes.any()
    assert not hc.segment(noise(1)[0]).slopes.any()
    assert hc.segment(noise(1)[0], trend=True).slopes.all()


def test_the_season_can_be_given_or_forbidden():
    season = 3 * np.sin(TIME * np.pi / 6) + 2 * (TIME % 7 == 0)
    x = season + 2 * (TIME >= 180) + 0.3 * noise(1)[0]
    found = hc.segment(x, season=[12, 7])
    assert (found.periods.tolist(), found.change_indices.tolist()) == ([7, 12], [180])
    assert np.std(found.fitted - season - 2 * (TIME >= 180)) < 0.12
    assert hc.segment(x, season=None).periods.size == 0


def test_evenly_spaced_steps_leave_no_season():
    found = hc.segment(np.array([0, 2, 0, 3, 1, 4, 2])[np.arange(512) * 7 // 512] + noise(20, n=512))
    assert np.sum([periods.size for periods in found.periods]) <= 2


def test_uneven_times_are_used():
    times = np.r_[np.arange(150.0), np.arange(400, 1000, 4)]
    x = 0.05 * times + noise(1)[0]
    found = hc.segment(pd.Series(x, times / 10))
    assert found.nchanges == 0 and found.slopes == pytest.approx([0.5], abs=0.01)
    assert hc.segment(x).nchanges > 0


def test_a_season_keeps_its_phase_over_gaps():
    x = pd.Series(5 * (TIME % 7 > 4) + 3 * (TIME >= 200) + noise(1)[0], pd.date_range("2020", periods=N))
    found = hc.segment(x[np.random.default_rng(0).random(N) > 0.25])
    assert found.periods.tolist() == [7] and found.nchanges == 1
    assert abs(found.change_labels[0] - x.index[200]).days <= 3


@pytest.mark.slow
def test_changes_in_the_variance_are_not_those_in_the_mean():
    x = noise(20, 0.5) + 5 * (TIME >= 60)
    assert np.sum(hc.segment(x, of="variance").nchanges > 0) <= 3
    x = noise(1)[0] * np.repeat([1, 5, 1], 100) + 9 * (TIME >= 60)
    found = hc.segment(x, of="variance")
    assert found.change_indices == pytest.approx([100, 200], abs=4)
    assert found.sds == pytest.approx([1, 5, 1], rel=0.2)
    assert found.to_frame()["size"].tolist()[1:] == np.diff(found.sds).tolist()
    assert "2 changes in the variance" in repr(found) and len(found.plot().axes) == 3


@pytest.mark.slow
def test_long_series_report_progress_and_all_their_changes(monkeypatch):
    monkeypatch.setattr(searching, "_LONG", 15_000)
    rng, calls = np.random.default_rng(0), []
    lengths = rng.integers(30, 70, 320)
    x = np.repeat(np.resize([0, 9], 320), lengths) + noise(1, n=lengths.sum())[0]
    found = hc.segment(x, progress=lambda done, total: calls.append(done / total))
    assert set(lengths.cumsum()[:-1]) <= set(found.change_indices) and found.nchanges < 330
    assert len(calls) > 3 and calls == sorted(calls) and calls[-1] == 1

    truth = np.array([900, 1300, 5000, 9000, 9500, 14_000])
    x = np.repeat([0, 2, 0, 3, 1, 4, 2], np.diff([0, *truth, 15_000])) + noise(1, 0.3, 15_000)[0]
    assert hc.segment(x, progress=lambda *counts: None).change_indices == pytest.approx(truth, abs=5)


@pytest.mark.slow
def test_alpha_sets_how_many_false_changes_there_are():
    strict, lax = (np.mean(hc.segment(noise(200, 0.5), alpha).nchanges > 0) for alpha in (0.001, 0.5))
    assert strict == 0
    assert 0.1 < lax <= 0.5


@pytest.mark.slow
def test_changes_that_cancel_are_found():
    assert share_found(BUMP + noise(200), [100, 200]) >= 0.9


@pytest.mark.slow
def test_a_burst_between_changes_hides_neither():
    assert share_found(BUMP + noise(200) * BURST, [100, 200]) >= 0.8


def test_many_changes_do_not_pass_for_noise():
    assert share_found(np.repeat([0, 4] * 7 + [0], 20) + noise(20), np.arange(20, N, 20)) >= 0.85


@pytest.mark.parametrize("sizes", [(5, 5), (30, 4, 50, 3), (10,) * 30])
def test_noiseless_steps_are_exact(sizes):
    levels = np.resize([0.1, 0.7, 0.3], len(sizes))
    found = hc.segment(np.repeat(levels, sizes))
    assert found.change_indices.tolist() == np.cumsum(sizes)[:-1].tolist()
    assert found.means.tolist() == levels.tolist()
    assert not found.random_walk


@pytest.mark.parametrize("height", [30, 1e9])
def test_an_outlier_is_no_change_and_hides_none(height):
    assert share_found(2 * BUMP + noise(5) + height * (TIME == 50), [100, 200]) == 1


def test_a_huge_change_does_not_hide_a_small_one():
    assert share_found(np.repeat([0, 1e9, 1e9 + 4], 100) + noise(5), [100, 200]) == 1


@pytest.mark.parametrize(("scale", "offset"), [(1e-150, 0), (-1e150, 0), (1e307, 0), (1, 1e9)])
def test_units_do_not_matter(scale, offset):
    x = BUMP + noise(1)[0]
    plain, moved = hc.segment(x), hc.segment(x * scale + offset)
    assert plain.nchanges == 2
    np.testing.assert_array_equal(moved.change_intervals, plain.change_intervals)
    np.testing.assert_allclose((moved.means - offset) / scale, plain.means, atol=1e-6)


def test_a_random_walk_is_flagged():
    assert hc.segment(noise(20, 1.0)).random_walk.mean() >= 0.9
    assert not hc.segment(BUMP + noise(20, 0.5)).random_walk.any()


def test_new_lengths_compile_nothing(caplog):
    hc.segment(BUMP + noise(1)[0])
    with jax.log_compiles():
        for n in (40, 133, 500):
            assert hc.segment(np.repeat([0, 9, 0], [n // 3, n // 4, n // 3])).nchanges == 2
        assert "Compiling" not in caplog.text
        jax.jit(lambda x: x + 1)(1.0)
        assert "Compiling" in caplog.text


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        ([1.0, 2.0, 3.0], {}, "3 values; at least 10"),
        ([], {}, "0 values"),
        ([np.nan] * 20, {}, "after dropping 20 missing"),
        ([5.0] * 20, {}, "constant"),
        ([*range(20), np.inf], {}, "infinite value at position 20"),
        ([*range(20), np.nan], {"nan_policy": "raise"}, "missing value .* position 20"),
        (["a"] * 20, {}, "not a number"),
        (range(20), {"season": 1}, "periods of at least 2 values"),
        (range(20), {"season": 12}, "two cycles"),
        (range(20), {"trend": "yes"}, "give 'auto', True"),
        (range(20), {"noise": "white"}, "correlated, independent"),
        (range(20), {"of": "varience"}, "Did you mean 'variance'"),
        (range(20), {"chunk_size": 0}, "chunk_size"),
        (range(20), {"alpha": 5}, "alpha must lie"),
        (range(20), {"nan_policy": "omitt"}, "Did you mean 'omit'"),
    ],
)
def test_bad_input_is_explained(x, options, message):
    with pytest.raises(ValueError, match=message):
        hc.segment(x, **options)


def test_it_refuses_to_be_traced():
    with pytest.raises(TypeError, match="cannot run under jit"):
        jax.jit(lambda x: hc.segment(x).means)(BUMP)
