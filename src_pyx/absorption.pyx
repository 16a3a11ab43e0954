"""The transpose of an American option's projection, for the adjoint.

The adjoint is the worth today of a unit of value at each node, and paths that are exercised carry
none of it further. In the exercise region it is therefore absorbed at once. A node within one cell
of the boundary absorbs it at a finite rate, which puts the boundary at its place in the cell.
"""

from libc.math cimport INFINITY, sqrt

import numpy as np


def rates(
    const double[:, :] values,
    const double[:, :] payoff,
    const double[:, :] multiplier,
    const double[:, :] softness,
):
    """The rate at which each node absorbs, from the results of `projection.project`.

    Where a share t of the cell is held, the gain over the payoff is in proportion to t², and the
    multiplier to (1 - t)². The rate is how fast the multiplier falls as the gain rises.

    All four are (n1, n2), and are only read. Returns a new array of that shape.
    """
    cdef Py_ssize_t rows = values.shape[0], columns = values.shape[1], i, j
    cdef double held
    if not (
        payoff.shape[0] == multiplier.shape[0] == softness.shape[0] == rows
        and payoff.shape[1] == multiplier.shape[1] == softness.shape[1] == columns
    ):
        raise ValueError("the four fields must have one shape")
    result = np.zeros((rows, columns))
    cdef double[:, ::1] out = result
    with nogil:
        for i in range(rows):
            for j in range(columns):
                if multiplier[i, j] > 0:
                    held = 2 * softness[i, j] * (values[i, j] - payoff[i, j])
                    out[i, j] = sqrt(multiplier[i, j] / held) if held > 0 else INFINITY
    return result


def absorb(
    const double[:, :] worth,
    const double[:, :] trial,
    const double[:, :] given,
    double d,
    const double[:, :] rate,
    double[:, :] out,
    double[:, :] multiplier,
    double[:, :] guess,
):
    """Take d * `given` out of worth + trial, and absorb the rest at `rate` for the time d.

    The fields and the results are those of `projection.project`, with a payoff of 0. All are
    (n1, n2), and `guess` may be None. Returns True.
    """
    cdef Py_ssize_t rows = worth.shape[0], columns = worth.shape[1], i, j
    cdef bint final = guess is not None
    cdef double free, kept, absorbed, inverse = 1 / d
    if not (
        trial.shape[0] == given.shape[0] == rate.shape[0] == rows
        and trial.shape[1] == given.shape[1] == rate.shape[1] == columns
        and out.shape[0] == multiplier.shape[0] == rows
        and out.shape[1] == multiplier.shape[1] == columns
        and (not final or (guess.shape[0] == rows and guess.shape[1] == columns))
    ):
        raise ValueError("all the fields must have one shape")
    with nogil:
        for i in range(rows):
            for j in range(columns):
                free = kept = worth[i, j] + trial[i, j] - d * given[i, j]
                if rate[i, j]:
                    kept = free / (1 + d * rate[i, j]) if rate[i, j] < INFINITY else 0
                absorbed = (kept - free) * inverse
                out[i, j] = kept if final else kept - worth[i, j]
                if final:  # A node that has only just begun to absorb has no trend to continue.
                    guess[i, j] = 2 * absorbed - multiplier[i, j] if rate[i, j] else 0
                    if not multiplier[i, j]:
                        guess[i, j] = absorbed
                multiplier[i, j] = absorbed
    return True
