"""Fields, the grid-shaped arrays that operators read and write, and weighted sums of them."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from kouext import _kernels

Field = NDArray[Any]
"""An array in the shape of the grid, with a value for each node."""
# For each axis, the indices of the nodes on and beyond a barrier. A field is 0 on their lines.
KnockedOut = tuple[tuple[int, ...], ...]
Term = tuple[complex, Field | None]
Add = Field | tuple[Term, ...] | None
"""What `apply` adds to its product: a field, or a weighted sum of fields in which None is zero."""

_LINE, _DOUBLE = 64, 8  # The bytes of a cache line, and of a number.


def empty(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Field:
    """A field laid out for the kernels."""
    return several(1, shape, dtype)[0]


def several(count: int, shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> list[Field]:
    """Fields in one block of memory, which is more likely to get huge pages.

    Rows start on a cache line. They are an odd number of lines apart, and so are the fields, so
    that those in use together do not compete for the same sets of the cache.
    """
    if len(shape) != 2 or dtype != np.float64:
        return [np.empty(shape, dtype) for _ in range(count)]
    lines = (shape[1] * _DOUBLE + _LINE - 1) // _LINE | 1  # A row takes this many cache lines.
    size = _LINE * (shape[0] * lines | 1)
    memory = np.empty(count * size + _LINE, np.uint8)
    start, strides = -_kernels.vectors.address(memory) % _LINE, (size, _LINE * lines, _DOUBLE)
    block: Field = np.ndarray((count, *shape), dtype, memory, start, strides)
    return [block[k] for k in range(count)]


def zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> Field:
    """A read-only field of zeros. Every row is the same row, which stays in the cache."""
    row = np.zeros(shape[-1], dtype)
    row.flags.writeable = False
    return np.ndarray(shape, dtype, row, 0, (0,) * (len(shape) - 1) + row.strides)


def largest(v: Field) -> float:
    """The largest absolute value, which is NaN if any is."""
    if (size := _kernels.vectors.largest(v)) is not None:
        return size
    return float(np.abs(v).max() if v.dtype.kind == "c" else max(v.max(), -v.min()))


def terms(add: Add, shape: tuple[int, ...]) -> list[tuple[complex, Field]]:
    """The weights and fields of `add`, checked."""
    pairs = add if isinstance(add, tuple) else ((1.0, add),)
    result: list[Any] = []
    for pair in pairs:
        if not (isinstance(pair, tuple) and len(pair) == 2 and np.isscalar(pair[0])):
            raise TypeError("add must be an array, or a tuple of pairs (weight, array)")
        if pair[1] is not None:
            if np.shape(pair[1]) != shape:
                raise ValueError(f"add must have the shape {shape}, got {np.shape(pair[1])}")
            result.append((pair[0], np.asarray(pair[1])))
    return result


def combine(out: Field, add: Add, threads: int = 1) -> None:
    """Write the sum `add` to `out`, which may be one of its fields."""
    if _kernels.replay.call(_kernels.vectors.combine, out, add, threads):
        return
    total = np.asarray(sum(weight * field for weight, field in terms(add, out.shape)))
    if not np.can_cast(total.dtype, out.dtype, "same_kind"):
        raise TypeError(f"out holds {out.dtype} numbers, but the result is {total.dtype}")
    out[...] = total
