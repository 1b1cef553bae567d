"""Coverage and width of the 95% interval for the date of one change, beside plain least squares.

python bench/dating.py [--docs]
"""

import sys

import jax
import numpy as np
import pandas as pd
import report
from change_designs import draw, levels

from hetcp_jax.core import locate_change

REPLICATIONS = 1000
# N, the index of the change, its size, noise, scale
DESIGNS = [
    (400, 200, 1.5, "AR 0.3", "constant"),
    (400, 200, 1.5, "AR 0.3", "1 to 0.25"),
    (400, 200, 4.0, "AR 0.3", "1 to 4"),
    (400, 200, 0.5, "white", "constant"),
    (400, 200, 0.5, "AR 0.3", "constant"),
    (400, 200, 5.0, "white", "constant"),
    (400, 40, 1.5, "AR 0.3", "constant"),
    (400, 120, 1.5, "AR 0.3", "1 to 4"),
    (400, 280, 4.0, "AR 0.3", "1 to 4"),
    (400, 200, 1.5, "AR 0.3", "sine"),
    (400, 120, 1.0, "AR 0.3", "late burst x8"),
    (400, 120, 1.0, "AR 0.3", "end burst x8"),
    (400, 320, 3.0, "AR 0.3", "late burst x8"),
    (400, 200, 2.5, "AR 0.7", "constant"),
    (400, 200, 5.0, "AR 0.9", "constant"),
    (400, 200, 1.0, "AR -0.5", "constant"),
    (400, 200, 1.5, "ARMA 0.8, -0.5", "constant"),
    (400, 200, 1.5, "t3", "constant"),
    (400, 200, 1.0, "exponential", "constant"),
    (400, 200, 0.2, "rare events", "constant"),
    (20, 10, 2.0, "white", "constant"),
    (60, 30, 1.5, "AR 0.3", "constant"),
    (4000, 2000, 0.4, "AR 0.3", "constant"),
]
locate = jax.jit(jax.vmap(locate_change))


def least_squares_date(x):
    n = x.shape[-1]
    k = np.arange(1, n)
    cusum = np.cumsum(x - x.mean(axis=-1, keepdims=True), axis=-1)[:, :-1]
    return np.argmax(cusum**2 / (k * (n - k)), axis=-1) + 1


def measure(n, date, shift, noise, scale):
    x = draw(REPLICATIONS, n, noise, scale, date, shift) + levels(n, [date], [0, shift])
    with jax.enable_x64(True):
        change = jax.device_get(locate(x))
    low, high = change.interval.T
    return {
        "covered": 100 * np.mean((low <= date) & (date <= high)),
        "median_width": np.median(high - low),
        "mean_error": np.mean(abs(change.index - date)),
        "least_squares_error": np.mean(abs(least_squares_date(x) - date)),
    }


def dating():
    designs = pd.DataFrame(DESIGNS, columns=["n", "date", "shift", "noise", "scale"])
    table = designs.join(pd.DataFrame([measure(*design) for design in DESIGNS]))
    report.save("dating", table)
    print(table.round(1).to_string(), file=sys.stderr)
    steady, ratio = table.scale == "constant", table.mean_error / table.least_squares_error
    coverage = report.bounded("coverage", table.covered, least=92)
    constant, moving = (
        report.bounded("error", ratio[rows].dropna(), form=".2f") for rows in (steady, ~steady)
    )
    return {
        "dating": f"Over {len(table)} designs of {REPLICATIONS:,} series, it covered "
        f"the date in {coverage}%. "
        f"Its mean error was {constant} times that of plain least squares under a constant variance, "
        f"and {moving} times under a moving one."
    }


if __name__ == "__main__":
    sys.exit(report.main("changes-evidence.md", dating))
