"""The flags of `hetcp test` for a change at a known date."""

from dataclasses import dataclass
from typing import Annotated

from hetcp_jax import options
from hetcp_jax.cli.flags.groups import model_flag, test_flag


@dataclass
class KnownDate:
    """The date, and the model of its effect."""

    at: Annotated[
        str | None, test_flag(metavar="TIME", help="Measure the effect of a change at this known date.")
    ] = None
    shape: Annotated[str, model_flag(metavar="NAME", help="With --at: step, slope or both.")] = "step"
    trend: Annotated[bool, model_flag("--trend", help="With --at: allow for a straight trend.")] = False
    regressor: Annotated[
        list[str] | None,
        model_flag("--regressor", "-x", metavar="NAME", help="With --at: a covariate; repeatable."),
    ] = None

    def __post_init__(self) -> None:
        self.shape = options.choose("--shape", self.shape, options.SHAPES)
        given = {"shape": self.shape != "step", "trend": self.trend, "regressor": self.regressor}
        if self.at is None and (names := [name for name, value in given.items() if value]):
            raise ValueError(
                f"--{names[0]} goes with --at TIME; to find a date, use `hetcp segment` or `hetcp regress`"
            )
