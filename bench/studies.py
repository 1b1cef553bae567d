"""Running the files in designs/, beside other libraries and with the errors that no file can name."""

import tomllib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import report
from noises import fractional_weights

import hetcp_jax as hc
from hetcp_jax import study
from hetcp_jax.study.design import load_design

Grid = dict[str, Any]
_SHARES = ["rate", "exact_rate", "early_rate"]
_DEFAULTS = (None, "normal", "constant")


def _filtered(draw: Callable[..., jax.Array], key: jax.Array, n: int, weights: np.ndarray) -> jax.Array:
    return jnp.convolve(draw(key, n + len(weights) - 1), weights, "valid")


def _outliers(key: jax.Array, n: int) -> jax.Array:
    size, place = jax.random.split(key)
    return study.normal(size, n) * jnp.where(jax.random.bernoulli(place, 0.01, (n,)), 20, 1)


UNNAMED = {
    "exponential": lambda key, n: jax.random.exponential(key, (n,)) - 1,
    "coin": lambda key, n: jnp.sign(study.normal(key, n)) / 2,
    "counts": lambda key, n: jax.random.poisson(key, 0.5, (n,)) - 0.5,
    "rare events": lambda key, n: jax.random.poisson(key, 0.05, (n,)) - 0.05,
    "1% outliers": _outliers,
    "random walk": lambda key, n: study.normal(key, n).cumsum(),
    "long memory": lambda key, n: _filtered(study.normal, key, n, fractional_weights(n)),
    "AR 0.5 of GARCH": lambda key, n: _filtered(
        lambda *size: study.garch(*size, 0.1, 0.2, 0.7), key, n, 0.5 ** np.arange(40)
    ),
}


class Cell(NamedTuple):
    title: str
    series: np.ndarray  # a row for each replication
    changes: np.ndarray  # the first value after each change of the mean


# Gives each peer's columns of a study's table, with shares from 0 to 1.
Peers = Callable[[Cell], dict[str, dict[str, float]]]


def _design(name: str, grids: Sequence[Grid]) -> dict[str, Any]:
    data = tomllib.loads((Path(__file__).parent / "designs" / f"{name}.toml").read_text(encoding="utf-8"))
    return data | {"errors": data.get("errors", {}) | UNNAMED, "grid": [*data["grid"], *grids]}


def _titles(design: dict[str, Any]) -> list[str]:
    """What sets each cell apart from normal noise of the first cell's length."""
    rows, titles = [labels for labels, _ in load_design(design).rows], []
    for labels in rows:
        ordered = dict.fromkeys(["errors", "scale", "mean"]) | labels
        own = {key: value for key, value in ordered.items() if key != "n" and value not in _DEFAULTS}
        words = [value if isinstance(value, str) else f"{key} {value:g}" for key, value in own.items()]
        titles.append(
            ", ".join((words or ["normal"]) + [f"N = {labels['n']}"] * (labels["n"] != rows[0]["n"]))
        )
    return titles


def cells(name: str, replications: int, *grids: Grid) -> Iterator[Cell]:
    """The series that `rates` tests."""
    design = _design(name, grids)
    drawn = zip(
        _titles(design), study.draw_series(design, replications), load_design(design).rows, strict=True
    )
    for title, (_, series), (_, cell) in drawn:
        yield Cell(title, series, np.flatnonzero(cell.truth("mean")[0]))


def rates(
    name: str, replications: int, *grids: Grid, alpha: Any = 0.05, peers: Peers | None = None
) -> pd.DataFrame:
    """Run a design file with some more `grids`, and save its table, in percent. Peers are run at 5%."""
    design = _design(name, grids)
    table, titles = hc.run_study(design, replications, alpha=alpha, size_adjusted=False), _titles(design)
    report.bounded(f"failed tests in {name}", table["failed"], most=0)
    table.insert(0, "series", np.repeat(titles, len(table) // len(titles)))
    others = [
        {"series": cell.title, "method": peer, "alpha": 0.05} | columns
        for cell in (cells(name, replications, *grids) if peers else ())
        for peer, columns in peers(cell).items()
    ]
    table = pd.concat([table, pd.DataFrame(others)], ignore_index=True)
    table[table.columns.intersection(_SHARES)] *= 100
    report.save(name, table.filter(["series", "method", "alpha", *_SHARES, "date_error", "delay"]))
    return table


def by_method(table: pd.DataFrame, column: str = "rate", alpha: float = 0.05) -> pd.DataFrame:
    """A row for each kind of series, and a column for each method."""
    return table[table["alpha"] == alpha].pivot_table(column, "series", "method", sort=False)


def rejections(tests: dict[str, Callable[[np.ndarray], Any]]) -> Peers:
    """For peers that give the p-values of a batch."""
    return lambda cell: {
        name: {"rate": np.mean(np.less_equal(test(cell.series), 0.05))} for name, test in tests.items()
    }
