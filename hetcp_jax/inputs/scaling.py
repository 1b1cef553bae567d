"""Centring and scaling in float64, so that a cast to float32 loses only rounding."""

from typing import Any

import numpy as np

from hetcp_jax.core.models.fit import ROUNDING_ERRORS


def standardize(x: Any, nobs: Any, centre: bool) -> tuple[Any, Any, Any]:
    """Bring (rows, time, ...) to order one along time. Padding must repeat a row's first value.

    A row that is constant to rounding becomes exactly constant; one with NaN or infinity keeps them.
    `x` is an array of JAX or of NumPy.
    """
    xp = x.__array_namespace__()
    high, low = x.max(1, keepdims=True), x.min(1, keepdims=True)
    size, spread = xp.maximum(high, -low), high / 2 - low / 2
    usable = xp.isfinite(size)
    constant = usable & (spread <= ROUNDING_ERRORS / 2 * np.finfo(x.dtype).eps * size)
    scale = spread if centre else size
    scale = xp.where(usable & (scale > 0), scale, 1)
    offset = xp.zeros_like(scale)
    if centre:
        counts = nobs.reshape(-1, *[1] * (x.ndim - 1))
        offset = (x.sum(1, keepdims=True) - (x.shape[1] - counts) * x[:, :1]) / counts
        # The sum overflows for values near the largest float; the midrange cannot.
        offset = xp.where(usable, xp.where(xp.isfinite(offset), offset, high - spread), 0)
    x = x - offset
    x /= scale
    if xp is not np:
        x = xp.where(constant, x[:, :1], x)
    elif constant.any():
        np.copyto(x, x[:, :1].copy(), where=constant)
    return x, offset[:, 0], scale[:, 0]
