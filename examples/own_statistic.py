"""The largest CUSUM beside two built-in tests: its critical values, and a table and curves of power."""

from pathlib import Path

import jax.numpy as jnp
import pandas as pd
from jax import Array

import hetcp_jax as hc


def largest_cusum(x: Array) -> Array:
    return jnp.abs(jnp.cumsum(x - x.mean())).max() / (x.std() * x.size**0.5)


DESIGN = {
    "methods": [{"name": "CUSUM", "statistic": largest_cusum}, "HUCM", "HULR"],
    "mean": {"step": {"kind": "step", "at": 0.3, "level": "$shift"}},
    "grid": {"n": 100, "scale": ["constant", "a3"], "mean": "step", "shift": [0, 0.5, 1, 1.5, 2]},
    "shared_draws": True,
}


def main() -> pd.DataFrame:
    rates = hc.run_study(DESIGN, 4000, out="cusum")
    critical = hc.study.critical_values("cusum", [0.05, 0.01]).query("method == 'CUSUM' and shift == 0")
    print(critical[["scale", "alpha", "critical_value", "critical_se"]])
    table = hc.study.to_latex(rates.query("shift > 0"), columns=["scale", "method"], value="adjusted_rate")
    Path("cusum/power.tex").write_text(table)
    hc.study.plot_rates(rates, x="shift").savefig("cusum/power.png")
    return rates


if __name__ == "__main__":
    main()
