"""A logarithm for large arrays. On a CPU, JAX 0.10 calls the C library for each float64 value."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_FRACTION_BITS, _BIAS = 52, 1023
_ONE, _ROOT_HALF, _WHOLE = np.array([1, 0.5**0.5, 2.0**_FRACTION_BITS]).view(np.uint64)
# Of the series of atanh, for an argument of up to 0.172.
_TERMS = 10


def _from_bits(x: Array) -> Array:
    """x is 2^e m, with m within a factor √2 of 1, and log m = 2 atanh((m - 1) / (m + 1))."""

    def as_float(bits: Array) -> Array:
        return jax.lax.bitcast_convert_type(bits, x.dtype)

    bits = jax.lax.bitcast_convert_type(x, np.uint64) + (_ONE - _ROOT_HALF)
    exponent = as_float((bits >> _FRACTION_BITS) | _WHOLE) - (2.0**_FRACTION_BITS + _BIAS)
    mantissa = as_float((bits & (2**_FRACTION_BITS - 1)) + _ROOT_HALF)
    z, total = (mantissa - 1) / (mantissa + 1), 0 * x  # NaN if x is not finite
    for term in reversed(range(_TERMS)):
        total = total * z**2 + 2 / (2 * term + 1)
    return exponent * math.log(2) + z * total


@jax.custom_jvp
def quick_log(x: Array) -> Array:
    """log x, for positive and finite x."""
    return _from_bits(x) if x.dtype == jnp.float64 and jax.__version_info__ < (0, 12) else jnp.log(x)


quick_log.defjvps(lambda tangent, _, x: tangent / x)
