"""What a design asks for: the cells to simulate, and an empty checkpoint that identifies them."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from hetcp_jax.options import METHOD_REVISION
from hetcp_jax.study.cells import DRAWN, Cell
from hetcp_jax.study.checkpoint import Checkpoint
from hetcp_jax.study.design import Design
from hetcp_jax.study.draws import DRAW_REVISION, draw_errors, drawing_in
from hetcp_jax.study.histograms import Histogram, bin_edges
from hetcp_jax.study.procedures import Drawn, Procedure, Subject, answers, histograms
from hetcp_jax.study.schema import canonical

_SKETCH_SIZE = 8
_PROBE_SERIES = 16


@dataclass(frozen=True)
class Plan:
    """A design in the order of its checkpoint, which does not depend on the order it was written in."""

    cells: tuple[Cell, ...]  # with the references of the cells that change
    asked: frozenset[int]  # those that the design lists itself
    methods: tuple[Procedure, ...]
    start: Checkpoint

    @property
    def traces_user_code(self) -> bool:
        parts = (part for cell in self.cells for role, part in cell.parts.items() if role in DRAWN)
        return any(method.custom for method in self.methods) or any(part.custom for part in parts)

    def redefined_methods(self, stored: Checkpoint) -> list[str]:
        """The methods whose p-values may differ from those counted in `stored`, a study of this design."""
        revision, changed = stored.identity["method_revision"], stored.changed_functions(self.start)
        names = (
            method.name
            for method in self.methods
            if revision > METHOD_REVISION
            or method.revision > revision
            or f"method {method.definition}" in changed
        )
        return list(dict.fromkeys(names))


def make_plan(design: Design, seed: int, dtype: str, levels: Sequence[float]) -> Plan:
    """Sort the cells and methods, and record all that their counts will depend on."""
    asked, references = design.cells, design.references
    cells = dict(sorted(({cell.definition: cell for cell in references.values()} | asked).items()))
    index = {definition: number for number, definition in enumerate(cells)}
    counted = tuple(sorted(levels))
    ordered = sorted(design.methods, key=lambda method: method.definition)
    methods = tuple(replace(method, levels=counted) if method.search else method for method in ordered)
    identity: dict[str, Any] = {
        "seed": seed,
        "dtype": dtype,
        "method_revision": METHOD_REVISION,
        "draw_revision": DRAW_REVISION,
        "methods": [method.definition for method in methods],
        "cells": sorted(asked),
        "simulated": list(cells),
        "functions": _sketch_functions(design),
    }
    if any(method.search for method in methods):
        identity["levels"] = list(counted)
    if design.shared_draws:
        identity["shared_draws"] = True
    if lengths := {method.definition: list(method.lengths) for method in methods if method.lengths}:
        identity["lengths"] = lengths
    null = {key: index[cell.definition] for key, cell in references.items()}
    layout = _layout(design, ordered, index, null)
    edges = bin_edges(levels)
    counts = np.zeros((len(cells), histograms(methods), edges.size + 1), np.int64)
    own = [column for column, method in enumerate(methods) if method.own]
    ranked = dict.fromkeys(itertools.product(range(len(cells)), own), Histogram.empty())
    start = Checkpoint(identity, layout, edges, counts, ranked)
    return Plan(tuple(cells.values()), frozenset(index[key] for key in asked), methods, start)


def _layout(
    design: Design, ordered: list[Procedure], index: dict[str, int], null: dict[tuple[str, Subject], int]
) -> dict[str, Any]:
    """The labels and the order of the table."""
    columns = {method.definition: column for column, method in enumerate(ordered)}
    rows = [
        {
            "labels": labels,
            "cell": index[cell.definition],
            "columns": [columns[method.definition] for method in applied],
            "references": {method.subject: null.get((cell.definition, method.subject)) for method in ordered},
            "changes": {each.subject: cell.truth(each.subject)[1] for each in ordered if each.search},
        }
        for (labels, cell), applied in zip(design.rows, design.applied, strict=True)
    ]
    questions = [[method.test, method.subject, method.has_pvalue, method.tail] for method in ordered]
    return {"methods": [method.name for method in design.applied[0]], "questions": questions, "rows": rows}


def _sketch_functions(design: Design) -> dict[str, list[float]]:
    """What the user's functions return for fixed inputs.

    Their source would be a poor fingerprint: it misses closures and globals, and changes with a comment.
    """
    sketches = {}
    with drawing_in("float64"):
        key = jax.random.key(0, impl="threefry2x32")
        for cell in design.cells.values():
            for role, part in cell.parts.items():
                name = f"{role} {canonical(part.definition)} at n = {cell.n}"
                if part.custom and name not in sketches:
                    values = _probe_errors(cell, role, key) if role in DRAWN else getattr(cell, role)
                    sketches[name] = _sketch(values)
        shortest = min(cell.n for cell in design.cells.values())
        families: dict[tuple[str, int], list[Procedure]] = {}
        for method in design.methods:
            if method.custom:
                families.setdefault((method.family, min(method.lengths, default=shortest)), []).append(method)
        for (_, n), family in families.items():
            sketches |= {f"method {each}": _sketch(v) for each, v in _probe_methods(family, n, key).items()}
    return sketches


def _probe_errors(cell: Cell, role: str, key: jax.Array) -> jax.Array:
    what = f"the generator {cell.parts[role].kind!r}"
    with _traced(what):
        first, second = jax.lax.map(
            lambda key: draw_errors(getattr(cell, role), key, cell.n), jax.random.split(key)
        )
    # NumPy's random numbers would be drawn once, while tracing, and be the same in every replication.
    if np.array_equal(first, second):
        raise ValueError(f"{what} gave the same series for two keys; draw from its key, with jax.random")
    return first


def _probe_methods(family: list[Procedure], n: int, key: jax.Array) -> dict[str, jax.Array]:
    """The answers for noise with a step that grows from nothing to about four standard errors."""

    def answered(size: jax.Array) -> dict[str, jax.Array]:
        noise = jax.random.normal(jax.random.fold_in(key, size), (n,))
        return answers(family, Drawn(noise + size / 2 / n**0.5 * (np.arange(n) >= n // 2), key, noise[::-1]))

    with _traced(f"the test {family[0].name!r}"):
        return jax.lax.map(answered, np.arange(_PROBE_SERIES))


@contextlib.contextmanager
def _traced(what: str) -> Iterator[None]:
    try:
        yield
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise TypeError(
            f"{what} must work under jax.jit: write it with jax.numpy or hetcp_jax.core. To run a test "
            "from outside JAX on the same series, get them from hetcp_jax.study.draw_series"
        ) from error


def _sketch(values: Any) -> list[float]:
    """A few fixed projections, which change if any of the values does."""
    values = np.nan_to_num(np.asarray(values, float), nan=-1, posinf=-2, neginf=-3)
    return [float(np.cos(k * np.arange(values.size)) @ values) for k in range(1, _SKETCH_SIZE + 1)]
