"""Batches of up to 8 streams share the programs of a single one, so only one test has more."""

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
        (np.where(TIME < 100, 1.0, X[0]), 100, "constant"),
    ],
)
def test_a_history_of_no_use_is_refused(x, history, message):
    with pytest.raises(ValueError, match=message):
        hc.monitor(x, history)


def test_doubtful_input_gets_a_warning():
    with pytest.warns(UserWarning, match="seems to hold a change"):
        assert hc.monitor(X[0] + 3 * (TIME >= 50), 100).history_changed
    with pytest.warns(RuntimeWarning, match="infinite values were skipped"):
        assert not hc.monitor(np.where(TIME == 150, np.inf, X[0]), 100).alarm
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = hc.monitor(FRAME.assign(calm=1.0), 100)
    assert [warning.filename for warning in caught] == [__file__]
    assert result.status.tolist() == ["constant", "ok", "ok", "ok"] and result.alarm.sum() == 2


def test_series_of_any_length_share_a_batch():
    with pytest.warns(RuntimeWarning, match="2 too_short"):
        result = hc.monitor({"whole": X[1], "new": X[0, :50], "newer": X[0, :5], "empty": []}, 100)
    assert result.nmonitored[1:].tolist() == [0, 0, 0] and result.change_index.tolist() == [200, -1, -1, -1]


def test_pictures():
    top, bottom = hc.monitor(FRAME.rise.rename("$a_$"), 100).plot().axes
    assert {"history", "mean", "alarm"} <= set(top.get_legend_handles_labels()[1])
    assert np.isnan(bottom.lines[0].get_ydata()[220:]).all()
    top.figure.canvas.draw()
    assert len(hc.monitor(FRAME, 100).plot().axes) == 4
