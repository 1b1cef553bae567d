"""What all results share."""

import copy
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, Self

from hetcp_jax.inputs.batch import Batch
from hetcp_jax.plots import require_matplotlib
from hetcp_jax.problems.learning import Noise
from hetcp_jax.results import wording
from hetcp_jax.results.layout import Summary

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.figure import Figure


def about_noise(noise: Noise | None, nobs: Any) -> list[str]:
    """What a summary says of the option `noise`, for series of these lengths."""
    return [] if noise is None else [wording.learnt(noise.pooled, noise.trust(nobs))]


class Outcome(ABC):
    """An answer for one series or a batch: in words, as a table, as maps and as a picture."""

    _logs = False

    def _of_logs(self, logs: bool) -> Self:
        """The same answer. For `logs`, its words turn levels back and give sizes in percent."""
        twin = copy.copy(self)
        object.__setattr__(twin, "_logs", logs)
        return twin

    @abstractmethod
    def to_frame(self) -> "pandas.DataFrame": ...

    @abstractmethod
    def to_xarray(self) -> "xarray.Dataset": ...

    @abstractmethod
    def _input(self) -> Batch: ...

    @abstractmethod
    def _summary(self) -> Summary: ...

    @abstractmethod
    def _picture(self) -> "Figure": ...

    def plot(self) -> "Figure":
        """Draw one series with what was found in it, or the series of a batch that matter most."""
        require_matplotlib()
        return self._picture()

    def _in_words(self) -> Summary:
        was = self._input().source.was
        return self._summary().adding([wording.put_in_order(was)] if was else [])

    def __repr__(self) -> str:
        return self._in_words().text()

    def _repr_html_(self) -> str:
        return self._in_words().html()
