"""Days that are named as holidays count as gaps, in every question."""

import datetime
import sys

import calendars
import holidays
import numpy as np
import pandas as pd
import polars as pl
import pytest

import hetcp_jax as hc
from hetcp_jax.questions.asking import checked_holidays

Y, QUIET = calendars.winter_shutdown(np.random.default_rng(0))
X = np.random.default_rng(1).normal(size=len(Y))
QUESTIONS = {
    "mean": hc.mean_test,
    "variance": hc.variance_test,
    "ranks": hc.rank_test,
    "regression": lambda y, **more: hc.regression_test(y, X, **more),
    "segment": hc.segment,
    "known date": lambda y, **more: hc.intervention_test(y, QUIET[0], **more),
    "monitor": lambda y, **more: hc.monitor(y, 200, **more),
}


@pytest.mark.parametrize("question", QUESTIONS)
def test_holidays_are_gaps_that_the_summary_counts(question):
    named, missing = QUESTIONS[question](Y, holidays=QUIET), QUESTIONS[question](Y.mask(Y.index.isin(QUIET)))
    measure = "score" if question == "monitor" else "pvalue"
    assert getattr(named, measure) == pytest.approx(getattr(missing, measure))
    assert (named.nholidays, named.ndropped, missing.ndropped) == (9, 0, 9)
    assert "9 on holidays" in " ".join(repr(named).split())


def test_a_shutdown_raises_an_alarm_unless_it_is_named():
    draws = [calendars.winter_shutdown(np.random.default_rng(seed)) for seed in range(25)]
    assert np.mean([hc.monitor(y, 200).alarm for y, _ in draws]) > 0.7
    assert np.mean([hc.monitor(y, 200, holidays=days).alarm for y, days in draws]) <= 0.12


@pytest.mark.slow
def test_a_moving_festival_is_no_change_once_it_is_named():
    draws = [calendars.named_festival(np.random.default_rng(seed)) for seed in range(25)]
    assert np.mean([hc.segment(y, holidays=days).nchanges > 0 for y, days in draws]) <= 0.12


@pytest.mark.parametrize("dated", [True, False])
def test_a_live_monitor_skips_them_as_a_replay_does(dated):
    live = hc.Monitor(Y[:200], holidays=QUIET)
    for start in range(200, 500, 60):
        part = Y[start : start + 60]
        live.update(part if dated else part.to_numpy())
    assert (live.result.nholidays, live.result.ndropped) == (9, 0)
    assert live.result.score == pytest.approx(hc.monitor(Y, 200, holidays=QUIET).score)


def test_a_holiday_is_no_missing_value():
    holed = Y.mask(Y.index == QUIET[0])
    for policy in "raise", "propagate":
        assert hc.mean_test(holed, holidays=QUIET, nan_policy=policy).status == "ok"
    with pytest.raises(ValueError, match="at position 3 "):
        hc.mean_test(holed.mask(Y.index == Y.index[3]), holidays=QUIET, nan_policy="raise")


def test_all_hours_of_a_day_go_by_the_local_clock_of_each_series():
    zones = {"tokyo": "Asia/Tokyo", "lima": "America/Lima"}
    hours = pd.date_range("2024-12-20", periods=240, freq="h", tz="UTC")
    batch = {name: pd.Series(X[:240], hours.tz_convert(zone)) for name, zone in zones.items()}
    result = hc.mean_test(batch, holidays=["2024-12-20", "2024-12-25"])
    assert result.nholidays.tolist() == [15 + 24, 24 + 24]
    assert "87 values on holidays" in repr(result)


DAYS = ["2024-12-25", "2025-01-01"]
FILES = {
    "plain": "2024-12-25\n2025-01-01\n",
    "named": "\ufeffname;date\r\nChristmas;25.12.2024\r\nNew Year;01.01.2025\r\n",
    "commented": "# closed\n2024-12-25\n\n# next year\n2025-01-01",
}


@pytest.mark.parametrize(
    "given",
    [
        DAYS,
        set(map(datetime.date.fromisoformat, DAYS)),
        dict.fromkeys(map(pd.Timestamp, DAYS), "closed"),
        np.array(DAYS, "datetime64[D]"),
        pd.Series(pd.to_datetime(DAYS), index=[7, 8]),
        pd.PeriodIndex(DAYS, freq="D"),
        pl.Series(DAYS).str.to_date(),
        [DAYS[0], datetime.datetime(2025, 1, 1, 12), None],
        holidays.US(),
        "us",
        "GB-ENG",
        *FILES,
    ],
    ids=lambda given: given if isinstance(given, str) else type(given).__name__,
)
def test_any_container_file_or_country_names_them(given, tmp_path):
    if isinstance(given, str) and given in FILES:
        (tmp_path / "days.csv").write_bytes(FILES[given].encode())
        given = tmp_path / "days.csv"
    days = checked_holidays(given)
    asked = ["2024-12-23", *DAYS, "2025-01-03"]
    assert [datetime.date.fromisoformat(day) in days for day in asked] == [False, True, True, False]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("Atlantis", "'Atlantis', which is no file and no known country"),
        ("US-ZZ", "'US-ZZ', which is no file and no known country"),
        ("days.csv", "'days.csv', which is no file"),
        ([DAYS[0], "Easter"], "holds 'Easter', which is no date"),
        ([3, 4], "holds '3', which is no date"),
        (True, "holidays is a bool"),
    ],
)
def test_what_names_no_days_is_refused(given, message):
    with pytest.raises(ValueError, match=message):
        hc.mean_test(Y, holidays=given)


def test_other_mistakes_are_named_too(tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="holidays need dates, and the series has none"):
        hc.mean_test(X, holidays=DAYS)
    (tmp_path / "days.csv").write_text("date\n2024-12-25\nEaster\n")
    with pytest.raises(ValueError, match="days.csv: line 3 has 'Easter', which is no date"):
        hc.mean_test(Y, holidays=tmp_path / "days.csv")
    monkeypatch.setitem(sys.modules, "holidays", None)
    with pytest.raises(ValueError, match="pip install holidays"):
        hc.mean_test(Y, holidays="US")
