"""Exact local means of a function that is linear on each of a few pieces of the plane."""

from libc.math cimport fabs

ctypedef struct Line:  # a x + b y + c
    double a, b, c, is_open

ctypedef struct Piece:  # `value` holds where both sides are positive, or zero and not open
    Line value
    Line sides[2]

ctypedef struct Point:
    double x, y

ctypedef struct Window:  # a node, and how far its weight reaches down (negative) and up
    double centre
    double reach[2]


cdef inline double at(Line line, Point p) noexcept nogil:
    return line.a * p.x + line.b * p.y + line.c


cdef inline Line local(Line line, Point origin, double dx, double dy) noexcept nogil:
    return Line(line.a * dx, line.b * dy, at(line, origin), line.is_open)


cdef inline bint holds(Line side, double level) noexcept nogil:
    return level > 0 or (level == 0 and not side.is_open)


cdef int clip(const Point* polygon, int n, Line side, Point* result) noexcept nogil:
    """The part of a convex polygon on the positive side. It has at most 2 n corners."""
    cdef int k, count = 0
    cdef Point p, q
    cdef double before, here, t
    for k in range(n):
        p, q = polygon[k - 1 if k else n - 1], polygon[k]
        before, here = at(side, p), at(side, q)
        if holds(side, before) != holds(side, here):
            t = before / (before - here)
            result[count] = Point(p.x + t * (q.x - p.x), p.y + t * (q.y - p.y))
            count += 1
        if holds(side, here):
            result[count] = q
            count += 1
    return count


cdef inline double weighted(Line value, double x, double y, bint hat) noexcept nogil:
    return at(value, Point(x, y)) * (4 * (1 - x) * (1 - y) if hat else 1)


cdef double unit_mean(Line value, Line first, Line second, bint hat) noexcept nogil:
    """The mean over the unit square of `value` where both sides hold, and of 0 elsewhere."""
    cdef Point corners[16]
    cdef Point half[8]
    cdef Point p, q, r
    cdef double total = 0, x, y
    cdef int k, n
    if not holds(first, first.c + max(first.a, 0.0) + max(first.b, 0.0)):
        return 0
    corners[0], corners[1] = Point(0, 0), Point(1, 0)
    corners[2], corners[3] = Point(1, 1), Point(0, 1)
    n = clip(half, clip(corners, 4, first, half), second, corners)
    for k in range(2, n):  # A rule of degree three on each triangle of a fan.
        p, q, r = corners[0], corners[k - 1], corners[k]
        x, y = (p.x + q.x + r.x) / 5, (p.y + q.y + r.y) / 5
        total += ((q.x - p.x) * (r.y - p.y) - (r.x - p.x) * (q.y - p.y)) * (
            25 * weighted(value, x + 0.4 * p.x, y + 0.4 * p.y, hat)
            + 25 * weighted(value, x + 0.4 * q.x, y + 0.4 * q.y, hat)
            + 25 * weighted(value, x + 0.4 * r.x, y + 0.4 * r.y, hat)
            - 27 * weighted(value, x * (5.0 / 3), y * (5.0 / 3), hat)
        )
    return total / 96


cdef inline double share(Window w, int k) noexcept nogil:
    return fabs(w.reach[k]) / (w.reach[1] - w.reach[0]) if w.reach[1] > w.reach[0] else k


cdef double mean(const Piece* piece, Window u, Window v, bint hat) noexcept nogil:
    cdef Point node = Point(u.centre, v.centre)
    cdef Line value = piece.value
    cdef double total = 0
    cdef int k, m
    if hat:  # Undo the shift of a lopsided hat's centroid, so that linear functions are kept.
        value.c -= (value.a * (u.reach[0] + u.reach[1]) + value.b * (v.reach[0] + v.reach[1])) / 3
    for k in range(2):
        for m in range(2):
            total += share(u, k) * share(v, m) * unit_mean(
                local(value, node, u.reach[k], v.reach[m]),
                local(piece.sides[0], node, u.reach[k], v.reach[m]),
                local(piece.sides[1], node, u.reach[k], v.reach[m]),
                hat,
            )
    return total


cdef inline int cover(Line side, Window u, Window v) noexcept nogil:
    """0, 1 or 2 if the side holds in none, some or all of the window."""
    cdef double level = at(side, Point(u.centre, v.centre))
    cdef double a0 = side.a * u.reach[0], a1 = side.a * u.reach[1]
    cdef double b0 = side.b * v.reach[0], b1 = side.b * v.reach[1]
    if not holds(side, level + max(a0, a1) + max(b0, b1)):
        return 0
    return 1 + holds(side, level + min(a0, a1) + min(b0, b1))


cdef inline double node_value(
    const Piece* pieces, int count, Window u, Window v, bint hat
) noexcept nogil:
    cdef double total = 0
    cdef int k, covered
    for k in range(count):
        covered = cover(pieces[k].sides[0], u, v)
        if covered:
            covered = min(covered, cover(pieces[k].sides[1], u, v))
        if covered == 2:
            return at(pieces[k].value, Point(u.centre, v.centre))
        if covered:
            total += mean(pieces + k, u, v, hat)
    return total


def average(
    const double[:, :, ::1] pieces,
    const double[:, ::1] first,
    const double[:, ::1] second,
    bint hat,
    double[:, :] out,
):
    """Write the function's mean over each window that a border crosses, and its value elsewhere.

    A row of `first` or `second` is a Window. The weight is flat, or falls linearly from the node
    if `hat`.
    """
    if not (
        pieces.shape[0] and pieces.shape[1] == 3 and pieces.shape[2] == 4
        and first.shape[1] == second.shape[1] == 3
        and first.shape[0] == out.shape[0] and second.shape[0] == out.shape[1]
    ):
        raise ValueError("the pieces, the windows and out do not fit together")
    cdef Py_ssize_t i, j
    with nogil:
        for i in range(out.shape[0]):
            for j in range(out.shape[1]):
                out[i, j] = node_value(
                    <Piece*>&pieces[0, 0, 0], pieces.shape[0],
                    (<Window*>&first[i, 0])[0], (<Window*>&second[j, 0])[0], hat,
                )
