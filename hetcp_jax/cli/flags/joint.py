"""The flag that takes all series as one panel."""

from dataclasses import fields
from typing import Annotated, Any

from hetcp_jax.cli.flags.groups import test_flag

JointFlag = Annotated[bool, test_flag("--joint", help="Ask whether the series changed together.")]


def refuse_beside_joint(*groups: Any, of: str = "mean", allowed: tuple[str, ...]) -> None:
    """Raise for a flag of these groups that was set, and that a joint test has no use for."""
    unused = [
        field.name
        for group in groups
        for field in fields(group)
        if field.name not in (*allowed, "of") and getattr(group, field.name) != field.default
    ] + ["of"] * (of != "mean")
    if unused:
        raise ValueError(
            f"--joint has one test for the means of all series, and --{unused[0].replace('_', '-')} does not "
            "apply to it; leave one out"
        )
