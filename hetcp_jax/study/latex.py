"""The table of a study for a paper."""

import re
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import pandas as pd

from hetcp_jax.study.rates import CRITICAL_COLUMNS, label_columns
from hetcp_jax.text import listed, printable

_SPELT = {"\\": "textbackslash", "~": "textasciitilde", "^": "textasciicircum", "<": "textless"}
_SPELT |= {">": "textgreater", "|": "textbar"}
# A bracket or a star that starts a row would be read as an argument of the line break before it.
_ESCAPES = {char: rf"\{char}" for char in "&%$#_{}"} | {
    char: rf"\{name}{{}}" for char, name in _SPELT.items()
}
_ESCAPES |= {"[": "{[}", "*": "{*}", "−": "$-$"}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau"
)
_GREEK += " upsilon phi chi psi omega"
_ESCAPES |= {chr(ord("α") + at): rf"$\{name}$" for at, name in enumerate(_GREEK.split()) if name != "o"}


def _text(value: Any) -> str:
    text = "" if pd.isna(value) else f"{value:g}" if isinstance(value, float) else printable(value)
    return re.sub(r"^-(?=\d)", "$-$", text.translate(str.maketrans(_ESCAPES)))


def _names(given: str | Sequence[str], known: list[str], option: str) -> list[str]:
    names = [given] if isinstance(given, str) else list(given)
    if unknown := [name for name in names if name not in known]:
        raise ValueError(f"{option} has {unknown[0]!r}, but the table can be split by {listed(known, 20)}")
    return names


def _layout(
    known: list[str], varying: list[str], rows: str | Sequence[str] | None, columns: str | Sequence[str]
) -> tuple[list[str], list[str]]:
    """The checked `rows` and `columns`, for a table with the `known` labels of which some are `varying`."""
    across = _names(columns, known, "columns")
    down = [name for name in varying if name not in across] if rows is None else _names(rows, known, "rows")
    if len({*down, *across}) < len(down) + len(across) or not across:
        raise ValueError("name at least one of the columns, and nothing twice among the rows and the columns")
    return down, across


def _headings(keys: list[tuple[Any, ...]], across: list[str], down: list[str]) -> list[str]:
    """A line for each name across. All but the last span their columns."""
    lines: list[str] = []
    for level, name in enumerate(across):
        spans = [(key[-1], len(list(own))) for key, own in groupby([key[: level + 1] for key in keys])]
        titles = [
            _text(label) if name == "method" else f"{_text(name)} = {_text(label)}" for label, _ in spans
        ]
        if level == len(across) - 1:
            return [*lines, " & ".join([*map(_text, down), *titles]) + r" \\"]
        cells, rules, first = [""] * len(down), [], len(down) + 1
        for title, (_, width) in zip(titles, spans, strict=True):
            cells.append(rf"\multicolumn{{{width}}}{{c}}{{{title}}}")
            rules.append(rf"\cmidrule(lr){{{first}-{(first := first + width) - 1}}}")
        lines += [" & ".join(cells) + r" \\", " ".join(rules)]
    return lines


def to_latex(
    rates: pd.DataFrame,
    rows: str | Sequence[str] | None = None,
    columns: str | Sequence[str] = "method",
    value: str = "rate",
    digits: int | None = None,
) -> str:
    r"""A `tabular` of a study's results, for the package booktabs. Rates are in percent.

    Args:
        rates: What `run_study`, `read_study` or `critical_values` returned, or some of its rows.
        rows: The grid variables that label the rows, or "method" or "alpha". By default, all the
            others that vary.
        columns: Those that label the columns. Each spans the ones after it.
        value: The column to show, such as "adjusted_rate".
        digits: After the decimal point; by default 1, and 3 for critical values.

    Raises:
        ValueError: For an unknown name, or if several results would share a cell.

    Examples:
        >>> rates = pd.DataFrame({"n": [50, 50], "method": ["A", "B"], "alpha": 0.05, "rate": [0.051, 0.2]})
        >>> print(to_latex(rates, rows="n"), end="")
        \begin{tabular}{lrr}
        \toprule
        n & A & B \\
        \midrule
        50 & 5.1 & 20.0 \\
        \bottomrule
        \end{tabular}
    """
    known = [*label_columns(rates), "method", "alpha"]
    if value in known or value not in rates or rates[value].dtype.kind not in "fiu":
        figures = [name for name in rates.select_dtypes("number") if name not in known]
        raise ValueError(f"value is {value!r}; give one of {listed(figures, 20)}")
    if rates.empty:
        raise ValueError("the table has no rows")
    varying = [name for name in known if rates[name].nunique(dropna=False) > 1]
    down, across = _layout(known, varying, rows, columns)
    if rates.duplicated([*down, *across]).any():
        left = [name for name in varying if name not in (*down, *across)]
        raise ValueError(
            f"several results would share a cell; add {listed(left) or 'a label'} to the rows "
            "or the columns, or select one"
        )
    labels = rates[known].astype(object).where(rates[known].notna(), None)
    keys = [[tuple(own) for own in labels[names].to_numpy()] for names in (down, across)]
    critical = value in CRITICAL_COLUMNS
    figures = rates[value] * (100 if value.endswith(("rate", "se")) and not critical else 1)
    digits = (3 if critical else 1) if digits is None else digits
    cells = {
        (row, column): f"{figure:.{digits}f}"
        for row, column, figure in zip(*keys, figures, strict=True)
        if pd.notna(figure)
    }
    row_keys, column_keys = (_grouped(own) for own in keys)
    body = [
        " & ".join([*map(_text, row), *(cells.get((row, column), "--") for column in column_keys)]) + r" \\"
        for row in row_keys
    ]
    top = [rf"\begin{{tabular}}{{{'l' * len(down)}{'r' * len(column_keys)}}}", r"\toprule"]
    return "\n".join(
        [
            *top,
            *_headings(column_keys, across, down),
            r"\midrule",
            *body,
            r"\bottomrule",
            r"\end{tabular}",
            "",
        ]
    )


def _grouped(keys: list[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
    """Each once, with those that start alike side by side, and otherwise in the order of the design."""
    ranks: dict[tuple[Any, ...], int] = {}
    for key in keys:
        for end in range(len(key)):
            ranks.setdefault(key[: end + 1], len(ranks))
    return sorted(dict.fromkeys(keys), key=lambda key: [ranks[key[: end + 1]] for end in range(len(key))])
