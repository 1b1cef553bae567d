"""A study's folder: a lock, two copies of the checkpoint, and the table."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

import filelock
import pandas as pd

from hetcp_jax.files.output import atomic_write, csv_text
from hetcp_jax.study.design.schema import within
from hetcp_jax.study.storage.checkpoint import Checkpoint, DamagedCheckpoint
from hetcp_jax.text import warn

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
        return Checkpoint(stored.identity, wanted.layout, stored.edges, stored.counts)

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
