"""A command that tells of a flag which is given twice and can hold one value."""

from collections import Counter
from typing import Any

from typer.core import TyperCommand

from hetcp_jax.cli import messages


class Command(TyperCommand):
    """The last value counts, so that a script can overrule its own defaults, but never silently."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values, _, given = self.make_parser(ctx).parse_args(list(args))
        for flag, count in Counter(given).items():
            if count > 1 and not flag.multiple and not getattr(flag, "is_flag", False):
                messages.warn(
                    f"{max(flag.opts, key=len)} was given {count} times but takes one value; "
                    f"only the last, {values[str(flag.name)]!r}, is used"
                )
        return super().parse_args(ctx, args)
