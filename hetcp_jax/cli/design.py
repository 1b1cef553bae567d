"""The regressors of `hetcp regress`: columns of the file, a trend and seasonal dummies; and their table."""

import numpy as np
import pandas as pd

from hetcp_jax.cli.data import groups
from hetcp_jax.inputs.regressors import single_step
from hetcp_jax.report.layout import paragraph, table
from hetcp_jax.report.outcome import Outcome
from hetcp_jax.report.tables import Findings
from hetcp_jax.report.wording import is_a_step, number
from hetcp_jax.text import quoted
from hetcp_jax.times.axis import TimeAxis, format_label, time_text
from hetcp_jax.times.cadence import Clock

_CALENDAR = {"quarter": "quarter", "month": "month", "weekday": "day_of_week", "hour": "hour"}


def regressors(
    X: pd.DataFrame, used: pd.Series, trend: bool, seasonal: str | None, intercept: bool
) -> pd.DataFrame:
    """Add the generated columns to `X`. `used` marks the rows that have no gap."""
    axis = TimeAxis(X.index)
    times = Clock.of(axis).read(axis)
    added = {"trend": times} if trend else {}
    if seasonal is not None:
        title, seasons = _seasons(axis, times, seasonal)
        present = np.unique(seasons[used.to_numpy()])
        if len(present) == 1:
            raise ValueError(f"--seasonal {seasonal} finds only one {title} in the rows; leave it out")
        # With an intercept the first season is the base from which the others differ.
        added |= {f"{title} {season}": 1.0 * (seasons == season) for season in present[int(intercept) :]}
    for name in X.columns:
        if name in added or (intercept and name == "intercept"):
            raise ValueError(f"column {quoted(name)} has the name of a regressor that is added; rename it")
    return pd.DataFrame({name: column.to_numpy() for name, column in X.items()} | added, X.index)


def single_steps(X: pd.DataFrame) -> dict[str, str]:
    """What to say of each regressor that is a single step, in any group of a long table."""
    steps = {}
    for _, group in groups(X):
        for name, column in group.items():
            if at := single_step(column.to_numpy(float)):
                steps[str(name)] = is_a_step(str(name), format_label(group.index[at]))
    return steps


def _seasons(axis: TimeAxis, times: np.ndarray, seasonal: str) -> tuple[str, np.ndarray]:
    if seasonal.isdecimal():
        if 2 * int(seasonal) > len(times):
            raise ValueError(
                f"--seasonal {seasonal} needs two full cycles, but there are {len(times):,} rows"
            )
        return "season", np.round(times).astype(int) % int(seasonal) + 1
    if axis.kind != "dates":
        example = f" such as {quoted(time_text(axis.labels[0]))}" if len(times) else ""
        raise ValueError(
            f"--seasonal {seasonal} needs dates, not labels{example}; give the number of rows in a cycle"
        )
    dates = axis.stamps if axis.frequency else axis.wall
    # Monday is day 1, as in ISO 8601.
    return seasonal, np.asarray(getattr(dates, _CALENDAR[seasonal])) + (seasonal == "weekday")


def with_coefficients(shown: Outcome, found: Findings, steps: dict[str, str]) -> list[str]:
    """The summary of tests, and below it the coefficients of a single one; see `single_steps`."""
    summary, records = shown._summary(found), found.records()
    parts = [summary.adding([line for line in steps.values() if line not in summary.lines]).text()]
    if len(records) == 1:
        still = "no evidence that it moved", "a single step: see --at"
        rows = [
            {
                "coefficient": name,
                "estimate": number(fields["estimate"], 6),
                "p-value": number(fields["pvalue"], 3),
                "adjusted": number(fields["adjusted_pvalue"], 3),
                "verdict": "moved" if name in records[0]["moved"] else still[name in steps],
            }
            for name, fields in records[0]["coefficients"].items()
        ]
        parts += ["", table(rows)]
    if any(
        record["moved"] and record["process"] == "residuals" and not record["reject"] for record in records
    ):
        hint = "--process scores tests slopes too, and --segment dates them."
        parts += ["", paragraph(f"A coefficient moved where the residuals show no change; {hint}")]
    return parts
