"""The array type of the numerical code."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Values = Array | NDArray[np.int64] | float
