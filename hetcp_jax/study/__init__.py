"""Simulation studies: rejection rates over a grid of designs, and the generators that they are built from."""

from hetcp_jax.study.draws import draw_series
from hetcp_jax.study.latex import to_latex
from hetcp_jax.study.plot import plot_rates
from hetcp_jax.study.processes import abs_garch, arma, garch, normal, squared_garch, student_t
from hetcp_jax.study.profiles import burst, ramp, sine, step, steps
from hetcp_jax.study.run import critical_values, read_study, run_study

__all__ = [
    "abs_garch",
    "arma",
    "burst",
    "critical_values",
    "draw_series",
    "garch",
    "normal",
    "plot_rates",
    "ramp",
    "read_study",
    "run_study",
    "sine",
    "squared_garch",
    "step",
    "steps",
    "student_t",
    "to_latex",
]
