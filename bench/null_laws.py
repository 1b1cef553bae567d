"""Write hetcp_jax/core/laws/null_laws.csv: the quantiles of each test's evidence when nothing changed.

    python bench/null_laws.py [REPLICATIONS]

Run it after any change to the noise model, and raise the revision of the methods in `options.py`.
"""

import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from scipy.signal import lfilter

from hetcp_jax.core import laws
from hetcp_jax.core.laws.automatic import corrected_law
from hetcp_jax.core.models.mean import fit_mean
from hetcp_jax.core.pipeline import noise_of, run
from hetcp_jax.core.statistics.quadratic import quadratic, studentized
from hetcp_jax.options import Options

# Array lengths, each with the series lengths that it holds. The laws no longer move beyond the last.
LENGTHS = {128: (10, 16, 24, 48, 80, 128), 256: (180, 256), 512: (512,)}
TAILS = np.array([0.99, 0.9, 0.7, 0.5, 0.3, 0.2, 0.1, 0.05, 0.02, 0.01, 0.003, 0.001])
LAWS = ("CM", "AD", "VS", "HCLR", "HULR")
# The quantiles are those of three families pooled, raised until no family rejects more often than this.
BOUNDS = np.minimum(1.45 * TAILS + 0.0005, 1)
# From this length on, two families with a moving scale are held to those bounds as well.
LEAST_MOVING = 80
CHUNK = 1000


@jax.jit
def evidence(series, n):
    def one(x):
        fit = fit_mean(x, n)
        noise, values = noise_of(fit, Options(), None), []
        for method, statistic in (("HCCM", quadratic), ("HCAD", quadratic), ("VSC", studentized)):
            value = statistic(fit.sample, noise, Options(method))
            values.append(corrected_law(fit.sample, noise, value, Options(method))[0].evidence(value))
        return jnp.stack(values + [run(fit, Options(method), None, None).statistic for method in LAWS[3:]])

    return jax.lax.map(one, series, batch_size=25)


def families(n, width, replications):
    """The evidence under independent, fairly persistent and very persistent normal noise; then under
    independent noise whose scale grows from 0, and very persistent noise with a late burst.
    """
    rng, strongest = np.random.default_rng([2018, n]), min(0.9, 1 - 6 / n)
    t = np.arange(1, width + 1) / n
    moving = [(0, t), (strongest, np.where(t > 0.9, 5, 1))] * (n >= LEAST_MOVING)
    for rho, scale in [(0, 1), (0.55 * strongest, 1), (strongest, 1), *moving]:
        chunks = []
        for _ in range(replications // CHUNK):
            shocks = rng.standard_normal((CHUNK, width))
            shocks[:, 0] /= np.sqrt(1 - rho**2)
            chunks.append(evidence((scale * lfilter([1], [1, -rho], shocks)).astype(np.float32), n))
        yield np.concatenate(chunks)


def main(replications=20_000):
    rows = {law: [] for law in LAWS}
    for width, lengths in LENGTHS.items():
        for n in lengths:
            simulated = np.stack(list(families(n, width, replications)))
            for column, law in enumerate(LAWS):
                values = simulated[: 1 if law == "HULR" else None, :, column]
                worst = np.quantile(values, 1 - BOUNDS, axis=1).max(1)
                quantiles = np.maximum(np.quantile(values[:3], 1 - TAILS), worst)
                assert (np.diff(quantiles) > 1e-4).all(), (law, n, quantiles)
                rows[law].append(f"{law},{n}," + ",".join(f"{q:.4f}" for q in quantiles))
            print(rows["CM"][-1], rows["HCLR"][-1], sep="\n", flush=True)
    lines = ["law,n," + ",".join(map(str, TAILS)), *(row for law in LAWS for row in rows[law])]
    Path(laws.__file__).with_name("null_laws.csv").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
