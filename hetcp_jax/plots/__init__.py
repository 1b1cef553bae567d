"""Pictures of the arrays that they are given. They touch neither pyplot, the backend nor any setting."""

from typing import Any


def require_matplotlib() -> Any:
    """Call this before importing a module that draws."""
    try:
        import matplotlib.figure
    except ImportError as error:
        raise ImportError("plots need matplotlib; install it with: pip install 'hetcp_jax[plot]'") from error
    return matplotlib
