"""Batches of up to 8 streams share the programs of a single one, so only one test here has more."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import hetcp_jax as hc

TIME = np.arange(300)
NOISE = np.random.default_rng(8).normal(size=(4, 300))
X = 10 + NOISE + np.outer([0, 3, -3, 0], TIME >= 200)
MONTHS = pd.date_range("2000-01-01", periods=300, freq="MS", name="time")
FRAME = pd.DataFrame(X.T, MONTHS, ["calm", "rise", "fall", "still"])
pytestmark = pytest.mark.filterwarnings("error")


def words(result):
    return " ".join(str(result).split())


def test_an_alarm_has_a_time_a_start_a_direction_and_a_size():
    result = hc.monitor(FRAME.fall, 100)
    assert result.change_index == 200 < result.alarm_index < 212
    assert (result.change_label, result.alarm_label) == (MONTHS[200], MONTHS[result.alarm_index])
    assert (result.direction, result.horizon, result.expired) == ("down", 500, False)
    assert result.mean_before == pytest.approx(X[2, :200].mean())
    assert result.mean_after == pytest.approx(X[2, 200 : result.alarm_index + 1].mean())
    assert "the mean fell. It most likely began at 2016-09" in words(result)


def test_a_stream_gives_exactly_what_its_replay_gives():
    x = np.where(TIME % 17 == 3, np.nan, X[1] + 4 * np.sin(TIME * np.pi / 6))
    live = hc.Monitor(x[:100])
    early = live.update(x[100:150])
    for value in x[150:]:
        live.update(value)
    replay = hc.monitor(x, 100)
    pd.testing.assert_frame_equal(live.result.to_frame(), replay.to_frame(), check_exact=True)
    assert replay.alarm and replay.ndropped == np.isnan(x).sum()
    assert (early.alarm_index, early.change_index, early.direction) == (-1, -1, None)


def test_a_season_is_allowed_for_also_across_missing_rows():
    x = (FRAME.rise + 20 * (MONTHS.month == 12) + 5 * np.cos(TIME * np.pi / 6)).drop(MONTHS[130:135])
    result = hc.monitor(x, "2009-12")
    assert result.history == 120 and result.periods.tolist() == [12]
    assert result.change_label == MONTHS[200] and result.alarm_label < MONTHS[215]
    assert "A season of 12 values" in words(result)
    assert hc.monitor(x, 120, season=12).alarm_index == result.alarm_index
    assert hc.monitor(x, 120, season=None).periods.size == 0


def test_direction():
    assert hc.monitor(X, 100, direction="up").direction.tolist() == [None, "up", None, None]
    assert "no evidence of a fall" in words(hc.monitor(X[1], 100, direction="down"))


def test_past_the_horizon_the_result_says_so():
    assert not hc.monitor(X[0, :150], 100, horizon=50).expired
    late = hc.monitor(X[1], 100, horizon=50)
    assert late.expired and late.alarm and "past the horizon of 50 values" in words(late)


def test_units_do_not_matter():
    expected = hc.monitor(X[1], 100).alarm_index
    assert [hc.monitor(x, 100).alarm_index for x in (X[1] * 1e200, X[1] * 1e-200, X[1] + 1e9)] == [
        expected
    ] * 3


def test_many_streams_are_fed_by_name():
    live = hc.Monitor(FRAME[:100])
    live.update(FRAME[100:195].iloc[:, ::-1])
    for _, row in FRAME[195:230].iterrows():
        live.update(row[::-1])
    live.update(FRAME.iloc[230].to_dict())
    result = live.update(X[:, 231:].T)
    pd.testing.assert_frame_equal(result.to_frame(), hc.monitor(FRAME, 100).to_frame())
    assert result.alarm_index.tolist() == [hc.monitor(x, 100).alarm_index for x in X]
    assert "an alarm in 2 of 4 series" in words(result)


def test_a_refused_update_changes_nothing():
    live = hc.Monitor(FRAME[:100])
    for update, message in [
        (X[:3, 100], "shape"),
        (FRAME.iloc[100, :3], "no value for series 'still'"),
        (FRAME.iloc[100].rename({"calm": "other"}), "'other'"),
        (["a", 1, 2, 3], "not a number"),
    ]:
        with pytest.raises(ValueError, match=message):
            live.update(update)
    assert live.update(X[:, 100]).nmonitored.tolist() == [1] * 4


@pytest.mark.slow
def test_maps_polars_and_chunks():
    expected = hc.monitor(X, 100).alarm_index
    cube = xr.DataArray(X.T.reshape(300, 2, 2), {"t": MONTHS.values, "y": [5, 6], "x": [7, 8]})
    maps = hc.monitor(cube, 100, dim="t").to_xarray()
    assert maps.alarm_index.values.ravel().tolist() == expected.tolist()
    assert maps.change_label.sel(y=5, x=8) == MONTHS.values[200]
    live = hc.Monitor(cube[:100], dim="t")
    live.update(cube[100])
    xr.testing.assert_identical(live.update(cube[101:].transpose("x", "t", "y")).to_xarray(), maps)
    table = pl.from_pandas(FRAME.reset_index())
    assert hc.monitor(table, 100).alarm_index.tolist() == expected.tolist()
    many = hc.monitor(np.tile(X, (10, 1, 1)), 100, season=None, chunk_size=16)
    assert many.alarm_index.tolist() == [expected.tolist()] * 10


def test_memory_is_bounded():
    live, x = hc.Monitor(X[0, :100], horizon=10**6), np.random.default_rng(0).normal(10, size=(30, 1000))
    for part in x:
        result = live.update(part)
    assert result.nmonitored == x.size and live._log.held <= 4096 + 2 * 1000


@pytest.mark.parametrize(
    ("x", "history", "message"),
    [
        (X[0], 19, "at least 20"),
        (X[0], 0.5, "whole number"),
        (X[0], None, "whole number"),
        (FRAME.calm, 2010, "only 300 values; if it is a time, give it as text"),
        (np.where(TIME < 90, np.nan, X[0]), 100, "10 values after dropping 90 missing; at least 20"),
        (FRAME.calm, "2000-06", "6 values; at least 20"),
        (FRAME.calm, "soon", "the time of the last one"),
        (np.where(TIME == 9, np.inf, X[0]), 100, "infinite"),
    ],
)
def test_a_history_of_no_use_is_refused(x, history, message):
    with pytest.raises(ValueError, match=message):
        hc.monitor(x, history)


@pytest.mark.parametrize("option", ["alpha", "horizon", "min_change"])
def test_an_option_is_checked_even_as_an_array(option):
    with pytest.raises(ValueError, match=option):
        hc.monitor(X[0], 100, **{option: np.array(-1)})


def test_doubtful_input_gets_a_warning():
    with pytest.warns(UserWarning, match="seems to hold a change"):
        assert hc.monitor(X[0] + 3 * (TIME >= 50), 100).history_changed
    with pytest.warns(RuntimeWarning, match="infinite values were skipped"):
        assert not hc.monitor(np.where(TIME == 150, np.inf, X[0]), 100).alarm
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = hc.monitor(FRAME.assign(calm=np.nan), 100)
    assert [warning.filename for warning in caught] == [__file__]
    assert result.status.tolist() == ["too_short", "ok", "ok", "ok"] and result.alarm.sum() == 2


def test_series_of_any_length_share_a_batch():
    with pytest.warns(RuntimeWarning, match="2 too_short"):
        result = hc.monitor({"whole": X[1], "new": X[0, :50], "newer": X[0, :5], "empty": []}, 100)
    assert result.nmonitored[1:].tolist() == [0, 0, 0] and result.change_index.tolist() == [200, -1, -1, -1]


def test_a_trend_is_chosen_told_and_drawn():
    x = FRAME.fall + 0.5 * TIME
    result = hc.monitor(x.drop(MONTHS[120:150]), 100)
    assert result.trend and result.slope == pytest.approx(0.5, abs=0.01) and not result.history_changed
    assert result.change_label == MONTHS[200] and result.mean_before == pytest.approx(110, abs=1)
    assert "fell below its trend" in words(result) and "per month is carried forward" in words(result)
    (line,) = (line for line in result.plot().axes[0].lines if line.get_label() == "mean")
    assert line.get_ydata()[:3] == pytest.approx([10, 110, 107], abs=1.5)
    assert (
        "with no trend" in words(hc.monitor(FRAME.fall, 100))
        and hc.monitor(FRAME.fall, 100, trend=True).trend
    )
    with pytest.warns(UserWarning, match="the history of"):
        assert not hc.monitor(x, 100, trend=False).trend


@pytest.mark.parametrize("base", [0 * TIME, 0.3 + 0 * TIME, 1e9 + 0 * TIME, 7 + 0.1 * TIME, 1e6 + 0.1 * TIME])
def test_a_history_without_noise_has_a_stated_rule(base):
    quiet = hc.monitor(base + 5 * np.isin(TIME, [120, 121, 200]), 100)
    assert quiet.status == "ok" and not quiet.alarm and "once 3 of 7 consecutive values" in words(quiet)
    moved = hc.monitor(base - 2.0 * (TIME >= 150), 100)
    assert (moved.change_index, moved.alarm_index, moved.direction) == (150, 152, "down")
    assert (moved.mean_before, moved.size) == pytest.approx((base[150], -2))


def test_a_constant_takes_directions_and_a_least_change():
    size = 1000.0 + (TIME >= 120) + 50 * (TIME >= 200)
    result = hc.monitor(size, 100, min_change="1%")
    assert (result.nsmall, result.change_index, result.size) == (1, 200, pytest.approx(51))
    result = hc.monitor(1000.0 - 100 * (TIME >= 120) + 50 * (TIME >= 200), 100, direction="up")
    assert (result.change_index, result.mean_before, result.size) == (
        200,
        pytest.approx(900),
        pytest.approx(50),
    )
    assert not hc.monitor(np.where(TIME < 150, 0.3, 0.1 + 0.2), 100).alarm


def test_a_least_change_is_a_number_or_a_percentage():
    x = 1000 + X[1]
    assert [hc.monitor(x, 100, min_change=least).alarm for least in (1, 6, "0.1%", "0.6 %")] == [1, 0, 1, 0]
    assert "1 change smaller than 1% is left out" in words(hc.monitor(x, 100, min_change="1%"))
    for bad in ("much", -1, "%", np.nan, True):
        with pytest.raises(ValueError, match="min_change"):
            hc.monitor(x, 100, min_change=bad)


HOURS = pd.date_range("2024-10-18", periods=300, freq="h", tz="Europe/Berlin")  # summer time ends at 219
HOURLY = pd.Series(NOISE[0] + 6 * np.sin(HOURS.hour.to_numpy() * np.pi / 12) + 0.05 * TIME, HOURS)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "UTC", "America/New_York"])
def test_overlapping_polls_in_any_zone_give_the_replay(zone):
    live, other = hc.Monitor(HOURLY[:150]), HOURLY.tz_convert(zone)
    for stop in [*range(160, 215, 9), *range(215, 225), 300, 300]:
        live.update(other[max(stop - 90, 0) : stop][:: -1 if stop % 2 else 1])
    replay = hc.monitor(HOURLY, 150)
    pd.testing.assert_frame_equal(live.result.to_frame(), replay.to_frame(), check_exact=True)
    assert (
        replay.periods.tolist() == [24] and replay.trend and (replay.nmonitored, replay.alarm) == (150, False)
    )


def test_streams_keep_their_own_times():
    years = {"a": FRAME.rise.set_axis(TIME + 1700), "b": FRAME.fall.set_axis(TIME + 1500)}
    live = hc.Monitor({name: x.iloc[:100] for name, x in years.items()})
    live.update({"a": years["a"].iloc[90:130], "b": years["b"].iloc[70:110]})
    live.update({"a": years["a"].iloc[100:], "b": years["b"].iloc[105:]})
    pd.testing.assert_frame_equal(live.result.to_frame(), hc.monitor(years, 100).to_frame())


def test_row_numbers_and_repeated_times_go_by_position():
    live = hc.Monitor(pd.Series(X[0, :100]))
    assert live.update(pd.Series(X[0, 100:110])).nmonitored == 10
    assert live.update(pd.Series(X[0, 110:120])[5:]).nmonitored == 15
    twice = pd.Series(X[0], MONTHS[TIME // 2])
    assert hc.Monitor(twice[:101]).update(twice[101:110]).nmonitored == 9


def test_pictures():
    top, bottom = hc.monitor(FRAME.rise.rename("$a_$"), 100).plot().axes
    assert {"history", "mean", "alarm"} <= set(top.get_legend_handles_labels()[1])
    assert np.isnan(bottom.lines[0].get_ydata()[220:]).all()
    top.figure.canvas.draw()
    assert len(hc.monitor(FRAME, 100).plot().axes) == 4
