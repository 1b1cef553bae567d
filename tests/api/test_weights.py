"""Rates with their denominators, and other known precisions."""

import calendars
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import hetcp_jax as hc
from hetcp_jax.questions.asking import weighted_batch

N = 400
INDEX = pd.date_range("2023-01-01", periods=N, name="date")
RATES, VISITS = calendars.rates(np.random.default_rng(0), "varies by day", 0.05, (2, N), rise=12)
RATE, VISIT = pd.Series(RATES[0], INDEX), pd.Series(VISITS[0], INDEX)
QUESTIONS = {
    "mean": lambda y, **more: hc.mean_test(y, **more).log_pvalue,
    "segment": lambda y, **more: hc.segment(y, **more).change_sizes,
    "known date": lambda y, **more: hc.intervention_test(y, 200, **more).size_interval,
    "monitor": lambda y, **more: hc.monitor(y, 150, **more).alarm_index,
}


@pytest.mark.parametrize("question", QUESTIONS)
def test_only_the_ratios_of_weights_matter_and_zero_is_a_gap(question):
    ask, gaps = QUESTIONS[question], np.arange(N) % 17 == 3
    assert ask(RATE, weights=1e200 * VISIT) == pytest.approx(ask(RATE, weights=VISIT))
    assert ask(RATE.mask(gaps, 1e9), weights=VISIT.mask(gaps, 0)) == pytest.approx(
        ask(RATE.mask(gaps), weights=VISIT)
    )
    even = pd.Series(np.random.default_rng(1).normal(size=N) + 3 * (np.arange(N) >= 200), INDEX)
    assert ask(even, weights=np.full(N, 7)) == pytest.approx(
        ask(even), rel=1e-6, abs=2 * (question == "monitor")
    )


def test_means_and_sizes_are_weighted():
    def sides(at):
        return [np.average(RATE[part], weights=VISIT[part]) for part in np.s_[:at, at:]]

    tested, found = hc.mean_test(RATE, weights=VISIT), hc.segment(RATE, weights=VISIT)
    assert [tested.mean_before, tested.mean_after] == pytest.approx(sides(tested.change_index))
    assert found.means == pytest.approx(sides(*found.change_indices))
    assert found.change_sizes == pytest.approx(np.diff(found.means), rel=0.01)
    assert hc.intervention_test(RATE, 200, weights=VISIT).size == pytest.approx(
        np.diff(sides(200))[0], rel=0.03
    )
    assert "400 weighted values" in repr(tested)


def test_a_wild_rate_on_a_tiny_denominator_is_neither_outlier_nor_change():
    rng = np.random.default_rng(2)
    visits = np.where(np.arange(N) % 50 < 4, 2, 5000)
    found = hc.segment(rng.binomial(visits, 0.3) / visits, weights=visits, season=None)
    assert found.nchanges == 0
    assert found.means[0] == pytest.approx(0.3, abs=0.002)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0.001, 0.05])
@pytest.mark.parametrize("denominator", calendars.DENOMINATORS)
def test_a_constant_rate_holds_the_level_however_its_denominator_moves(denominator, rate):
    rates, counts = calendars.rates(np.random.default_rng(3), denominator, rate, (512, 500))
    assert np.mean(hc.mean_test(rates, weights=counts, season=None).pvalue <= 0.05) <= 0.08
    assert np.mean(hc.monitor(rates[:256], 170, weights=counts[:256], season=None).alarm) <= 0.08
    assert np.mean(hc.segment(rates[:32], weights=counts[:32]).nchanges > 0) <= 0.08


def late_rise():
    return calendars.rates(np.random.default_rng(4), "jumps up", 0.001, (512, 500), 6, at=0.7)


@pytest.mark.slow
def test_a_rise_among_large_denominators_is_found_with_weights_and_hardly_without():
    rates, counts = late_rise()
    plain, weighted = (
        hc.monitor(rates[:256], 170, weights=w, season=None).alarm for w in (None, counts[:256])
    )
    assert plain.mean() < 0.2 < 0.7 < weighted.mean()
    plain, weighted = (hc.mean_test(rates, weights=w, season=None).pvalue <= 0.05 for w in (None, counts))
    assert plain.mean() < 0.2 < 0.7 < weighted.mean()


@pytest.mark.slow
@pytest.mark.xfail(strict=True, reason="85% are found; the heavy half alone, without weights, gives 96%")
def test_six_standard_errors_among_large_denominators_are_nearly_always_found():
    rates, counts = late_rise()
    assert np.mean(hc.mean_test(rates, weights=counts, season=None).pvalue <= 0.05) > 0.95


@pytest.mark.slow
def test_segment_finds_a_step_among_the_large_denominators():
    rates, counts = calendars.rates(np.random.default_rng(5), "jumps up", 0.05, (32, 500), 5, at=0.7)
    assert np.mean(hc.segment(rates, weights=counts).nchanges > 0) > 0.6


NAMES = ["a", "b"]
WIDE, WIDE_VISITS = (pd.DataFrame(values.T, INDEX, NAMES) for values in (RATES, VISITS))
LONG = pd.DataFrame({"rate": WIDE.stack(), "visits": WIDE_VISITS.stack()}).rename_axis(["date", "shop"])
SHUFFLED = LONG.reset_index().sample(frac=1, random_state=0)
KEYS = {"by": "shop", "dim": "date"}
LAYOUTS = {
    "arrays": (RATES, VISITS, {}),
    "time down the rows": (RATES.T, VISITS.T, {"axis": 0}),
    "a frame and an array": (WIDE, VISITS.T, {}),
    "columns and rows in another order": (WIDE, WIDE_VISITS.iloc[::-1, ::-1], {}),
    "dicts": (dict(WIDE), {"b": WIDE_VISITS.b, "a": VISITS[0]}, {}),
    "a cube": (xr.DataArray(WIDE), xr.DataArray(WIDE_VISITS).T, {}),
    "long, with an index": (LONG.rate, LONG.visits, {}),
    "long, with a column": (SHUFFLED.drop(columns="visits"), SHUFFLED.visits, KEYS),
    "long, with a table": (SHUFFLED.drop(columns="visits"), LONG.reset_index().drop(columns="rate"), KEYS),
    "long, by name": (SHUFFLED, "visits", KEYS),
    "polars, by name": (pl.from_pandas(SHUFFLED), "visits", KEYS),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_weights_go_with_their_values_in_every_layout(layout):
    x, weights, keys = LAYOUTS[layout]
    batch, found = weighted_batch(x, weights, keys.get("axis", -1), keys.get("dim"), keys.get("by"))
    np.testing.assert_array_equal([batch.rows(np.arange(2)), found], [RATES, VISITS])


def test_one_series_of_weights_serves_a_batch_and_series_of_their_own_lengths():
    alone = [hc.mean_test(y, weights=VISIT).log_pvalue for y in (WIDE.a, WIDE.b[50:])]
    assert hc.mean_test({"a": WIDE.a, "b": WIDE.b[50:]}, weights=VISIT).log_pvalue == pytest.approx(alone)
    assert hc.mean_test(WIDE[::-1], weights=VISITS[0, ::-1]).log_pvalue[0] == pytest.approx(alone[0])


@pytest.mark.parametrize(
    ("x", "weights", "message"),
    [
        (RATE, VISIT.mask(INDEX == "2023-01-05", -3), "weights must be .* at 2023-01-05 is -3"),
        (WIDE, WIDE_VISITS.assign(b=np.inf), "that of series 'b' at 2023-01-01 is inf"),
        (RATES[0], VISITS[0, 1:], r"y has 400 values but weights has shape \(399,\)"),
        (RATE, VISIT.shift(1, "D"), "weights has no row for 2023-01-01"),
        (WIDE, WIDE_VISITS.rename(columns={"b": "c"}), "weights has nothing for series 'b'"),
        (RATE, WIDE_VISITS, "weights has 2 columns"),
        (WIDE, "visits", "weights is 'visits', but the columns are"),
        (RATE, 3, "give one for each value"),
    ],
)
def test_bad_weights_are_named(x, weights, message):
    with pytest.raises(ValueError, match=message):
        hc.mean_test(x, weights=weights)


@pytest.mark.parametrize("feed", ["overlapping frames", "bare rows", "a long table"])
def test_a_live_monitor_with_weights_gives_the_replay(feed):
    whole, table = hc.monitor(WIDE, 150, weights=WIDE_VISITS), LONG.reset_index()
    live = hc.Monitor(WIDE[:150], weights=WIDE_VISITS[:150])
    if feed == "a long table":
        live = hc.Monitor(table[:300], weights="visits", **KEYS)
    for at in range(150, N, 25):
        if feed == "overlapping frames":
            live.update(
                WIDE[at - 10 : at + 23 if at < N - 25 else N].reindex(INDEX[at - 10 : at + 25]),
                WIDE_VISITS[at - 10 : at + 25],
            )
        elif feed == "a long table":
            live.update(table[2 * at : 2 * at + 50][::-1], "visits")
        else:
            for day in range(at, at + 25):
                live.update(RATES[:, day], VISITS[:, day])
    assert whole.alarm.all()
    assert live.result.alarm_index.tolist() == whole.alarm_index.tolist()
    assert live.result.size == pytest.approx(whole.size)


def test_an_update_has_weights_exactly_if_the_history_had():
    weighted, plain = hc.Monitor(RATE[:150], weights=VISIT), hc.Monitor(RATE[:150])
    for live, weights, message in (
        (weighted, None, "needs its own"),
        (plain, 9, "takes none"),
        (weighted, -1, "is -1"),
    ):
        with pytest.raises(ValueError, match=message):
            live.update(0.05, weights)
    assert weighted.update(0.05, 100).nmonitored == 1
