"""However the values of a stream arrive, a monitor gives what a replay of them gives."""

import warnings

import numpy as np
import pandas as pd
import pytest

import hetcp_jax as hc

pytestmark = pytest.mark.filterwarnings("error")

T = np.arange(300)
DAYS = pd.date_range("2023-01-01", periods=300, name="day")
NOISE = np.random.default_rng(8).normal(size=(300, 3))
CALM = pd.DataFrame(
    NOISE + np.outer(T, [0, 0.1, 0]) + 3 * np.sin(T * 2 * np.pi / 7)[:, None], DAYS, list("abc")
)
STEP = CALM + np.outer(T >= 200, [10, -10, 0])


def same(live, replay):
    pd.testing.assert_frame_equal(live.result.to_frame(), replay.to_frame(), check_exact=True)


def known(frame, arrivals, now):
    """The latest rows, with the cells that have arrived by `now`."""
    return frame.where(arrivals <= now)[max(now - 130, 0) : now + 1]


def long(frame):
    return frame.melt(var_name="site", ignore_index=False).reset_index()


FORMS = {
    "frame": (lambda frame: frame, {}),
    "dict": (lambda frame: dict(frame.items()), {}),
    "text": (lambda frame: frame.set_axis(frame.index.strftime("%F"))[::-1], {}),
    "years": (lambda frame: frame.set_axis(1700 + frame.index.day_of_year), {}),
    "long": (lambda frame: long(frame).sample(frac=1, random_state=0), {"by": "site"}),
    "levels": (lambda frame: long(frame).set_index(["site", "day"])["value"], {}),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_newest_cell_is_taken_when_it_arrives(form):

    hold, options = FORMS[form]
    arrivals = T[:, None] + [1, 0, 0]
    live = hc.Monitor(hold(STEP[:100]), **options)
    for now in [*range(100, 110), *range(195, 212), 301]:
        live.update(hold(known(STEP, arrivals, now)))
    same(live, hc.monitor(hold(STEP), 100, **options))
    assert live.result.change_index.tolist() == [200, 200, -1]


@pytest.mark.parametrize("form", ["frame", "dict"])
@pytest.mark.parametrize("seed", range(2))
def test_cells_may_be_late_in_any_order(form, seed):
    """One stream lags by far more than the rows that stay open, and some cells never come."""
    rng, hold = np.random.default_rng(seed), FORMS[form][0]
    arrivals = T[:, None] + rng.integers(0, 25, (300, 3)) * [1, 0, 0] + [0, 90, 0]
    arrivals = np.where(T[:, None] < 100, 0, np.where(rng.random((300, 3)) < 0.05, 999, arrivals))
    live = hc.Monitor(hold(CALM[:100]))
    for now in [*np.sort(rng.integers(100, 390, 40)), 395]:
        window = known(CALM, arrivals, now)
        live.update(hold(window.dropna(how="all") if now % 2 else window))
    same(live, hc.monitor(hold(CALM.where(arrivals < 999)), 100))


def test_the_last_cell_of_the_history_may_come_later():
    live = hc.Monitor(STEP.a[:100].mask(T[:100] == 99))
    assert live.update(STEP.a[90:100]).nmonitored == 1
    for start in range(100, 300, 7):
        live.update(STEP.a[start : start + 7])
    replay = hc.monitor(STEP.a, 99)
    same(live, replay)
    np.testing.assert_array_equal(
        live.result.plot().axes[1].lines[0].get_ydata(), replay.plot().axes[1].lines[0].get_ydata()
    )


def test_rows_that_wait_for_their_values_count_as_gaps():
    live, empty = hc.Monitor(STEP[:100]), STEP * np.nan
    assert live.update(empty).ndropped.tolist() == [200] * 3
    live.update(STEP[100:])
    same(live, hc.monitor(STEP, 100))


def test_a_long_update_may_leave_streams_out():
    rows = long(STEP).sort_values("day", kind="stable")
    live = hc.Monitor(rows[:300], by="site", dim="day")
    live.update(rows[300:301].iloc[0])
    live.update(rows[301:302].to_dict("records")[0])
    live.update(rows[:0])
    for _, part in rows[302:].groupby("site"):
        live.update(part)
    same(live, hc.monitor(STEP, 100))
    with pytest.raises(ValueError, match="series 'd', which the history has not"):
        live.update(rows[-1:].assign(site="d"))


@pytest.mark.parametrize("row", [50, 150])
@pytest.mark.parametrize("year", [2024, 2203])
def test_a_mistyped_year_does_not_end_the_monitoring(row, year):
    typed = STEP.a.rename({DAYS[row]: DAYS[row].replace(year=year, month=12)})
    with pytest.warns(UserWarning, match=f"at {year}-12.* lies far ahead") as caught:
        live = hc.Monitor(typed.iloc[:100])
        for stop in range(110, 301, 10):
            live.update(typed.iloc[stop - 30 : stop])
    assert len(caught) == 1
    assert live.result.change_label == DAYS[200] < live.result.alarm_label < DAYS[210]


def test_a_stream_goes_on_after_a_long_pause():
    paused = STEP.a.set_axis(DAYS + pd.to_timedelta(700 * (T >= 150), "D"))
    live = hc.Monitor(paused[:100])
    live.update(paused[100:150])
    with pytest.warns(UserWarning, match="far ahead"):
        assert live.update(paused[150:152]).nmonitored == 50
    live.update(paused[152:])
    same(live, hc.monitor(paused, 100))


def test_a_count_that_is_still_filling_up_raises_no_alarm():
    counts = 100 + CALM.c
    live = hc.Monitor(counts[:100])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* revises .*; it takes its place")
        for now in range(101, 130):
            live.update(counts[now - 3 : now] * [1, 1, 0.5])
        live.update(counts[128:])
    same(live, hc.monitor(counts, 100))
    assert not live.result.alarm


def test_an_alarm_stays_when_its_values_are_revised():
    live = hc.Monitor(STEP.a[:100])
    raised = live.update(STEP.a[100:210]).to_frame()
    with pytest.warns(UserWarning, match="at 2023-07-20, .* revises .* 9 more") as caught:
        pd.testing.assert_frame_equal(live.update(CALM.a[190:210]).to_frame(), raised)
    assert raised.alarm.all() and caught[0].filename == __file__


def test_settled_values_are_not_revised():
    live = hc.Monitor(CALM[:100])
    before = live.update(CALM[100:200].drop(DAYS[110])).to_frame()
    with pytest.warns(UserWarning, match=r"'b' at 2023-04-30, 99, revises \d.*; it was skipped"):
        live.update(CALM[119:120].assign(b=99.0))
    with pytest.warns(UserWarning, match="'a' at 2023-04-21, .* from the past; .* 2 more"):
        live.update(CALM.iloc[110])
    pd.testing.assert_frame_equal(live.result.to_frame(), before)


def test_the_hour_told_twice_in_a_history_leaves_it_its_times():
    hours = pd.date_range("2024-10-25", periods=300, freq="h", tz="Europe/Berlin").tz_localize(None)
    x = pd.Series(NOISE[:, 0], hours)
    assert hc.Monitor(x.iloc[:120]).update(x.iloc[100:130]).nmonitored == 10
