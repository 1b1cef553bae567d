"""Every question through an accelerator's plans and branches, with the CPU standing in for it."""

import gpu_cases
import pytest
import stand_in

from tests.marks import slow_except

COUNT, N = 24, 128
# The gradient takes no branch of its own, and `tests/core/numerics` differentiates through each.
NAMES = [name for name in gpu_cases.CASES if name != "gradient of the default"]


@pytest.mark.parametrize("name", slow_except(NAMES, "mean_test, HUCM"))
def test_it_gives_the_answers_of_the_cpu_and_no_call_loops_over_the_batch(name):
    case, texts = gpu_cases.CASES[name], []
    x = case.data(COUNT, N)
    expected = case.answers(case.ask(x, "float64"))

    def also_for_cuda(lower, *arguments):
        texts.append(lower(*arguments, "cuda").as_text())
        return lower(*arguments)

    with stand_in.accelerator(2**32), stand_in.in_miniature(), stand_in.lowering_by(also_for_cuda):
        found = case.answers(case.ask(x, "float64"))
    assert gpu_cases.agreement(found, expected, "float64") == 1
    assert texts and stand_in.looping_calls("\n".join(texts)) == []
