"""One kind of series, mean + scale * errors: its parts from their definitions, and what is true of it."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.options import check_count
from hetcp_jax.study import processes, profiles
from hetcp_jax.study.procedures import Subject
from hetcp_jax.study.processes import mean_absolute_return
from hetcp_jax.study.schema import as_list, as_number, canonical, check_known


def _constant(t: np.ndarray, level: float = 0.0) -> np.ndarray:
    return np.full_like(t, level)


_PROFILES: dict[str, Callable[..., Any]] = {
    "constant": _constant,
    "step": profiles.step,
    "steps": profiles.steps,
    "burst": profiles.burst,
    "ramp": profiles.ramp,
    "sine": profiles.sine,
}
_PROCESSES: dict[str, Callable[..., Any]] = {
    "normal": processes.normal,
    "student_t": processes.student_t,
    "arma": processes.arma,
    "garch": processes.garch,
    "abs_garch": processes.abs_garch,
    "squared_garch": processes.squared_garch,
}
KINDS = {"errors": _PROCESSES, "scale": _PROFILES, "mean": _PROFILES}
DRAWN = ("errors", "regressor")

# Names that every design may use without defining them. The first of each role is its default.
PREDEFINED: dict[str, dict[str, dict[str, Any]]] = {
    "errors": {"normal": {"kind": "normal"}},
    "scale": {
        "constant": {"kind": "constant"},
        "a1": {"kind": "ramp", "base": 0, "level": 0.5},
        "a2": {"kind": "step", "at": 0.5, "base": 0.25, "level": 0.5},
        "a3": {"kind": "step", "at": 0.5, "base": 1, "level": 4},
        "a4": {"kind": "step", "at": 0.5, "base": 1, "level": 0.25},
        "sin": {"kind": "sine", "base": 0},
    },
    "mean": {"constant": {"kind": "constant"}},
}

_LISTS = {("arma", "ar"), ("arma", "ma"), ("steps", "at"), ("steps", "levels")}
# Beyond these a design is a slip of the keyboard, and compiling it would exhaust memory.
_LONGEST_LIST = 1000
_LONGEST_BURN_IN = 10**8
_NOT_PARAMETERS = ("key", "n", "t", "dtype")


@dataclass(frozen=True)
class Component:
    """A function with checked parameters. `kind` is the user's name for it if the function is theirs."""

    kind: str
    function: Callable[..., Any]
    parameters: Mapping[str, Any]
    custom: bool

    @property
    def definition(self) -> dict[str, Any]:
        return {**self.parameters, "kind": f"python:{self.kind}" if self.custom else self.kind}


@dataclass(frozen=True)
class Sampler:
    """An error process, split so that cells which differ only in `traced` share their compiled code."""

    draw: Callable[..., Array]  # (key, n, **static, **traced)
    static: tuple[tuple[str, Any], ...]
    traced: Mapping[str, np.ndarray]

    @property
    def code_path(self) -> tuple[Any, ...]:
        return self.draw, self.static, tuple((name, v.shape) for name, v in sorted(self.traced.items()))


def parse_component(role: str, name: str, table: Mapping[str, Any]) -> Component:
    """Check one definition. Parameters at their default are dropped, so that equal cells look equal."""
    given = {key: value for key, value in table.items() if key != "kind"}
    if "kind" not in table:
        raise ValueError(f"the key 'kind' is missing; choose from {', '.join(KINDS[role])}")
    if callable(kind := table["kind"]):
        return Component(name, kind, given, custom=True)
    check_known("kind", kind, KINDS[role])
    function = KINDS[role][kind]
    signature = inspect.signature(function).parameters
    defaults = {key: p.default for key, p in signature.items() if key not in _NOT_PARAMETERS}
    for key in given:
        check_known("key", key, ["kind", *defaults])
    # A mean rests at 0 and a scale at 1.
    if role == "scale" and (resting := "level" if kind == "constant" else "base") in defaults:
        given.setdefault(resting, 1)
    values = defaults | {key: _parameter(kind, key, value) for key, value in given.items()}
    if missing := [key for key, value in values.items() if value is inspect.Parameter.empty]:
        raise ValueError(f"kind {kind!r} needs a value for {' and '.join(missing)}")
    if role != "errors":
        _check_dates(values)
    return Component(kind, function, {k: v for k, v in values.items() if v != defaults[k]}, custom=False)


def _parameter(kind: str, key: str, value: Any) -> Any:
    if key == "burn_in":
        if (steps := check_count(key, value, least=0)) > _LONGEST_BURN_IN:
            raise ValueError(f"burn_in = {steps:,} exceeds the limit of {_LONGEST_BURN_IN:,}")
        return steps
    if (kind, key) in _LISTS:
        if (length := len(as_list(value))) > _LONGEST_LIST:
            raise ValueError(f"{key} has {length:,} values; the limit is {_LONGEST_LIST:,}")
        return tuple(as_number(key, item) for item in as_list(value))
    return as_number(key, value)


def _check_dates(values: Mapping[str, Any]) -> None:
    dates = [date for key in ("at", "start", "end") for date in as_list(values.get(key, ()))]
    if not all(0 <= date <= 1 for date in dates):
        raise ValueError(f"dates are fractions of the sample and must lie between 0 and 1, not {dates}")
    if (np.diff(dates) <= 0).any():
        raise ValueError(f"each date must be later than the one before, but they are {dates}")
    if values.get("power", 1) <= 0:
        raise ValueError(f"power must be positive, not {values['power']}")


def profile_values(role: str, component: Component, n: int) -> np.ndarray:
    """The mean or the scale at t = 1/n, ..., 1."""
    # NumPy divides exactly, so that a date such as 0.9 falls on the observation that it names.
    t = np.arange(1, n + 1) / n
    function = functools.partial(component.function, **component.parameters)
    try:
        values = np.asarray(function(t), float)
    except (TypeError, ValueError):
        if not component.custom:
            raise
        values = np.array([function(moment) for moment in t.tolist()], float)  # written for one t at a time
    if values.shape not in ((), (n,)):
        raise ValueError(
            f"the function must return one value for each of {n} times, not shape {values.shape}"
        )
    values = np.broadcast_to(values, (n,))
    usable = np.isfinite(values)
    if role == "scale" and usable.all():
        usable = values >= -1e-12 * abs(values).max()  # a sine touches zero only up to rounding
    if not usable.all():
        first, wanted = usable.argmin(), "finite" if role == "mean" else "finite and not negative"
        raise ValueError(f"the {role} must be {wanted}, but is {values[first]:g} at t = {t[first]:g}")
    return values


def sampler(component: Component) -> Sampler:
    """Check that a process is stationary, and settle whatever need not be computed for every chunk."""
    if component.custom:
        return Sampler(functools.partial(component.function, **component.parameters), (), {})
    draw, values = component.function, dict(component.parameters)
    burn_in, persistence = values.pop("burn_in", None), None
    if "df" in values:
        processes.check_df(values["df"])
    if component.kind == "arma":
        processes.check_arma(values.get("ar", ()), values.get("ma", ()))
        persistence = processes.ar_persistence(values.get("ar", ())) if "df" in values else None
    if "omega" in values:
        processes.check_garch(**values)
        persistence = values["alpha"] + values["beta"]
    if component.kind == "abs_garch":
        centre = mean_absolute_return(**{key: np.float64(value) for key, value in values.items()})
        draw, values["centre"] = _abs_garch_less, centre
    if burn_in is None and persistence is not None:
        burn_in = processes.burn_in_for(persistence)
    static = () if burn_in is None else (("burn_in", burn_in),)
    return Sampler(draw, static, {key: np.asarray(value) for key, value in values.items()})


def _abs_garch_less(key: Array, n: int, centre: Array, **parameters: Any) -> Array:
    return jnp.abs(processes.garch(key, n, **parameters)) - centre


# Differences below this share of a profile are its rounding.
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Cell:
    """Series of `n` values, mean + scale * errors, and perhaps + slope * regressor."""

    n: int
    parts: Mapping[str, Component]
    errors: Sampler
    scale: np.ndarray
    mean: np.ndarray
    regressor: Sampler | None = None
    slope: np.ndarray | None = None

    @functools.cached_property
    def definition(self) -> str:
        """Everything that the draws depend on, apart from the seed. Labels are no part of it."""
        return canonical({"n": self.n} | {role: part.definition for role, part in self.parts.items()})

    @property
    def noise_definition(self) -> str:
        """Of what is random in it. Cells that share their draws are seeded by this."""
        drawn = {role: part.definition for role, part in self.parts.items() if role in DRAWN}
        return canonical({"n": self.n} | drawn)

    def _profiles(self, subject: Subject) -> dict[str, np.ndarray]:
        """Those that are constant if the null hypothesis holds. The sign of a slope leaves the variance."""
        own = {"scale": self.scale} if subject == "variance" else {"mean": self.mean}
        if self.slope is None or subject == "mean":
            return own
        return own | {"slope": np.abs(self.slope) if subject == "variance" else self.slope}

    def changes(self, subject: Subject) -> bool:
        """Whether a rejection rate is power and not size."""
        return any(np.ptp(profile) > 0 for profile in self._profiles(subject).values())

    def without_change(self, subject: Subject) -> "Cell":
        """The same cell with a mean of 0 or a scale of 1, and with the slope that it starts with."""
        cell = self
        for role, profile in self._profiles(subject).items():
            level = {"mean": 0.0, "scale": 1.0}.get(role, float(profile[0]))
            part = parse_component(
                "scale" if role == "scale" else "mean", "constant", {"kind": "constant", "level": level}
            )
            if role != "slope" or np.ptp(profile) > 0:
                values = {role: np.broadcast_to(level, self.n)}
                cell = replace(cell, parts={**cell.parts, role: part}, **values)  # type: ignore[arg-type]
        return cell

    def truth(self, subject: Subject) -> tuple[np.ndarray, int | None]:
        """A mark on the first value after each change, and their number unless a profile is curved.

        The mean changes where it leaves a straight line, and the variance where it leaves a level.
        """
        order = 1 if subject == "variance" else 2
        profiles = self._profiles(subject).values()
        moves = np.any([abs(np.diff(each, order)) > _ROUNDING * abs(each).max() for each in profiles], 0)
        starts, stops = np.flatnonzero(np.diff(moves, prepend=False, append=False)).reshape(-1, 2).T
        marks = np.isin(np.arange(self.n), starts + order)
        return marks, len(starts) if (stops - starts <= order).all() else None
