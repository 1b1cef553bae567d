"""Where the error processes are stationary, and how long they take to forget their start."""

import math
from typing import Any

import jax
import numpy as np

# Enough for a persistence of 0.96.
BURN_IN = 256
# What may be left of the start after the burn-in: far below the sampling error of any study.
_REMAINDER = 1e-4
# Reached at a persistence of 0.9999. A longer burn-in would dwarf the sample, so a design must ask for it.
_LONGEST_BURN_IN = 2**17


def check_df(df: Any) -> None:
    """Refuse degrees of freedom that define no distribution."""
    if _known(df) and not 0 < df < math.inf:
        raise ValueError(f"df must be a positive, finite number, not {df}")


def check_arma(ar: Any, ma: Any) -> None:
    """Refuse coefficients that give an explosive process or a random walk."""
    if not _known(ar, ma):
        return
    for name, values in {"ar": ar, "ma": ma}.items():
        if np.ndim(values) > 1 or not np.isfinite(values).all():
            raise ValueError(f"{name} must be a finite number or a list of them, not {values}")
    # The roots of an exact unit root process come out a rounding error away from 1.
    if (root := ar_persistence(ar)) > 1 - 1e-10:
        raise ValueError(
            f"ar = {np.asarray(ar).tolist()} is explosive or has a unit root: its largest inverse root has "
            f"modulus {root:.4g}; choose coefficients that bring it below 1"
        )


def check_garch(omega: Any, alpha: Any, beta: Any) -> None:
    """Refuse parameters for which the variance is not positive and finite."""
    if _known(omega) and not 0 < omega < math.inf:
        raise ValueError(f"omega must be a positive, finite number, not {omega}")
    if not _known(alpha, beta):
        return
    if not (alpha >= 0 and beta >= 0):
        raise ValueError(f"alpha and beta must be 0 or more, not {alpha} and {beta}")
    if alpha + beta >= 1:
        raise ValueError(
            f"alpha + beta = {alpha} + {beta} is explosive: the variance grows without bound; "
            "choose values whose sum is below 1"
        )


def ar_persistence(ar: Any) -> float:
    """The rate at which an autoregression forgets: the largest modulus of its inverse roots."""
    return float(abs(np.roots([1.0, *-np.atleast_1d(np.asarray(ar, float))])).max(initial=0.0))


def burn_in_for(persistence: float) -> int:
    """A burn-in that outlasts `persistence`; a power of two, so that similar processes share a program."""
    steps = BURN_IN
    while persistence**steps > _REMAINDER:
        steps *= 2
        if steps > _LONGEST_BURN_IN:
            raise ValueError(
                f"a persistence of {persistence:.10g} needs more than {_LONGEST_BURN_IN:,} steps to reach "
                "stationarity; lower it, or set burn_in yourself"
            )
    return steps


def _known(*values: Any) -> bool:
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))
