"""One kind of series, and what is true of it."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hetcp_jax.study.design.components import Component, Sampler, parse_component
from hetcp_jax.study.design.procedure import Subject
from hetcp_jax.study.design.schema import canonical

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
