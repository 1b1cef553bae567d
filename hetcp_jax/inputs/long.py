"""Long tables, which have a row for each series and time, as batches."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hetcp_jax.inputs.batch import Arrangement, Batch
from hetcp_jax.inputs.containers import Labelled
from hetcp_jax.options import MIN_NOBS
from hetcp_jax.text import one_spelling
from hetcp_jax.times import spellings, stamps
from hetcp_jax.times.axis import TimeAxis, finest, time_text
from hetcp_jax.times.order import in_order, tells_time


class Groups(NamedTuple):
    """The series of a long table, in the order of their names."""

    names: pd.Index
    places: list[np.ndarray]  # of the rows of each, in time order
    axes: list[TimeAxis | None]  # groups with the same times share one
    was: str | None  # how the rows stood, unless in time order


def _time_levels(index: pd.MultiIndex, free: list[int]) -> list[int]:
    """The level that is most like a time, with those that complete it, as a year does a month."""
    axes = {at: TimeAxis(index.levels[at]) for at in free}

    def merit(at: int) -> tuple[bool, bool, int, int]:
        axis = axes[at]
        is_counted = axis.kind == "numbers"
        return axis.is_dated, is_counted and tells_time(axis), len(axis) * is_counted, at

    time, parts = max(free, key=merit), set(stamps.part_levels(index).values())
    parts |= {at for at in free if spellings.divides_time(str(index.names[at]))}
    stamped = [at for at in free if axes[at].is_dated and not axes[at].is_spelt]
    # Days beside their hours are one time, unless they are vintages.
    if len(stamped) > 1 and finest({at: TimeAxis(index.get_level_values(at)) for at in stamped}) is not None:
        return [at for at in free if at in stamped or at in parts]
    # Text before the time names a series whatever it is called, as in the frames of `read_table`.
    return [
        at
        for at in free
        if at == time or (at in parts and (at > time or index.levels[at].dtype.kind in "iu"))
    ]


def _levels(
    index: pd.MultiIndex, by: Sequence[Hashable], dim: Hashable | None
) -> tuple[list[int], list[int]]:
    """Those that name the series, and those of the time."""
    names = list(index.names)
    if absent := [name for name in (*by, *[dim] * (dim is not None)) if name not in names]:
        raise ValueError(f"there is no column or index level {absent[0]!r}; the levels are {names}")
    labels = [names.index(name) for name in by]
    free = [at for at in range(index.nlevels) if at not in labels]
    time = [names.index(dim)] if dim is not None else _time_levels(index, free) if free else []
    return labels + [at for at in free if at not in time and (not by or names[at] is not None)], time


def _only(index: pd.MultiIndex, levels: list[int]) -> pd.Index:
    return index.droplevel([at for at in range(index.nlevels) if at not in levels])


def _numbered(index: pd.MultiIndex, levels: list[int]) -> tuple[np.ndarray, pd.Index]:
    """The number of each row's group, and the sorted names of the groups."""
    groups, columns = np.zeros(len(index), np.int64), []
    for at in levels:
        if (absent := index.codes[at] < 0).any():
            raise ValueError(
                f"row {absent.argmax()} has no {index.names[at] or 'name of a series'!r}; fill it in"
            )
        ranks, names = pd.factorize(one_spelling(index.levels[at]), sort=True)
        columns.append((ranks[index.codes[at]], names))
        groups = pd.factorize(groups * len(names) + columns[-1][0], sort=True)[0]
    example = np.empty(groups.max() + 1, np.int64)
    example[groups] = np.arange(len(groups))
    names = [
        names[codes[example]].rename(index.names[at])
        for at, (codes, names) in zip(levels, columns, strict=True)
    ]
    return groups, names[0] if len(names) == 1 else pd.MultiIndex.from_arrays(names)


def _only_annotate(groups: np.ndarray, time: TimeAxis) -> bool:
    """Whether labels are remarks on the rows of one series, as commits are: brief, and one after another."""
    if np.median(np.bincount(groups)) >= MIN_NOBS:
        return False
    if not time.is_timed:
        return not time.labels.has_duplicates
    spans = (
        pd.Series(time.readings).groupby(groups).agg(["min", "max"]).sort_values(["min", "max"]).to_numpy()
    )
    return bool((spans[1:, 0] >= spans[:-1, 1]).all())


def groups_of(
    index: pd.Index | None, by: Sequence[Hashable], dim: Hashable | None, sure: bool = False
) -> Groups | None:
    """None if the index is that of one series. It is `sure` to be long if the history of a monitor was."""
    if not isinstance(index, pd.MultiIndex):
        return None
    if not len(index):
        if by and not sure:
            raise ValueError("the table has no rows")
        return None
    labels, levels = _levels(index, by, dim)
    if not labels:
        return None
    groups, names = _numbered(index, labels)
    time = TimeAxis(_only(index, levels)) if levels else None
    if time is not None and not (by or sure) and _only_annotate(groups, time):
        return None
    is_time = time is not None and time.kind != "labels" and (dim is not None or tells_time(time, groups))
    rows, was = in_order(time, groups) if time and is_time else (np.argsort(groups, kind="stable"), None)
    places = np.split(rows, np.bincount(groups).cumsum()[:-1])
    # Beside a column of labels, an index without a name has only numbered the rows of the whole table.
    if time is None or (by and not is_time and time.kind == "numbers" and time.labels.name is None):
        return Groups(names, places, [None] * len(places), None)
    spelt = time.labels.astype(str) if time.labels.dtype == object and time.zone else time.labels
    codes, known = pd.factorize(spelt)[0], dict[bytes, TimeAxis]()
    keys = [codes[own].tobytes() for own in places]
    for key, own in zip(keys, places, strict=True):
        if key not in known:
            known[key] = time[own]
    return Groups(names, places, [known[key] for key in keys], was)


def long_batch(given: Labelled, groups: Groups) -> Batch:
    """A series for each group and column. One column leaves its name out of theirs."""
    columns = np.atleast_2d(np.asarray(given.values, np.float64).T)
    if not len(columns):
        raise ValueError("the table has no column of values beside its labels and times")
    owners = np.arange(len(groups.names)).repeat(len(columns))
    names = named = groups.names[owners]
    if len(columns) > 1:
        assert given.indexes[1] is not None
        levels = [named.get_level_values(at) for at in range(named.nlevels)]
        own = given.indexes[1].to_flat_index()[np.arange(len(owners)) % len(columns)]
        names = pd.MultiIndex.from_arrays([*levels, own.rename("series")])
    places = [groups.places[owner] for owner in owners]
    source = Arrangement(given.rows, places, groups.was, named)
    if len({*map(id, groups.axes)}) == len({*map(len, places)}) == 1:
        values = columns[:, np.array(groups.places)].swapaxes(0, 1).reshape(len(owners), -1)
        return Batch(values, owners.shape, names, groups.axes[:1], source=source)
    series = [columns[row % len(columns), own] for row, own in enumerate(places)]
    return Batch(series, owners.shape, names, [groups.axes[owner] for owner in owners], source=source)


def refuse_if_long(given: Labelled, axis: TimeAxis) -> None:
    """Raise if most times repeat, and a column of whole numbers tells their rows apart."""
    if not given.is_table or given.values.shape[1] < 2 or axis.kind == "labels" or axis.times.is_unique:
        return
    times = pd.factorize(axis.times, use_na_sentinel=False)[0]
    counts, names = np.bincount(times), given.indexes[1]
    if names is None or len(times) < 1.5 * len(counts):
        return
    for j in np.flatnonzero(np.isin(np.modf(given.values[:MIN_NOBS])[0], 0).all(0)).tolist():
        name, (labels, distinct) = (
            names[j : j + 1].tolist()[0],
            pd.factorize(given.values[:, j], use_na_sentinel=False),
        )
        is_label = len(distinct) <= 2 * counts.max() and not spellings.divides_time(str(name))
        if is_label and pd.Index(times * len(distinct) + labels).is_unique:
            raise ValueError(
                f"the rows at {time_text(axis.labels[counts[times].argmax()])} and other times differ in "
                f"{name!r}; pass by={name!r} to keep the series apart, or drop that column"
            )
