"""The whole state of a study, and the folder that keeps it: a lock, two copies of it, and the table."""

import contextlib
import io
import json
import os
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import pandas as pd

from hetcp_jax.files.output import atomic_write, csv_text
from hetcp_jax.study.histograms import Histogram
from hetcp_jax.study.schema import within
from hetcp_jax.text import warn

# Every later release must read every earlier format.
CHECKPOINT_FORMAT = 3
# The user's functions may round differently on another machine, but not by this much.
_SAME_BEHAVIOUR = 1e-5


class DamagedCheckpoint(ValueError):
    """The bytes are not a checkpoint, or fail their checksum."""


def _from_format_1(layout: dict[str, Any]) -> dict[str, Any]:
    """It knew only tests of the mean."""
    rows = [row | {"references": {"mean": row["reference"]}, "changes": {}} for row in layout["rows"]]
    return layout | {"rows": rows, "questions": [["mean", "mean", True]] * len(layout["methods"])}


def _from_format_2(layout: dict[str, Any]) -> dict[str, Any]:
    """It knew no bare statistics, and a method had the same options in every row."""
    names, columns = zip(*layout["methods"], strict=True)
    rows = [row | {"columns": columns} for row in layout["rows"]]
    return {"methods": names, "rows": rows, "questions": [[*each, None] for each in layout["questions"]]}


_MIGRATIONS = _from_format_1, _from_format_2


def _ranked(archive: Mapping[str, np.ndarray]) -> dict[tuple[int, int], Histogram]:
    """They are stored end to end, with the cell, the method and the length of each."""
    edges, counts, found, start = archive["ranked_edges"], archive["ranked_counts"], {}, 0
    for cell, column, size in archive["ranked"].tolist():
        found[cell, column] = Histogram(edges[start : start + size], counts[start : start + size])
        start += size
    return found


@dataclass(frozen=True)
class Checkpoint:
    """Counts, with what they mean and how to lay them out.

    `identity` holds all that the counts depend on. Its "simulated" cells and its "methods" are sorted
    definitions, and index the first two axes of `counts`. After the methods come, for each segmentation or
    monitor and each of the "levels", the histograms of its counts and of its distances. `layout` holds the
    labels and the order of the table, which may change from run to run.

    `ranked` holds what the user's functions returned, by cell and method, with the sign turned where the
    upper tail rejects. A study that was started before format 3 has none.
    """

    identity: dict[str, Any]
    layout: dict[str, Any]
    edges: np.ndarray
    counts: np.ndarray
    ranked: dict[tuple[int, int], Histogram]

    def add(self, cell: int, counts: np.ndarray, values: dict[int, np.ndarray]) -> None:
        """Record the next replications of a cell: their counts, and the values of some methods in order."""
        total = self.counts[cell] + counts
        places = [(cell, column) for column in values if (cell, column) in self.ranked]
        ranked = {place: self.ranked[place].plus(values[place[1]]) for place in places}
        try:
            self.counts[cell] = total
            self.ranked.update(ranked)
        except BaseException:  # an interrupt must not part the two
            self.counts[cell] = total
            self.ranked.update(ranked)
            raise

    def done(self, cell: int) -> int:
        """The replications counted so far, which are always the first ones."""
        return int(self.counts[cell, 0].sum())

    def to_bytes(self) -> bytes:
        """A NumPy archive: its zip checksums expose damage, and reading it runs no code."""
        header = {"format": CHECKPOINT_FORMAT, "identity": self.identity, "layout": self.layout}
        buffer = io.BytesIO()
        text = np.array(json.dumps(header).encode())
        places = np.array([(*place, each.edges.size) for place, each in self.ranked.items()], np.int64)
        edges, counts = map(np.concatenate, zip(*self.ranked.values(), Histogram.empty(), strict=True))
        ranked: dict[str, Any] = {"ranked": places, "ranked_edges": edges[:-1], "ranked_counts": counts[:-1]}
        np.savez_compressed(buffer, header=text, edges=self.edges, counts=self.counts, **ranked)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> "Checkpoint":
        try:
            if zipfile.ZipFile(io.BytesIO(content)).testzip() is not None:
                raise ValueError("wrong checksum")
            archive = np.load(io.BytesIO(content), allow_pickle=False)
            header = json.loads(archive["header"].item())
            if header["format"] <= CHECKPOINT_FORMAT:
                layout = header["layout"]
                for migrate in _MIGRATIONS[header["format"] - 1 :]:
                    layout = migrate(layout)
                ranked = _ranked(archive) if header["format"] >= 3 else {}
                return cls(header["identity"], layout, archive["edges"], archive["counts"], ranked)
        except MemoryError:
            raise
        except Exception as error:  # the zip, zlib, NumPy and JSON readers each fail in several ways
            raise DamagedCheckpoint(str(error)) from error
        raise ValueError(
            f"it has checkpoint format {header['format']}, from a later release; upgrade hetcp_jax"
        )

    def conflict(self, wanted: "Checkpoint") -> str | None:
        """Why these counts cannot be continued as the study `wanted`, if they cannot."""
        old, new = self.identity, wanted.identity
        for key in ("seed", "dtype"):
            if old[key] != new[key]:
                return f"it has {key} {old[key]}, not {new[key]}"
        if old["draw_revision"] != new["draw_revision"]:
            revisions = f"revision {old['draw_revision']}, now {new['draw_revision']}"
            return f"its generators were defined differently ({revisions})"
        for key, what in {"methods": "method", "cells": "cell", "simulated": "cell"}.items():
            if missing := sorted(set(new[key]) - set(old[key])):
                return f"it is a different design, without the {what} {missing[0]}"
            if extra := sorted(set(old[key]) - set(new[key])):
                return f"it is a different design, with the extra {what} {extra[0]}"
        if old.get("shared_draws") != new.get("shared_draws"):
            return f"it was started with shared_draws = {str('shared_draws' in old).lower()}"
        if old.get("lengths") != new.get("lengths"):
            return "it is a different design, whose methods take their variables at other lengths"
        if old.get("levels") != new.get("levels"):
            return f"its segments and monitors have alpha {old['levels']}, not {new['levels']}"
        # A user's test may call a method that has since been revised. `redefined_methods` then names it.
        revised = old["method_revision"] != new["method_revision"]
        for name in self.changed_functions(wanted):
            if not (revised and name.startswith("method ")):
                return f"your function for {name} gave other values when it was started"
        return None

    def changed_functions(self, wanted: "Checkpoint") -> list[str]:
        """The user's functions that behave differently in `wanted`, a study of the same design."""
        stored = {name: np.array(sketch) for name, sketch in self.identity["functions"].items()}
        return [
            name
            for name, sketch in wanted.identity["functions"].items()
            if abs(stored[name] - sketch).max() > _SAME_BEHAVIOUR * abs(stored[name]).max()
        ]


# Both copies are current, so damage to one loses nothing. The first is written first, so it is never older.
_COPIES = ("checkpoint.npz", "checkpoint.backup.npz")
_RATES = "rates.csv"
_LOCK = ".lock"


class Folder:
    """Reads at any time, since files are only ever replaced whole; writes only inside `claim`."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        if self.path.exists() and not self.path.is_dir():
            raise NotADirectoryError(f"{self.path} is a file; a study needs a folder")

    def read(self, warns: bool = True) -> Checkpoint | None:
        """The newest intact checkpoint, or None if the folder holds no study."""
        damaged: list[str] = []
        for name in _COPIES:
            with contextlib.suppress(FileNotFoundError):
                content = (self.path / name).read_bytes()
                with within(f"the study in {self.path} cannot be opened"):
                    try:
                        checkpoint = Checkpoint.from_bytes(content)
                    except DamagedCheckpoint:
                        damaged.append(name)
                        continue
                if damaged and warns:
                    warn(f"{self.path / damaged[0]} is damaged; using its copy {name}")
                return checkpoint
        if damaged:
            raise ValueError(
                f"the checkpoint in {self.path} is damaged, with no intact copy ({', '.join(damaged)}). "
                "Nothing was changed; restore it, or choose a new folder to start again"
            )
        return None

    @contextlib.contextmanager
    def claim(self, wanted: Checkpoint) -> Iterator[Checkpoint]:
        """Lock the folder for the study `wanted`, and yield what has been counted of it."""
        self._continue(wanted, warns=False)  # refuse before even a lock file is made
        self.path.mkdir(parents=True, exist_ok=True)
        # The system releases this lock when its holder dies. Without `flock` the file itself is the lock.
        lock = filelock.FileLock(self.path / _LOCK)
        try:
            lock.acquire(timeout=0)
        except filelock.Timeout:
            raise BlockingIOError(
                f"another run is using {self.path}; wait for it to end, or choose another folder. "
                f"If that run was killed and none is active on any machine, delete {self.path / _LOCK}"
            ) from None
        try:
            checkpoint = self._continue(wanted, warns=True)
            for name in (*_COPIES, _RATES):
                for unfinished in self.path.glob(f".{name}.*.tmp"):
                    unfinished.unlink()
            yield checkpoint
        finally:
            lock.release()

    def save(self, checkpoint: Checkpoint) -> None:
        content = checkpoint.to_bytes()
        for name in _COPIES:
            self._write(name, content)

    def save_rates(self, table: pd.DataFrame) -> None:
        self._write(_RATES, csv_text(table).encode())

    def _continue(self, wanted: Checkpoint, warns: bool) -> Checkpoint:
        stored = self.read(warns)
        if stored is None:
            if (self.path / _RATES).exists():
                raise FileExistsError(
                    f"{self.path} holds a {_RATES} but no checkpoint; move it, or choose another folder"
                )
            return wanted
        if reason := stored.conflict(wanted):
            raise ValueError(
                f"{self.path} holds another study: {reason}. Nothing was changed; choose another folder, or "
                "repeat that study's settings to continue it"
            )
        return replace(stored, layout=wanted.layout)

    def _write(self, name: str, content: bytes) -> None:
        try:
            with atomic_write(self.path / name) as handle:
                handle.write(content)
        except OSError as error:
            raise OSError(
                error.errno,
                f"could not write {self.path / name}: {error.strerror}. Everything saved before is intact; "
                "make room or fix the folder, then repeat the run to resume",
            ) from error
