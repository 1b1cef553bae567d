"""From rows with gaps to the arrays of a chunk. Each step takes arrays of NumPy or of JAX.

NumPy does the work for a CPU, where it costs no compilation. An accelerator does its own, since the host
could not keep up with it.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from hetcp_jax.core.models.fit import ROUNDING_ERRORS
from hetcp_jax.runtime.devices import Hardware


def standardize(x: Any, centre: bool) -> tuple[Any, Any, Any]:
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
        # A mean that a wild value has carried off would round the other values away.
        first = xp.sort(x[:, :5], axis=1)
        offset = first[:, first.shape[1] // 2, None]
        # Differences overflow for values near the largest float; those from the midrange cannot.
        offset = xp.where(usable, xp.where(xp.isfinite(high - low), offset, high - spread), 0)
    x = x - offset
    x /= scale
    if xp is not np:
        x = xp.where(constant, x[:, :1], x)
    elif constant.any():
        np.copyto(x, x[:, :1].copy(), where=constant)
    return x, offset[:, 0], scale[:, 0]


Tree = dict[str, Any]


def is_present(y: Any, X: Any) -> Any:
    """The times at which neither y nor any regressor is NaN."""
    return y == y if X is None else (y == y) & (X == X).all(tuple(range(2, X.ndim)))


def in_front(counts: np.ndarray, width: int) -> np.ndarray:
    """Marks the first `counts[row]` of `width` places in each row."""
    return np.arange(width) < counts[:, None]


def kept_positions(present: Any, width: int) -> Any:
    """For each row `width` positions: those that are present, and then the first of them over and over."""
    xp = present.__array_namespace__()
    order = xp.argsort(~present, axis=1, stable=True)[:, :width]
    order = xp.pad(order, ((0, 0), (0, width - order.shape[1])))
    return xp.where(xp.arange(width) < present.sum(1, keepdims=True), order, order[:, :1])


def pack(x: Any, present: Any, nobs: Any, width: int) -> Any:
    """The values of (rows, time, ...) at `kept_positions`."""
    if not isinstance(x, np.ndarray):
        return x[jnp.arange(len(x))[:, None], kept_positions(present, width)]
    packed = np.empty((len(x), width, *x.shape[2:]))
    packed[:] = x[np.arange(len(x)), present.argmax(1), None]
    packed[in_front(nobs, width)] = x[present]  # several times as fast as sorting
    return packed


def kept_times(
    times: np.ndarray, present: Any, nobs: np.ndarray, width: int, hardware: Hardware | None
) -> Any:
    """The (1 or rows, time) `times` at `kept_positions`, counted from the first. See `prepare`."""
    length = width if present is None else present.shape[1]
    times = np.pad(times[:, :length], ((0, 0), (0, max(length - times.shape[1], 0))))
    xp: Any = np if hardware is None else jnp
    kept = xp.broadcast_to(xp.asarray(times), (len(nobs), length))
    kept = kept if present is None else pack(kept, present, nobs, width)
    kept = kept - kept[:, :1]
    return kept if hardware is None else jax.device_put(kept, hardware.sharding(split=True))


def prepare(y: Any, X: Any, present: Any, nobs: Any, width: int, scaling: str) -> tuple[Tree, Tree]:
    """The inputs and the units of `Observations.load`. `present` is None for rows that fill the width."""
    xp = y.__array_namespace__()
    if present is not None:
        y, X = (None if x is None else pack(x, present, nobs, width) for x in (y, X))
    inputs = {"y": y} if X is None else {"y": y, "X": X}
    units = {"offset": xp.zeros(len(y)), "scale": xp.ones(len(y))}
    if scaling != "none":
        inputs["y"], units["offset"], units["scale"] = standardize(y, scaling == "centre")
        if X is not None:
            inputs["X"], offsets, units["X_scale"] = standardize(X, scaling == "centre")
            inputs["origin"] = xp.column_stack([units["offset"] / units["scale"], offsets / units["X_scale"]])
    return inputs, units


@dataclass(frozen=True)
class DevicePreparation:
    """`prepare` as a program. Its rows come in their own dtype, and a shared X comes only once."""

    width: int
    scaling: str
    omit: bool  # whether NaN is a gap
    complete: bool  # whether all rows fill the width

    def __call__(self, split: tuple[Any, Any, Any], shared_X: Any) -> tuple[Tree, Tree, Any]:
        y, X, nobs = split
        y = y.astype(jnp.float64)
        if shared_X is not None:
            X = jnp.broadcast_to(shared_X, (len(y), *shared_X.shape[1:]))
        X = None if X is None else X.astype(jnp.float64)
        present = is_present(y, X) if self.omit else jnp.arange(y.shape[1]) < nobs[:, None]
        present = None if self.complete else present
        return *prepare(y, X, present, nobs, self.width, self.scaling), present
