"""The tables of one axis that the stencil, banded and jump kernels read.

Memoryviews add seconds to a module's build, so they are kept out of the vectorised modules, which
are built once for each instruction set.
"""

from libc.math cimport INFINITY, expm1, fabs, log1p

import numpy as np

include "layout.pxi"


def stencil(const double[::1] s, double diffusion, double drift, double reaction, int side):
    """A = diffusion s² d²/ds² + drift s d/ds + reaction and M = s d/ds, on nodes `s` from 0.

    Differences are central, but M looks only up or down if `side` is 1 or -1. At the last node
    the function is taken as linear.
    """
    cdef Py_ssize_t n = s.shape[0], i
    if n < 2:
        raise ValueError("an axis needs at least 2 nodes")
    result = np.zeros((6, padded(n)))
    cdef double[:, ::1] t = result
    cdef double a, b = 0
    for i in range(1, n):
        a = (s[i] - s[i - 1]) / s[i]
        if i < n - 1:
            b = (s[i + 1] - s[i]) / s[i]
            t[0, i] = (2 * diffusion - drift * b) / (a * (a + b))
            t[2, i] = (2 * diffusion + drift * a) / (b * (a + b))
        else:
            t[0, i] = -drift / a
        if i == n - 1 or side < 0:
            t[3, i] = -1 / a
        elif side > 0:
            t[5, i] = 1 / b
        else:
            t[3, i], t[5, i] = -b / (a * (a + b)), a / (b * (a + b))
    for i in range(n):
        t[1, i] = reaction - t[0, i] - t[2, i]
        t[4, i] = -t[3, i] - t[5, i]
    return result


def stencil_transposed(bands, Py_ssize_t n):
    result = np.zeros_like(bands)
    result[0::3, 1:n] = bands[2::3, : n - 1]
    result[1::3] = bands[1::3]
    result[2::3, : n - 1] = bands[0::3, 1:n]
    return result


def factor(const double[:, ::1] bands, Py_ssize_t n, double c):
    """Factor I - c A without pivoting, where the rows of `bands` start with A's three diagonals.

    Returns None if cancellation leaves a pivot with next to no digits.
    """
    if bands.shape[0] < 3 or not 0 < n <= bands.shape[1]:
        raise ValueError("bands must hold three diagonals of n entries")
    result = np.zeros((padded(n), FACTOR_FIELDS))
    cdef double[:, ::1] t = result
    cdef double pivot, fill = 0
    cdef Py_ssize_t i
    for i in range(n):
        if i:
            t[i, DOWN] = c * bands[0, i] * t[i - 1, CENTRE]
            fill = t[i, DOWN] * c * bands[2, i - 1]
        pivot = 1 - c * bands[1, i] - fill
        if not fabs(pivot) > 1e-10 * (1 + fabs(c * bands[1, i]) + fabs(fill)):
            return None
        t[i, CENTRE] = 1 / pivot
        if i:
            t[i - 1, UP] = c * bands[2, i - 1] / pivot
    return result


cdef inline double mass(double eta, double exponent, double width) noexcept nogil:
    """The integral of eta exp(-exponent y) over [0, width]."""
    return eta * (-expm1(-exponent * width) / exponent if exponent else width)


cdef double cell(
    const double* s, Py_ssize_t n, Py_ssize_t i, int d, double eta, bint curved, double* w
) noexcept nogil:
    """Integrate over the cell from node i to node i + d, and return the chance of passing it.

    w[k] gets the weight of node i + (k - 1) d. Rounding in the differences of `mass` is harmless,
    because it only multiplies differences of neighbouring values.
    """
    cdef Py_ssize_t low = min(i, i + d), k
    cdef double h = s[low + 1] - s[low], step = d * h / s[i]
    cdef double width = log1p(h / s[low]) if low else INFINITY
    cdef double m0 = mass(eta, eta, width), m1 = mass(eta, eta - d, width) - m0
    cdef double bulge, a, b
    w[0], w[1], w[2], w[3] = 0, m0 - m1 / step, m1 / step, 0
    if (
        curved and 0 < low < n - 2 and h < s[low]
        and s[low + 2] - s[low + 1] < 2 * h < 4 * (s[low] - s[low - 1])
    ):
        # The chord lies (z - a)(b - z) v'' / 2 too high. Take v'' as the mean over both ends.
        bulge = (step * m1 - (mass(eta, eta - 2 * d, width) - 2 * m1 - m0)) / 2
        for k in range(2):
            a = d * (s[i + k * d] - s[i + (k - 1) * d]) / s[i]
            b = d * (s[i + (k + 1) * d] - s[i + k * d]) / s[i]
            w[k] -= bulge / (a * (a + b))
            w[k + 1] += bulge / (a * b)
            w[k + 2] -= bulge / (b * (a + b))
    return 1 - m0


cdef void fill_side(
    double[:, ::1] t, const double* s, Py_ssize_t n, int side, double chance, double eta,
    bint tail, bint curved,
) noexcept nogil:
    """Enter the jumps to one side, starting from the end that they lead to."""
    cdef int d = 1 if side == UP else -1, near = NEIGHBOUR if curved else SUM
    cdef Py_ssize_t i = n - 1 if d > 0 else 0, k
    cdef double w[4]
    cdef double band[4]  # This row's weights of the nodes i - d, i, i + d and i + 2 d.
    cdef double slope
    band[0] = band[1] = band[2] = band[3] = 0
    if d > 0 and tail:
        slope = s[i] / (s[i] - s[i - 1]) / (eta - 1)
        band[0], band[1] = -chance * slope, chance * (1 + slope)
    while True:
        if i > 0:
            t[i, near + 1 - side] += band[0]
            t[i, CENTRE] += band[1]
            t[i, near + side] += band[2]
            if curved:
                t[i, SUM + side] = band[3]
        i -= d
        if not 0 < i < n:
            return
        t[i + d, side] = cell(s, n, i, d, eta, curved, w)
        for k in range(3, 0, -1):
            band[k] = chance * w[k] + t[i + d, side] * band[k - 1]
        band[0] = chance * w[0]


cdef void rescale(double[:, ::1] t, Py_ssize_t n, int side) noexcept nogil:
    """Measure each sum in units of its weight, so that it takes in a node with the weight 1."""
    cdef Py_ssize_t k, i, after
    cdef double passed
    for k in range(n - 1):
        i, after = (n - 1 - k, n - 2 - k) if side == UP else (k, k + 1)
        passed = t[i, side] * t[i, SUM + side]
        if fabs(t[after, SUM + side]) < 1e-20 * fabs(passed):  # A weight that happens to cancel.
            t[after, SUM + side] = 1e-20 * passed
        t[i, side] = passed / t[after, SUM + side] if t[after, SUM + side] else 0


def jump_identity(Py_ssize_t n):
    """The matrix of an axis whose asset does not jump."""
    result = np.zeros((padded(n), JUMP_FIELDS))
    result[:n, CENTRE] = 1
    return result


def jump(const double[::1] s, double p_up, double eta_up, double eta_down, bint tail, bint curved):
    """The matrix of one axis with nodes `s`, which increase from 0.

    Values are linear between nodes, or follow their curvature if `curved`. Beyond the last node
    they continue the last cell if `tail`, and are zero otherwise.
    """
    cdef Py_ssize_t n = s.shape[0]
    if n < 2:
        raise ValueError("an axis needs at least 2 nodes")
    result = np.zeros((padded(n), JUMP_FIELDS))
    cdef double[:, ::1] t = result
    t[0, CENTRE] = 1
    fill_side(t, &s[0], n, DOWN, 1 - p_up, eta_down, tail, curved)
    fill_side(t, &s[0], n, UP, p_up, eta_up, tail, curved)
    rescale(t, n, DOWN)
    rescale(t, n, UP)
    return result


def jump_transposed(rows, Py_ssize_t n, bint curved):
    """The table of the transposed matrix.

    Far from the diagonal an entry is a weight times a run of decays. Transposed, the weight would
    come last, so it is moved to the front by ratios. A weight is 0 only where nothing passes.
    """
    result = np.zeros_like(rows)
    result[:, CENTRE], first = rows[:, CENTRE], 1 + curved
    for side, order in ((DOWN, 1), (UP, -1)):
        old, new = rows[:n][::order], result[:n][::order]
        decay, weight = old[first:, side], old[first:, SUM + side]
        new[: len(weight), SUM + 1 - side] = weight
        new[: n - 1, NEIGHBOUR + 1 - side] = old[1:, NEIGHBOUR + side]
        decay, after, weight = decay[: n - first - 1], weight[1:], weight[: n - first - 1]
        np.divide(decay * after, weight, out=new[1 : n - first, 1 - side], where=weight != 0)
    return result


def jump_diagonal(rows, Py_ssize_t n):
    return rows[:n, CENTRE]
