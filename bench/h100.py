"""Compiling a question for an H100 on a machine without one. Its programs are read, and never run.

The question is asked as usual, so it makes its usual plan, but each program for the card answers with zeros.
It needs the packages that `MISSING` names, and has been seen to work with JAX 0.11.2.
"""

import importlib.util
import os
import re
import time
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np
import stand_in
from jax.experimental import topologies

from hetcp_jax.core.numerics.compiler import GPU_OPTIONS
from hetcp_jax.runtime import programs
from hetcp_jax.runtime.devices import Hardware

NAME = "NVIDIA H100 80GB HBM3"
# JAX takes three quarters of a card.
MEMORY = 3 * 84_942_979_072 // 4
MISSING = (
    f"--compile-only needs CUDA's compiler: pip install jax-cuda13-plugin=={jax.__version__} "
    f"jax-cuda13-pjrt=={jax.__version__} nvidia-cuda-nvcc nvidia-nvvm"
)

_KERNELS = ("fusion", "custom-call", "copy", "sort", "fft", "cholesky", "triangular-solve")
_INSTRUCTION = re.compile(r"^ +(?:ROOT )?\S+ = .*? ([a-z][a-z-]*)\((.*)$", re.M)
_COMPUTATION = re.compile(r"^(ENTRY )?%?(\S+) \([^\n]*\{\n(.*?)^\}", re.M | re.S)


def toolkit() -> Path | None:
    """The folder of CUDA's compiler, unless a package is missing."""
    nvidia = importlib.util.find_spec("nvidia")
    folders = [Path(root, "cu13") for root in (nvidia and nvidia.submodule_search_locations) or ()]
    found = next((folder for folder in folders if (folder / "bin" / "ptxas").exists()), None)
    return found if importlib.util.find_spec("jax_cuda13_plugin") else None


def environment() -> dict[str, str]:
    """For a process that has not used JAX yet."""
    cuda = toolkit()
    flags = f"{os.environ.get('XLA_FLAGS', '')} --xla_gpu_cuda_data_dir={cuda}"
    return {"XLA_FLAGS": flags, "PATH": f"{cuda / 'bin'}{os.pathsep}{os.environ['PATH']}"}


def count_kernels(optimised: str) -> tuple[int, int]:
    """The kernels of a compiled program, and the launches of one run.

    A loop counts for its number of turns, or for one if that depends on the data. A branch counts for its
    longest side. A library call counts as one kernel.
    """
    found = _COMPUTATION.findall(optimised)
    bodies = {name: body for _, name, body in found}

    @cache
    def counts(name: str) -> tuple[int, int]:
        kernels = launches = 0
        for operation, rest in _INSTRUCTION.findall(bodies[name]):
            if operation in _KERNELS:
                kernels, launches = kernels + 1, launches + 1
            elif operation in ("while", "conditional", "call", "async-start"):
                called = [counts(word) for word in re.findall(r"%([\w.-]+)", rest) if word in bodies]
                known = re.search(r'"known_trip_count":\{"n":"(\d+)"', rest)
                kernels += sum(own for own, _ in called)
                each = (max if operation == "conditional" else sum)(own for _, own in called)
                launches += each * (int(known[1]) if known else 1)
        return kernels, launches

    return counts(next(name for entry, name, _ in found if entry))


def count_unordered_sums(optimised: str) -> int:
    """The scatters that add floats in whichever order the threads arrive."""
    adding = {name for _, name, body in _COMPUTATION.findall(optimised) if " add(" in body}
    scatters = re.findall(r"= f\d+\S* scatter\((.*)to_apply=%([\w.-]+)", optimised)
    return sum(name in adding and "unique_indices=true" not in rest for rest, name in scatters)


class _Unrun:
    """Takes the place of a lowered program, and then of the compiled one."""

    def __init__(self, lowered: Any, began: float) -> None:
        self.lowered, self.seconds, self.runs = lowered, time.perf_counter() - began, 0
        self.as_text = lowered.as_text

    def compile(self, options: Any) -> "_Unrun":
        """The `options` are those of the CPU that stands in."""
        began = time.perf_counter()
        compiled = self.lowered.compile(GPU_OPTIONS)
        self.seconds += time.perf_counter() - began
        optimised = compiled.as_text()
        self.kernels, self.launches = count_kernels(optimised)
        self.unordered = count_unordered_sums(optimised)
        self.memory_analysis = compiled.memory_analysis
        return self

    def __call__(self, *arguments: Any) -> Any:
        self.runs += 1
        return jax.tree.map(lambda like: np.zeros(like.shape, like.dtype), self.lowered.out_info)


def compile_for(ask: Callable[[], Any]) -> dict[str, Any]:
    """The totals of the programs that `ask` would run on the card."""
    description = Path(__file__).with_name("h100.txtpb").read_text()
    card = topologies.get_topology_desc(platform="cuda", target_config=description, topology="1x1x1").devices
    made: list[_Unrun] = []

    def for_the_card(lower: Callable[..., Any], function: Any, split: Any, shared: Any, _: Hardware) -> Any:
        began = time.perf_counter()
        made.append(_Unrun(lower(function, split, shared, Hardware(tuple(card), MEMORY)), began))
        return made[-1]

    with stand_in.accelerator(MEMORY), stand_in.lowering_by(for_the_card), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the zeros
        ask()
    return {
        "programs": len(made),
        "unused": sum(not each.runs for each in made),
        "compilation": sum(each.seconds for each in made),
        "kernels": sum(each.kernels for each in made),
        "launches": sum(each.launches * each.runs for each in made),
        "unordered": sum(each.unordered for each in made),
        "planned": max(programs.program_bytes(each) for each in made if each.runs),
        "looping": sum(len(stand_in.looping_calls(each.as_text())) for each in made),
    }
