"""One case on one device, in a process of its own, so that its compilation and its memory are its own."""

import contextlib
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import h100
import jax
import numpy as np
import stand_in
from gpu_cases import CASES, Answers
from speed import seconds

from hetcp_jax.runtime import programs
from hetcp_jax.runtime.devices import Hardware

N = 512
# Without a GPU there is no figure to be had, so the batches are small and the code is not optimised.
REHEARSAL = 64, 128
# A call is timed up to so many times, and not again after so many seconds.
_ROUNDS, _ENOUGH = 7, 1.0
_STAND_IN_MEMORY = 2**32
_settings = contextlib.ExitStack()  # these last as long as the process
_trial: "Trial"


def card() -> tuple[str, int] | None:
    """The name and the memory of this machine's accelerators, if it has any."""
    hardware = Hardware.of(tuple(jax.local_devices()))
    return (hardware.name, hardware.memory) if hardware.memory else None


def _usual_seconds(job: Callable[[], Any]) -> float:
    times: list[float] = []
    while len(times) < _ROUNDS and sum(times) < _ENOUGH:
        times.append(seconds(job))
    return float(np.median(times))


def _on_the_card(job: Callable[[], Any]) -> dict[str, Any]:
    """The launches and copies of one call, their seconds, and the kernels that take most of those."""
    options, spent, launches = jax.profiler.ProfileOptions(), Counter[str](), 0
    options.python_tracer_level = options.host_tracer_level = 0
    with tempfile.TemporaryDirectory() as folder:
        with jax.profiler.trace(folder, profiler_options=options):
            job()
        (path,) = Path(folder).rglob("*.xplane.pb")
        for plane in jax.profiler.ProfileData.from_file(str(path)).planes:
            for event in (event for line in plane.lines if "Stream" in line.name for event in line.events):
                spent[event.name] += event.duration_ns / 1e9
                launches += 1
    slowest = "; ".join(f"{name[:60]} {1000 * took:.1f} ms" for name, took in spent.most_common(5))
    return {"launches": launches, "busy": spent.total(), "slowest": slowest}


class Trial:
    def __init__(self, name: str, dtype: str, rehearsal: bool) -> None:
        self.case, self.dtype = CASES[name], dtype
        x = self.case.data(*(REHEARSAL if rehearsal else (self.case.count, N)))
        self.x = x if dtype == "default" else x.astype(dtype)
        self.inputs: dict[str, Any] = {"speed": self.x}

    def answers(self) -> Answers:
        return self.case.answers(self.case.ask(self.x, self.dtype))

    def warm_up(self, accelerated: bool) -> None:
        """Compile all that will be timed, and note what the first answer took."""
        sizes, size_of = [], programs.program_bytes

        def noted(compiled: Any) -> int:
            sizes.append(size_of(compiled))
            return sizes[-1]

        device = jax.local_devices()[0]
        with mock.patch.object(programs, "program_bytes", noted):
            began = time.perf_counter()
            result = self.case.ask(self.x, self.dtype)
            self.first = time.perf_counter() - began
            self.found = self.case.answers(result)
        peak = (device.memory_stats() or {}).get("peak_bytes_in_use", np.nan)
        self.memory = {"peak": peak, "planned": max(sizes)}
        if accelerated and not self.case.simulated:
            with jax.enable_x64(True):
                self.inputs["resident"] = jax.device_put(self.x, device)
            self.case.ask(self.inputs["resident"], self.dtype)

    def figures(self) -> dict[str, Any]:
        jobs = {name: partial(self.case.ask, x, self.dtype) for name, x in self.inputs.items()}
        took = {name: _usual_seconds(job) for name, job in jobs.items()}
        figures = {"series": len(self.x), "compilation": self.first - took["speed"]} | self.memory
        figures |= {name: len(self.x) / value for name, value in took.items()}
        if card():
            again = self.answers()
            figures["repeats"] = all(np.array_equal(again[k], self.found[k], equal_nan=True) for k in again)
            figures |= _on_the_card(jobs["speed"])
        return figures


def prepare(name: str, dtype: str, accelerated: bool, rehearsal: bool) -> None:
    global _trial
    if accelerated and rehearsal:
        _settings.enter_context(stand_in.accelerator(_STAND_IN_MEMORY))
        _settings.enter_context(stand_in.in_miniature())
        quick = programs.cpu_options(quick=True, tiled=False)
        _settings.enter_context(mock.patch.object(programs, "cpu_options", lambda *_: quick))
    if bool(card()) != accelerated:
        raise RuntimeError(f"this process has the wrong devices: {jax.local_devices()}")
    _trial = Trial(name, dtype, rehearsal)
    _trial.warm_up(accelerated)


def measure() -> tuple[Answers, dict[str, Any]]:
    """After `prepare`, and while no other process is busy."""
    return _trial.found, _trial.figures()


def compile_only(name: str, dtype: str) -> dict[str, Any]:
    trial = Trial(name, dtype, rehearsal=False)

    def ask() -> Any:
        result = trial.case.ask(trial.x, dtype)
        return "change_index" in trial.case.fields and result.change_index  # dates have their own program

    return {"series": len(trial.x)} | h100.compile_for(ask)
