"""From the flags for the noise to the library's argument."""

import dataclasses
from typing import Any

import hetcp_jax as hc
from hetcp_jax.cli import data, messages
from hetcp_jax.cli.flags import Input, Noise


def noise_argument(flags: Noise, source: Input, columns: list[str] | None, season: Any, quiet: bool) -> Any:
    """A reference is read and transformed as the input is, but whole. Of it, `columns` if it has them."""
    if flags.reference is None:
        return flags.noise
    try:
        whole = dataclasses.replace(source, file=flags.reference, start=None, end=None)
        frame = data.read(whole, None, quiet)
        wanted = {name.casefold() for name in columns or ()}
        namesakes = [name for name in frame if name.casefold() in wanted]
        chosen = data.choose_series(frame[namesakes] if namesakes else frame, source.transform)
        known = hc.learn_noise(chosen.argument, season=season)
    except ValueError as error:
        raise ValueError(f"--reference {flags.reference}: {error}") from error
    if not quiet:
        for line in known._sentences():
            messages.say(line)
    return known
