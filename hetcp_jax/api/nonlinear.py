"""Did the parameters of a nonlinear regression change?"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array

from hetcp_jax.api.runner import run_test, settings
from hetcp_jax.core.models.curve import fit_nonlinear, spread_bounds
from hetcp_jax.core.models.fit import Fit
from hetcp_jax.inputs.containers import as_numbers
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.regressors import as_regressors
from hetcp_jax.inputs.series import as_batch
from hetcp_jax.options import PROCESSES, Window, check_count, choose
from hetcp_jax.problems.testing import Problem
from hetcp_jax.results.regression import RegressionResult
from hetcp_jax.runtime.progress import Progress


@dataclass(frozen=True)
class NonlinearModel:
    function: Callable[[Any, Any], Any]
    scores: bool
    max_steps: int

    def fit(self, inputs: dict[str, Array], n: Array, start: Any) -> Fit:
        return fit_nonlinear(
            self.function, inputs["y"], inputs["X"], start[0], start[1], n, self.scores, self.max_steps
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
) -> RegressionResult:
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
    checked = settings(method, lrv, bandwidth, solver, terms, draws, seed, dtype)
    if not callable(model):
        raise TypeError(f"model must be a function of (x_i, params), not {type(model).__name__}")
    process = choose("process", process, PROCESSES)
    batch, start = as_batch(y, axis, dim, by), _checked_start(params0, bounds)
    (values, _, batch), names = as_regressors(X, batch), _names(start[0])
    scores = process == "scores"
    problem = Problem(
        # The user's function fixes the units, so nothing can be rescaled.
        Observations(batch, nan_policy, values, len(names), "none"),
        NonlinearModel(model, scores, check_count("max_steps", max_steps)),
        **checked,
        chunk_size=chunk_size,
        channels=len(names) if scores else 1,
        start=start,
    )
    try:
        fields = run_test(problem, season, alpha, progress)
    except jax.errors.JAXTypeError as error:
        raise TypeError(
            "the model must be written with jax.numpy: no numpy or math calls, and no `if` on values"
        ) from error
    estimates = fields.pop("params")
    return RegressionResult(
        **fields,
        process=process,
        params=_as_tree(estimates, start[0]),
        param_names=names,
        _estimates=estimates.reshape(batch.count, -1),
        _terms=None,
    )
