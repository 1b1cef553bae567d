"""What the benchmarks share: tables, bounds, and the sections of the docs that they rewrite.

A bound guards against getting worse. Where it allows more than one would wish, docs/limits.md says so.
"""

import os
import platform
import re
import sys
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[1]
RESULTS = Path(__file__).parent / "results"
Sections = dict[str, str]
Bounds = tuple[float, float]
_missed: list[str] = []


def markdown(frame: pd.DataFrame) -> str:
    rows = [frame.columns, ["---"] * frame.shape[1], *frame.itertuples(index=False)]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)


def table(frame: pd.DataFrame, title: str, form: str = ".1f") -> str:
    """A frame of numbers, with its index as the first column."""
    cells = frame.map(lambda value: "" if np.isnan(value) else format(value, form))
    return markdown(cells.reset_index(names=title))


def percent(rate: float) -> str:
    return f"{100 * rate:.1f}"


def processor() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{os.cpu_count()} cores of {model[1] if model else platform.machine()}"


def hardware() -> str:
    import jax

    device = jax.devices()[0]
    accelerator = f"{jax.local_device_count()} x {device.device_kind}"
    return f"{processor() if device.platform == 'cpu' else accelerator}, JAX {jax.__version__}"


def span(values: object, form: str = ".1f") -> str:
    values = np.asarray(values, float)
    return " to ".join(dict.fromkeys(format(value, form) for value in (values.min(), values.max())))


def missed(name: str) -> None:
    _missed.append(name)


def verdict() -> int:
    """Name the figures that were out of bounds. Returns 1 if there are any."""
    print(f"Out of bounds: {'; '.join(_missed) or 'none'}.")
    return int(bool(_missed))


def bounded(
    name: str, values: object, least: float = -np.inf, most: float = np.inf, form: str = ".1f"
) -> str:
    """The range of `values`. The script exits with 1 if one of them is out of bounds, or NaN."""
    values = np.asarray(values, float)
    if not least <= values.min() <= values.max() <= most:
        missed(f"{name} ({span(values, form)})")
    return span(values, form)


def check(name: str, values: pd.Series | pd.DataFrame, usual: Bounds, own: Mapping[str, Bounds]) -> None:
    """Hold each row to its `own` bounds, or else to the `usual` ones."""
    for row in dict.fromkeys([*values.index, *own]):
        bounded(f"{name}: {row}", values.loc[row], *own.get(row, usual))


def save(name: str, frame: pd.DataFrame) -> None:
    """Print a table that is too long for a page, and with --docs write it to results/NAME.csv."""
    print(f"## {name}.csv\n\n{frame.to_string(index=False, float_format='{:.4g}'.format)}\n", flush=True)
    if "--docs" in sys.argv:
        frame.to_csv(RESULTS / f"{name}.csv", index=False, float_format="%.4g")


def rewrite(sections: Sections) -> None:
    """Replace what stands between <!-- begin NAME --> and <!-- end NAME -->, on the page that has them."""
    texts = {page: page.read_text(encoding="utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
    for name, content in sections.items():
        begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
        ((page, text),) = ((page, text) for page, text in texts.items() if begin in text)
        texts[page] = f"{text[: text.index(begin)]}{begin}\n{content}\n{text[text.index(end) :]}"
        page.write_text(texts[page], encoding="utf-8")


def main(*parts: Callable[[], Sections]) -> int:
    """Run the parts named on the command line, or all. Returns 1 if a figure is out of bounds."""
    named = {part.__name__: part for part in parts}
    chosen = [argument for argument in sys.argv[1:] if argument != "--docs"]
    if not set(chosen) <= set(named):
        sys.exit(f"usage: {sys.argv[0]} [{'] ['.join(named)}] [--docs]\n--docs also rewrites the manual")
    for name in chosen or named:
        sections = named[name]()
        print(*(f"## {title}\n\n{text}\n" for title, text in sections.items()), sep="\n", flush=True)
        if "--docs" in sys.argv:
            rewrite(sections)
    print(f"Measured on {hardware()}.")
    return verdict()
