"""Pictures of results. They need matplotlib, and touch neither pyplot, the backend nor any setting."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hetcp_jax.host.result import Result

__all__ = ["plot_result"]


def _require_matplotlib() -> None:
    try:
        import matplotlib.figure  # noqa: F401
    except ImportError as error:
        raise ImportError("plots need matplotlib; install it with: pip install 'hetcp_jax[plot]'") from error


def plot_result(result: "Result") -> "Figure":
    """Draw one series with its change, CUSUM and noise level, or an overview of a batch."""
    _require_matplotlib()
    from hetcp_jax.plots import overview, single

    return overview.draw(result) if result._problem.batch.shape else single.draw(result)
