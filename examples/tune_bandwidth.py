"""Tune a bandwidth by gradient descent: the most power at a size of 5%, checked on fresh draws."""

import jax
import jax.numpy as jnp
import optax
from jax import Array

from hetcp_jax import core, study

N, SIZE = 100, 0.05
STEP = 0.8 * (jnp.arange(N) >= N // 2)


def draw(seed: int, count: int) -> Array:
    keys = jax.random.split(jax.random.key(seed), count)
    return jax.vmap(lambda key: study.arma(key, N, ar=0.3))(keys)


def log_pvalues(bandwidth: Array, noise: Array) -> Array:
    """Two rows: without the change, and with it."""

    def test(x: Array) -> Array:
        return core.mean_test(x, "SCCM", lrv="parzen", bandwidth=bandwidth).log_pvalue

    return jax.vmap(jax.vmap(test))(jnp.stack([noise, noise + STEP]))


def loss(log_bandwidth: Array, noise: Array) -> Array:
    size, power = core.smooth_rejection_rate(log_pvalues(jnp.exp(log_bandwidth), noise), SIZE, axis=1)
    return 10 * jax.nn.relu(jnp.log(size / SIZE)) ** 2 - power


def main() -> tuple[float, float]:
    start, steps = jnp.log(2.0), 30
    optimizer, gradient = (
        optax.adam(optax.cosine_decay_schedule(0.2, steps), b1=0.5, b2=0.5),
        jax.jit(jax.jacfwd(loss)),
    )
    tuned, state, noise = start, optimizer.init(start), draw(0, 2500)
    for _ in range(steps):
        update, state = optimizer.update(gradient(tuned, noise), state)
        tuned = optax.apply_updates(tuned, update)

    fresh = draw(1, 2500)
    for name, bandwidth in (("start", jnp.exp(start)), ("tuned", jnp.exp(tuned))):
        size, power = jnp.mean(jax.jit(log_pvalues)(bandwidth, fresh) <= jnp.log(SIZE), 1)
        print(f"{name}: bandwidth {bandwidth:.1f}, size {size:.1%}, power {power:.1%} on fresh draws")
    return float(size), float(power)


if __name__ == "__main__":
    main()
