import jax
import numpy as np
import pytest

from hetcp_jax.core.changes.steps import remove_changes

N = 150
AT = np.arange(N)
NOISE = np.random.default_rng(2).normal(size=N)
WEIGHTS = np.where(AT < 140, np.linspace(1, 2, N), 0)
fit = jax.jit(remove_changes)


@pytest.mark.parametrize(
    ("dates", "slope"),
    [([60], 0), ([3], 0), ([], 1), ([50, 90], 0), ([40, 100], 0.5), (range(15, 135, 15), 0)],
)
def test_evident_changes_are_counted_and_fitted_by_weighted_least_squares(dates, slope):
    steps = [date <= AT for date in dates]
    x = NOISE + slope * AT + sum(20 * (-1) ** k * step for k, step in enumerate(steps))
    cleaned = fit(x, WEIGHTS, np.float64(140))
    design, roots = np.column_stack([np.ones(N), *steps, *[AT] * bool(slope)]), np.sqrt(WEIGHTS)
    expected = x - design @ np.linalg.lstsq(design * roots[:, None], x * roots)[0]
    assert cleaned.changes == design.shape[1] - 1
    np.testing.assert_allclose(cleaned.residuals, np.where(AT < 140, expected, 0), atol=1e-9)


def test_the_grid_finds_a_step_at_any_date_whatever_the_padding():
    n, rng = 365, np.random.default_rng(0)
    at, dates = np.arange(n), np.arange(3, n - 2)[:, None]
    steps = rng.standard_normal((len(dates), n)) + 30 * (dates <= at)
    x = np.vstack([steps, rng.standard_normal((2000, n)) * (1 + 2 * (at > n - 20))])
    weights = rng.uniform(0.5, 2, x.shape)

    def cleaned(width):
        padded = (np.pad(rows, ((0, 0), (0, width - n))) for rows in (x, weights))
        return np.asarray(jax.jit(jax.vmap(remove_changes, (0, 0, None)))(*padded, np.float64(n)).residuals)

    tight = cleaned(n)
    assert np.abs(tight[: len(dates)]).max() < 6
    np.testing.assert_allclose(tight, cleaned(1024)[:, :n], atol=1e-9)
