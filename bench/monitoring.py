"""False alarms and delays of the monitor, beside strucchange's where R has that package."""

import runpy
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import report
import streams

import hetcp_jax as hc

RUNS, HISTORY, HORIZON = 1000, 200, 600
TIME = np.arange(HISTORY + HORIZON)
# The threshold was fitted to other draws of the first three.
DESIGNS = (
    "normal", "AR 0.5, sd triples", "GARCH(0.15 0.8)", "AR 0.5", "AR 0.8", "sd triples", "bursts",
    "sd drifts", "GARCH(0.2 0.7)", "t4", "exponential", "1% outliers",
)  # fmt: skip
HARD_DESIGNS = ("exponential, sd triples", "ARMA(0.9 -0.6)")
PEERS = ("OLS-CUSUM", "OLS-MOSUM")
_STRUCCHANGE = """
suppressMessages(library(strucchange))
arguments <- commandArgs(TRUE)
history <- as.integer(arguments[2])
series <- as.matrix(read.table(arguments[1]))
for (type in arguments[-(1:2)]) cat(apply(series, 1, function(x) {
  data <- data.frame(x = x)
  start <- mefp(x ~ 1, data = data[1:history, , drop = FALSE],
                type = type, h = 0.25, period = 4, alpha = 0.05)
  found <- monitor(start, data = data, verbose = FALSE)$breakpoint
  if (is.na(found)) -1 else found - 1
}), "\n")
"""


def ours(x, history=HISTORY, horizon=HORIZON):
    return hc.monitor(x, history, horizon, progress=False).alarm_index


def strucchange(x):
    """The positions of the alarms of each peer, or nothing where it is not installed."""
    if not shutil.which("Rscript"):
        return {}
    with tempfile.TemporaryDirectory() as folder:
        script, data = Path(folder, "monitor.R"), Path(folder, "series.txt")
        script.write_text(_STRUCCHANGE)
        np.savetxt(data, x, "%.6g")
        command = ["Rscript", script, data, str(HISTORY), *PEERS]
        run = subprocess.run(command, capture_output=True, text=True, check=False)
    if run.returncode:
        print(f"strucchange did not run: {run.stderr.strip()}", file=sys.stderr)
        return {}
    return dict(zip(PEERS, np.loadtxt(run.stdout.splitlines(), int), strict=True))


def alarms(x):
    return {"`hc.monitor`": ours(x), **strucchange(x)}


def delay(positions, start):
    """The median over the streams that had no alarm before the change. A missed one counts as endless."""
    return np.median(
        np.where(positions < 0, np.inf, positions - start)[(positions < 0) | (positions >= start)]
    )


def shown(delay):
    return f"{delay:g}" if np.isfinite(delay) else "none"


def false_alarms():
    rows = []
    for seed, design in enumerate(DESIGNS + HARD_DESIGNS):
        found = alarms(streams.draw(design, RUNS, len(TIME), HISTORY, seed))
        rates = {name: np.mean(positions >= 0) for name, positions in found.items()}
        if design in DESIGNS:
            report.target(f"false alarms, {design}", 100 * rates["`hc.monitor`"], most=7.5)
        rows.append({"Noise": design} | {name: report.percent(rate) for name, rate in rates.items()})
    return {"false-alarms": report.markdown(pd.DataFrame(rows))}


def delays():
    rows = []
    for seed, (size, after, most) in enumerate(
        [(1, 0, 26), (1, 450, 26), (2, 0, 12), (2, 450, 12), (10, 450, 12)]
    ):
        start = HISTORY + after
        x = streams.draw("normal", RUNS, len(TIME), HISTORY, 100 + seed) + size * (start <= TIME)
        medians = {name: delay(positions, start) for name, positions in alarms(x).items()}
        report.target(f"delay, {size} sd after {after}", medians["`hc.monitor`"], most=most)
        rows.append({"Step": f"{size} sd after {after}"} | {name: shown(d) for name, d in medians.items()})
    return {"delays": report.markdown(pd.DataFrame(rows))}


def histories():
    """Shorter histories, with the default horizon."""
    rows = []
    for history in (25, 60):
        time, row = np.arange(6 * history), {"History": history}
        noise = {
            d: streams.draw(d, RUNS, len(time), history, 200) for d in ("normal", "AR 0.8", HARD_DESIGNS[1])
        }
        noise["season of 7"] = noise["normal"] + 4 * (time % 7 >= 5)
        for name, x in noise.items():
            row[name] = report.percent(np.mean(ours(x, history, None) >= 0))
        row["Delay, 2 sd"] = shown(
            delay(ours(noise["normal"] + 2 * (time >= history), history, None), history)
        )
        rows.append(row)
    return {"histories": report.markdown(pd.DataFrame(rows))}


def trends():
    rows, time = [], np.arange(400)
    for slope in (0, 0.005, 0.01, 0.02, 1):
        x = streams.draw("AR 0.3", RUNS, len(time), 150, 300) + slope * time
        quiet, fallen = (hc.monitor(y, 150, 250, progress=False) for y in (x, x - 8 * (time >= 300)))
        found = (fallen.alarm_index >= 300) & (fallen.direction == "down")
        shares = {"Line chosen": quiet.trend, "Alarms without a fall": quiet.alarm, "Fall found": found}
        rows.append(
            {"Slope": f"{slope:g}"} | {name: report.percent(np.mean(s)) for name, s in shares.items()}
        )
        if slope >= 0.02:
            report.target(f"false alarms, slope {slope}", 100 * np.mean(quiet.alarm), most=7.5)
            report.target(f"fall, slope {slope}", 100 * np.mean(found), least=97)
    return {"trends": report.markdown(pd.DataFrame(rows))}


def kinds():
    rows = []
    for kind in runpy.run_path(str(Path(__file__).parents[1] / "tests/api/test_watched_kinds.py"))["KINDS"]:
        name, share = kind.__name__.replace("_", " "), 100 * np.mean(kind(np.random.default_rng(1), 400))
        rows.append({"Series": name, "Right": report.bounded(name, share, least=90)})
    return {"kinds": report.markdown(pd.DataFrame(rows))}


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "the history of")
    sys.exit(report.main("monitoring-evidence.md", false_alarms, delays, histories, trends, kinds))
