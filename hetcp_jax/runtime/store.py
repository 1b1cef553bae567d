"""Compiled programs on disk, which load with no tracing. Nothing is kept until a folder is named.

An entry is a header and a pickle. The header holds the format's version and a SHA-256 of the entry's name
and the pickle. The name is a SHA-256 of all that the program depends on. An entry that fails this check, or
does not load, is built again and replaced. Loading runs code, so only its owner may write to the folder.
"""

import contextlib
import dataclasses
import enum
import functools
import hashlib
import os
import pickle
import platform
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
import scipy

_FORMAT = b"hetcp program 1\n"
# Room for about a hundred programs. Beyond it those that were unused longest go.
_MAX_BYTES = 256 * 2**20
_SUFFIXES = (".program", ".tmp")  # of entries, and of unfinished ones
_PACKAGE = __name__.partition(".")[0]
_ROOT = Path(__file__).parents[1]

_folder: Path | None = None


def keep_in(folder: Path | None) -> None:
    """Save and look up programs in `folder` from here on; None stops that."""
    global _folder
    _folder = folder


class _Unnamed(Exception):
    """Part of a program is the user's own code or data, which no name pins down."""


def _describe(value: Any) -> Any:
    """`value` in plain terms that mean the same in every process that runs this source."""
    if isinstance(value, enum.Enum):
        return _describe(type(value)), value.name
    if value is None or isinstance(value, str | int | float | np.generic | jax.tree_util.PyTreeDef):
        return repr(value)
    if isinstance(value, tuple):
        return type(value).__name__, *map(_describe, value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = (getattr(value, field.name) for field in dataclasses.fields(value) if field.compare)
        return _describe(type(value)), *map(_describe, fields)
    module, name = getattr(value, "__module__", None) or "", getattr(value, "__qualname__", "")
    if module.partition(".")[0] == _PACKAGE and getattr(sys.modules.get(module), name, None) is value:
        return module, name
    raise _Unnamed


def _processor() -> str:
    """What decides the instructions of compiled code. Machines of several kinds may share a home folder."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line
    return platform.node()


@functools.cache
def _installation() -> tuple[str, ...] | None:
    """The package's source and data, the versions and the processor, or None if the files cannot be read."""
    try:
        paths = sorted(
            path for path in _ROOT.rglob("*") if "__pycache__" not in path.parts and path.is_file()
        )
        sources = [path.relative_to(_ROOT).as_posix().encode() + b"\0" + path.read_bytes() for path in paths]
    except OSError:
        return None
    versions = jax.__version__, jaxlib.__version__, np.__version__, scipy.__version__, sys.version
    source = hashlib.sha256(b"\0".join(sources)).hexdigest()
    return (source, *versions, platform.machine(), _processor()) if sources else None


def entry_for(identity: Any, devices: tuple[Any, ...]) -> "Entry | None":
    """The place of a program, if there is a folder and `identity` is made of the library's own parts."""
    # JAX's cache hands out executables that cannot be saved again, so a user who has set it up keeps it.
    if _folder is None or jax.config.values["jax_compilation_cache_dir"] or _installation() is None:
        return None
    try:
        described = _describe(identity)
    except _Unnamed:
        return None
    settings = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")))
    hardware = [(device.id, device.device_kind, device.client.platform_version) for device in devices]
    name = hashlib.sha256(repr((described, _installation(), settings, hardware)).encode()).hexdigest()
    return Entry(_folder / f"{name}.program", devices)


@dataclasses.dataclass(frozen=True)
class Entry:
    path: Path
    devices: tuple[Any, ...]

    def _header(self, payload: bytes) -> bytes:
        return _FORMAT + hashlib.sha256(self.path.name.encode() + payload).digest()

    def load(self) -> tuple[Any, int] | None:
        """The program and its memory, or None if there is no sound entry."""
        from jax.experimental.serialize_executable import deserialize_and_load

        try:
            content, size = self.path.read_bytes(), len(self._header(b""))
            if content[:size] != self._header(content[size:]):
                return None
            (code, inputs, outputs), nbytes = pickle.loads(content[size:])
            with ThreadPoolExecutor(1) as pool:  # importing LAPACK takes about as long as loading does
                bound = pool.submit(_bind_lapack if b"lapack_" in code else lambda: None)
                compiled = deserialize_and_load(code, inputs, outputs, self.devices[0].client, self.devices)
                bound.result()
        except Exception:  # whatever the cause, compiling again is the cure
            return None
        with contextlib.suppress(OSError):
            os.utime(self.path)
        return compiled, nbytes

    def save(self, compiled: Any, nbytes: int) -> None:
        """Replace the entry in one step. A full disk, or a backend that cannot save, only costs time."""
        from jax.experimental.serialize_executable import serialize

        with contextlib.suppress(Exception):
            payload = pickle.dumps((serialize(compiled), nbytes))
            handle, unfinished = tempfile.mkstemp(".tmp", dir=self.path.parent)
            try:
                with open(handle, "wb") as file:
                    file.write(self._header(payload) + payload)
                os.replace(unfinished, self.path)
            finally:
                Path(unfinished).unlink(missing_ok=True)
            _trim(self.path.parent)


def _bind_lapack() -> None:
    """JAX looks up LAPACK's routines while it lowers a call, and a loaded program crashes without them."""
    matrix = jax.ShapeDtypeStruct((2, 2), np.float32)
    jax.jit(jax.lax.linalg.cholesky).trace(matrix).lower(lowering_platforms=("cpu",))


def _trim(folder: Path) -> None:
    entries = [(path.lstat(), path) for path in folder.iterdir() if path.name.endswith(_SUFFIXES)]
    total = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += status.st_size
        if total > _MAX_BYTES:
            path.unlink(missing_ok=True)
