"""The methods that give a p-value: the tests for the mean, the variance, the ranks and a regression."""

import inspect
import pkgutil
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.mean import Transform, fit_transformed
from hetcp_jax.core.models.adjustment import fit_without_season, periods_for, request_for
from hetcp_jax.core.models.fit import Fit
from hetcp_jax.core.models.linear import fit_linear
from hetcp_jax.core.models.season import check_cycles
from hetcp_jax.core.pipeline import noise_of, run
from hetcp_jax.options import PROCESSES, QUESTIONS, Options, choose, parse_options
from hetcp_jax.questions.mean import Result
from hetcp_jax.questions.testing import Arguments
from hetcp_jax.study.design.procedure import Drawn, Procedure, Subject, parse_season
from hetcp_jax.study.design.schema import as_number, call_label, canonical

_SUBJECTS: dict[str, Subject] = {"variance": "variance", "regression": "regression"}
_SETTINGS = ("lrv", "bandwidth", "solver", "terms", "draws")


def _questions() -> dict[str, type[Result]]:
    """Stored designs call the test of the ranks "rank"."""
    return {
        "rank" if name == "ranks" else name: pkgutil.resolve_name(path) for name, path in QUESTIONS.items()
    }


def defaults() -> dict[str, dict[str, Any]]:
    """The options of each test that a design may set, with their usual values."""
    common = {name: getattr(Arguments, name) for name in ("method", *_SETTINGS, "season")}
    return dict.fromkeys(_questions(), common) | {
        "regression": common | {"process": "residuals", "intercept": True}
    }


def _fit(
    drawn: Drawn, transform: Transform | None, options: Options, season: Any, model: dict[str, Any]
) -> Fit:
    y, X, request = drawn.series, drawn.regressor, request_for(season, options, drawn.series)
    if not model:
        return fit_transformed(y, transform, options, None, request)
    assert X is not None
    scores = model["process"] == "scores"
    return fit_without_season(lambda y: fit_linear(y, X, None, model["intercept"], scores), y, request)


def _model(given: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(given["intercept"], bool):
        raise ValueError(f"intercept must be true or false, not {given['intercept']!r}")
    return {"process": choose("process", given["process"], PROCESSES), "intercept": given["intercept"]}


def library_test(test: str, name: str | None, given: dict[str, Any]) -> Procedure:
    """`given` has a value for each of the test's `defaults`."""
    if not isinstance(given["bandwidth"], str | None):
        given["bandwidth"] = as_number("bandwidth", given["bandwidth"])
    options, bandwidth = parse_options(given["method"], **{key: given[key] for key in _SETTINGS})
    (season, spelt), model = parse_season(given["season"]), _model(given) if test == "regression" else {}
    checked = {key: getattr(options, key, options.rule or bandwidth) for key in ("method", *_SETTINGS)}
    checked |= {"season": spelt} | model
    changed = {key: value for key, value in checked.items() if value != defaults()[test][key]}
    if test == "mean":
        changed.pop("method", None)
        name = name or call_label(options.method, changed)
    name = name or call_label(test, changed)
    custom = callable(options.lrv)
    definition = changed | {"method": options.method} | ({"lrv": f"python:{name}"} if custom else {})
    definition |= {} if test == "mean" else {"test": test}
    transform = None if model else _questions()[test]._transform
    # Methods that agree in these share their fit, and in those their noise too.
    fitting = (
        test,
        periods_for(season, options),
        transform is not None and transform.takes_roots(options),
        *model.values(),
    )
    estimating = *fitting, options.row.noise, options.lrv, options.rule, bandwidth

    def pvalue(drawn: Drawn) -> Array:
        fit = drawn.once(fitting, lambda: _fit(drawn, transform, options, season, model))
        noise = drawn.once(estimating, lambda: noise_of(fit, options, bandwidth))
        return run(fit, options, bandwidth, drawn.key, noise).pvalue

    def check_length(n: int) -> None:
        options.check_order(n * (1 + model["intercept"] if model.get("process") == "scores" else 1))
        check_cycles(fitting[1] or (), n)

    return Procedure(
        canonical(definition),
        name,
        test,
        pvalue,
        subject=_SUBJECTS.get(test, "mean"),
        options=options,
        custom=custom,
        bandwidth=bandwidth,
        check_length=check_length,
    )


def own_test(name: str, test: Callable[..., Any]) -> Procedure:
    """A function of the user's. It counts as a test for the mean."""
    takes_key = "key" in inspect.signature(test).parameters

    def pvalue(drawn: Drawn) -> Array:
        result = test(drawn.series, key=drawn.key) if takes_key else test(drawn.series)
        value = jnp.asarray(getattr(result, "pvalue", result))
        if value.shape != () or not jnp.issubdtype(value.dtype, jnp.floating):
            raise ValueError(
                f"the test {name!r} must return one p-value for a series, but returned {value.dtype} of "
                f"shape {value.shape}"
            )
        return value.astype(drawn.series.dtype)

    return Procedure(canonical({"method": f"python:{name}"}), name, "mean", pvalue, custom=True)
