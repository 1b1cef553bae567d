"""The result of a test of a regression."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.terms import Terms, single_step
from hetcp_jax.plots.labels import format_label
from hetcp_jax.problems import multiplicity
from hetcp_jax.results import wording
from hetcp_jax.results.result import Result
from hetcp_jax.results.types import Floats

_SHIFTS = ("shift", "shift_low", "shift_high")


def step_remarks(data: Observations, names: Sequence[str]) -> list[str]:
    """For each regressor of the only series that is a single step."""
    columns = () if data.X is None or not names else data.X[0].T.astype(float)
    steps = {name: single_step(column) for name, column in zip(names, columns, strict=True)}
    return [
        wording.is_a_step(name, format_label(data.batch.labels(0)[at])) for name, at in steps.items() if at
    ]


@dataclass(frozen=True, eq=False, repr=False)
class RegressionResult(Result):
    """A `Result` with the fitted parameters. `mean_before` and `mean_after` are means of the response.

    Attributes:
        process: What was summed, "residuals" or "scores".
        params: An array with the parameters last, or for a nonlinear model a tree like `params0`.
        param_names: Their names, in order.
    """

    process: str
    params: Any
    param_names: tuple[str, ...]
    _estimates: np.ndarray = field(kw_only=True)  # (series, parameters), in the order of `param_names`
    _terms: Terms | None = field(kw_only=True)  # of a linear model
    _subject: ClassVar[str] = "regression"
    _seasonal: ClassVar[str] = "The residuals have {}. The fit, the test and the date are without it."
    _several: ClassVar[str | None] = None

    @property
    def _order(self) -> np.ndarray:
        """Where each of `param_names` stands in the fit."""
        return np.arange(len(self.param_names)) if self._terms is None else self._terms.order

    def _score_names(self) -> list[str]:
        return [self.param_names[i] for i in np.argsort(self._order)]

    @property
    def level_shift(self) -> Floats:
        """The size of a step at `change_index`, given the regressors."""
        return self._shaped(self._change["level_shift"] * self._change["scale"], np.nan)

    @cached_property
    def _shifts(self) -> np.ndarray:
        """For each series and coefficient: its shift, and the two ends of its interval."""
        out = self._change
        shifts = out["shifts"] * out["scale"][:, None, None]
        if self._terms is not None:
            scales = np.column_stack([np.ones((len(shifts), int(self._terms.intercept))), out["X_scale"]])
            shifts = (shifts / scales[..., None])[:, self._order] / self._terms.factors[:, None]
        shifts[..., 1:].sort()
        return np.where((np.ravel(self.status) == "ok")[:, None, None], shifts, np.nan)

    def _more_columns(self) -> dict[str, Any]:
        moved, names = np.full(self._problem.batch.count, "", object), np.array(self.param_names, object)
        for row in np.flatnonzero(self.pvalue <= self.alpha):
            pvalues = np.exp(self._change["log_pvalues"][row, self._order])
            moved[row] = ", ".join(names[multiplicity.adjust(pvalues, "holm") <= self.alpha])
        return {"level_shift": self.level_shift, "moved": moved}

    def _what_changed(self) -> list[str]:
        table = self.coefficients()
        moved = [
            f"{name} by {by:+.3g} ({wording.INTERVAL}: {low:+.3g} to {high:+.3g})"
            for name, by, low, high in table.loc[table.moved, list(_SHIFTS)].itertuples()
        ]
        lines = [f"Coefficients that moved: {', '.join(moved) or 'none is significant on its own'}."]
        slopes = self._order >= (self._terms is not None and self._terms.intercept)
        if table.moved[slopes].any():
            return lines
        size = wording.size(float(self.level_shift), float(self.mean_before), self._logs)
        return [*lines, f"Given the regressors, the level moved by {size}."]

    def _remarks(self, changed: bool) -> list[str]:
        names = () if self._terms is None else self._terms.varying
        return super()._remarks(changed) + step_remarks(self._problem.data, names)

    def _tuning(self) -> list[str]:
        return [*super()._tuning(), f"CUSUM of {self.process}"]

    @cached_property
    def _coefficient_pvalues(self) -> np.ndarray:
        changed = np.ravel(self.pvalue <= self.alpha)[:, None]
        pvalues = np.exp(self._change["log_pvalues"])
        if not changed.all():
            pvalues = np.where(changed, pvalues, self._problem.coefficient_pvalues())
        return pvalues[:, self._order]

    def coefficients(self) -> pd.DataFrame:
        """Which coefficients moved: each one's estimate from all values, and its `shift` at `change_index`.

        `shift_low` and `shift_high` are a 95% interval, given that date. Where the test rejects, `pvalue` is
        that of the shift. Elsewhere there is no date to trust, and it is from a test of that coefficient's
        constancy alone. `adjusted_pvalue` is Holm's, over those of one series, and decides `moved`.
        """
        pvalues = self._coefficient_pvalues
        adjusted = np.array([multiplicity.adjust(row, "holm") for row in pvalues])
        columns = {"estimate": self._estimates, "pvalue": pvalues, "adjusted_pvalue": adjusted}
        columns["moved"] = adjusted <= self.alpha
        columns |= dict(zip(_SHIFTS, np.moveaxis(self._shifts, -1, 0), strict=True))
        index = pd.Index(self.param_names, name="coefficient")
        if self._problem.batch.shape:
            series = self._problem.batch.frame_index().to_flat_index()
            index = pd.MultiIndex.from_product([series, index], names=["series", "coefficient"])
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
