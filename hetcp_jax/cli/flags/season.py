"""The flag that names the periods of a season."""

from typing import Annotated

from hetcp_jax.cli.flags.groups import model_flag

SeasonFlag = Annotated[
    str, model_flag(metavar="PERIOD", help="auto, none, or periods in values, such as 12 or 24,168.")
]


def parse_season(season: str) -> str | list[float] | None:
    """The library's argument `season`."""
    if season.lower() in ("auto", "none"):
        return "auto" if season.lower() == "auto" else None
    try:
        periods = [float(part) for part in season.split(",")]
    except ValueError:
        periods = [0.0]
    if not all(2 <= period < float("inf") for period in periods):
        raise ValueError(
            f"--season is {season!r}; give auto, none, or periods of 2 or more values, as in 24,168"
        )
    return periods
