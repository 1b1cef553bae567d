"""The smallest shift that HUCM finds with 80% power when the noise grows fourfold, by Newton's method."""

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax import core

N, POWER = 200, 0.8
LATE = jnp.arange(N) >= N // 2


def draw(seed: int) -> Array:
    return jax.random.normal(jax.random.key(seed), (4000, N)) * jnp.where(LATE, 4, 1)[None]


def power(shift: Array, noise: Array) -> tuple[Array, Array]:
    """The smooth rate, and the plain one."""
    logs = jax.vmap(lambda errors: core.mean_test(errors + shift * LATE, "HUCM").log_pvalue)(noise)
    return core.smooth_rejection_rate(logs, 0.05), jnp.mean(logs <= jnp.log(0.05))


@jax.jit
def newton_step(shift: Array, noise: Array) -> tuple[Array, Array]:
    smooth, slope, plain = jax.jvp(lambda s: power(s, noise), [shift], [jnp.ones_like(shift)], has_aux=True)
    return shift - (smooth - POWER) / slope, plain


def main() -> float:
    shift, noise = jnp.float32(1), draw(0)
    for _ in range(5):
        shift, _ = newton_step(shift, noise)
    _, fresh = newton_step(shift, draw(1))
    print(f"A shift of {shift:.2f} is found in {fresh:.1%} of fresh draws.")
    return float(fresh)


if __name__ == "__main__":
    main()
