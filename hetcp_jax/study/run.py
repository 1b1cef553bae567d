"""Running a study and reading a stored one."""

import contextlib
import hashlib
import os
from collections.abc import Sequence
from typing import Any

import jax
import pandas as pd

from hetcp_jax.options import DTYPES, check_count, check_probability, choose
from hetcp_jax.runtime.devices import Hardware
from hetcp_jax.study.checkpoint import Checkpoint, Folder
from hetcp_jax.study.counting import Work, count
from hetcp_jax.study.design import DesignSource, load_design
from hetcp_jax.study.histograms import level_bin
from hetcp_jax.study.plan import make_plan
from hetcp_jax.study.process_group import ProcessGroup
from hetcp_jax.study.rates import critical_table, rates_table
from hetcp_jax.study.schema import as_list, canonical
from hetcp_jax.text import warn

# Replications are numbered with 32 bits, and the last chunk runs past the end.
_MOST_REPLICATIONS = 4_000_000_000


def run_study(
    design: DesignSource,
    replications: int = 10_000,
    *,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    alpha: float | Sequence[float] = 0.05,
    methods: Any = None,
    size_adjusted: bool = True,
    dtype: str = "float64",
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
    distributed: bool = False,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Simulate every cell of a design, and return how often each method rejects.

    Args:
        design: "paper-size", "paper-power", the path of a TOML file, or the same data as a dictionary. A
            dictionary may also hold your own generators, means, scales and tests.
        replications: series per cell. All methods see the same ones.
        seed: replication i depends only on this, the cell's definition and i.
        out: a folder for checkpoints and `rates.csv`. The same call resumes the study there, and more
            `replications` extend it.
        alpha: the level, or several. A test rejects when p <= alpha.
        methods: names, tables of options or functions `test(x) -> p-value`, in place of the design's.
            A table with a `statistic` holds a function that gives no p-value.
        size_adjusted: also simulate each changing cell without its change, to give power at the true level.
        dtype: "float32" is for GPUs. It gives other draws, and the same rates within sampling error.
        chunk_size: series on each device at a time. By default it follows the device's memory.
        devices: the JAX devices to use; by default all local ones, or the CPU for a small study.
        distributed: share the work with the other processes of `jax.distributed`, which must all make this
            call. Process 0 writes the folder, and all return the table.
        progress: report on standard error. By default, only on a terminal or in a notebook.

    Returns:
        A row for each cell, method and level: the grid's labels, then `method`, `measure` (size or power),
        `alpha`, `rate` (a fraction of the replications that did not fail), `se`, `rejections`, `replications`
        and `failed`. Adjusted power adds `null_rate`, `adjusted_rate` and `adjusted_se`; `segment` adds
        `exact_rate` and `date_error`, and `monitor` adds `early_rate` and `delay`. A bare statistic has
        no `rate`, and adds `critical_value` and `critical_se`.

    Examples:
        >>> rates = run_study({"methods": ["HUCM"], "grid": {"n": 100, "scale": "a3"}}, 2000)
        >>> bool(0.03 < rates.rate[0] < 0.07)
        True
    """
    group = ProcessGroup(distributed)
    with contextlib.ExitStack() as stack:
        with group.together():
            levels = _check_levels(alpha)
            seed, dtype = check_count("seed", seed, least=0), choose("dtype", dtype, DTYPES)
            plan = make_plan(load_design(design, methods), seed, dtype, levels)
            cells = [i for i in range(len(plan.cells)) if size_adjusted or i in plan.asked]
            wanted = _check_replications(replications)
            work = Work(
                plan,
                sorted(cells, key=lambda i: plan.cells[i].n),
                wanted,
                None if chunk_size is None else check_count("chunk_size", chunk_size),
                _hardware(devices, wanted * sum(plan.cells[i].n for i in cells)),
            )
            folder = Folder(out) if out is not None and group.leads else None
            if folder:
                _check_revision(folder, work)
            checkpoint = stack.enter_context(folder.claim(plan.start)) if folder else plan.start
            for level in levels:
                level_bin(checkpoint.edges, level)
        checkpoint = _agree(group, work, checkpoint)
        count(work, checkpoint, folder, group, progress)
        table = rates_table(checkpoint, levels)
        with group.together():
            if folder:
                folder.save_rates(table)
    if group.leads:
        _warn_of_surprises(table, replications)
    return table


def read_study(out: str | os.PathLike[str], alpha: float | Sequence[float] = 0.05) -> pd.DataFrame:
    """The table of `run_study` for whatever the folder `out` holds so far, at any level.

    It needs no design, simulates nothing and writes nothing, so it also reads a study that is running, or
    one whose methods have since been redefined.

    Examples:
        >>> _ = run_study({"methods": ["HUCM"], "grid": {"n": 100, "scale": "a3"}}, 2000, out="stored")
        >>> read_study("stored", alpha=[0.01, 0.1]).alpha.tolist()
        [0.01, 0.1]
    """
    return rates_table(_stored(out), _check_levels(alpha))


def critical_values(out: str | os.PathLike[str], alpha: float | Sequence[float] = 0.05) -> pd.DataFrame:
    """The simulated thresholds at which the methods of the study in the folder `out` have the size `alpha`.

    Returns:
        The rows of `read_study`, with `critical_value`, its standard error `critical_se`, and the
        `replications` behind them. A cell that changes has those of the same cell without its change. A
        statistic rejects beyond its value, in its tail. For a method with a p-value, it is the p-value below
        which to reject. It is NaN with fewer than 1 / `alpha` replications.

    Examples:
        >>> total = {"name": "total", "statistic": lambda x: x.sum() / 10}
        >>> _ = run_study({"methods": [total], "grid": {"n": 100}}, 20_000, out="normal")
        >>> critical_values("normal", alpha=0.025).critical_value.round(1).tolist()
        [2.0]
    """
    return critical_table(_stored(out), _check_levels(alpha))


def _stored(out: str | os.PathLike[str]) -> Checkpoint:
    if (checkpoint := Folder(out).read()) is None:
        raise FileNotFoundError(f"there is no study in {os.fspath(out)}; give the folder that one wrote to")
    return checkpoint


def _check_revision(folder: Folder, work: Work) -> None:
    """A study of methods that have been redefined gives its table again, but takes no new replications."""
    stored = folder.read(warns=False)
    if stored is None or stored.conflict(work.plan.start):
        return
    if redefined := ", ".join(work.plan.redefined_methods(stored)):
        cause = f"the study in {folder.path} was started by a release that defined {redefined} differently"
        if any(stored.done(cell) < work.replications for cell in work.cells):
            raise ValueError(
                f"{cause}, so new replications cannot be mixed in. Nothing was changed; read it with "
                "read_study, or choose another folder to run it afresh"
            )
        warn(f"{cause}; these are its stored rates")


def _agree(group: ProcessGroup, work: Work, checkpoint: Checkpoint) -> Checkpoint:
    """Give every process the leader's checkpoint, if they were all asked for the same study."""
    if group.size == 1:
        return checkpoint
    shared = Checkpoint.from_bytes(group.gather_bytes(checkpoint.to_bytes() if group.leads else b"")[0])
    requests = group.gather_bytes(
        hashlib.sha256(canonical([work.cells, work.replications]).encode()).digest()
    )
    with group.together():
        reason = shared.conflict(work.plan.start)
        if reason or len(set(requests)) > 1:
            reason = reason or "the replications or the cells to simulate differ"
            raise ValueError(f"process 0 runs another study: {reason}; give every process the same arguments")
    return shared


def _check_levels(alpha: object) -> list[float]:
    return list(dict.fromkeys(check_probability("alpha", level) for level in as_list(alpha) or [alpha]))


def _check_replications(replications: object) -> int:
    if (wanted := check_count("replications", replications)) > _MOST_REPLICATIONS:
        raise ValueError(f"replications must be at most {_MOST_REPLICATIONS:,}, not {wanted:,}")
    return wanted


def _hardware(devices: Sequence[Any] | None, values: int) -> Hardware:
    if devices is None:
        return Hardware.for_job(values)
    chosen = as_list(devices)
    if not chosen or not all(isinstance(device, jax.Device) for device in chosen):
        raise ValueError(
            f"devices must be a list of JAX devices, such as jax.local_devices(), not {devices!r}"
        )
    return Hardware.of(tuple(dict.fromkeys(chosen)))


def _warn_of_surprises(table: pd.DataFrame, replications: int) -> None:
    if (most := table["replications"].max()) > replications:
        message = (
            f"the folder already holds {most:,} replications, not {replications:,}; all of them are used"
        )
        warn(message)
    if (failing := table[table["failed"] > 0]).size:
        names = ", ".join(failing["method"].unique())
        what = "p-value" if failing["rejections"].notna().all() else "answer"
        warn(f"some replications gave no {what} for {names}; rates leave them out (see the column 'failed')")
