"""What the benchmarks share: tables, bounds, and the sections of the docs that they rewrite."""

import os
import platform
import re
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

DOCS = Path(__file__).parents[1] / "docs"
RESULTS = Path(__file__).parent / "results"
Sections = dict[str, str]
_missed: list[str] = []


def markdown(frame: pd.DataFrame) -> str:
    rows = [frame.columns, ["---"] * frame.shape[1], *frame.itertuples(index=False)]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)


def percent(rate: float) -> str:
    return f"{100 * rate:.1f}"


def hardware() -> str:
    import jax

    device, info = jax.devices()[0], Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = f"{os.cpu_count()} cores of {model[1] if model else platform.machine()}"
    accelerator = f"{jax.local_device_count()} x {device.device_kind}"
    return f"{processor if device.platform == 'cpu' else accelerator}, JAX {jax.__version__}"


def target(
    name: str, values: object, least: float = -np.inf, most: float = np.inf, form: str = ".1f"
) -> dict:
    """A row for a table of targets, which all of `values` must meet."""
    low, high = np.min(values), np.max(values)
    bounds = [f"at least {least:g}"] * (least > -np.inf) + [f"at most {most:g}"] * (most < np.inf)
    met = least <= low and high <= most
    if not met:
        _missed.append(name)
    measured = " to ".join(dict.fromkeys(format(value, form) for value in (low, high)))
    return {"What": name, "Measured": measured + ("" if met else " **missed**"), "Target": ", ".join(bounds)}


def bounded(
    name: str, values: object, least: float = -np.inf, most: float = np.inf, form: str = ".1f"
) -> str:
    """The range of `values`. The script exits with 1 if one of them is out of bounds."""
    low, high = np.min(values), np.max(values)
    text = " to ".join(dict.fromkeys(format(value, form) for value in (low, high)))
    if not least <= low <= high <= most:
        _missed.append(f"{name} ({text})")
    return text


def save(name: str, frame: pd.DataFrame) -> None:
    """With --docs, write a table that is too long for a page to results/NAME.csv."""
    if "--docs" in sys.argv:
        RESULTS.mkdir(exist_ok=True)
        frame.to_csv(RESULTS / f"{name}.csv", index=False, float_format="%.4g")


def rewrite(page: Path, sections: Sections) -> None:
    """Replace what stands between <!-- begin NAME --> and <!-- end NAME -->."""
    text = page.read_text(encoding="utf-8")
    for name, content in sections.items():
        begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
        text = f"{text[: text.index(begin)]}{begin}\n{content}\n{text[text.index(end) :]}"
    page.write_text(text, encoding="utf-8")


def main(page: str, *parts: Callable[[], Sections]) -> int:
    """Run the parts named on the command line, or all. Returns 1 if a figure is out of bounds."""
    named = {part.__name__: part for part in parts}
    chosen = [argument for argument in sys.argv[1:] if argument != "--docs"]
    if not set(chosen) <= set(named):
        sys.exit(f"usage: {sys.argv[0]} [{'] ['.join(named)}] [--docs]\n--docs also rewrites docs/{page}")
    for name in chosen or named:
        sections = named[name]()
        print(*(f"## {title}\n\n{text}\n" for title, text in sections.items()), sep="\n", flush=True)
        if "--docs" in sys.argv:
            rewrite(DOCS / page, sections)
    print(f"Measured on {hardware()}. Out of bounds: {'; '.join(_missed) or 'none'}.")
    return int(bool(_missed))
