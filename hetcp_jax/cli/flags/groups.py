"""The panels of the help, and dataclasses of flags as a command's parameters."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any

import typer


def _panel(title: str) -> Callable[..., Any]:
    def flag(*names: str, help: str, metavar: str | None = None, **more: Any) -> Any:
        return typer.Option(*names, help=help, metavar=metavar, rich_help_panel=title, **more)

    return flag


data_flag, model_flag, test_flag = _panel("Data"), _panel("Model"), _panel("Test")
output_flag = _panel("Output")
file_flag = _panel("File layout, found from the file unless given")


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer each dataclass among a command's parameters as one flag for each of its fields."""
    own = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {p.name: p.annotation for p in own if dataclasses.is_dataclass(p.annotation)}
    flat = [p for p in own if p.name not in groups]
    flat += [p for group in groups.values() for p in inspect.signature(group).parameters.values()]

    @functools.wraps(command)
    def run(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field.name: given.pop(field.name) for field in dataclasses.fields(group)})
        command(**given)

    run.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in flat}
    return run
