import jax
import numpy as np
import pytest

from hetcp_jax import core
from hetcp_jax.core.mean import SIZES, transformed

BATCH = np.random.default_rng(0).normal(size=(3, 80)) * np.where(np.arange(80) < 40, 1, 4) + 8 * (
    np.arange(80) >= 40
)
BATCH[2, 5] = np.nan


def test_both_tests_batch_in_float32_and_lower_for_accelerators():
    program = jax.jit(jax.vmap(lambda x: [test(x, "HUCM") for test in (core.variance_test, core.rank_test)]))
    for result in program(BATCH.astype(np.float32)):
        assert result.status.tolist() == [0, 0, core.Status.MISSING]
        assert result.pvalue.dtype == np.float32 and (result.pvalue[:2] < 0.01).all()
    exported = jax.export.export(program, platforms=["cuda", "tpu"])(BATCH.astype(np.float32))
    assert "callback" not in exported.mlir_module()


@pytest.mark.slow
def test_the_gradient_of_the_sizes_matches_a_difference():
    total = jax.jit(jax.value_and_grad(lambda x: transformed(x, 70, SIZES)[0][:40].sum()))
    x, step = BATCH[0], 1e-6 * BATCH[1]
    gradient = np.asarray(total(x)[1])
    assert gradient @ step == pytest.approx(float(total(x + step)[0] - total(x - step)[0]) / 2, rel=1e-5)
    assert not gradient[70:].any()
