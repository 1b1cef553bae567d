import jax.numpy as jnp
import numpy as np

from hetcp_jax.core.numerics.robust import jump_sizes


def test_a_rounding_error_between_ties_is_no_jump():
    x = jnp.array([0.3, np.nextafter(0.3, 1), 0.7, 0.7, 0.7 + 1e-12, 5.0])
    np.testing.assert_allclose(jump_sizes(x, jnp.float64(5)), [0, 0, 0.4, 0, 1e-12, 0], rtol=1e-3, atol=0)
