"""The regressors of `hetcp regress`: the file's own columns, a trend and seasonal dummies."""

import numpy as np
import pandas as pd

from hetcp_jax.cli.data import groups
from hetcp_jax.inputs.terms import single_step
from hetcp_jax.plots.labels import format_label
from hetcp_jax.results.wording import is_a_step
from hetcp_jax.text import quoted
from hetcp_jax.times.axis import TimeAxis, time_text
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
    for _, table in groups(X):
        for name, column in table.items():
            if at := single_step(column.to_numpy(float)):
                steps[str(name)] = is_a_step(str(name), format_label(table.index[at]))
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
