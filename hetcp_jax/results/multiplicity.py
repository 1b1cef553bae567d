"""P-values adjusted for testing many series."""

import numpy as np

from hetcp_jax.options import ADJUSTMENTS, choose


def _holm(pvalues: np.ndarray) -> np.ndarray:
    order = np.argsort(pvalues)
    adjusted = np.empty_like(pvalues)
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(pvalues), 0, -1))
    return np.minimum(adjusted, 1)


def adjust(pvalues: np.ndarray, method: str) -> np.ndarray:
    """Adjust over the whole array. Series that were not tested stay NaN and do not count."""
    from scipy.stats import false_discovery_control  # takes half a second to import

    method = choose("adjustment", method, ADJUSTMENTS)
    adjusted = np.array(pvalues, np.float64)
    tested = ~np.isnan(adjusted)
    if tested.any():
        found = adjusted[tested]
        adjusted[tested] = _holm(found) if method == "holm" else false_discovery_control(found, method=method)
    return adjusted[()]
