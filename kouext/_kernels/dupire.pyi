import numpy as np
from numpy.typing import NDArray

from kouext._checks import Array

def jumps(rates: Array, directions: NDArray[np.intc], weights: Array, fields: Array) -> Array: ...
def march(
    bands: Array,
    rates: Array,
    directions: NDArray[np.intc],
    weights: Array,
    fields: Array,
    length: float,
    steps: int,
    order: int,
    source: Array | None = None,
    basis: Array | None = None,
) -> Array: ...
