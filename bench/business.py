"""Daily business series: calendars, factors, holidays and weights."""

import sys
from functools import partial

import calendars
import numpy as np
import pandas as pd
import report
from scipy.signal import lfilter
from scipy.special import xlogy
from speed import in_turns

import hetcp_jax as hc

# Up to 32 series share one compilation, whatever their dates.
BATCH, BATCHES = 32, 2
KINDS = {
    "Payments triple on each month's last day": calendars.month_end,
    "Paydays on the 25th and the last working day": calendars.paydays,
    "A billing cycle, and a fall of 10%": calendars.billing_cycle_step,
    "A December peak in three years": calendars.december_peak,
    "The same in two years": lambda rng: calendars.december_peak(rng, 730),
    "The same, only 10% high": lambda rng: calendars.december_peak(rng, height=0.1),
    "A build-up to Christmas, and a fall of 20%": calendars.december_ramp_step,
    "A solar plant that loses 63%": calendars.solar_gain,
    "A machine with a new load each day": calendars.on_off_schedule,
    "Closed on Sundays, and a fall of 40%": calendars.closed_sundays_step,
    "A quiet week that moves from year to year": calendars.moving_festival,
    "Public holidays in eight years": calendars.holiday_periods,
    "Only the variance rises, fifteenfold": calendars.variance_rise,
}
LEAST = {"The same in two years": 75, "The same, only 10% high": 75}


def kinds():
    rng, rows = np.random.default_rng(21), {}
    for name, draw in KINDS.items():
        right, rejected = [], []
        for _ in range(BATCHES):
            series, changes = zip(*(draw(rng) for _ in range(BATCH)), strict=True)
            found = hc.segment(list(series))
            right += map(calendars.are_right, found.change_indices, changes)
            if draw is calendars.holiday_periods:
                right[-BATCH:] = right[-BATCH:] & np.array([len(own) == 2 for own in found.periods])
            rejected += list(hc.mean_test(list(series)).pvalue <= 0.05)
        rows[name] = {
            "`segment` is right": 100 * np.mean(right),
            "`mean_test` rejects": 100 * np.mean(rejected),
        }
        print(name, rows[name], flush=True)
    rates = pd.DataFrame(rows).T
    report.check("kinds", rates.iloc[:, 0], (88, 100), {name: (least, 100) for name, least in LEAST.items()})
    return {"business-kinds": report.table(rates, "Series", ".0f")}


def holidays():
    rng, count = np.random.default_rng(22), BATCH * BATCHES
    festivals = [calendars.named_festival(rng) for _ in range(count)]
    changed = 100 * np.mean([hc.segment(series, holidays=days).nchanges > 0 for series, days in festivals])
    shutdowns = [calendars.winter_shutdown(rng) for _ in range(count)]
    plain, named = (
        100 * np.mean([hc.monitor(x, 200, holidays=days if known else None).alarm for x, days in shutdowns])
        for known in (False, True)
    )
    return {
        "business-holidays": "With its days named as holidays, the moving week gave a change in "
        f"{report.bounded('festival', changed, most=12, form='.0f')}%. Nine quiet days at Christmas raised a "
        f"monitor's alarm in {plain:.0f}%, and in "
        f"{report.bounded('shutdown', named, most=12, form='.0f')}% once named."
    }


def scan(rates, counts):
    """The largest binomial log likelihood of a step, over that of none."""
    events, trials = np.cumsum(np.round(rates * counts), 1), np.cumsum(counts, 1)

    def fit(events, trials):
        return xlogy(events, events / trials) + xlogy(trials - events, 1 - events / trials)

    before, whole = (events[:, :-1], trials[:, :-1]), (events[:, -1:], trials[:, -1:])
    return (fit(*before) + fit(whole[0] - before[0], whole[1] - before[1]) - fit(*whole)).max(1)


def weights():
    rng, shape, rows = np.random.default_rng(23), (1024, 500), []

    def rejected(rates, counts):
        return 100 * np.mean(hc.mean_test(rates, weights=counts).pvalue <= 0.05)

    for rate in 0.05, 0.001:
        for name in calendars.DENOMINATORS:
            rates, counts = calendars.rates(rng, name, rate, shape)
            swings = rate * np.exp(0.1 * lfilter([0.8], [1, -0.6], rng.normal(size=shape)))
            false = {
                "Test": rejected(rates, counts),
                "Overdispersed": rejected(rng.binomial(counts, swings) / counts, counts),
                "Known date": 100 * np.mean(hc.intervention_test(rates, 250, weights=counts).pvalue <= 0.05),
                "Monitor": 100 * np.mean(hc.monitor(rates, 170, weights=counts).alarm),
                "Segment": 100
                * np.mean(
                    [hc.segment(x, weights=w).nchanges > 0 for x, w in zip(rates[:128], counts, strict=False)]
                ),
            }
            row = {"Rate": f"{100 * rate:g}%", "Denominator": name}
            row |= {
                title: report.bounded(
                    f"{name}, {title}",
                    share,
                    most=10 if title in ("Overdispersed", "Segment") else 8,
                    form=".0f",
                )
                for title, share in false.items()
            }
            critical = np.quantile(scan(rates, counts), 0.95)
            for at in 0.3, 0.5, 0.7:
                risen = calendars.rates(rng, name, rate, shape, 3.6, at)
                row[f"Step at {at:.0%}"] = (
                    f"{rejected(*risen):.0f} ({100 * np.mean(scan(*risen) > critical):.0f})"
                )
            print(*row.values(), flush=True)
            rows.append(row)
    return {"business-weights": report.markdown(pd.DataFrame(rows))}


def speed():
    rng, index = np.random.default_rng(24), pd.date_range("2021-01-01", periods=1096)
    noise = np.exp(0.05 * rng.normal(size=(len(index), 2048)))
    patterns = {
        "No season": np.ones(len(index)),
        "Weekly": calendars.week(index),
        "Weekly and monthly": calendars.week(index) * (1 + 2 * index.is_month_end),
        "Weekly and a December peak": calendars.week(index) * (1 + 0.6 * (index.month == 12)),
    }
    batches = {name: pd.DataFrame(noise * pattern[:, None], index) for name, pattern in patterns.items()}
    jobs = {
        name: partial(hc.mean_test, x, progress=False) for name, x in (batches | {"": noise.T.copy()}).items()
    }
    took = pd.Series(in_turns(jobs, 9))
    return {"business-speed": report.table((took.drop("") / took[""]).to_frame("Time"), "Dated series")}


if __name__ == "__main__":
    sys.exit(report.main(kinds, holidays, weights, speed))
