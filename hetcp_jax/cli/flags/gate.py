"""The flags that make a command a check in a build pipeline."""

from dataclasses import dataclass
from typing import Annotated

from hetcp_jax import options
from hetcp_jax.cli.flags.groups import output_flag, test_flag

CHANGE_FOUND = 3  # the exit code


@dataclass
class Gate:
    """Which changes count, and whether one fails the command."""

    direction: Annotated[str, test_flag(metavar="WAY", help="up reports only rises, down only falls.")] = (
        "both"
    )
    fail_on_change: Annotated[
        bool, output_flag("--fail-on-change", help=f"Exit with {CHANGE_FOUND} if a change is reported.")
    ] = False

    def __post_init__(self) -> None:
        self.direction = options.choose("--direction", self.direction, options.DIRECTIONS)

    def fails(self, changed: bool) -> bool:
        return changed and self.fail_on_change
