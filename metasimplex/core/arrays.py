"""The array types that every numerical layer uses."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]

MOST_NUMBERS = 2**18  # guard: in one batch, which would otherwise be a copy of a large simplex
