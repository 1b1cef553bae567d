from pathlib import Path

import jax
import pytest


@pytest.fixture(autouse=True)
def core_in_float64(request):
    """Core functions follow the caller's precision. Everything above them must set its own."""
    if Path(__file__).parent / "core" in request.path.parents:
        with jax.enable_x64(True):
            yield
    else:
        yield
