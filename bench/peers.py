"""What people would run instead, one series at a time."""

import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
from statsmodels.stats.diagnostic import breaks_cusumolsresid
from statsmodels.tsa.stattools import kpss

_GEFP = """
suppressMessages(library(strucchange))
series <- as.matrix(read.table(commandArgs(TRUE)[1]))
test <- function(x) sctest(gefp(x ~ 1, fit = lm, vcov = kernHAC), functional = meanL2BB)$p.value
invisible(test(series[1, ]))
cat(replicate(5, system.time(apply(series, 1, test))[["elapsed"]]))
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


def strucchange_seconds(series: np.ndarray) -> float | None:
    """The median time per series of R's `gefp` with `kernHAC`, or None where it is not installed."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        script, data = Path(folder, "gefp.R"), Path(folder, "series.txt")
        script.write_text(_GEFP)
        np.savetxt(data, series)
        run = subprocess.run(["Rscript", script, data], capture_output=True, text=True, check=False)
    return None if run.returncode else float(np.median(np.array(run.stdout.split(), float))) / len(series)
