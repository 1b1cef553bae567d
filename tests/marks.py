import pytest


def slow_except(values, *quick):
    """Parameters of which only the `quick` ones are in the first run. Each other compiles its own program."""
    assert set(quick) <= set(values)
    return [pytest.param(value, marks=[pytest.mark.slow] * (value not in quick)) for value in values]
