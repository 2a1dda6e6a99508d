"""The array types, and their entries as plain values."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]


def native(value: Any) -> Any:
    """Return an entry as a plain Python value, and any mark of a missing one as None."""
    if isinstance(value, (np.float32, np.float16)):
        value = float(str(value))  # As it was typed: 0.1, not 0.10000000149.
    elif isinstance(value, np.generic):
        value = value.item()
    missing = value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType")
    return None if missing or (isinstance(value, float) and value != value) else value
