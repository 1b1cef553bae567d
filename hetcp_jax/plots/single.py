"""The picture of one test: the series, its CUSUM and its noise level."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hetcp_jax.core.diagnostics import cusum_deviation, without_change
from hetcp_jax.plots import marks, timeline
from hetcp_jax.plots.canvas import BAND, QUIET, finish, new_figure, shorten
from hetcp_jax.results import queries
from hetcp_jax.results.result import RegressionResult, Result
from hetcp_jax.results.summary import format_label, format_pvalue

_NORMAL_95 = 1.96
# A CUSUM whose spread is below this share of its largest is pinned to zero by the fit.
_PINNED = 1e-6
# More names than this do not fit in a legend.
_MOST_NAMED_SCORES = 4


def draw(result: Result) -> Figure:
    values, labels = result._series()
    regression, tested = isinstance(result, RegressionResult), result.status == "ok"
    heights = [2.0] + [1.3] * regression + [1.3, 0.9] if tested else [2.0]
    figure = new_figure(1 + 1.3 * sum(heights), *_headline(result))
    axes = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    at = timeline.place(axes[-1], labels)
    marks.line(axes[0], at, values)
    if result.pvalue <= result.alpha:
        means = [result.mean_before, result.mean_after]
        marks.regimes(axes[0], at, result.change_index, result.change_interval, means)
    finish(axes[0], "Response" if regression else "Series")
    if tested:
        _draw_diagnostics(list(axes[1:]), result, at, ~np.isnan(values))
    return figure


def _headline(result: Result) -> list[str]:
    subject = "regression" if isinstance(result, RegressionResult) else "mean"
    name = shorten(result._problem.batch.title(0))
    if result.status != "ok":
        return [f"Not tested: the status of {name} is {result.status!r}"]
    evidence = f"{result.method}, p = {format_pvalue(result.log_pvalue)}"
    if result.pvalue <= result.alpha:
        date, low, high = (
            shorten(format_label(x), 32) for x in (result.change_label, *result.interval_labels)
        )
        lines = [
            f"The {subject} of {name} changed ({evidence})",
            f"Most likely at {date} (95% interval: {low} to {high})",
        ]
    else:
        lines = [f"No evidence of a change in the {subject} of {name} ({evidence})"]
    return lines + ["Warning: this looks like a random walk, so the p-value is not reliable"] * bool(
        result.random_walk
    )


def _design(fit: Any, *_: Any) -> dict[str, Any]:
    return {"regressors": fit.sample.regressors, "multipliers": fit.sample.multipliers}


def _long_run_deviation(result: Result) -> float:
    """The root of the test's long-run variance, also in units whose square a float cannot hold."""
    if np.finfo(float).tiny < result.long_run_variance < np.inf:
        return np.sqrt(result.long_run_variance)
    out = result._evaluate(queries.verdict)
    return np.sqrt(out["long_run_variance"][0]) * out["scale"][0]


def _draw_diagnostics(axes: list[Axes], result: Result, at: np.ndarray, present: np.ndarray) -> None:
    tested, n = result._tested(), int(present.sum())
    residuals, channels = tested["residuals"][present], tested["channels"][:, present]
    regressors = multipliers = np.ones((1, n))
    rejected, index = result.pvalue <= result.alpha, int(present[: result.change_index].sum())
    if isinstance(result, RegressionResult):
        design = result._evaluate(_design)
        regressors, multipliers = (
            design[name][0, :, :n].astype(float) for name in ("regressors", "multipliers")
        )
        ax = axes.pop(0)
        marks.line(ax, at, tested["residuals"])
        if rejected:
            means = [side.mean() for side in np.split(residuals, [index])]
            marks.regimes(ax, at, result.change_index, result.change_interval, means)
        finish(ax, "Residuals of one fit to all values", legend=False)

    at, unit = at[present], np.abs(residuals).max()
    noise = without_change(residuals / unit, regressors, index) if rejected else residuals / unit
    # The test's long-run variance is spread over time as the squared noise is; evenly if there is none.
    variances = noise**2 + np.finfo(float).eps
    variances /= np.mean(multipliers**2 * variances)
    deviations = _long_run_deviation(result) * cusum_deviation(variances, multipliers, regressors)
    paths = np.cumsum(channels / np.sqrt(n), axis=1)
    if len(paths) == 1:
        _draw_cusum(axes[0], at, paths[0], deviations[0])
    else:
        assert isinstance(result, RegressionResult)
        _draw_scores(
            axes[0], at, paths, deviations, [result.param_names[i] for i in np.argsort(result._order)]
        )

    marks.variance_profile(axes[1], at, unit * noise)


def _draw_cusum(ax: Axes, at: np.ndarray, path: np.ndarray, deviation: np.ndarray) -> None:
    reach = _NORMAL_95 * deviation
    marks.band(ax, at, -reach, reach, color=BAND, label="95% pointwise band if nothing changed")
    ax.axhline(0, color=QUIET, linewidth=0.5)
    marks.line(ax, at, path, linewidth=1.3, marker="")
    finish(ax, "CUSUM")


def _draw_scores(
    ax: Axes, at: np.ndarray, paths: np.ndarray, deviations: np.ndarray, names: list[str]
) -> None:
    """Each score has a band of its own, so each is divided by its own spread."""
    ax.axhspan(-_NORMAL_95, _NORMAL_95, color=BAND, linewidth=0)
    free = deviations > _PINNED * deviations.max(axis=1, keepdims=True)
    ratios = np.divide(paths, deviations, out=np.full_like(paths, np.nan), where=free)
    named = np.argsort(-np.nansum(ratios**2, axis=1))[:_MOST_NAMED_SCORES].tolist()
    for row, ratio in enumerate(ratios):
        # The space keeps the legend from skipping a name that starts with an underscore.
        color, label = (
            (f"C{named.index(row)}", f" {shorten(names[row], 12)}") if row in named else (QUIET, "")
        )
        marks.line(ax, at, ratio, color, marker="", label=label)
    finish(ax, "Score CUSUMs over their spread; 95% band")
