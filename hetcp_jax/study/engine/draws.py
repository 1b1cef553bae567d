"""Drawing the series of a cell. Replication i depends on the seed, the cell's definition and i alone."""

import contextlib
import functools
import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.options import DTYPES, check_count, choose
from hetcp_jax.study.design.cells import Cell
from hetcp_jax.study.design.components import Sampler
from hetcp_jax.study.design.loading import DesignSource, load_design

# Stored studies record this number. Raise it whenever a cell gets other draws from the same seed.
DRAW_REVISION = 1


@contextlib.contextmanager
def drawing_in(dtype: str) -> Iterator[None]:
    """Fix the JAX settings that the draws depend on, whatever the caller has chosen."""
    with jax.enable_x64(dtype == "float64"), jax.threefry_partitionable(True):
        yield


class CellInputs(NamedTuple):
    """All that tells one cell from another of its length. It is traced, so they share one program."""

    key_data: np.ndarray
    process: np.ndarray  # which of the source's samplers to use
    parameters: tuple[dict[str, np.ndarray], ...]  # for each of them
    scale: np.ndarray
    mean: np.ndarray


@dataclass(frozen=True)
class Source:
    """The static side of drawing: a length, a precision, and one sampler for each code path."""

    n: int
    dtype: str
    paths: tuple[tuple[Any, ...], ...]

    @classmethod
    def of(cls, cells: Iterable[Cell], n: int, dtype: str) -> "Source":
        return cls(n, dtype, tuple(dict.fromkeys(cell.errors.code_path for cell in cells if cell.n == n)))

    @property
    def longest_draw(self) -> int:
        return self.n + max(dict(static).get("burn_in", 0) for _, static, _ in self.paths)

    def blank_inputs(self) -> CellInputs:
        """Zeros in the shapes and types that every cell's inputs have."""
        parameters = [{name: np.zeros(shape, self.dtype) for name, shape in path[2]} for path in self.paths]
        profile = np.zeros(self.n, self.dtype)
        return CellInputs(np.zeros(2, np.uint32), np.zeros((), np.int32), tuple(parameters), profile, profile)

    def inputs(self, cell: Cell, seed: int) -> CellInputs:
        process = self.paths.index(cell.errors.code_path)
        parameters = list(self.blank_inputs().parameters)
        parameters[process] = {name: value.astype(self.dtype) for name, value in cell.errors.traced.items()}
        digest = hashlib.sha256(f"{seed}:{cell.definition}".encode()).digest()
        key_data = np.frombuffer(digest[:8], "<u4").astype(np.uint32)
        scale, mean = cell.scale.astype(self.dtype), cell.mean.astype(self.dtype)
        return CellInputs(key_data, np.asarray(process, np.int32), tuple(parameters), scale, mean)

    def draw(self, inputs: CellInputs, replications: Array) -> tuple[Array, Array]:
        """The series with these replication numbers, and a fresh key for the tests of each."""
        cell_key = jax.random.wrap_key_data(jnp.asarray(inputs.key_data), impl="threefry2x32")
        keys = jax.vmap(lambda i: jax.random.split(jax.random.fold_in(cell_key, i)))(replications)

        def draw_all(index: int) -> Array:
            draw, static, _ = self.paths[index]
            errors = Sampler(draw, static, inputs.parameters[index])
            return jax.vmap(lambda key: draw_errors(errors, key, self.n))(keys[:, 0]).astype(self.dtype)

        # The choice is made outside `vmap`, so only the chosen process runs.
        branches = [functools.partial(draw_all, index) for index in range(len(self.paths))]
        errors = jax.lax.switch(inputs.process, branches)
        return inputs.mean + inputs.scale * errors, keys[:, 1]


def draw_errors(errors: Sampler, key: Array, n: int) -> Array:
    """One series of errors, checked, since the generator may be the user's."""
    values = jnp.asarray(errors.draw(key, n, **dict(errors.static), **errors.traced))
    if values.shape != (n,):
        raise ValueError(f"a generator must return {n} values for n = {n}, but returned shape {values.shape}")
    return values


def draw_series(
    design: DesignSource, replications: int, *, seed: int = 0, dtype: str = "float64"
) -> Iterator[tuple[dict[str, Any], np.ndarray]]:
    """Yield each cell's labels and the series that `run_study` tests, in an array (replications, n).

    Use it to look at a design, or to run tests from outside JAX on the same draws.

    Examples:
        >>> [series.shape for _, series in draw_series({"grid": {"n": 100, "scale": ["a1", "a3"]}}, 5)]
        [(5, 100), (5, 100)]
    """
    numbers = np.arange(check_count("replications", replications), dtype=np.uint32)
    seed, dtype = check_count("seed", seed, least=0), choose("dtype", dtype, DTYPES)
    loaded = load_design(design)
    cells = loaded.cells.values()
    sources = {n: Source.of(cells, n, dtype) for n in {cell.n for cell in cells}}
    programs = {n: jax.jit(source.draw) for n, source in sources.items()}

    def series(cell: Cell) -> np.ndarray:
        with drawing_in(dtype):
            return np.array(programs[cell.n](sources[cell.n].inputs(cell, seed), numbers)[0])

    return ((labels, series(cell)) for labels, cell in loaded.rows)
