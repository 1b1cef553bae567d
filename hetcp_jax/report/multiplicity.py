"""P-values adjusted for testing many series."""

import numpy as np

from hetcp_jax.options import ADJUSTMENTS, choose


def _holm(pvalues: np.ndarray) -> np.ndarray:
    order = np.argsort(pvalues)
    adjusted = np.empty_like(pvalues)
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(pvalues), 0, -1))
    return np.minimum(adjusted, 1)


def _step_up(pvalues: np.ndarray, dependent: bool) -> np.ndarray:
    """Benjamini-Hochberg, or -Yekutieli. SciPy has both, but takes half a second to import them."""
    order, ranks = np.argsort(pvalues)[::-1], np.arange(len(pvalues), 0, -1)
    factor = len(pvalues) * (np.sum(1 / ranks) if dependent else 1)
    adjusted = np.empty_like(pvalues)
    adjusted[order] = np.minimum.accumulate(pvalues[order] * (factor / ranks))
    return np.minimum(adjusted, 1)


def adjust(pvalues: np.ndarray, method: str) -> np.ndarray:
    """Adjust over the whole array. Series that were not tested stay NaN and do not count."""
    method = choose("adjustment", method, ADJUSTMENTS)
    adjusted = np.array(pvalues, np.float64)
    tested = ~np.isnan(adjusted)
    if tested.any():
        found = adjusted[tested]
        adjusted[tested] = _holm(found) if method == "holm" else _step_up(found, dependent=method == "by")
    return adjusted[()]
