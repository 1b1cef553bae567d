"""A segmentation in words, from the changes of each series."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from hetcp_jax.core.changes.search import Changes
from hetcp_jax.files.output import printable
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.plots.labels import format_label
from hetcp_jax.results import wording

_SHOWN_ROWS = 20
_SHOWN_DATES = 3


def segments_verdict(
    data: Observations,
    rows: Sequence[Changes],
    status: np.ndarray,
    alpha: float,
    fit: Callable[[str], str] = str,
) -> list[str]:
    """`fit` brings a name to a length that there is room for."""
    walks, counts = (
        sum(found.random_walk for found in rows),
        np.array([len(found.means) - 1 for found in rows]),
    )
    if data.batch.shape:
        return [
            f"The mean changed in {np.sum(counts > 0):,} of {np.sum(counts >= 0):,} series",
            wording.false_changes(alpha),
            *wording.batch_caveats(int(np.sum(counts < 0)), walks, "segmented"),
        ]
    name, nobs = fit(data.batch.title(0)), data.nobs[0]
    if status[0] != "ok":
        return [wording.not_tested(name, status[0], "segmented")]
    return [
        f"{wording.count_of_changes(counts[0])} in the mean of {name}",
        f"{wording.values(nobs, data.lengths[0] - nobs)}. {wording.false_changes(alpha)}",
        *[f"Warning: {wording.wandering('the series', False, 'Segment the differences instead.')}"] * walks,
    ]


def segments_summary(
    data: Observations, rows: Sequence[Changes], status: np.ndarray, alpha: float
) -> wording.Summary:
    lines = segments_verdict(data, rows, status, alpha)
    if data.batch.shape:
        more = f"The {_SHOWN_ROWS} with the most changes; to_frame() has them all:"
        return wording.Summary(lines + [more] * (len(rows) > _SHOWN_ROWS), _series_table(data, rows, status))
    found, labels = rows[0], data.batch.labels(0)
    lines += [f"The first {_SHOWN_ROWS}; to_frame() has them all:"] * (len(found.indices) > _SHOWN_ROWS)
    table = [
        (
            format_label(labels[index]),
            " to ".join(map(format_label, labels[found.intervals[at]])),
            *wording.format_pair(*found.means[at : at + 2].tolist()),
        )
        for at, index in enumerate(found.indices[:_SHOWN_ROWS])
    ]
    columns = ["change at", wording.INTERVAL, "mean before", "mean after"]
    return wording.Summary(lines, pd.DataFrame(table, columns=columns) if table else None)


def _series_table(data: Observations, rows: Sequence[Changes], status: np.ndarray) -> pd.DataFrame:
    names, counts, table = data.batch.frame_index(), np.array([len(found.means) - 1 for found in rows]), []
    for row in np.argsort(-counts, kind="stable")[:_SHOWN_ROWS]:
        labels = data.batch.labels(row)[rows[row].indices[:_SHOWN_DATES]]
        dates = ", ".join([*map(format_label, labels), *["..."] * int(counts[row] > _SHOWN_DATES)])
        outcome = counts[row] if status[row] == "ok" else status[row]
        table.append((printable(names[row : row + 1].tolist()[0]), data.nobs[row], outcome, dates or "-"))
    return pd.DataFrame(table, columns=["series", "values", "changes", "at"])
