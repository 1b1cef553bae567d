"""Did the coefficients of a regression change? It may be linear or not."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array

from hetcp_jax.core.models.fit import Fit
from hetcp_jax.core.models.linear import fit_linear, fit_nonlinear, spread_bounds
from hetcp_jax.inputs.containers import as_numbers
from hetcp_jax.inputs.matching import matched
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.regressors import Terms
from hetcp_jax.options import PROCESSES, Window, check_count, choose
from hetcp_jax.questions.mean import Result
from hetcp_jax.questions.testing import Arguments
from hetcp_jax.report import wording
from hetcp_jax.report.diagnostics import step_remarks
from hetcp_jax.report.layout import Cells
from hetcp_jax.report.outcome import Column, Floats
from hetcp_jax.report.tables import Findings, Record, Table, View, adjust, objects, records_of, rows_of
from hetcp_jax.runtime.batches import Arrays, Inputs
from hetcp_jax.runtime.progress import Progress

_SHIFTS = ("shift", "shift_low", "shift_high")


@dataclass(frozen=True)
class LinearModel:
    intercept: bool
    scores: bool

    def __call__(self, inputs: Inputs, n: Array, start: Any) -> Fit:
        return fit_linear(inputs["y"], inputs["X"], n, self.intercept, self.scores, inputs["origin"])


@dataclass(frozen=True)
class NonlinearModel:
    function: Callable[[Any, Any], Any]
    scores: bool
    max_steps: int

    def __call__(self, inputs: Inputs, n: Array, start: Any) -> Fit:
        return fit_nonlinear(
            self.function, inputs["y"], inputs["X"], start[0], start[1], n, self.scores, self.max_steps
        )


def regression_test(
    y: Any,
    X: Any,
    method: str = "HCCM",
    *,
    process: str = "residuals",
    intercept: bool = True,
    season: str | float | Sequence[float] | None = "auto",
    holidays: Any = None,
    lrv: str | Window = "auto",
    bandwidth: float | str | None = None,
    solver: str = "fast",
    terms: int = 50,
    draws: int = 10_000,
    seed: int = 0,
    axis: int = -1,
    dim: str | None = None,
    by: str | Sequence[str] | None = None,
    nan_policy: str = "omit",
    dtype: Any = None,
    alpha: float = 0.05,
    progress: bool | Progress | None = None,
    chunk_size: int | None = None,
) -> "RegressionResult":
    """Test the null hypothesis that the coefficients of y = X β + u are constant.

    The statistics are those of `mean_test`, for the partial sums of the least squares residuals:

        S_k = Σ_(i ≤ k) (y_i - X_i b)

    The null law allows for what the fit has taken out of them.

    Args:
        y: One response or a batch, as for `mean_test`.
        X: Regressors of shape (N,) or (N, p) for all responses, or (..., N, p) with one set for each.
            Rows with times are matched by them, and others as y was given.
            Trends and dummies are allowed. A time with a NaN in y or in X counts as missing.
        process: "residuals" is the paper's test, which sees changes in the level. "scores" watches each
            regressor times the residual, and also sees changes in slopes.
        intercept: Whether to add an intercept, which then comes first in `params`. None is added if X
            already has a constant column.

    The other arguments are those of `mean_test`. A season is found in the residuals and taken out of y, and
    the result is that of a second fit.

    References:
        Górecki, Horváth and Kokoszka (2018), Change point detection in heteroscedastic time series.

    Examples:
        >>> import numpy as np
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=200)
        >>> y = 2 * X + 3.0 * (np.arange(200) >= 120) + rng.normal(size=200)
        >>> result = regression_test(y, X)
        >>> bool(result.pvalue < 0.01), result.param_names[0]
        (True, 'intercept')
    """
    arguments, process = Arguments.among(locals()), choose("process", process, PROCESSES)
    linear, scores = Terms.of(X, arguments.batch(y), intercept), process == "scores"
    model, channels = LinearModel(linear.intercept, scores), len(linear.names) if scores else 1
    problem, seasons = arguments.problem(linear.observations(nan_policy), model=model, channels=channels)
    return RegressionResult._of(
        problem, seasons, arguments, process=process, param_names=linear.names, _terms=linear
    )


def _names(params: Any) -> tuple[str, ...]:
    """A name for each number in the tree, such as "rate" or "weights[1]"."""
    names = []
    for path, leaf in jax.tree.leaves_with_path(params):
        stem = jax.tree_util.keystr(path, simple=True, separator=".")
        stem = f"params[{stem}]" if stem.isdigit() else stem or "params"
        names += [stem + "".join(f"[{i}]" for i in index) for index in np.ndindex(leaf.shape)]
    return tuple(names)


def _checked_start(params0: Any, bounds: Any) -> tuple[Any, tuple[Any, ...]]:
    """The starting values and their bounds as trees of arrays."""
    start = jax.tree.map(lambda leaf: as_numbers(leaf, "params0").astype(float), params0)
    if not _names(start):
        raise ValueError("params0 holds no parameters to fit; use mean_test on the errors instead")
    sides = tuple(
        jax.tree.map(
            lambda like, bound: np.broadcast_to(as_numbers(bound, "bounds"), like.shape), start, side
        )
        for side in spread_bounds(bounds, start)
    )
    flat = (np.concatenate([leaf.ravel() for leaf in jax.tree.leaves(tree)]) for tree in (start, *sides))
    for name, value, low, high in zip(_names(start), *flat, strict=True):
        if not np.isfinite(value):
            raise ValueError(f"params0 must be finite, but {name!r} is {value}")
        if not low <= value <= high:
            raise ValueError(
                f"params0 lies outside the bounds: {name!r} is {value:g}, not in [{low:g}, {high:g}]"
            )
    return start, sides


def _as_tree(flat: np.ndarray, like: Any) -> Any:
    """Cut the last axis of `flat` into the leaves of `like`."""
    leaves, structure = jax.tree.flatten(like)
    parts = np.split(flat, np.cumsum([leaf.size for leaf in leaves])[:-1], -1)
    return jax.tree.unflatten(
        structure,
        [part.reshape(flat.shape[:-1] + leaf.shape)[()] for part, leaf in zip(parts, leaves, strict=True)],
    )


def nonlinear_test(
    model: Callable[[Any, Any], Any],
    y: Any,
    X: Any,
    params0: Any,
    method: str = "HCCM",
    *,
    bounds: tuple[Any, Any] | None = None,
    process: str = "residuals",
    max_steps: int = 200,
    season: str | float | Sequence[float] | None = "auto",
    holidays: Any = None,
    lrv: str | Window = "auto",
    bandwidth: float | str | None = None,
    solver: str = "fast",
    terms: int = 50,
    draws: int = 10_000,
    seed: int = 0,
    axis: int = -1,
    dim: str | None = None,
    by: str | Sequence[str] | None = None,
    nan_policy: str = "omit",
    dtype: Any = None,
    alpha: float = 0.05,
    progress: bool | Progress | None = None,
    chunk_size: int | None = None,
) -> "RegressionResult":
    """Test the null hypothesis that the parameters of y_i = model(X_i, params) + u_i are constant.

    The parameters are fitted by least squares. The test is then `regression_test`, with the model's
    derivatives at the fit b as regressors, and the partial sums

        S_k = Σ_(i ≤ k) (y_i - model(X_i, b))

    Args:
        model: A function of one row of X and the parameters that returns a number, written with
            `jax.numpy`. Reuse one function object between calls: each new one is compiled afresh.
        y: One response or a batch, as for `mean_test`.
        X: Shape (N,) or (N, ...) for all responses, or (..., N, p) with one set for each.
        params0: Where the fit starts, as any pytree of numbers and arrays. The result's `params` is a tree
            like it, with the batch's shape in front of each leaf.
        bounds: A pair (lower, upper). Each is a tree like `params0`, in which a number stands for a whole
            subtree and None for no bound.
        process: "residuals", or "scores" for the model's derivatives times the residuals.
        max_steps: A fit that needs more gets the status "not_converged", NaN, and a warning.

    The other arguments are those of `mean_test`, and a season is handled as in `regression_test`.

    References:
        Górecki, Horváth and Kokoszka (2018), Change point detection in heteroscedastic time series.

    Examples:
        >>> import jax.numpy as jnp
        >>> rng = np.random.default_rng(0)
        >>> x = rng.uniform(0, 3, 200)
        >>> y = 5 * np.exp(0.7 * x) + rng.normal(size=200)
        >>> result = nonlinear_test(lambda x, b: b[0] * jnp.exp(b[1] * x), y, x, np.ones(2))
        >>> result.params.round(1).tolist(), bool(result.pvalue < 0.01)
        ([5.0, 0.7], False)
    """
    arguments, process = Arguments.among(locals()), choose("process", process, PROCESSES)
    if not callable(model):
        raise TypeError(f"model must be a function of (x_i, params), not {type(model).__name__}")
    start = _checked_start(params0, bounds)
    (values, _, batch), names = matched(X, arguments.batch(y)), _names(start[0])
    # The user's function fixes the units, so nothing can be rescaled.
    data, scores = Observations(batch, nan_policy, values, len(names), "none"), process == "scores"
    curve = NonlinearModel(model, scores, check_count("max_steps", max_steps))
    try:
        problem, seasons = arguments.problem(
            data, model=curve, channels=len(names) if scores else 1, start=start
        )
        return RegressionResult._of(
            problem, seasons, arguments, process=process, param_names=names, _terms=None
        )
    except jax.errors.JAXTypeError as error:
        raise TypeError(
            "the model must be written with jax.numpy: no numpy or math calls, and no `if` on values"
        ) from error


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RegressionResult(Result):
    """A `Result` with the fitted parameters. `mean_before` and `mean_after` are means of the response.

    Attributes:
        process: What was summed, "residuals" or "scores".
        param_names: The names of the parameters, in order.
        level_shift: The size of a step at `change_index`, given the regressors.
    """

    process: str
    param_names: tuple[str, ...]
    _terms: Terms | None  # of a linear model

    _subject, _finder = "regression", None
    _seasonal = "The residuals have {}. The fit, the test and the date are without it."

    level_shift = Column[Floats]("_changes")

    @property
    def _order(self) -> np.ndarray:
        """Where each of `param_names` stands in the fit."""
        return np.arange(len(self.param_names)) if self._terms is None else self._terms.order

    def _score_names(self) -> list[str]:
        return [self.param_names[i] for i in np.argsort(self._order)]

    def _in_units(self, out: Arrays, name: str) -> np.ndarray:
        """An output with a row for each series and a column for each parameter, as the user knows them."""
        return out[name].astype(float) if self._terms is None else self._terms.in_units(out, name)

    @cached_property
    def params(self) -> Any:
        """An array with the parameters last, or for a nonlinear model a tree like `params0`."""
        if self._terms is None:
            return _as_tree(self._shaped(self._series["params"]), self._problem.start[0])
        return self._shaped(self._in_units(self._series, "params"))

    def _sizes(self, changes: Table) -> Table:
        shifts = self._if_tested(self._dating["level_shift"] * self._dating["scale"])
        return {"level_shift": shifts, "size": shifts}

    def _coefficients(self, rows: np.ndarray) -> Table:
        """The columns of `coefficients`, each with a row for each of these series."""
        changed = (self._series["pvalue"][rows] <= self.alpha)[:, None]
        pvalues = np.exp(self._dating["log_pvalues"][rows])
        pvalues = (pvalues if changed.all() else np.where(changed, pvalues, self._constancy[rows]))[
            :, self._order
        ]
        adjusted = np.reshape([adjust(row, "holm") for row in pvalues], pvalues.shape)
        shifts = self._if_tested(self._in_units(self._dating, "shifts"))[rows]
        shifts[..., 1:].sort()
        table = {"estimate": self._in_units(self._series, "params")[rows], "pvalue": pvalues}
        table |= {"adjusted_pvalue": adjusted, "moved": adjusted <= self.alpha}
        return table | dict(zip(_SHIFTS, np.moveaxis(shifts, -1, 0), strict=True))

    @cached_property
    def _constancy(self) -> np.ndarray:
        return self._problem.coefficient_pvalues()

    def coefficients(self) -> pd.DataFrame:
        """Which coefficients moved: each one's estimate from all values, and its `shift` at `change_index`.

        `shift_low` and `shift_high` are a 95% interval, given that date. Where the test rejects, `pvalue` is
        that of the shift. Elsewhere there is no date to trust, and it is from a test of that coefficient's
        constancy alone. `adjusted_pvalue` is Holm's, over those of one series, and decides `moved`.
        """
        columns, index = (
            self._coefficients(np.arange(self._batch.count)),
            pd.Index(self.param_names, name="coefficient"),
        )
        if self._batch.shape:
            series = self._batch.frame_index().to_flat_index()
            index = pd.MultiIndex.from_product([series, index], names=["series", "coefficient"])
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)

    def _tables(self, whole: bool) -> tuple[Table, Table]:
        """A frame says which coefficients moved only where the test rejects, which costs nothing."""
        (series, changes), count = super()._tables(whole), self._batch.count
        rows = np.flatnonzero(whole | (series["pvalue"] <= self.alpha))
        table, moved = self._coefficients(rows), objects([] for _ in range(count))
        moved[rows] = objects(list(itertools.compress(self.param_names, own)) for own in table.pop("moved"))
        series |= {"moved": moved, "process": np.full(count, self.process, object)}
        if whole:
            each = (records_of(rows_of(table, row)) for row in rows)
            series["coefficients"] = objects(dict(zip(self.param_names, own, strict=True)) for own in each)
        return series, changes

    def _own_columns(self) -> list[str]:
        return ["level_shift", "moved"]

    def _table(self, found: Findings) -> pd.DataFrame:
        return super()._table(found).assign(moved=list(map(", ".join, found.series["moved"])))

    def _fields(self) -> list[str]:
        return [*self._columns(), "process", "coefficients"]

    def _records(self, found: Findings) -> list[Record]:
        """A shift means something only where a change is reported."""
        records, blank = found.records(), dict.fromkeys(_SHIFTS)
        for record in records:
            if record["coefficients"] and not record["reject"]:
                record["coefficients"] = {name: own | blank for name, own in record["coefficients"].items()}
        return records

    def _what_changed(self, record: Record, view: View) -> list[str]:
        table = self.coefficients()
        moved = [
            f"{name} by {by:+.3g} ({wording.INTERVAL}: {low:+.3g} to {high:+.3g})"
            for name, by, low, high in table.loc[table.moved, list(_SHIFTS)].itertuples()
        ]
        lines = [f"Coefficients that moved: {', '.join(moved) or 'none is significant on its own'}."]
        slopes = self._order >= (self._terms is not None and self._terms.intercept)
        if table.moved[slopes].any():
            return lines
        size = wording.size(record["level_shift"], record["mean_before"], view.logs)
        return [*lines, f"Given the regressors, the level moved by {size}."]

    def _size_cells(self, record: Record) -> Cells:
        return {"level shift": wording.number(record["level_shift"], 3)}

    def _remarks(self, record: Record, logs: bool) -> list[str]:
        names = () if self._terms is None else self._terms.varying
        return super()._remarks(record, logs) + step_remarks(self._data, names)

    def _tuning(self) -> list[str]:
        return [*super()._tuning(), f"CUSUM of {self.process}"]
