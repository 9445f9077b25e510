"""Names for the array types that every layer passes around."""

from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Sparse: TypeAlias = "csr_array[np.float64, tuple[int, int]]"
Flags: TypeAlias = NDArray[np.bool_]
