"""Pictures of results. They need matplotlib, and touch neither pyplot, the backend nor any setting."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hetcp_jax.results.result import Result
    from hetcp_jax.results.segmentation import Segmentation

__all__ = ["plot_result", "plot_segmentation"]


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


def plot_segmentation(segmentation: "Segmentation") -> "Figure":
    """Draw one series with its regimes and noise level, or the series of a batch that changed most often."""
    _require_matplotlib()
    from hetcp_jax.plots import segments

    return segments.draw(segmentation)
