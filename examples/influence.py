"""Which quarters drive the p-value for a change in US growth? Writes influence.png."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import hetcp_jax as hc


def main() -> pd.Series:
    output = hc.read_table(Path(__file__).with_name("us_macro.csv"))["realgdp"]
    growth = 100 * np.log(output).diff().dropna()
    with jax.enable_x64(True):
        evidence = jax.jit(jax.value_and_grad(lambda x: hc.core.mean_test(x).log_pvalue))
        log_pvalue, gradient = map(np.asarray, evidence(growth.to_numpy()))
    # To first order, what log p would gain if that one quarter had been average.
    influence = gradient * (growth.mean() - growth)

    figure = Figure(figsize=(8, 5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    top.plot(growth, linewidth=1)
    top.set(ylabel="Quarterly growth, %", title=f"HCCM: p = {np.exp(log_pvalue):.3f}")
    bottom.vlines(influence.index, 0, influence, np.where(influence > 0, "tab:red", "tab:gray"))
    bottom.set(ylabel="Change in log p if\nthe quarter were average", title="Red quarters speak for a change")
    figure.savefig("influence.png", dpi=110)
    print(influence.nlargest(5).to_string())
    return influence


if __name__ == "__main__":
    main()
