"""Every question as large jobs run it: in optimised code, and through an accelerator's plans and branches."""

import functools
import os
import subprocess
import sys
from pathlib import Path

import gpu_cases
import numpy as np
import pytest
import stand_in

from tests.marks import slow_except

COUNT, N = 24, 128
# These take no branch of their own, and `tests/core/numerics` differentiates through each.
NAMES = [name for name in gpu_cases.CASES if name not in ("gradient of the default", "mean_test, weights")]
# A case for each question, and its precision. The tests have their default, which is mixed.
OPTIMISED = dict.fromkeys(
    ["mean_test", "variance_test", "rank_test", "regression_test", "nonlinear_test"], "default"
)
OPTIMISED |= dict.fromkeys(
    [*gpu_cases.PARTS["searches"], "joint_test", "joint_segment", "learn_noise", "study of the mean"],
    "float64",
)


@functools.cache
def quickly(name):
    case = gpu_cases.CASES[name]
    return case.answers(case.ask(case.data(COUNT, N), "float64"))


@pytest.mark.slow
@pytest.mark.parametrize("name", OPTIMISED)
def test_optimised_code_gives_the_answers_of_quickly_compiled_code(name, tmp_path):
    script, path = Path(__file__).with_name("optimised.py"), tmp_path / "answers.npz"
    environment = os.environ | {"XLA_FLAGS": "", "PYTHONPATH": os.pathsep.join(sys.path)}
    arguments = name, str(COUNT), str(N), OPTIMISED[name], path
    subprocess.run([sys.executable, script, *arguments], env=environment, check=True, timeout=900)
    with np.load(path) as found:
        assert gpu_cases.agreement(dict(found), quickly(name), OPTIMISED[name]) == 1


@pytest.mark.parametrize("name", slow_except(NAMES, "mean_test, HUCM"))
def test_it_gives_the_answers_of_the_cpu_and_no_call_loops_over_the_batch(name):
    case, texts = gpu_cases.CASES[name], []
    x = case.data(COUNT, N)
    expected = quickly(name)

    def also_for_cuda(lower, *arguments):
        texts.append(lower(*arguments, "cuda").as_text())
        return lower(*arguments)

    with stand_in.accelerator(2**32), stand_in.in_miniature(), stand_in.lowering_by(also_for_cuda):
        found = case.answers(case.ask(x, "float64"))
    assert gpu_cases.agreement(found, expected, "float64") == 1
    assert texts and stand_in.looping_calls("\n".join(texts)) == []
