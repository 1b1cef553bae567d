import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.signal import lfilter

from hetcp_jax.core.panel.factors import find_factors
from hetcp_jax.core.panel.series import cleaned

find = jax.jit(lambda X: find_factors(cleaned(X), jnp.float64(X.shape[1])))


@pytest.mark.slow
@pytest.mark.parametrize("phi", [0.85, 0.95, 1])
def test_one_factor_in_slow_noise_is_found_once_and_has_no_steps(phi):
    def is_right(seed):
        values = lfilter([1], [1, -phi], np.random.default_rng(seed).normal(size=(301, 200)))
        found = find(values[1:] + values[0])
        return np.isfinite(found.values).any(1).sum() == 1 and not found.steps.any()

    with jax.enable_x64(True):
        assert sum(map(is_right, range(20))) >= 19
