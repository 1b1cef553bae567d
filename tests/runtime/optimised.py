"""Run as a script: one of `gpu_cases.CASES` as a large job runs it, with its answers saved to a file."""

import sys

import gpu_cases
import numpy as np

from hetcp_jax.questions.monitoring import watchlist
from hetcp_jax.runtime import effort, programs
from hetcp_jax.study import counting


def optimised_only(quick, tiled, options=programs.cpu_options):
    assert not quick
    return options(quick, tiled)


if __name__ == "__main__":
    name, count, n, dtype, path = sys.argv[1:]
    effort._SMALL_VALUES = watchlist._SMALL_VALUES = counting._QUICK_COST = -1
    programs.cpu_options = optimised_only
    case = gpu_cases.CASES[name]
    np.savez(path, **case.answers(case.ask(case.data(int(count), int(n)), dtype)))
