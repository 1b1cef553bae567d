"""What a typed file says of its columns, which their text does not show."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Schema:
    """Columns go by their position. A text file says none of this."""

    index: tuple[int, ...] = ()  # these label the rows, and are no series
    times: Mapping[int, pd.Index] = field(default_factory=dict)  # with their zone or span, for every row
    floats: Mapping[int, np.dtype] = field(default_factory=dict)  # those narrower than float64

    def precision(self, column: int) -> np.dtype:
        return self.floats.get(column, np.dtype(np.float64))
