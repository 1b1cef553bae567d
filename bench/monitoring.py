"""False alarms and delays of the monitor, beside strucchange's where R has that package."""

import sys

import numpy as np
import peers
import report
import studies

REPLICATIONS, HISTORY, OURS = 1000, 200, "`monitor`"
# The longest median delay.
STEPS = {
    "1 sd at once": 26,
    "1 sd after 450": 26,
    "2 sd at once": 12,
    "2 sd after 450": 12,
    "10 sd after 450": 12,
}


def strucchange(cell: studies.Cell) -> dict[str, dict[str, float]]:
    found = {}
    for name, alarms in peers.strucchange_alarms(cell.series, HISTORY).items():
        found[name] = {"rate": np.mean(alarms >= 0)}
        for start in cell.changes[:1]:
            found[name]["delay"] = np.median(alarms[alarms >= start] - start)
    return found


def alarms() -> report.Sections:
    grids = (
        {"n": 800, "errors": ["exponential", "1% outliers"]},
        {"n": 800, "errors": "exponential", "scale": "sd triples"},
    )
    table = studies.rates("monitor", REPLICATIONS, *grids, peers=strucchange)
    rates, delays = studies.by_method(table), studies.by_method(table, "delay")
    own = dict.fromkeys(STEPS, (97, 100)) | {"exponential, sd triples": (0, 10)}
    report.check("alarms", rates[OURS], (0, 7.5), own)
    for step, most in STEPS.items():
        report.bounded(f"delay: {step}", delays.loc[step, OURS], most=most)
    false = rates.drop(list(STEPS))
    ranges = ", ".join(f"{name} in {report.span(false[name], '.0f')}%" for name in false)
    return {
        "monitor-alarms": f"Under {len(false)} kinds of noise, false alarms came from {ranges} "
        "of the streams.",
        "monitor-delays": report.table(delays, "Step", "g"),
    }


def histories() -> report.Sections:
    table = studies.rates("monitor-histories", REPLICATIONS)
    rates = table.pivot_table("rate", "series", sort=False)["rate"]
    faint, steps = (rates[rates.index.str.contains(word)] for word in ("ARMA", "step"))
    report.bounded("steps after a short history", steps, least=90)
    usual = report.bounded("short histories", rates.drop([*faint.index, *steps.index]), most=7.5, form=".0f")
    return {
        "monitor-histories": f"After a history of 25 or 60 values there were {usual}%, but under faint "
        f"slow noise {report.bounded('faint slow noise', faint, most=50, form='.0f')}%."
    }


def trends() -> report.Sections:
    def fall(t: np.ndarray, rise: float) -> np.ndarray:
        return rise * t - 8 * (t > 0.75)

    rises = [0, 2, 4, 8, 400]
    grid = {"n": 400, "errors": "AR 0.3", "mean": {"kind": fall, "rise": "$rise"}, "rise": rises}
    table = studies.rates("monitor-trends", REPLICATIONS, grid)
    false = table[table["mean"] == "line"].set_index("rise")["rate"]
    found = table[table["mean"] != "line"].set_index("rise").eval("rate - early_rate")
    report.bounded("a fall from a clear line", found[[0, 8, 400]], least=97)
    clear, faint = (
        report.bounded(f"lines that rise by {own}", false[own], most=most, form=".0f")
        for own, most in (([0, 8, 400], 7.5), ([2, 4], 75))
    )
    return {
        "monitor-trends": f"Lines that a history of 150 shows gave {clear}%, and fainter ones, which rise by "
        f"2 or 4 sd in 400 values, {faint}%."
    }


if __name__ == "__main__":
    sys.exit(report.main(alarms, histories, trends))
