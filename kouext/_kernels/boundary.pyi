import numpy as np
from numpy.typing import NDArray

from kouext._checks import Array

def gains(
    first: Array, second: Array, gain: Array, change: Array, exercised: object, points: Array
) -> tuple[Array, NDArray[np.bool_]]: ...
