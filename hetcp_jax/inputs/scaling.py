"""Centring and scaling in float64, so that a cast to float32 loses only rounding."""

import numpy as np

from hetcp_jax.core.models.fit import ROUNDING_ERRORS


def standardize(x: np.ndarray, nobs: np.ndarray, centre: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Bring (rows, time, ...) to order one along time, in place. Padding must repeat a row's first value.

    A row that is constant to rounding becomes exactly constant; one with NaN or infinity keeps them.
    """
    high, low = x.max(1, keepdims=True), x.min(1, keepdims=True)
    size, spread = np.maximum(high, -low), high / 2 - low / 2
    constant = spread <= ROUNDING_ERRORS / 2 * np.finfo(x.dtype).eps * size
    usable = np.isfinite(size)
    scale = spread if centre else size
    scale = np.where(usable & (scale > 0), scale, 1)
    offset = np.zeros_like(scale)
    if centre:
        counts = nobs.reshape(-1, *[1] * (x.ndim - 1))
        offset = (x.sum(1, keepdims=True) - (x.shape[1] - counts) * x[:, :1]) / counts
        # The sum overflows for values near the largest float; the midrange cannot.
        offset = np.where(usable, np.where(np.isfinite(offset), offset, high - spread), 0)
        x -= offset
    x /= scale
    if (constant & usable).any():
        np.copyto(x, x[:, :1].copy(), where=constant & usable)
    return x, offset[:, 0], scale[:, 0]
