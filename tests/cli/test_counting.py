"""--weights, --holidays and --no-factors."""

import calendars
import numpy as np
import pandas as pd
import pytest

import hetcp_jax as hc

INDEX = pd.date_range("2023-01-01", periods=400, name="date")
RATES, VISITS = calendars.rates(np.random.default_rng(0), "varies by day", 0.05, (2, 400), rise=12)
SHOPS = {name: pd.DataFrame({"rate": RATES[at], "Visits": VISITS[at]}, INDEX) for at, name in enumerate("ab")}
COMMANDS = {
    "test": ("mean_after", lambda y, **more: hc.mean_test(y, **more).mean_after),
    "test --at 2023-07-20": ("size", lambda y, **more: hc.intervention_test(y, "2023-07-20", **more).size),
    "segment": ("size", lambda y, **more: hc.segment(y, **more).change_sizes[0]),
    "monitor --history 150": ("size", lambda y, **more: hc.monitor(y, 150, **more).size),
}


@pytest.fixture(autouse=True)
def files(tmp_path):
    SHOPS["a"].to_csv(tmp_path / "one.csv")
    pd.concat(SHOPS, names=["shop"]).to_csv(tmp_path / "long.csv")
    (tmp_path / "days.txt").write_text("2023-07-04\n2023-12-25\n")


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_gives_what_the_library_does(hetcp, command):
    field, ask = COMMANDS[command]
    expected = [ask(shop.rate, weights=shop.Visits, holidays="US") for shop in SHOPS.values()]
    both = hetcp(f"{command} long.csv --by shop --weights visits --holidays US -f json").records
    assert [(record["series"], record[field]) for record in both] == list(
        zip("ab", map(pytest.approx, expected), strict=True)
    )
    (one,) = hetcp(f"{command} one.csv -c rate --weights Visits --holidays US -f json").records
    assert (one["series"], one[field]) == ("rate", pytest.approx(expected[0]))


def test_a_transform_uses_no_value_from_a_holiday(hetcp, tmp_path):
    visits = SHOPS["a"].Visits.mask(INDEX == "2023-07-04", 0)
    visits.to_csv(tmp_path / "shut.csv")
    visits.mask(INDEX.isin(pd.to_datetime(["2023-07-04", "2023-12-25"]))).to_csv(tmp_path / "gaps.csv")
    named = hetcp("test shut.csv --transform log-diff --holidays days.txt -f json").records
    assert (
        named[0]["statistic"] == hetcp("test gaps.csv --transform log-diff -f json").records[0]["statistic"]
    )


def test_factors_can_be_turned_off(hetcp, tmp_path):
    calendars.billing_cycle_step(np.random.default_rng(0))[0].rename("calls").to_csv(tmp_path / "calls.csv")
    flags = "", "--no-factors", "--transform log"
    found = [hetcp(f"segment calls.csv {flag} -f json").records[0] for flag in flags]
    assert [(record["monthly"], record["by_factors"]) for record in found] == [
        (True, True),
        (True, False),
        (True, False),
    ]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("test one.csv --weights orders", "--weights 'orders' is no numeric column"),
        ("test one.csv -c rate --weights rate", "named twice among --column and --weights"),
        ("test one.csv --weights Visits --transform diff", "--transform diff makes others"),
        ("test one.csv --weights Visits --of ranks", "--weights are for the mean"),
        ("segment one.csv --joint --holidays US", "--holidays does not apply"),
        ("segment one.csv --holidays Atlantis", "'Atlantis', which is no file and no known country"),
        ("segment one.csv --no-time --holidays US", "holidays need dates"),
        ("segment one.csv --holidays days.txt -o days.txt", "has the holidays, and is never overwritten"),
    ],
)
def test_mistakes_are_named(hetcp, line, message):
    assert message in hetcp(line).error
