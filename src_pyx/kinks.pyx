"""The maximum of two smooth fields, with an error that is regular enough to extrapolate.

It has a kink, whose error depends on where in a cell it falls. The correction is the
hat-weighted mean of the kink less its point value, with the part that is the same for all places
taken out. The two axes share it by the squares of their slopes.
"""

from libc.math cimport fabs, hypot

import numpy as np


cdef inline double correction(double nearness) noexcept nogil:
    return nearness * nearness * nearness / 6 - nearness / 12


cdef void correct(const double[:, :] gain, double[:, :] out) noexcept nogil:
    """Add the first axis's share, wherever `gain` changes its sign between two positive nodes."""
    cdef Py_ssize_t rows = gain.shape[0], columns = gain.shape[1], i, j, far, left, right
    cdef double t, along, across, weight
    for i in range(1, rows - 1):
        for j in range(columns):
            if (gain[i, j] > 0) == (gain[i + 1, j] > 0):
                continue
            t = gain[i, j] / (gain[i, j] - gain[i + 1, j])  # The kink's place in the cell.
            far, left, right = min(i + 2, rows - 1), max(j - 1, 0), min(j + 1, columns - 1)
            # A slope must not jump as the kink passes a node, or sensitivities would show it.
            along = (1 - t) * (gain[i - 1, j] - gain[i + 1, j]) + t * (gain[i, j] - gain[far, j])
            across = (1 - t) * (gain[i, right] - gain[i, left])
            across += t * (gain[i + 1, right] - gain[i + 1, left])
            weight = along / hypot(along, across + 1e-300)
            weight *= weight * fabs(along) / 2
            out[i, j] += weight * correction(1 - t)
            out[i + 1, j] += weight * correction(t)


def maximum(held, offered):
    """A new field (n1, n2) from two of that shape, which are only read."""
    if held.shape != offered.shape:
        raise ValueError("the two fields must have one shape")
    result, gain = np.maximum(held, offered), offered - held
    correct(gain, result)
    correct(gain.T, result.T)
    return result
