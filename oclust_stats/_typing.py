"""Type aliases shared by every floor."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Sides: TypeAlias = NDArray[np.int8]  # -1 for a cell below its number, +1 above it, 0 if exact
Seed: TypeAlias = int | np.integer | np.random.Generator | np.random.SeedSequence | None
