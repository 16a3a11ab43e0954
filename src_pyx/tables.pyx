"""The tables of one axis that the stencil, banded and jump kernels read.

Memoryviews add seconds to a module's build, so they are kept out of the vectorised modules, which
are built once for each instruction set.
"""

from libc.math cimport INFINITY, expm1, fabs, log1p

import numpy as np

include "layout.pxi"

# The four nodes that a jump from node i in the direction d weighs: i - d, i, i + d and i + 2 d.
cdef enum:
    BEHIND = 0
    HERE = 1
    NEXT = 2
    BEYOND = 3
    NEARBY = 4


def stencil(
    const double[::1] s, double diffusion, double drift, double reaction, bint one_sided,
    const double[::1] leverage=None,
):
    """A = diffusion L² s² d²/ds² + drift s d/ds + reaction and M = L s d/ds, on nodes `s` from 0.

    L is the `leverage` at each node, or 1. Differences are central, and at the last node the
    function is taken as linear. If M is `one_sided`, it is the sum of the forward and the backward
    difference, for a stencil that leans.

    `s` and `leverage` (n,) are only read. Returns a new table (STENCIL_ROWS, padded(n)).
    """
    cdef Py_ssize_t n = s.shape[0], i
    if n < 2:
        raise ValueError("an axis needs at least 2 nodes")
    if leverage is not None and leverage.shape[0] != n:
        raise ValueError("the leverage must have a value for each node")
    result = np.zeros((STENCIL_ROWS, padded(n)))
    cdef double[:, ::1] t = result
    cdef double a, b = 0, factor, variance
    for i in range(1, n):
        factor = 1 if leverage is None else leverage[i]
        a, variance = (s[i] - s[i - 1]) / s[i], 2 * diffusion * factor * factor
        if i == n - 1:
            t[A_LOWER, i], t[M_LOWER, i] = -drift / a, -factor / a
            break
        b = (s[i + 1] - s[i]) / s[i]
        t[A_LOWER, i] = (variance - drift * b) / (a * (a + b))
        t[A_UPPER, i] = (variance + drift * a) / (b * (a + b))
        if one_sided:
            t[M_LOWER, i], t[M_UPPER, i] = -factor / a, factor / b
        else:
            t[M_LOWER, i], t[M_UPPER, i] = -factor * b / (a * (a + b)), factor * a / (b * (a + b))
    for i in range(n):
        t[A_MAIN, i] = reaction - t[A_LOWER, i] - t[A_UPPER, i]
        t[M_MAIN, i] = -t[M_LOWER, i] - t[M_UPPER, i]
    return result


def unmix_ends(bands, Py_ssize_t n):
    """Set M to 0 at the first and last positive nodes.

    `bands`, a table (STENCIL_ROWS, padded(n)) from `stencil`, is written.
    """
    bands[M_LOWER : M_UPPER + 1, 1] = bands[M_LOWER : M_UPPER + 1, n - 1] = 0


def one_side(bands, int side):
    """A new table whose M keeps only the forward difference of `bands`, or with -1 the backward.

    `bands`, a `one_sided` table from `stencil`, is only read.
    """
    result = bands.copy()
    result[M_LOWER if side > 0 else M_UPPER] = 0
    result[M_MAIN] = -result[M_LOWER] - result[M_UPPER]
    return result


def freeze_stencil(bands, dead):
    """Leave only the reaction term at the knocked-out nodes `dead`, a list of indices.

    `bands`, a table (STENCIL_ROWS, padded(n)) from `stencil`, is written.
    """
    if dead:
        reaction = bands[A_MAIN, 0]
        bands[:, dead] = 0
        bands[A_MAIN, dead] = reaction


def freeze_jump(rows, dead):
    """Make rows of the identity at the knocked-out nodes `dead`. Sums still pass through them.

    `rows`, a table (padded(n), JUMP_FIELDS) from `jump`, is written.
    """
    if dead:
        rows[dead, SUM:] = 0
        rows[dead, CENTRE] = 1


def stencil_diagonals(bands, Py_ssize_t n):
    """The lower, main and upper diagonals of A, and those of M, as two views (3, n).

    `bands` is a table (STENCIL_ROWS, padded(n)) from `stencil`, and is only read.
    """
    return bands[A_LOWER : A_UPPER + 1, :n], bands[M_LOWER : M_UPPER + 1, :n]


def stencil_transposed(bands, Py_ssize_t n):
    """A new table of the transposes of A and M.

    `bands` is a table (STENCIL_ROWS, padded(n)), and is only read.
    """
    result = np.zeros_like(bands)
    for lower, main, upper in ((A_LOWER, A_MAIN, A_UPPER), (M_LOWER, M_MAIN, M_UPPER)):
        result[lower, 1:n] = bands[upper, : n - 1]
        result[main] = bands[main]
        result[upper, : n - 1] = bands[lower, 1:n]
    return result


def factor(const double[:, ::1] bands, Py_ssize_t n, double c):
    """Factor I - c A without pivoting, where the rows of `bands` start with A's three diagonals.

    `bands` (3 or more, n or more) is only read. Returns a new table (padded(n), FACTOR_FIELDS), or
    None if cancellation leaves a pivot with next to no digits.
    """
    result = np.zeros((padded(max(n, 0)), FACTOR_FIELDS))
    return result if eliminate(bands, n, c, result) else None


def refactor(const double[:, ::1] bands, Py_ssize_t n, double c, double[:, ::1] factors, failure):
    """Write the table of `factor` for another c to `factors`, and return True.

    Where `factor` would return None, this raises the exception that `failure(c)` gives.
    """
    if not eliminate(bands, n, c, factors):
        raise failure(c)
    return True


cdef bint eliminate(const double[:, ::1] bands, Py_ssize_t n, double c, double[:, ::1] t) except -1:
    if bands.shape[0] <= A_UPPER or not 0 < n <= bands.shape[1]:
        raise ValueError("bands must hold three diagonals of n entries")
    if t.shape[0] < n or t.shape[1] != FACTOR_FIELDS:
        raise ValueError("the table of the factors must have a row for each node")
    cdef double pivot, fill = 0
    cdef Py_ssize_t i
    for i in range(n):
        if i:
            t[i, DOWN] = c * bands[A_LOWER, i] * t[i - 1, CENTRE]
            fill = t[i, DOWN] * c * bands[A_UPPER, i - 1]
        pivot = 1 - c * bands[A_MAIN, i] - fill
        if not fabs(pivot) > 1e-10 * (1 + fabs(c * bands[A_MAIN, i]) + fabs(fill)):
            return False
        t[i, CENTRE] = 1 / pivot
        if i:
            t[i - 1, UP] = c * bands[A_UPPER, i - 1] / pivot
    return True


cdef inline double mass(double eta, double exponent, double width, double decay) noexcept nogil:
    """The integral of eta exp(-exponent y) over [0, width].

    `decay` is expm1(-exponent width), but has lost digits for a small exponent or a wide cell.
    """
    if fabs(exponent) < 0.5 or width > 1:
        decay = expm1(-exponent * width)
    return eta * (-decay / exponent if exponent else width)


cdef double cell(
    const double* s, Py_ssize_t n, Py_ssize_t i, int d, double eta, bint curved, double* w
) noexcept nogil:
    """Integrate over the cell from node i to node i + d, and return the chance of passing it.

    `w` gets the weights of the NEARBY nodes. Rounding in the differences of `mass` is harmless,
    because it only multiplies differences of neighbouring values.
    """
    cdef Py_ssize_t low = min(i, i + d), k
    cdef double h = s[low + 1] - s[low], step = d * h / s[i]
    cdef double width = log1p(h / s[low]) if low else INFINITY
    # Each power of the price multiplies exp(-eta width) by 1 + step.
    cdef double e0 = expm1(-eta * width), e1 = e0 + step * (1 + e0), e2 = e1 + step * (1 + e1)
    cdef double m0 = -e0, m1 = mass(eta, eta - d, width, e1) - m0
    cdef double bulge, a, b
    w[BEHIND], w[HERE], w[NEXT], w[BEYOND] = 0, m0 - m1 / step, m1 / step, 0
    if (
        curved and 0 < low < n - 2 and h < s[low]
        and s[low + 2] - s[low + 1] < 2 * h < 4 * (s[low] - s[low - 1])
    ):
        # The chord lies (z - a)(b - z) v'' / 2 too high. Take v'' as the mean over both ends.
        bulge = (step * m1 - (mass(eta, eta - 2 * d, width, e2) - 2 * m1 - m0)) / 2
        for k in range(2):  # The second difference at node i + k d.
            a = d * (s[i + k * d] - s[i + (k - 1) * d]) / s[i]
            b = d * (s[i + (k + 1) * d] - s[i + k * d]) / s[i]
            w[BEHIND + k] -= bulge / (a * (a + b))
            w[HERE + k] += bulge / (a * b)
            w[NEXT + k] -= bulge / (b * (a + b))
    return 1 - m0


cdef void fill_side(
    double[:, ::1] t, const double* s, Py_ssize_t n, int side, double chance, double eta,
    bint tail, bint curved,
) noexcept nogil:
    """Enter the jumps to one side, starting from the end that they lead to."""
    cdef int d = 1 if side == UP else -1, near = NEIGHBOUR if curved else SUM
    cdef Py_ssize_t i = n - 1 if d > 0 else 0, k
    cdef double w[NEARBY]
    cdef double band[NEARBY]  # This row's weights.
    cdef double slope
    band[BEHIND] = band[HERE] = band[NEXT] = band[BEYOND] = 0
    if d > 0 and tail:
        slope = s[i] / (s[i] - s[i - 1]) / (eta - 1)
        band[BEHIND], band[HERE] = -chance * slope, chance * (1 + slope)
    while True:
        if i > 0:
            t[i, near + 1 - side] += band[BEHIND]
            t[i, CENTRE] += band[HERE]
            t[i, near + side] += band[NEXT]
            if curved:
                t[i, SUM + side] = band[BEYOND]
        i -= d
        if not 0 < i < n:
            return
        t[i + d, side] = cell(s, n, i, d, eta, curved, w)
        for k in range(BEYOND, BEHIND, -1):
            band[k] = chance * w[k] + t[i + d, side] * band[k - 1]
        band[BEHIND] = chance * w[BEHIND]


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
    """The matrix of an axis whose asset does not jump, as a table (padded(n), JUMP_FIELDS)."""
    result = np.zeros((padded(n), JUMP_FIELDS))
    result[:n, CENTRE] = 1
    return result


def jump(const double[::1] s, double p_up, double eta_up, double eta_down, bint tail, bint curved):
    """The matrix of one axis with nodes `s`, which increase from 0.

    Values are linear between nodes, or follow their curvature if `curved`. Beyond the last node
    they continue the last cell if `tail`, and are zero otherwise.

    `s` (n,) is only read. Returns a new table (padded(n), JUMP_FIELDS).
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

    `rows` (padded(n), JUMP_FIELDS) is only read. The result is new, and has the same shape.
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
    """The main diagonal, as a view (n,) of the table `rows` (padded(n), JUMP_FIELDS)."""
    return rows[:n, CENTRE]


def ray(const double[::1] s, int side, bint tail, dead):
    """M and D of one axis, for rays that lead down (`side` -1), up (1) or along the other axis (0).

    `s` (n,) is only read. No jump starts from the knocked-out indices `dead`. Returns a new
    table (RAY_ROWS, padded(n + 1)).
    """
    cdef Py_ssize_t n = s.shape[0], i
    if n < 2:
        raise ValueError("an axis needs at least 2 nodes")
    result = np.zeros((RAY_ROWS, padded(n + 1)))
    result[MEAN_OWN] = 1
    cdef double[:, ::1] t = result
    for i in range(1, n - (side > 0) if side else 0):
        t[MEAN_OWN, i] = t[MEAN_EARLIER, i] = 0.5
        t[SLOPE_OWN, i] = (s[i] + s[i + side]) / (2 * fabs(s[i + side] - s[i]))
        t[SLOPE_EARLIER, i] = -t[SLOPE_OWN, i]
    if side > 0 and tail:  # The ghost is s dw/ds, which a linear function carries on unchanged.
        t[SLOPE_EARLIER, n - 1] = t[SLOPE_OWN, n] = -1
    elif side > 0:  # Every jump from the last node leaves the grid, and so finds 0.
        t[SLOPE_OWN, n - 1] = 1e100
    if dead:
        result[:, dead] = 0
        result[MEAN_OWN, dead] = 1
    return result


def ray_transposed(rows, int side):
    """A new table of the transposes, whose sweep runs the other way. `rows` is only read."""
    result, links = rows.copy(), [MEAN_EARLIER, SLOPE_EARLIER]
    result[links] = np.roll(rows[links], side, axis=1)
    return result


def ray_steepness(rows, Py_ssize_t n):
    """The diagonal of D over that of M, (n,). `rows` is only read."""
    return rows[SLOPE_OWN, :n] / rows[MEAN_OWN, :n]
