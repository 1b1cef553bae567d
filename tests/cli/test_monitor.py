import io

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
