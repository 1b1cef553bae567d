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
from hetcp_jax.study.cells import Cell, Sampler
from hetcp_jax.study.design import DesignSource, load_design
from hetcp_jax.study.procedures import Procedure, Subject

# Stored studies record this number. Raise it whenever a cell gets other draws from the same seed.
DRAW_REVISION = 1


@contextlib.contextmanager
def drawing_in(dtype: str) -> Iterator[None]:
    """Fix the JAX settings that the draws depend on, whatever the caller has chosen."""
    with jax.enable_x64(dtype == "float64"), jax.threefry_partitionable(True):
        yield


class Process(NamedTuple):
    """A process among those of a source."""

    number: np.ndarray  # which of its samplers to use; one past the last for zeros
    parameters: tuple[dict[str, np.ndarray], ...]  # for each of them


class CellInputs(NamedTuple):
    """All that tells one cell from another of its length. It is traced, so they share one program."""

    key_data: np.ndarray
    errors: Process
    scale: np.ndarray
    mean: np.ndarray
    regression: tuple[Process, np.ndarray] | None  # the regressor and its slope
    marks: dict[str, Any]  # at the true changes of each subject that is searched


class Replications(NamedTuple):
    series: Array
    keys: Array  # for the tests
    regressors: Array | None


Paths = tuple[tuple[Any, ...], ...]


@dataclass(frozen=True)
class Source:
    """The static side of drawing: a length, a precision, and one sampler for each code path."""

    n: int
    dtype: str
    paths: Paths
    regressor_paths: Paths
    searched: tuple[Subject, ...]

    @classmethod
    def of(cls, cells: Iterable[Cell], n: int, dtype: str, methods: Iterable[Procedure] = ()) -> "Source":
        own = [cell for cell in cells if cell.n == n]
        errors = dict.fromkeys(cell.errors.code_path for cell in own)
        regressors = dict.fromkeys(cell.regressor.code_path for cell in own if cell.regressor)
        searched = sorted({method.subject for method in methods if method.search})
        return cls(n, dtype, tuple(errors), tuple(regressors), tuple(searched))

    @property
    def longest_draw(self) -> int:
        paths = (*self.paths, *self.regressor_paths)
        return self.n + max(dict(static).get("burn_in", 0) for _, static, _ in paths)

    def _process(self, paths: Paths, sampler: Sampler | None) -> Process:
        parameters = [{name: np.zeros(shape, self.dtype) for name, shape in path[2]} for path in paths]
        number = len(paths) if sampler is None else paths.index(sampler.code_path)
        if sampler is not None:
            parameters[number] = {name: value.astype(self.dtype) for name, value in sampler.traced.items()}
        return Process(np.asarray(number, np.int32), tuple(parameters))

    def blank_inputs(self) -> CellInputs:
        """Zeros in the shapes and types that every cell's inputs have."""
        flat, errors = np.zeros(self.n, self.dtype), self._process(self.paths, None)
        regression = (self._process(self.regressor_paths, None), flat) if self.regressor_paths else None
        marks: dict[str, Any] = {subject: np.zeros(self.n, bool) for subject in self.searched}
        return CellInputs(np.zeros(2, np.uint32), errors, flat, flat, regression, marks)

    def inputs(self, cell: Cell, seed: int, shared: bool) -> CellInputs:
        definition = cell.noise_definition if shared else cell.definition
        digest = hashlib.sha256(f"{seed}:{definition}".encode()).digest()
        regression = self.blank_inputs().regression
        if cell.slope is not None:
            regression = self._process(self.regressor_paths, cell.regressor), cell.slope.astype(self.dtype)
        return CellInputs(
            np.frombuffer(digest[:8], "<u4").astype(np.uint32),
            self._process(self.paths, cell.errors),
            cell.scale.astype(self.dtype),
            cell.mean.astype(self.dtype),
            regression,
            {subject: cell.truth(subject)[0] for subject in self.searched},
        )

    def _values(self, paths: Paths, process: Process, keys: Array, or_zeros: bool) -> Array:
        def draw_all(index: int) -> Array:
            if index == len(paths):
                return jnp.zeros((len(keys), self.n), self.dtype)
            draw, static, _ = paths[index]
            sampler = Sampler(draw, static, process.parameters[index])
            return jax.vmap(lambda key: draw_errors(sampler, key, self.n))(keys).astype(self.dtype)

        # The choice is made outside `vmap`, so only the chosen process runs.
        branches = [functools.partial(draw_all, index) for index in range(len(paths) + or_zeros)]
        return jax.lax.switch(process.number, branches)

    def draw(self, inputs: CellInputs, replications: Array) -> Replications:
        """Those with these numbers. The first two keys of a split do not depend on how many it has."""
        cell_key = jax.random.wrap_key_data(jnp.asarray(inputs.key_data), impl="threefry2x32")
        keys = jax.vmap(lambda i: jax.random.split(jax.random.fold_in(cell_key, i), 3))(replications)
        series = inputs.mean + inputs.scale * self._values(self.paths, inputs.errors, keys[:, 0], False)
        if inputs.regression is None:
            return Replications(series, keys[:, 1], None)
        process, slope = inputs.regression
        regressors = self._values(self.regressor_paths, process, keys[:, 2], True)
        return Replications(series + slope * regressors, keys[:, 1], regressors)


def draw_errors(errors: Sampler, key: Array, n: int) -> Array:
    """One series of errors, checked, since the generator may be the user's."""
    values = jnp.asarray(errors.draw(key, n, **dict(errors.static), **errors.traced))
    if values.shape != (n,):
        raise ValueError(f"a generator must return {n} values for n = {n}, but returned shape {values.shape}")
    return values


def draw_series(
    design: DesignSource,
    replications: int,
    *,
    seed: int = 0,
    dtype: str = "float64",
    regressors: bool = False,
) -> Iterator[tuple[dict[str, Any], np.ndarray]]:
    """Yield each cell's labels and the series that `run_study` tests, in an array (replications, n).

    Use it to look at a design, or to run tests from outside JAX on the same draws. With `regressors` the
    array is (2, replications, n): the series, and their regressors or zeros.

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
            y, _, x = programs[cell.n](sources[cell.n].inputs(cell, seed, loaded.shared_draws), numbers)
        return np.array([y, np.zeros_like(y) if x is None else x] if regressors else y)

    return ((labels, series(cell)) for labels, cell in loaded.rows)
