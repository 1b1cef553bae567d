"""What the pictures of a test show. Importing this needs matplotlib."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hetcp_jax.inputs.observations import Observations
from hetcp_jax.plots import overview, single
from hetcp_jax.plots.data import Diagnostics, Panel, Regimes
from hetcp_jax.plots.labels import shorten
from hetcp_jax.problems.diagnostics import cusums
from hetcp_jax.problems.testing import Problem
from hetcp_jax.results import wording
from hetcp_jax.results.summary import batch_verdict

_SHOWN_SERIES = 6


def of_series(
    problem: Problem,
    verdict: wording.Verdict,
    regimes: Regimes | None,
    variance: float,
    score_names: list[str],
    seasonal: bool,
) -> Figure:
    """One series, with the CUSUM behind its verdict. `variance` is the test's long-run variance."""
    title = [*wording.verdict(verdict, alone=True), *wording.caveats(verdict)]
    values, labels, regression = problem.data.series(0), problem.batch.labels(0), problem.data.X is not None
    name = ("Response" if regression else "Series") + " without its season" * seasonal
    panels = [Panel(name, labels, values, regimes)]
    if verdict.status != "ok":
        return single.draw(title, panels, None)

    present = ~np.isnan(values)
    index = None if regimes is None else int(present[: regimes.indices[0]].sum())
    found = cusums(problem, variance, index)
    if regression:
        with_gaps = np.full_like(values, np.nan)
        with_gaps[present] = found.residuals
        levels = regimes and regimes._replace(
            means=np.array([side.mean() for side in np.split(found.residuals, [index or 0])])
        )
        panels.append(Panel("Residuals of one fit to all values", labels, with_gaps, levels))
    return single.draw(
        title, panels, Diagnostics(found.paths, found.deviations, score_names, found.noise_level)
    )


def of_batch(
    data: Observations,
    frame: pd.DataFrame,
    regimes: Callable[[int], Regimes],
    method: str,
    subject: str,
    alpha: float,
) -> Figure:
    """An overview of the table `frame`, whose column "reject" follows Benjamini and Hochberg."""
    batch, log_pvalues, found = data.batch, frame.log_pvalue.to_numpy(), frame.reject.to_numpy()
    tested = int(np.sum(~np.isnan(log_pvalues)))
    ranked = np.argsort(log_pvalues, kind="stable")[:tested]
    title = [
        wording.heading(wording.tests([method]), subject, f"{batch.count:,} series"),
        *batch_verdict(frame, alpha, "bh"),
    ]
    dates, labels = frame.change_index.to_numpy()[found], batch.labels(0)
    if len(batch.axes) > 1 or np.ptp(batch.lengths):
        dates, labels = 100 * dates / batch.lengths[found], None
    panels = [
        Panel(
            f"{shorten(batch.title(row), 32)}: p = {wording.format_pvalue(log_pvalues[row])}",
            batch.labels(row),
            data.series(row),
            regimes(row) if found[row] else None,
        )
        for row in ranked[:_SHOWN_SERIES]
    ]
    thresholds = alpha * np.arange(1, tested + 1) / max(tested, 1)
    return overview.draw(title, log_pvalues[ranked], thresholds, dates, labels, panels)
