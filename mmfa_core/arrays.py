"""Names for array types. Shapes are given where an array is declared."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[Any]  # float32 or float64; NumPy's stubs lose the width in arithmetic
Integers: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[np.bool_]
