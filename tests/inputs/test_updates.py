"""A monitor reads its updates as it read its history."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import hetcp_jax as hc

pytestmark = pytest.mark.filterwarnings("error")

T = np.arange(160)
X = np.random.default_rng(5).normal(size=(160, 2)) + [0, 100] + np.outer(T >= 130, [6, 0])
FRAME = pl.DataFrame({"t": T + 1000, "a": X[:, 0], "b": X[:, 1]})
DAYS = pd.date_range("2024", periods=160)


def fed(history, updates, **options):
    live = hc.Monitor(history, **options)
    for update in updates:
        live.update(update)
    return live.result


def blocks(size):
    return [X[start : start + size] for start in range(100, 160, size)]


@pytest.fixture(scope="module")
def replay():
    found = hc.monitor(X, 100, axis=0)
    assert found.alarm.tolist() == [True, False]
    return found


@pytest.mark.parametrize(
    "history",
    [FRAME.drop("t")[:100], FRAME.drop("t")[:100].to_arrow(), xr.DataArray(X[:100], dims=("time", "site"))],
)
def test_time_runs_as_it_did_in_the_history(history, replay):
    np.testing.assert_array_equal(fed(history, blocks(2)).alarm_index, replay.alarm_index)
    # Blocks that fit only with time last are still taken, and then square ones are read like them.
    across = [X[100:110].T, *(block.T for block in blocks(2)[5:])]
    np.testing.assert_array_equal(fed(history, across).alarm_index, replay.alarm_index)


def test_a_block_that_lacks_a_column_is_not_turned_round():
    with pytest.raises(ValueError, match="shape"):
        fed(pd.DataFrame(X[:100]), [X[100:102, :1]])


@pytest.mark.parametrize(
    "updates",
    [
        [FRAME],
        [FRAME[100:].select("b", "t", "a").lazy()],
        [FRAME[90:].to_pandas()],
        [FRAME[90:].to_dict(as_series=False)],
        FRAME[98:].rows(named=True),
        [row for _, row in FRAME[98:].to_pandas().iterrows()],
        [xr.DataArray(X[:, ::-1].T, {"series": ["b", "a"], "t": T + 1000})],
    ],
)
def test_dim_is_remembered(updates, replay):
    found = fed(FRAME[:100], updates, dim="t")
    np.testing.assert_array_equal(found.alarm_index, replay.alarm_index)
    assert found.alarm_label.tolist() == [1000 + replay.alarm_index[0], None]


def test_a_named_time_may_start_at_zero(replay):
    frame = FRAME.with_columns(t=T)
    assert fed(frame[:100], [frame[:100]], dim="t").nmonitored.tolist() == [0, 0]
    np.testing.assert_array_equal(fed(frame[:100], [frame], dim="t").alarm_label, replay.alarm_label)


def test_an_update_may_leave_out_the_time(replay):
    found = fed(FRAME[:100], [FRAME[100:].drop("t")], dim="t")
    np.testing.assert_array_equal(found.alarm_label, replay.alarm_label)


@pytest.mark.parametrize("hold", [pl.Series, pd.Series, xr.DataArray, lambda x: pl.DataFrame({"a": x})])
def test_pieces_without_times_have_the_labels_of_an_array(hold, replay):
    found = fed(pl.Series(X[:100, 0]), [hold(block[:, 0]) for block in blocks(10)])
    assert (found.change_label, found.alarm_label) == (130, replay.alarm_index[0])


def test_numbers_that_lead_up_to_zero_are_times(replay):
    found = fed(pd.Series(X[:100, 0], T[:100] - 100), [pd.Series(X[100:, 0], T[:60])])
    assert found.change_label == 30


@pytest.mark.parametrize("as_dataset", [False, True])
def test_one_moment_of_a_cube_keeps_its_time(as_dataset, replay):
    cube = xr.DataArray(X, {"day": DAYS, "series": ["a", "b"]})
    cube = cube.to_dataset("series") if as_dataset else cube
    found = fed(pd.DataFrame(X[:100], DAYS[:100], ["a", "b"]), [cube.isel(day=at) for at in range(98, 160)])
    assert found.alarm_label.tolist() == [DAYS[replay.alarm_index[0]], None]


def test_another_calendar_is_refused():
    noleap = xr.date_range("2024", periods=100, calendar="noleap", use_cftime=True)
    with pytest.raises(ValueError, match="standard calendar, and the history of the noleap"):
        fed(pd.Series(X[:100, 0], noleap), [pd.Series(X[100:, 0], DAYS[100:])])
