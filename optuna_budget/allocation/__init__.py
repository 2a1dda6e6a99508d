"""The papers' formulas as pure functions: arrays in, arrays out. Lower values are better."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]
