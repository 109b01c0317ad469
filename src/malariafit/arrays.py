"""Names for the kinds of array."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type Tensor = Any  # PyTensor's variables have no usable static type
type Floats = NDArray[np.float64]
type Indices = NDArray[np.int64]
type Shape = tuple[int | None, ...]
