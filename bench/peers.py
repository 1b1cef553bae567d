"""What people would run instead, one series at a time."""

import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy import stats
from statsmodels.stats.diagnostic import breaks_cusumolsresid
from statsmodels.tsa.stattools import kpss

_GEFP = """
suppressMessages(library(strucchange))
series <- as.matrix(read.table(commandArgs(TRUE)[1]))
test <- function(x) sctest(gefp(x ~ 1, fit = lm, vcov = kernHAC), functional = meanL2BB)$p.value
invisible(test(series[1, ]))
cat(replicate(5, system.time(apply(series, 1, test))[["elapsed"]]))
"""
_MEFP = """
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


def bare_cusum(x: np.ndarray) -> np.ndarray:
    """The CM statistic along the last axis, with no p-value: the floor for any implementation."""
    sums = np.cumsum(x - x.mean(-1, keepdims=True), -1)
    return np.einsum("...t,...t", sums, sums) / x.shape[-1] ** 2


def pelt(x: np.ndarray, variance: float | None = None) -> np.ndarray:
    """Least squares PELT with the penalty 2 log N times the variance, by default that of the differences."""
    import ruptures

    penalty = 2 * np.log(len(x)) * (variance or np.var(np.diff(x)) / 2)
    return np.array(ruptures.KernelCPD("linear", min_size=3).fit(x).predict(pen=penalty)[:-1])


def paper_recipe(x: np.ndarray, rng: np.random.Generator, terms: int = 50, draws: int = 10_000) -> float:
    """HUCM as the paper computes it: eigenvalues of the full kernel, and simulated sums."""
    n = len(x)
    clock = np.cumsum((x - x.mean()) ** 2) / n
    b, t = clock[:-1], np.arange(1, n) / n
    kernel = np.minimum.outer(b, b) - np.outer(t, b) - np.outer(b, t) + clock[-1] * np.outer(t, t)
    weights = np.linalg.eigvalsh(kernel / n)[-terms:]
    sums = rng.standard_normal((draws, terms)) ** 2 @ weights
    return float(np.sum(sums > bare_cusum(x)) + 1) / (draws + 1)


def kpss_pvalues(series: np.ndarray) -> list[float]:
    """statsmodels clips these to the range from 0.01 to 0.1."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [kpss(x)[1] for x in series]


def ols_cusum_pvalues(series: np.ndarray) -> list[float]:
    return [breaks_cusumolsresid(x - x.mean(), ddof=1)[1] for x in series]


def least_squares_date(x: np.ndarray) -> np.ndarray:
    n = x.shape[-1]
    k = np.arange(1, n)
    cusum = np.cumsum(x - x.mean(axis=-1, keepdims=True), axis=-1)[:, :-1]
    return np.argmax(cusum**2 / (k * (n - k)), axis=-1) + 1


def cusum_of_squares(x: np.ndarray) -> np.ndarray:
    """Inclán and Tiao's test, with its limit law."""
    sums = np.cumsum((x - x.mean(1, keepdims=True)) ** 2, axis=1)
    n = x.shape[1]
    return stats.kstwobign.sf(np.sqrt(n / 2) * np.abs(sums / sums[:, -1:] - np.arange(1, n + 1) / n).max(1))


def pettitt(x: np.ndarray) -> np.ndarray:
    """With his approximate p-value."""
    n = x.shape[1]
    largest = np.abs(np.cumsum(2 * stats.rankdata(x, axis=1) - n - 1, axis=1)).max(1)
    return 2 * np.exp(-6 * largest**2 / (n**3 + n**2))


def _in_r(code: str, series: np.ndarray, *arguments: object) -> list[np.ndarray]:
    """The numbers in each line that a script prints, or none where R or its package is not installed."""
    if not shutil.which("Rscript"):
        print("strucchange did not run: R is not installed", file=sys.stderr)
        return []
    with tempfile.TemporaryDirectory() as folder:
        script, data = Path(folder, "peer.R"), Path(folder, "series.txt")
        script.write_text(code)
        np.savetxt(data, series, "%.6g")
        command = ["Rscript", script, data, *map(str, arguments)]
        run = subprocess.run(command, capture_output=True, text=True, check=False)
    if run.returncode:
        print(f"strucchange did not run: {run.stderr.strip()}", file=sys.stderr)
        return []
    return [np.array(line.split(), float) for line in run.stdout.splitlines()]


def strucchange_seconds(series: np.ndarray) -> float | None:
    """The median time per series of R's `gefp` with `kernHAC`."""
    times = _in_r(_GEFP, series)
    return float(np.median(times)) / len(series) if times else None


def strucchange_alarms(series: np.ndarray, history: int) -> dict[str, np.ndarray]:
    """For two of its monitors, the position of the alarm in each series, or -1."""
    names = "OLS-CUSUM", "OLS-MOSUM"
    return dict(zip(names, _in_r(_MEFP, series, history, *names), strict=False))
