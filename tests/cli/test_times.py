"""The commands read times, and do not count rows."""

import numpy as np
import pandas as pd
import pytest

RNG = np.random.default_rng(4)
NOISE = RNG.normal(size=(120, 6))
GAP = np.r_[0:60, 120:180]


def save(days, **columns):
    index = pd.Index(pd.Timestamp("2022-01-01") + pd.to_timedelta(days, "D"), name="date")
    pd.DataFrame(columns, index).to_csv("data.csv")


@pytest.mark.slow
@pytest.mark.parametrize("slope", [0.1, 100])
def test_lines_go_on_across_a_gap_that_all_series_share(hetcp, slope):
    lines = slope * GAP[:, None] + NOISE
    save(GAP, **dict(zip("abcdef", lines.T, strict=True)))
    records = hetcp("segment data.csv --joint -f json").records
    assert [(row["nchanges"], row["slope"]) for row in records] == [(0, pytest.approx(slope, abs=0.01))] * 6
    save(GAP, **dict(zip("abcdef", (lines + 5 * (GAP >= 30)[:, None]).T, strict=True)))
    assert {row["change_index"] for row in hetcp("segment data.csv --joint -f json").records} == {30}


@pytest.mark.slow
@pytest.mark.parametrize("slope", [0.1, 100])
def test_the_trend_of_a_regression_goes_on_across_a_gap(hetcp, slope):
    save(GAP, y=slope * GAP + 2 * NOISE[:, 1] + NOISE[:, 0], x=NOISE[:, 1])
    (record,) = hetcp("regress data.csv -y y -x x --trend --segment -f json").records
    assert record["nchanges"] == 0 and record["coefficients"]["trend"]["after"] == pytest.approx(
        slope, abs=0.01
    )


def test_a_cycle_of_dummies_keeps_its_phase(hetcp):
    days = np.r_[0:60, 61:121]
    save(days, y=9.0 * (days % 2) + NOISE[:, 0])
    (record,) = hetcp("regress data.csv -y y --seasonal 2 -f json").records
    assert record["coefficients"]["season 2"]["estimate"] == pytest.approx(9, abs=0.5)


@pytest.mark.parametrize("slope", [0.1, 100])
def test_a_line_that_is_later_read_more_often_has_no_bend(hetcp, slope):
    days = np.r_[0:60, np.arange(60, 75).repeat(4)]
    save(days, y=slope * days + NOISE[:, 0])
    (record,) = hetcp("segment data.csv -f json").records
    assert record["nchanges"] == 0 and record["slope_after"] == pytest.approx(slope, abs=0.02)


def test_a_line_with_a_gap_is_told_from_a_step(hetcp):
    save(GAP, y=GAP + NOISE[:, 0])
    assert hetcp("test data.csv -f json").records[0]["line_fits_better"]


@pytest.mark.parametrize("absent", [True, False])
@pytest.mark.parametrize("transform", ["diff", "log-diff"])
def test_differences_are_per_day(hetcp, absent, transform):
    """The counter is read daily, and then every third day. Its rate doubles in another column."""
    days, every = np.r_[0:40, 42:285:3], np.arange(283)
    rates = RNG.normal(50, 1, (283, 2)) * np.where(every[:, None] > 162, [1, 2], 1)
    totals = rates.cumsum(0) if transform == "diff" else np.exp(rates.cumsum(0) / 1000)
    totals = totals[days] if absent else np.where(np.isin(every, days)[:, None], totals, np.nan)
    save(days if absent else every, steady=totals[:, 0], doubled=totals[:, 1])
    run, unit = hetcp(f"test data.csv --transform {transform} -f json"), 1 if transform == "diff" else 1000
    steady, doubled = run.records
    assert not steady["reject"] and "differences are per day" in run.err
    assert [unit * doubled["mean_before"], unit * doubled["mean_after"]] == pytest.approx([50, 100], abs=1)


def test_a_known_date_follows_the_clock_of_the_file(hetcp):
    months = pd.date_range("2005", periods=120, freq="MS", tz="Europe/Berlin", name="date")
    pd.DataFrame({"y": NOISE[:, 0] + 10 * (months.year >= 2010)}, months).to_csv("data.csv")
    (record,) = hetcp("test data.csv --at 2010-01 -f json").records
    assert record["change_label"] == "2010-01-01 00:00:00+01:00" and record["size"] == pytest.approx(
        10, abs=0.5
    )


def test_a_code_is_a_gap_unless_it_is_kept(hetcp):
    save(np.arange(120), y=np.where(np.arange(120) // 6 == 9, -999, 20 + NOISE[:, 0]))
    run = hetcp("segment data.csv -f json")
    assert [(row["nchanges"], row["ndropped"]) for row in run.records] == [
        (0, 6)
    ] and "--keep-codes" in run.err
    assert [row["change_index"] for row in hetcp("segment data.csv --keep-codes -f json").records] == [54, 60]


@pytest.mark.parametrize("command", ["segment", "monitor --history 60"])
@pytest.mark.parametrize("noise", [0.001, 0])
def test_a_percentage_means_the_same_under_logarithms(hetcp, command, noise):
    late = np.arange(120) >= 80
    for factor, code in {0.78: 0, 0.73: 3, 1.23: 0, 1.27: 3}.items():
        save(np.arange(120), y=np.where(late, factor, 1) * (1 + noise * NOISE[:, 0]))
        for transform in ("none", "log"):
            line = f"{command} data.csv --min-change 25% --transform {transform} --fail-on-change"
            assert hetcp(line).code == code, (factor, transform)
    save(np.arange(120), y=np.where(late, 0.01, 1) * (1 + noise * NOISE[:, 0]))
    assert hetcp(f"{command} data.csv --min-change 150% --transform log --fail-on-change").code == 0


def test_repeats_that_are_kept_stay_one_series(hetcp):
    save(np.arange(60).repeat(2), probe=[7, 9] * 60, y=NOISE[:, 0])
    assert "--by 'probe'" in hetcp("test data.csv").error
    assert [row["nobs"] for row in hetcp("test data.csv --repeats keep -m HUCM -f json").records] == [
        120,
        120,
    ]
