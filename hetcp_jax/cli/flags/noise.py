"""The flags that say where the model of the noise comes from."""

from dataclasses import dataclass
from typing import Annotated

from hetcp_jax import options
from hetcp_jax.cli.flags.groups import model_flag


@dataclass
class Noise:
    """What is known of the noise, beyond each series itself."""

    noise: Annotated[
        str,
        model_flag(
            metavar="KIND", help="correlated; pooled to learn it from all series; for segment, independent."
        ),
    ] = "correlated"
    reference: Annotated[
        str | None, model_flag(metavar="FILE", help="Learn the noise from these series without a change.")
    ] = None

    def __post_init__(self) -> None:
        self.noise = options.choose("--noise", self.noise, options.NOISES)
        if self.reference is not None and self.noise != "correlated":
            raise ValueError(f"--reference and --noise {self.noise} contradict each other; leave one out")

    def refuse_independent(self, advice: str) -> None:
        if self.noise == "independent":
            raise ValueError(f"--noise independent is a flag of segment; {advice}")
