import io

import numpy as np
import pandas as pd
import pytest

import hetcp_jax as hc

pytestmark = pytest.mark.usefixtures("table")


def test_one_series_gets_the_library_s_words(hetcp, table, tmp_path):
    run = hetcp("monitor data.csv -c step --history 50 --plot watch.png")
    assert run.code == 0 and " ".join(str(hc.monitor(table.step, 50)).split()) == run.words
    assert "the mean rose. It most likely began at 2005-11" in run.words
    assert (tmp_path / "watch.png").stat().st_size > 5000


def test_records_and_the_table(hetcp, table):
    line = "monitor data.csv -c calm -c step --history 2004-02"
    calm, step = hetcp(line, "-f", "json").records
    assert (calm["alarm"], calm["alarm_index"], calm["size"], calm["history"]) == (False, None, None, 50)
    assert (step["change_index"], step["direction"], step["periods"]) == (70, "up", [])
    assert step["alarm_index"] == hc.monitor(table.step, 50).alarm_index
    assert list(pd.read_csv(io.StringIO(hetcp(line, "-f", "csv").out))) == list(step)
    assert "an alarm in 1 of 2 series" in hetcp(line).words


def test_a_year_is_a_time_if_there_are_not_so_many_rows(hetcp):
    assert hetcp("monitor data.csv -c step --history 2003 -f json").records[0]["history"] == 48


def test_the_end_of_the_horizon_is_told_beside_records(hetcp):
    run = hetcp("monitor data.csv -c calm --history 50 --horizon 10 -f json")
    assert run.records[0]["expired"] and "past the horizon" in run.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--history 10", "at least 20"),
        ("--history 500", "only 120"),
        ("--history 50 --horizon 0", "--horizon"),
        ("--history 50 --season often", "--season"),
        ("--history 50 --direction left", "--direction"),
    ],
)
def test_bad_flags(hetcp, flags, message):
    assert message in hetcp(f"monitor data.csv -c calm {flags}").error


@pytest.mark.parametrize("command", ["test", "monitor --history 50"])
def test_a_pipeline_fails_only_on_a_change_of_the_wanted_direction(hetcp, command, tmp_path):
    def run(flags):
        return hetcp(f"{command} data.csv {flags}")

    assert run("-c step").code == run("-c calm --fail-on-change").code == 0
    assert run("-c step --fail-on-change --direction up -o found.json").code == 3
    assert '"change_index": 70' in (tmp_path / "found.json").read_text()
    assert run("-c step --fail-on-change --direction down -f json").records[0]["change_index"] is None
    assert "fall" in run("-c step --direction down").words


def write(values):
    index = pd.date_range("2012-01-01", periods=len(values), freq="MS", name="date")
    pd.DataFrame({"x": values}, index).to_csv("x.csv")


TIME = np.arange(120)
NOISE = np.random.default_rng(0).normal(size=120)


@pytest.mark.parametrize("command", ["segment", "monitor --history 50"])
def test_a_least_change_decides_the_exit_code(hetcp, command):
    write(100 + 0.02 * NOISE + 0.1 * (TIME >= 80))
    line = f"{command} x.csv --fail-on-change"
    assert [hetcp(f"{line} {flag}").code for flag in ("", "--min-change 0.05", "--min-change 1%")] == [
        3,
        3,
        0,
    ]
    assert "1 change smaller than 1% is left out" in hetcp(f"{line} --min-change 1%").words
    assert hetcp(f"{line} --min-change 1% -f json").records[0]["nsmall"] == 1
    assert "--min-change" in hetcp(f"{line} --min-change lots").error
    assert "percentage" in hetcp(f"{line} --min-change 5 --transform log").error


@pytest.mark.parametrize("command", ["test", "segment", "monitor --history 50"])
def test_logarithms_give_percentages(hetcp, command):
    write(100 * np.exp(1e-4 * NOISE) * np.where(TIME >= 80, 1.2, 1))
    line = f"{command} x.csv --transform log"
    assert "+20%" in hetcp(line).words and "120" in hetcp(line).words
    assert hetcp(line, "-f", "json").records[0]["percent"] == pytest.approx(20, abs=0.02)
    if command != "test":
        assert [hetcp(f"{line} --fail-on-change --min-change {p}%").code for p in (19, 21)] == [3, 0]
    write(np.where(np.isin(TIME, [3, 9]), [0] * 5 + [-1] * 115, 5 + NOISE))
    assert "is 0 at 2012-04" in hetcp(line).error


@pytest.mark.parametrize("command", ["test", "segment", "monitor --history 50"])
def test_noise_that_grows_with_the_level_suggests_logarithms(hetcp, command):
    write(100 * np.exp(0.03 * TIME + 0.03 * NOISE))
    assert "use --transform log," in hetcp(f"{command} x.csv").words
    assert "grows with the level" not in hetcp(f"{command} x.csv --transform log").words
    write(100 + 3 * TIME + NOISE)
    assert "grows with the level" not in hetcp(f"{command} x.csv").words


def test_a_table_of_logarithms_has_percentages_and_refused_series(hetcp):
    rise = 100 * np.exp(1e-4 * NOISE) * np.where(TIME >= 80, 1.2, 1)
    pd.DataFrame({"rise": rise, "fall": 1 / rise, "signed": NOISE}).to_csv("x.csv", index=False)
    for command in ("test", "segment", "monitor --history 50"):
        run = hetcp(f"{command} x.csv --transform log")
        assert "+20%" in run.out and "-16.7%" in run.out and "not tested: not positive" in run.out


def test_the_trend_can_be_chosen(hetcp):
    write(TIME + NOISE)
    line = "monitor x.csv --history 50 -f json"
    assert [hetcp(f"{line} {flag}").records[0]["trend"] for flag in ("", "--trend no")] == [True, False]
