"""Pictures of a study's table: every cell as a dot, or power curves along one of its columns."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING, Any

import pandas as pd

from hetcp_jax.plots import require_matplotlib
from hetcp_jax.study.rates import label_columns
from hetcp_jax.study.schema import check_known
from hetcp_jax.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RAW, _ADJUSTED, _LEVEL = "#0072b2", "#d55e00", "0.35"
_MARKERS = "os^vDPX<>*"
# Beyond these a picture can no longer be read.
_MOST_LABELLED_ROWS = 150
_MOST_PANELS = 64
_LONGEST_LABEL = 70


def plot_rates(rates: pd.DataFrame, x: str | None = None) -> Figure:
    """Draw rows of a study's table, with bars of two standard errors, and return the matplotlib figure.

    By default there is a panel for each method and a line for each cell. With `x`, a column such as "n" or a
    variable of the grid, there is a curve for each method and a panel for each value of the other labels.
    Size-adjusted power is hollow or dashed. Select rows first, as in `rates[rates.measure == "size"]`.

    Examples:
        >>> from hetcp_jax import run_study
        >>> rates = run_study({"methods": ["HUCM"], "grid": {"n": 100, "scale": "a3"}}, 2000)
        >>> plot_rates(rates).savefig("size.png")
    """
    if rates.empty:
        raise ValueError("there are no rows to draw")
    labels = [
        column for column in [*label_columns(rates), "alpha"] if rates[column].nunique(dropna=False) > 1
    ]
    if x is not None:
        check_known("column", x, [*label_columns(rates), "alpha"])
    rates = rates.assign(**{c: math.nan for c in ("adjusted_rate", "adjusted_se") if c not in rates})
    with require_matplotlib().rc_context({"text.parse_math": False, "text.usetex": False, "font.size": 9}):
        figure = _dots(rates, labels) if x is None else _curves(rates, [c for c in labels if c != x], x)
        measures = " and ".join(rates["measure"].unique()).capitalize()
        levels = ", ".join(f"{100 * level:g}%" for level in rates["alpha"].unique())
        figure.suptitle(f"{measures} at the level {levels}")
        entries = {
            name: h for ax in figure.axes for h, name in zip(*ax.get_legend_handles_labels(), strict=True)
        }
        names = [name.removeprefix(" ") for name in entries]
        figure.legend(list(entries.values()), names, loc="outside right upper", frameon=False)
        for ax in figure.axes:  # makes the ticks now; those made while drawing would be read as mathematics
            ax.get_xticklabels()
            ax.get_yticklabels()
    return figure


def _dots(rates: pd.DataFrame, labels: list[str]) -> Figure:
    rows, names = pd.factorize(_describe(rates, labels))
    rates, methods = rates.assign(_row=rows), rates["method"].unique()
    shown = [_shorten(name) for name in names] if len(names) <= _MOST_LABELLED_ROWS else []
    width = 2.2 + 0.065 * max(map(len, shown), default=0) + 1.5 * max(len(methods), 2)
    figure = _figure(width, 1.4 + 0.2 * min(len(names), _MOST_LABELLED_ROWS))
    # An oversized method would flatten the others, so sizes get an axis each.
    powers = bool((rates["measure"] == "power").any())
    axes = figure.subplots(1, len(methods), sharex=powers, sharey=True, squeeze=False)[0]
    for ax, method in zip(axes, methods, strict=True):
        part = rates[rates["method"] == method]
        style = {"fmt": "o", "markersize": 4, "elinewidth": 1}
        ax.errorbar(100 * part["rate"], part["_row"], xerr=200 * part["se"], c=_RAW, label="rate", **style)
        if part["adjusted_rate"].notna().any():
            adjusted, bars = 100 * part["adjusted_rate"], 200 * part["adjusted_se"]
            ax.errorbar(
                adjusted, part["_row"], xerr=bars, c=_ADJUSTED, mfc="none", label="size-adjusted", **style
            )
        for level in part["alpha"].unique():
            ax.axvline(100 * level, color=_LEVEL, linestyle=":", linewidth=1, label="level")
        ax.set_title(textwrap.fill(_shorten(method), 18))
        ax.set_xlim((-4, 104) if powers else (0, max(ax.get_xlim()[1], 200 * part["alpha"].max())))
        ax.set_xlabel("rejections, %")
        ax.grid(axis="y", color="0.92")
    axes[0].set_yticks(range(len(shown)), shown)
    axes[0].set_ylim(len(names) - 0.5, -0.5)
    return figure


def _curves(rates: pd.DataFrame, labels: list[str], x: str) -> Figure:
    rates = rates[rates[x].notna()]
    panels = list(rates.groupby(_describe(rates, labels).to_numpy(), sort=False))
    if not 0 < len(panels) <= _MOST_PANELS:
        raise ValueError(f"these rows need {len(panels)} panels; select rows that need 1 to {_MOST_PANELS}")
    columns = math.ceil(math.sqrt(len(panels)))
    rows = math.ceil(len(panels) / columns)
    figure = _figure(2 + 3.2 * columns, 0.6 + 2.5 * rows)
    numeric = pd.api.types.is_numeric_dtype(rates[x])
    for number, (title, panel) in enumerate(panels, 1):
        ax = figure.add_subplot(rows, columns, number)
        for index, method in enumerate(rates["method"].unique()):
            part = panel[panel["method"] == method]
            part = part.sort_values(x) if numeric else part
            along, colour = part[x] if numeric else part[x].map(_shorten), f"C{index}"
            # The leading space keeps a name that starts with an underscore in the legend.
            name, marker = f" {_shorten(method)}", _MARKERS[index % len(_MARKERS)]
            style: dict[str, Any] = {"color": colour, "marker": marker, "markersize": 4, "linewidth": 1.2}
            if has_rate := rates.loc[rates["method"] == method, "rate"].notna().any():
                ax.errorbar(along, 100 * part["rate"], 200 * part["se"], label=name, **style)
            if part["adjusted_rate"].notna().any():
                style |= {"linestyle": "--", "mfc": "none", "label": None if has_rate else name}
                ax.errorbar(along, 100 * part["adjusted_rate"], 200 * part["adjusted_se"], **style)
        if panel["adjusted_rate"].notna().any():
            ax.plot([], [], color=_LEVEL, linestyle="--", linewidth=1, label="size-adjusted")
        if x != "alpha":
            ax.axhline(100 * panel["alpha"].iloc[0], color=_LEVEL, linestyle=":", linewidth=1, label="level")
        ax.set(title=textwrap.fill(_shorten(title), 40), xlabel=_shorten(x), ylabel="rejections, %")
        ax.set_ylim(0, 103 if (rates["measure"] == "power").any() else None)
    return figure


def _figure(width: float, height: float) -> Figure:
    return require_matplotlib().figure.Figure((width, height), dpi=120, layout="constrained")


def _describe(rates: pd.DataFrame, labels: list[str]) -> pd.Series:
    """One line of text for each row: names as they are, numbers and "constant" with their column."""

    def word(column: str, value: Any) -> str:
        if not isinstance(value, str):
            return f"{column}={value:.10g}"
        return f"constant {column}" if value == "constant" else value

    def describe(row: pd.Series) -> str:
        return ", ".join(word(column, value) for column, value in row[labels].dropna().items())

    return rates.apply(describe, axis=1)


def _shorten(text: object) -> str:
    plain = printable(text)
    return plain if len(plain) <= _LONGEST_LABEL else plain[: _LONGEST_LABEL - 1] + "…"
