"""Why a series could not be tested. Failures are data, so that one series never spoils its batch."""

from enum import IntEnum

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


class Status(IntEnum):
    """The codes in a result's `status`. The host interface reports their names in lower case."""

    OK = 0
    TOO_SHORT = 1
    MISSING = 2
    INFINITE = 3
    CONSTANT = 4
    BAD_BANDWIDTH = 5
    NO_VARIANCE = 6
    COLLINEAR = 7
    PERFECT_FIT = 8
    NOT_CONVERGED = 9
    SHORT_SIDE = 10


def first_failure(*checks: tuple[ArrayLike, ArrayLike]) -> Array:
    """The code of the first (failed, code) pair that failed, or OK."""
    status = jnp.int32(Status.OK)
    for failed, code in reversed(checks):
        status = jnp.where(failed, jnp.asarray(code, jnp.int32), status)
    return status
