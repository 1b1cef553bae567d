"""What can be learnt of an accelerator without one: its plans and branches on a CPU, and its lowering."""

import contextlib
import math
import re
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

from hetcp_jax.core.numerics import compiler
from hetcp_jax.runtime import devices, effort, programs
from hetcp_jax.study import program

# Library calls that take a batch at once on CUDA, by the name of their target. Any other counts as a loop.
_BATCHED = ("cusolver_syevd_ffi", "cusolver_potrf_ffi")
_CALL = re.compile(r"custom_call @([\w.$]+)\(.* : \((.*)\) -> ")


@contextlib.contextmanager
def accelerator(memory: int) -> Iterator[None]:
    """The CPU passes for an accelerator with so many bytes."""
    with mock.patch.object(devices, "accelerator_memory", lambda device: memory):
        yield


@contextlib.contextmanager
def in_miniature() -> Iterator[None]:
    """No job is too small for the accelerator, and a few short series fill its tile."""
    with (
        mock.patch.object(devices, "_HOST_VALUES", -1),
        mock.patch.object(effort, "_SMALL_VALUES", 0),
        mock.patch.object(compiler, "ACCELERATOR_TILE", 2**9),
    ):
        yield


@contextlib.contextmanager
def lowering_by(replacement: Callable[..., Any]) -> Iterator[None]:
    """`replacement(lower, function, split, shared, hardware)` lowers the programs for accelerators."""
    lower = programs.lower

    def patched(function: Any, split: Any, shared: Any, hardware: devices.Hardware) -> Any:
        arguments = function, split, shared, hardware
        return replacement(lower, *arguments) if hardware.accelerator else lower(*arguments)

    with mock.patch.object(programs, "lower", patched), mock.patch.object(program, "lower", patched):
        yield


def looping_calls(lowered_for_cuda: str) -> list[str]:
    """The library calls that would take a batch one member at a time, or leave the device."""
    found = []
    for target, types in _CALL.findall(lowered_for_cuda):
        shapes = [[int(size) for size in re.findall(r"(\d+)x", own)] for own in re.findall("<(.*?)>", types)]
        *batch, _, columns = [1, 1, *(shapes[-1] if shapes else ())]
        if target == "cusparse_gtsv2_ffi":
            loops = math.prod(batch) > 1 and columns > 1
        elif target.startswith("cu"):
            loops = math.prod(batch) > 1 and target not in _BATCHED
        else:
            loops = "callback" in target or "lapack" in target
        if loops:
            found.append(f"{target}({types})")
    return found
