"""What the picture of a segmentation shows. Importing this needs matplotlib."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from hetcp_jax.core.changes.search import Changes
from hetcp_jax.core.noise.local import noise_level
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.plots import segments, single
from hetcp_jax.plots.data import Panel, Regimes
from hetcp_jax.plots.labels import shorten
from hetcp_jax.results.wording import count_of_changes

_SHOWN_SERIES = 6


def of_segments(data: Observations, rows: Sequence[Changes], title: list[str]) -> Figure:
    def panel(row: int, name: str) -> Panel:
        found = rows[row]
        regimes = Regimes(found.indices, found.intervals, found.means) if found.means.size else None
        return Panel(name, data.batch.labels(row), data.series(row), regimes)

    if not data.batch.shape:
        series, found = panel(0, "Series"), rows[0]
        if series.regimes is None:
            return single.draw(title, [series], None)
        noise = series.values - np.repeat(found.means, np.diff(np.r_[0, found.indices, len(series.values)]))
        return segments.one_series(title, series, noise_level(noise[~np.isnan(noise)]))
    counts = np.array([len(found.means) - 1 for found in rows])
    tested = np.flatnonzero(counts >= 0)
    shown = tested[np.argsort(-counts[tested], kind="stable")[:_SHOWN_SERIES]]
    return segments.stacked(
        title + [f"The {len(shown)} with the most changes:"] * (len(shown) < len(tested)),
        [
            panel(row, f"{shorten(data.batch.title(row), 32)}: {count_of_changes(counts[row]).lower()}")
            for row in shown
        ],
    )
