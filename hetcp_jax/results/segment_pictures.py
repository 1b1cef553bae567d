"""What the picture of a segmentation shows. Importing this needs matplotlib."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from hetcp_jax.inputs.observations import Observations
from hetcp_jax.plots import marks, segments, single
from hetcp_jax.plots.data import Coefficient, Panel, Regimes
from hetcp_jax.plots.labels import shorten
from hetcp_jax.problems.diagnostics import noise_level
from hetcp_jax.problems.regimes import RegimeRow
from hetcp_jax.problems.segmented import Row
from hetcp_jax.results.wording import count_of_changes

_SHOWN_SERIES, _SHOWN_COEFFICIENTS = 6, 4


def _panels(row: Row) -> list[Panel]:
    """The series, and last what its changes are seen in, which may be the same."""
    intervals, row = row.intervals, row.whole  # a change that is too small is drawn, but not marked
    values, level, seasonal = row.curves
    series = Panel("Series", row.labels, values, fitted=level + seasonal if row.periods.size else None)
    if row.problem.of == "variance":
        sds = Regimes(row.indices, intervals, row.sds, "standard deviation")
        return [series, Panel("Distance from the mean", row.labels, np.abs(row.noise), sds)]
    if (seasons := row.season_sizes > 0).any():
        unmarked = np.full(seasons.sum() + 1, np.nan)  # the levels are in the other panel
        series = series._replace(regimes=Regimes(row.indices[seasons], row.intervals[seasons], unmarked, ""))
    ends = np.array([part[[0, -1]] for part in row.by_segment(level)])
    regimes = Regimes(row.indices, intervals, ends, "trend" if row.slopes.any() else "mean")
    plain = Panel("Series", row.labels, values - seasonal, regimes, outliers=row.outliers)
    return [series, plain._replace(title="Without the season")] if row.periods.size else [plain]


def of_segments(data: Observations, rows: Sequence[Row], title: list[str]) -> Figure:
    data.check_unchanged()
    if not data.batch.shape:
        row = rows[0]
        if row.count < 0:
            return single.draw(title, [Panel("Series", row.labels, row.values)], None)
        noise = np.nan_to_num(row.noise[~np.isnan(row.values)])
        return segments.one_series(title, _panels(row), noise_level(noise))
    tested = sorted((row for row in rows if row.count >= 0), key=lambda row: -row.count)

    def panel(row: Row) -> Panel:
        name = f"{shorten(data.batch.title(row.number), 32)}: {count_of_changes(row.count).lower()}"
        return _panels(row)[-1]._replace(title=name + ", without the season" * bool(row.periods.size))

    more = [f"The {_SHOWN_SERIES} with the most changes:"] * (len(tested) > _SHOWN_SERIES)
    return segments.stacked(title + more, [panel(row) for row in tested[:_SHOWN_SERIES]], marks.series)


def _coefficients(row: RegimeRow) -> list[Coefficient]:
    """Those that moved come first, and the intercept last among its like."""
    terms, params, errors = row.problem.terms, row.params, row.errors
    order = np.lexsort((terms.order < terms.intercept, ~row.moved.any(0)))
    return [
        Coefficient(
            f"Coefficient of {shorten(terms.names[j], 32)}",
            row.labels,
            Regimes(row.indices, row.intervals, params[:, j], "estimate"),
            errors[:, j],
        )
        for j in order[:_SHOWN_COEFFICIENTS]
    ]


def of_regressions(data: Observations, rows: Sequence[RegimeRow], title: list[str]) -> Figure:
    data.check_unchanged()
    if data.batch.shape:
        tested = sorted((row for row in rows if row.count >= 0), key=lambda row: -row.count)
        more = [f"The {_SHOWN_SERIES} with the most changes:"] * (len(tested) > _SHOWN_SERIES)
        shown = [
            (shorten(data.batch.title(row.number), 24), _coefficients(row)[0])
            for row in tested[:_SHOWN_SERIES]
        ]
        panels = [own._replace(title=f"{name}. {own.title}") for name, own in shown]
        return segments.stacked(
            title + more, panels, lambda ax, at, own, _: marks.coefficient(ax, at, own, False)
        )
    row = rows[0]
    if row.count < 0:
        return single.draw(title, [Panel("Response", row.labels, row.values)], None)
    values, level, seasonal = row.curves
    response = Panel(
        "Response", row.labels, values, fitted=level + seasonal, outliers=row.outliers, fit_label="fit"
    )
    noise = noise_level(np.nan_to_num(row.noise[~np.isnan(values)]))
    return segments.one_series(title, [response], noise, _coefficients(row))
