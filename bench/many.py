"""Many series: false alarms and power of pooled noise and of the joint tests."""

import sys

import jax
import numpy as np
import pandas as pd
import report
from noises import arma, long_memory, student, walk

import hetcp_jax as hc
from hetcp_jax import core

# Each noise with a step that the default finds in most series, but not in all.
POOLED = {
    "independent": (arma(), 0.7),
    "AR 0.5": (arma([0.5]), 1.3),
    "ARMA 0.95, −0.8": (arma([0.95], [-0.8]), 1.5),
    "long memory, d = 0.2": (long_memory, 1.25),
}
DRAWS, SERIES, LENGTH = 20_000, 2000, 128
# The size of a batch, and the share of its series that change.
POOLS = {
    "Alone": (SERIES, 0.1),
    "Pooled": (SERIES, 0.1),
    "Batches of 20": (20, 0.1),
    "Half changed": (SERIES, 0.5),
}
MOST = {"Alone": 25, "Pooled": 6.5, "Batches of 20": 11, "Half changed": 13}

N = 200
PANELS = {
    "independent": {},
    "AR 0.8": {"noise": arma([0.8])},
    "common factor": {"factor": True},
    "common burst": {"burst": True},
    "all three": {"noise": arma([0.8]), "factor": True, "burst": True},
}
HARDER = {
    "t3": {"noise": student(3)},
    "0/1, 5% ones": {"noise": lambda rng, count, n: 1.0 * (rng.random((count, n)) < 0.05)},
    "long memory": {"noise": long_memory},
    "half missing, factor": {"factor": True, "missing": lambda rng, count: rng.random((count, N)) < 0.5},
    "four in five missing, factor": {
        "factor": True,
        "missing": lambda rng, count: rng.random((count, N)) < 0.8,
    },
    "staggered starts": {"missing": lambda rng, count: np.arange(N) < rng.integers(0, 0.8 * N, (count, 1))},
    "exponential, with the burst": {
        "noise": lambda rng, count, n: rng.exponential(size=(count, n)) - 1,
        "burst": True,
    },
}
SLOW = {
    "random walks": {"noise": walk(arma())},
    "walks with a common one": {
        "noise": lambda rng, count, n: walk(arma())(rng, count, n) + walk(arma())(rng, 1, n)
    },
    **{f"common swing of {size}": {"swing": size} for size in (0.5, 1, 2)},
}
WEAK = {"long memory": (0, 18), "exponential, with the burst": (0, 75)}
RUNS = {5: 600, 50: 300, 500: 100}


def pooled():
    rng, rows = np.random.default_rng(11), []
    for name, (noise, size) in POOLED.items():
        row = {"Noise": name, "Step": size}
        for title, (count, share) in POOLS.items():
            changed, source = np.arange(count) < share * count, None if title == "Alone" else "pooled"
            steps = size * np.outer(changed, np.arange(LENGTH) >= LENGTH / 2)
            draws = [noise(rng, count, LENGTH) + steps for _ in range(DRAWS // count)]
            alarms = 100 * np.mean([hc.mean_test(x, noise=source).pvalue <= 0.05 for x in draws], 0)
            false = report.bounded(f"{name}, {title}", alarms[~changed].mean(), most=MOST[title])
            row[title] = f"{false}/{alarms[changed].mean():.0f}"
        rows.append(row)
    return {"pooled": report.markdown(pd.DataFrame(rows))}


def panel(rng, count, noise=None, factor=False, burst=False, missing=None, swing=0):
    """The factor is AR 0.8 of variance 1, with loadings from 0.5 to 1.5.

    The swing is AR 0.95. In the sum of the series it is about that many times as large as their own noise.
    """
    x = (noise or arma())(rng, count, N)
    x = x + factor * rng.uniform(0.5, 1.5, (count, 1)) * 0.6 * arma([0.8])(rng, 1, N)
    if swing:
        x = x + swing * rng.normal(size=(count, 1)) * np.sqrt((1 - 0.95**2) / count) * arma([0.95])(rng, 1, N)
    x = x * (1 + 3 * burst * (np.arange(N) >= 0.85 * N))
    return np.where(missing(rng, count), np.nan, x) if missing else x


def moved(rng, x, rows, size, at):
    x[rows, at:] += size * rng.choice([-1, 1], (len(x[rows]), 1))
    return x


def joint(function, x):
    with jax.enable_x64(True):
        return jax.device_get(function(x, jax.random.key(0)))


def alarms(x):
    """The search adds no step unless its first pass, which is the test, rejects. So most panels spare it."""
    pvalue = joint(core.joint_test, x).pvalue
    return pvalue <= 0.05, pvalue <= 0.1 and joint(core.joint_segment, x).nchanges > 0


def level():
    rng, rows = np.random.default_rng(12), {}
    for name, design in (PANELS | HARDER | SLOW).items():
        row = rows[name] = {}
        for count, runs in RUNS.items():
            found = 100 * np.mean([alarms(panel(rng, count, **design)) for _ in range(runs)], 0)
            row |= zip((f"joint_test, {count} series", f"joint_segment, {count} series"), found, strict=True)
    rates = pd.DataFrame(rows).T
    report.save("joint-level", rates.reset_index(names="noise"))
    # Of 100 panels, a rate of 5% has a standard error of 2.2.
    report.check("joint", rates, (0, 12), WEAK | dict.fromkeys(PANELS, (0, 10)))
    report.bounded("5 and 50 series", rates.loc[list(PANELS)].filter(regex=" 50? "), most=8)
    worst = " and ".join(f"{rates.loc[name].max():.0f}%" for name in WEAK)
    usual, slow = rates.drop([*WEAK, *SLOW]), rates.loc[list(SLOW)]
    return {
        "joint-level": f"Under {len(usual)} kinds of noise they raised {report.span(usual, '.0f')}% "
        f"false alarms. Long memory and skewed noise under a common burst gave up to {worst}. "
        f"Random walks and shared slow swings gave {report.span(slow, '.0f')}%."
    }


def power():
    rng, rows, runs = np.random.default_rng(13), [], RUNS[50]
    for count, movers, size, least in (
        (50, 50, 0.25, 95),
        (50, 10, 0.45, 88),
        (50, 3, 0.7, 88),
        (5, 1, 0.7, 45),
    ):
        row = {"Step": f"{movers} of {count} by {size}"}
        for name in "independent", "common factor":
            draws = [
                moved(rng, panel(rng, count, **PANELS[name]), slice(movers), size, N // 2)
                for _ in range(runs)
            ]
            found = [joint(core.joint_test, x) for x in draws]
            alarms = [one for one in found if one.pvalue <= 0.05]
            each = np.mean(hc.mean_test(np.stack(draws)).pvalue.min(1) <= 0.05 / count)
            rate = report.bounded(row["Step"], 100 * len(alarms) / runs, least, form=".0f")
            row[name.capitalize()] = f"{rate} ({100 * each:.0f})"
            row.setdefault("covered", []).extend(
                a.intervals[0, 0] <= N // 2 <= a.intervals[0, 1] for a in alarms
            )
        row["Interval holds the date"] = f"{100 * np.mean(row.pop('covered')):.0f}"
        rows.append(row)
    exact = []
    for _ in range(runs // 3):
        x = moved(rng, moved(rng, panel(rng, 50, factor=True), slice(10), 1, 60), slice(5, 15), 1, 140)
        exact.append(joint(core.joint_segment, x).nchanges == 2)
    share = report.bounded("two steps", 100 * np.mean(exact), 80, form=".0f")
    return {
        "joint-power": f"{report.markdown(pd.DataFrame(rows))}\n\nWith the factor, and two dates on each of "
        f"which 10 of 50 series move by 1, `joint_segment` finds exactly two changes in {share}%."
    }


if __name__ == "__main__":
    sys.exit(report.main(pooled, level, power))
