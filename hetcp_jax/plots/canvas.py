"""The figure, the colours and the text that all pictures share."""

import io
import textwrap
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Blue and vermilion stay apart for colour-blind readers.
DATA, CHANGE, QUIET, BAND = "#0072b2", "#d55e00", "0.45", "0.87"
WIDTH = 9.0  # inches
_TITLE_CHARACTERS = 95
# Keeps matplotlib from reading a name such as "$x^$" as a formula.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


class Picture(Figure):
    """A figure that a notebook shows even when pyplot has never been imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def new_figure(height: float, *title: str) -> Figure:
    """An empty figure under these lines of text."""
    figure = Picture(figsize=(WIDTH, height), layout="constrained")
    figure.suptitle(
        "\n".join(textwrap.fill(line, _TITLE_CHARACTERS) for line in title), fontsize=11, **LITERAL
    )
    return figure


def finish(ax: Axes, title: str, legend: bool = True) -> None:
    """Put the title and the legend above a panel, where they hide no data."""
    ax.set_title(title, loc="left", fontsize=10, **LITERAL)
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=9)
    if legend and ax.get_legend_handles_labels()[0]:
        box = ax.legend(
            loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, fontsize=9, borderaxespad=0
        )
        for text in box.get_texts():
            text.set(**LITERAL)
