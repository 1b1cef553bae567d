"""What the tests run in processes of their own: python -m tests.study.workers NAME ARGUMENT..."""

import itertools
import os
import signal
import sys

import jax
import jax.numpy as jnp

from hetcp_jax.cli import main
from hetcp_jax.files.output import csv_text
from hetcp_jax.study import counting
from tests.study import support

EIGENVALUE_DESIGN = {"methods": "HUCM", "grid": {"n": 32, "scale": "a3"}}


def before_call(owner, name, number, action):
    """Do `action` just before that call of `owner.name`, so that no test depends on timing."""
    original, calls = getattr(owner, name), itertools.count(1)

    def counted(*args, **kwargs):
        if next(calls) == number:
            action()
        return original(*args, **kwargs)

    setattr(owner, name, counted)


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def killed_while_saving(out):
    counting._SAVE_SECONDS = counting._WORK_PER_SAVE = 0
    # A save replaces two files. This falls between them, in the second cell.
    before_call(os, "replace", 24, die)
    main(support.command(out))


def statistic_killed(out):
    counting._SAVE_SECONDS = counting._WORK_PER_SAVE = 0
    before_call(os, "replace", 24, die)
    support.run(5000, support.OWN_DESIGN, out=out)


def smallest_eigenvalue(x):
    matrix = jnp.outer(x[:24], x[:24]) + jnp.diag(x[8:] ** 2)
    return jnp.tanh(jnp.linalg.eigh(matrix)[0][0])


def several_eigenvalues(x):
    return jax.vmap(smallest_eigenvalue)(x + jnp.arange(16.0)[:, None]).mean()


def several_devices():
    assert jax.local_device_count() == 3
    print(csv_text(support.run(5001, EIGENVALUE_DESIGN)), end="")
    # Unguarded, batches of matrices on several CPU devices can hang JAX 0.10.
    for test, replications in (smallest_eigenvalue, 20_000), (several_eigenvalues, 2000):
        rates = support.run(replications, EIGENVALUE_DESIGN, methods=test, chunk_size=256)
        assert rates["replications"][0] == replications


def member(address, rank, out):
    """Process 1 first has a bad argument, then another seed, and then it is killed at work."""
    rank = int(rank)
    jax.distributed.initialize(
        coordinator_address=address,
        num_processes=2,
        process_id=rank,
        local_device_ids=[0],
        cluster_detection_method="deactivate",
        initialization_timeout=support.TIME_LIMIT,
        coordinator_bind_address=address,
        heartbeat_timeout_seconds=support.TIME_LIMIT,
        shutdown_timeout_seconds=support.TIME_LIMIT,
        partition_index=0,
    )
    rates = support.run(5000, support.OWN_DESIGN, distributed=True, chunk_size=300 + 100 * rank)
    print(f"adjusted: {rates['adjusted_rate'][0]}", flush=True)
    if rank:
        before_call(counting._Saver, "save_if_due", 6, die)
    for own in {"alpha": 5}, {"seed": 4}, {}:
        try:
            support.run(out=out, distributed=True, **(own if rank else {}))
        except (ValueError, ConnectionError) as error:
            print(f"outcome: {error}", flush=True)
    os._exit(0)  # JAX would wait for the dead process to leave


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
