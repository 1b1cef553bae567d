"""The types of a result's fields: a scalar for one series, and an array of the batch's shape for many."""

from collections.abc import Hashable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = float | NDArray[np.floating]
Integers: TypeAlias = int | NDArray[np.integer]
Flags: TypeAlias = bool | NDArray[np.bool_]
Strings: TypeAlias = str | NDArray[np.object_]
Labels: TypeAlias = Hashable | NDArray[np.object_]
