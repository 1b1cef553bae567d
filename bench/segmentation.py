"""False and found changes of `segment` beside PELT from ruptures, and the intervals of dates."""

import sys

import jax
import numpy as np
import pandas as pd
import report
import studies
from peers import least_squares_date, pelt

import hetcp_jax as hc

REPLICATIONS, DATINGS = 400, 1000
TOLERANCE = 5
RARE = "rare events, step, at 0.5, shift 0.2"
# In standard deviations of the noise, from the times and a random generator.
ADDED = {
    "nothing": lambda t, rng: 0,
    "a trend": lambda t, rng: 3 * t / t.size,
    "a season": lambda t, rng: 2 * np.sin(t * np.pi / 6),
    "outliers": lambda t, rng: rng.choice([-8, 0, 8], (REPLICATIONS, t.size), p=[0.005, 0.99, 0.005]),
}
# The least share of right counts, by default and with independent noise.
SIGNALS = {
    "blocks": (35, 45),
    "fms": (70, 85),
    "mix": (28, 35),
    "teeth10": (0, 55),
    "stairs10": (35, 85),
}


def null() -> report.Sections:
    grids = (
        {"n": 300, "errors": ["random walk", "AR 0.5 of GARCH", "exponential", "coin", "rare events"]},
        {"n": 300, "errors": "exponential", "scale": "a3"},
    )
    rng, rows = np.random.default_rng(0), {}
    for title, x, _ in studies.cells("segment-null", REPLICATIONS, *grids):
        series = {name: x + x.std() * added(np.arange(x.shape[1]), rng) for name, added in ADDED.items()}
        rows[title] = {name: 100 * np.mean(hc.segment(y).nchanges > 0) for name, y in series.items()}
        rows[title]["PELT"] = 100 * np.mean([pelt(row).size > 0 for row in x[:100]])
    table = pd.DataFrame(rows).T
    report.save("segment-null", table.reset_index(names="series"))
    ours = table[list(ADDED)]
    report.check("false changes", ours, (0, 7.5), {"ARMA(0.9, -0.6)": (0, 10)})
    return {
        "segment-null": f"Under {len(table)} kinds of noise, a false change was reported in "
        f"{report.span(ours)}%, with a median of {np.median(ours):.1f}%. "
        f"PELT's median is {table.PELT.median():.0f}%."
    }


def exact_pelt(cell: studies.Cell) -> dict[str, dict[str, float]]:
    variance = cell.series.var(0, ddof=1).mean()
    return {
        "PELT": {"exact_rate": np.mean([pelt(x, variance).size == cell.changes.size for x in cell.series])}
    }


def signals() -> report.Sections:
    table = studies.rates("segment-signals", REPLICATIONS, peers=exact_pelt)
    exact = studies.by_method(table, "exact_rate").rename(lambda title: title.split(", ")[1])
    for title, bounds in SIGNALS.items():
        for method, least in zip(exact, bounds, strict=False):
            report.bounded(f"{title}, {method}", exact.loc[title, method], least)
    return {"segment-signals": report.table(exact, "Signal", ".0f")}


def faint() -> report.Sections:
    rates = studies.by_method(studies.rates("segment-faint", REPLICATIONS))["segment"]
    steps, lines = (rates[rates.index.str.contains(shape)] for shape in ("step", "line"))
    found = report.bounded("steps", steps, least=40, form=".0f")
    return {
        "segment-faint": f"A faint step was found in {found}%, and a "
        f"faint line was taken for a change in {report.bounded('lines', lines, most=25, form='.0f')}%."
    }


def all_close(found: object, truth: np.ndarray) -> float:
    return 100 * np.mean([len(at) == len(truth) and np.all(abs(at - truth) <= TOLERANCE) for at in found])


def changes() -> report.Sections:
    rows = []
    for title, x, truth in studies.cells("segment-changes", REPLICATIONS):
        found = hc.segment(x)
        low, high = np.moveaxis(np.stack(found.change_intervals[found.nchanges == len(truth)]), -1, 0)
        rows.append(
            {
                "series": title,
                "right": all_close(found.change_indices, truth),
                "too_few": 100 * np.mean(found.nchanges < len(truth)),
                "too_many": 100 * np.mean(found.nchanges > len(truth)),
                "covered": 100 * np.mean((low <= truth) & (truth <= high)),
                "PELT_right": all_close(map(pelt, x), truth),
            }
        )
    table = pd.DataFrame(rows)
    report.save("segment-changes", table)
    return {
        "segment-changes": f"Where it had the number of changes right, its 95% intervals covered "
        f"{report.bounded('coverage', table.covered, least=92)}% of the dates in {len(table)} designs."
    }


def dating() -> report.Sections:
    grids = (
        {"n": 400, "errors": errors, "mean": "step", "at": 0.5, "shift": shift}
        for errors, shift in (("exponential", 1), ("rare events", 0.2))
    )
    locate, rows = jax.jit(jax.vmap(hc.core.locate_change)), []
    for title, x, (date,) in studies.cells("dating", DATINGS, *grids):
        with jax.enable_x64(True):
            change = jax.device_get(locate(x))
        low, high = change.interval.T
        rows.append(
            {
                "series": title,
                "covered": 100 * np.mean((low <= date) & (date <= high)),
                "median_width": np.median(high - low),
                "mean_error": np.mean(abs(change.index - date)),
                "least_squares_error": np.mean(abs(least_squares_date(x) - date)),
            }
        )
    table = pd.DataFrame(rows)
    report.save("dating", table)
    report.check("coverage", table.set_index("series").covered, (92, 100), {RARE: (89, 100)})
    ratio = (table.mean_error / table.least_squares_error)[table.least_squares_error > 0.1]
    return {
        "dating": f"In {len(table)} designs of {DATINGS:,} series, a test's 95% interval covered the date in "
        f"{report.span(table.covered)}%. Its mean error was "
        f"{report.bounded('error', ratio, most=2, form='.2f')} times that of plain least squares."
    }


if __name__ == "__main__":
    sys.exit(report.main(null, signals, faint, changes, dating))
