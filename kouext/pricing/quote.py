"""A price with its error and Greeks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from kouext._checks import Array
from kouext.engines.results import DELTAS, ERROR, GAMMA_MATRIX, THETA, VALUE

_NUMBERS = "value", "error", "delta", "gamma", "theta"


@dataclass(frozen=True, eq=False, repr=False)
class Quote:
    """A price with its error and Greeks. What was not computed, or is not known, is NaN.

    A spot of shape (..., 2) puts those leading axes on each number.

    Attributes
    ----------
    value
        The price.
    error
        An estimated bound on the absolute error of `value`.
    delta, gamma
        First (2) and second (2 x 2) derivatives in the spots.
    theta
        The change of value per year that passes.
    method
        The method that gave the numbers.
    """

    value: Any
    error: Any
    delta: Array
    gamma: Array
    theta: Any
    method: str

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Quote):
            return NotImplemented
        return self.method == other.method and all(
            np.array_equal(getattr(self, name), getattr(other, name), equal_nan=True)
            for name in _NUMBERS
        )

    def __repr__(self) -> str:
        numbers = ", ".join(f"{name}={_six_digits(getattr(self, name))}" for name in _NUMBERS)
        return f"Quote({numbers}, method={self.method!r})"


def _six_digits(numbers: Any) -> str:
    """On one line. NumPy leaves out the middle of a long array."""
    array = np.asarray(numbers, float) + 0.0  # Without -0.
    text = np.array2string(array, separator=", ", formatter={"float_kind": "{:.6g}".format})
    return " ".join(text.split())


def from_table(table: Array, method: str) -> Quote:
    """The quote for a table of shape (..., COLUMNS)."""

    def column(k: int) -> Any:
        return float(table[k]) if table.ndim == 1 else table[..., k].copy()

    delta = table[..., DELTAS].copy()
    gamma = table[..., GAMMA_MATRIX]
    return Quote(column(VALUE), column(ERROR), delta, gamma, column(THETA), method)
