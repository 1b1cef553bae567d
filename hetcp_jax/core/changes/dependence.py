"""How much of a series of residuals its own past explains.

The noise models predict a value from averages of earlier ones. Single lags give autoregressions. An
exponentially weighted average gives ARMA(1, 1), whose faint but long memory is the easiest to take for steps.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

# Rates at which the weighted averages forget: the moving-average roots on offer.
_DECAYS = (-0.8, -0.4, 0.4, 0.65, 0.8)
_MOST_LAGS = 6
# A model may have one coefficient for this many values.
_VALUES_PER_COEFFICIENT = 15
# Deviance that a coefficient must save.
_COEFFICIENT_PRICE = 3.0
# In units of the expected variance. Fits that leave less than this are all equally perfect.
_LEAST_VARIANCE = 1e-4
# Keeps the normal equations solvable when the predictors are collinear.
_RIDGE = 1e-12


class Dependence(NamedTuple):
    """The best noise model for some residuals."""

    deviance: float  # -2 log likelihood up to a constant, plus the price of the coefficients
    innovations: np.ndarray  # what the past does not predict
    gain: float  # the share of a lasting shift that stays in the innovations: 1 - ρ for AR(1)


@functools.cache
def _models(most_coefficients: int) -> np.ndarray:
    """Which predictors each model uses: the lags come first, then the weighted averages."""
    count = _MOST_LAGS + len(_DECAYS)
    chosen = [list(range(order)) for order in range(1, _MOST_LAGS + 1)]
    chosen += [[*lags, average] for lags in ([0], [0, 1]) for average in range(_MOST_LAGS, count)]
    return np.array([np.isin(range(count), used) for used in [[], *chosen] if len(used) <= most_coefficients])


def _past(residuals: np.ndarray) -> np.ndarray:
    """The predictors of each value, as rows. The first value stands in for the time before the series."""
    n = len(residuals)
    padded = np.concatenate([np.full(_MOST_LAGS, residuals[0]), residuals])
    lags = [padded[_MOST_LAGS - lag :][:n] for lag in range(1, _MOST_LAGS + 1)]
    pair = np.stack([lags[0], np.ones(n)])
    sums = (lfilter([1], [1, -decay], pair) for decay in _DECAYS)
    return np.stack(lags + [total / mass for total, mass in sums])


def fit_noise(residuals: np.ndarray, weights: np.ndarray) -> Dependence:
    """Fit every model by weighted least squares, given the first value, and keep the best."""
    n, past = len(residuals), _past(residuals)
    used = _models(min(max(n // _VALUES_PER_COEFFICIENT, 1), _MOST_LAGS))
    weighted = past[:, 1:] * weights[1:]
    gram, target = weighted @ past[:, 1:].T, weighted @ residuals[1:]
    ridge = np.diag(_RIDGE * np.diag(gram) + _LEAST_VARIANCE)
    systems = gram * (used[:, :, None] & used[:, None, :]) + ridge
    coefficients = np.linalg.solve(systems, (used * target)[..., None])[..., 0]
    squares = np.maximum(weights[1:] @ residuals[1:] ** 2 - coefficients @ target, 0)
    deviances = (n - 1) * np.log(squares / n + _LEAST_VARIANCE) + _COEFFICIENT_PRICE * used.sum(1)
    best = coefficients[deviances.argmin()]
    return Dependence(deviances.min(), residuals - best @ past, max(1 - best.sum(), 0))
