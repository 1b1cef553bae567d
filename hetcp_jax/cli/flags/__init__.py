"""The flags that several commands share, as one dataclass for each panel of the help."""

from hetcp_jax.cli.flags.gate import Gate
from hetcp_jax.cli.flags.groups import data_flag, model_flag, output_flag, test_flag, with_groups
from hetcp_jax.cli.flags.input import Columns, Input
from hetcp_jax.cli.flags.noise import Noise
from hetcp_jax.cli.flags.output import Output
from hetcp_jax.cli.flags.tuning import Tuning

__all__ = [
    "Columns",
    "Gate",
    "Input",
    "Noise",
    "Output",
    "Tuning",
    "data_flag",
    "model_flag",
    "output_flag",
    "test_flag",
    "with_groups",
]
