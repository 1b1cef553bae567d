"""The flags that `segment` and `monitor` share: whether there is a trend, and the least change."""

from typing import Annotated, Any

from hetcp_jax import options
from hetcp_jax.cli.flags.groups import model_flag, test_flag

_TRENDS: dict[str, bool | str] = {"auto": "auto", "yes": True, "no": False}

TrendFlag = Annotated[str, model_flag(metavar="WHEN", help="auto, yes for lines, or no for levels.")]
MinChangeFlag = Annotated[
    str | None, test_flag(metavar="SIZE", help="Report no smaller change: a number, or such as 2%.")
]


def parse_trend(trend: str) -> bool | str:
    """The library's argument `trend`."""
    return _TRENDS[options.choose("--trend", trend, _TRENDS)]


def least_change(text: str | None, logs: bool) -> Any:
    """The library's argument `min_change`."""
    least = options.parse_min_change(text, "--min-change")
    if logs and least.amount:
        raise ValueError(f"with --transform log, --min-change is a percentage, such as 2%, and not {text}")
    return least.between_logs() if logs else text
