"""False alarms and power of the variance test and the rank test, beside the classical tests."""

import sys

import numpy as np
import pandas as pd
import report
import streams
from scipy import stats

import hetcp_jax as hc

RUNS, N = 2000, 512
LATE = np.arange(N) >= N / 2


def cusum_of_squares(x):
    """Inclán and Tiao's test, with its limit law."""
    sums = np.cumsum((x - x.mean(1, keepdims=True)) ** 2, axis=1)
    n = x.shape[1]
    return stats.kstwobign.sf(np.sqrt(n / 2) * np.abs(sums / sums[:, -1:] - np.arange(1, n + 1) / n).max(1))


def pettitt(x):
    """With his approximate p-value."""
    n = x.shape[1]
    largest = np.abs(np.cumsum(2 * stats.rankdata(x, axis=1) - n - 1, axis=1)).max(1)
    return 2 * np.exp(-6 * largest**2 / (n**3 + n**2))


def noise(design):
    return streams.draw(design, RUNS, N, seed=300)


def table(tests, cases):
    """`cases` are (name, series, least, most), with the bounds in percent for the first test."""
    rows = []
    for name, x, least, most in cases:
        rates = [np.mean(test(x) <= 0.05) for test in tests.values()]
        report.target(name, 100 * rates[0], least, most)
        rows.append([name, *map(report.percent, rates)])
    return report.markdown(pd.DataFrame(rows, columns=["Series", *tests]))


def variance():
    tests = {
        "`variance_test`": lambda x: hc.variance_test(x).pvalue,
        "with HUCM": lambda x: hc.variance_test(x, "HUCM").pvalue,
        "Inclán-Tiao": cusum_of_squares,
    }
    designs = ("normal", "t4", "AR 0.8", "GARCH(0.2 0.7)", "GARCH(0.1 0.8)")
    cases = [(design, noise(design), 2, 8) for design in designs] + [
        ("GARCH(0.1 0.85)", noise("GARCH(0.1 0.85)"), 0, 100),
        ("AR 0.5, mean steps by 3", noise("AR 0.5") + 3 * (np.arange(N) >= N / 4), 2, 8),
        ("**sd × 1.25**", noise("normal") * (1 + LATE / 4), 78, 100),
        ("**GARCH(0.2 0.7), sd × 2**", noise("GARCH(0.2 0.7)") * (1 + LATE), 0, 100),
        ("**sd × 2, N = 100**", noise("normal")[:, :100] * np.repeat([1, 2], 50), 40, 100),
    ]
    return {"variance": table(tests, cases)}


def ranks():
    tests = {
        "`rank_test`": lambda x: hc.rank_test(x).pvalue,
        "`mean_test`": lambda x: hc.mean_test(x).pvalue,
        "Pettitt": pettitt,
    }
    designs = ("t2", "counts", "AR 0.5", "AR 0.5, bursts", "AR 0.8, burst")
    cases = [(design, noise(design), 3, 7.5) for design in designs] + [
        ("exponential, sd triples", noise("exponential, sd triples"), 0, 100),
        ("**t2, step of 0.4**", noise("t2") + 0.4 * LATE, 76, 100),
        ("**normal, step of 0.25**", noise("normal") + 0.25 * LATE, 0, 100),
    ]
    return {"ranks": table(tests, cases)}


if __name__ == "__main__":
    sys.exit(report.main("monitoring-evidence.md", variance, ranks))
