"""Flags that ask another question, to which some of a command's other flags do not apply."""

from dataclasses import fields
from typing import Annotated, Any

from hetcp_jax.cli.flags.groups import test_flag

_TESTS = {
    "--joint": "one test for the means of all series",
    "--at": "one test for the mean at a known date",
    "--segment": "one search for each regression",
}
JointFlag = Annotated[bool, test_flag("--joint", help="Ask whether the series changed together.")]


def refuse_beside(flag: str, *groups: Any, of: str = "mean", allowed: tuple[str, ...]) -> None:
    """Raise for a flag of these groups that was set, and that the question of `flag` has no use for."""
    unused = [
        field.name
        for group in groups
        for field in fields(group)
        if field.name not in (*allowed, "of") and getattr(group, field.name) != field.default
    ] + ["of"] * (of != "mean")
    if unused:
        name = unused[0].replace("_", "-")
        raise ValueError(f"{flag} has {_TESTS[flag]}, and --{name} does not apply to it; leave one out")
