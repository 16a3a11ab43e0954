"""Exact local means of a function that is linear on each of a few pieces of the plane."""

from libc.math cimport fabs

import numpy as np

cdef enum:
    MOST_SIDES = 16
    # A cut adds one corner to a convex polygon. With rounding it may add half as many as there are,
    # and MOST_SIDES such cuts take the four corners of a square to this many.
    MOST_CORNERS = 2398
    # The two ends of a window.
    DOWN = 0
    UP = 1
    # How much of a window a side or a piece covers.
    NONE = 0
    SOME = 1
    ALL = 2
    MOST_SKEW = 30  # The closed form for one side loses a power of this in rounding.
    RUN = 8  # Nodes of a row that are tried at once, since most lie far from any border.

ctypedef struct Line:  # a x + b y + c
    double a, b, c, is_open

cdef Line ZERO = Line(0, 0, 0, 0)

ctypedef struct Piece:  # `value` holds where all sides are positive, or zero and not open
    const Line* value
    const Line* sides
    int count  # The piece has this many sides.

ctypedef struct Point:
    double x, y

ctypedef struct Polygons:  # It has room for a polygon before and after a cut.
    Point before[MOST_CORNERS]
    Point after[MOST_CORNERS]

ctypedef struct Hat:  # One axis of a window, measured by the level of a side.
    double offsets[3]
    double weights[3]  # Those of a second difference.
    double slope, centroid  # The slope is the value's.

ctypedef struct Window:  # A node's weight reaches this far down (negative) and up.
    double centre
    double reach[2]


cdef inline double at(Line line, Point p) noexcept nogil:
    return line.a * p.x + line.b * p.y + line.c


cdef inline Line local(Line line, Point origin, double dx, double dy) noexcept nogil:
    return Line(line.a * dx, line.b * dy, at(line, origin), line.is_open)


cdef inline bint holds(Line side, double level) noexcept nogil:
    return level > 0 or (level == 0 and not side.is_open)


cdef int clip(const Point* polygon, int n, Line side, Point* result) noexcept nogil:
    """The part of a convex polygon on the positive side. It has at most 3 n / 2 corners."""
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


cdef double unit_mean(
    Line value, const Line* sides, int count, bint hat, Polygons* room
) noexcept nogil:
    """The mean over the unit square of `value` where all sides hold, and of 0 elsewhere."""
    cdef Point* corners = room.before
    cdef Point* cut = room.after
    cdef Point p, q, r
    cdef double total = 0, x, y
    cdef int k, n = 4
    if not count:
        return value.c + (value.a + value.b) * (1.0 / 3 if hat else 0.5)
    corners[0], corners[1] = Point(0, 0), Point(1, 0)
    corners[2], corners[3] = Point(1, 1), Point(0, 1)
    for k in range(count):
        n = clip(corners, n, sides[k], cut)
        corners, cut = cut, corners
    for k in range(2, n):  # A rule of degree three on each triangle of a fan.
        p, q, r = corners[0], corners[k - 1], corners[k]
        x, y = (p.x + q.x + r.x) * 0.2, (p.y + q.y + r.y) * 0.2
        total += ((q.x - p.x) * (r.y - p.y) - (r.x - p.x) * (q.y - p.y)) * (
            25 * weighted(value, x + 0.4 * p.x, y + 0.4 * p.y, hat)
            + 25 * weighted(value, x + 0.4 * q.x, y + 0.4 * q.y, hat)
            + 25 * weighted(value, x + 0.4 * r.x, y + 0.4 * r.y, hat)
            - 27 * weighted(value, x * (5.0 / 3), y * (5.0 / 3), hat)
        )
    return total / 96


cdef inline double share(Window w, int k) noexcept nogil:
    cdef double width = w.reach[UP] - w.reach[DOWN]
    return fabs(w.reach[k]) / width if width > 0 else k == UP


cdef inline bint to_hat(Hat* hat, double side, double value, Window w) noexcept nogil:
    """Fill in one axis, from the slopes of a side and of a value. Return whether it has a width."""
    cdef double down = side * w.reach[DOWN], up = side * w.reach[UP]
    if not down * up:
        return False
    hat.offsets[0], hat.offsets[1], hat.offsets[2] = down, 0, up
    hat.weights[0], hat.weights[2] = 2 / (down * (down - up)), 2 / (up * (up - down))
    hat.weights[1] = -hat.weights[0] - hat.weights[2]
    hat.slope, hat.centroid = value / side, (down + up) / 3
    return True


cdef bint add_cut(Line value, Line side, Window u, Window v, double* total) noexcept nogil:
    """Add what `mean` gives under a hat that one side cuts, unless that would lose digits.

    The mean under a hat is the second difference of a second antiderivative, along each axis.
    """
    cdef double a0 = fabs(side.a * u.reach[DOWN]), a1 = fabs(side.a * u.reach[UP])
    cdef double b0 = fabs(side.b * v.reach[DOWN]), b1 = fabs(side.b * v.reach[UP])
    cdef double unit = max(a0, a1, b0, b1), t, own, found = 0
    cdef double least = min(a0, a1, b0, b1) if side.a and side.b else max(min(a0, a1), min(b0, b1))
    if not unit < MOST_SKEW * least:
        return False
    cdef Point node = Point(u.centre, v.centre)
    cdef double level = at(side, node) / unit, height = at(value, node)
    cdef Hat x, y
    cdef int i, j
    cdef bint crosses_first = to_hat(&x, side.a / unit, value.a, u)
    # A side that follows an axis needs only the other one.
    if not (to_hat(&y if crosses_first else &x, side.b / unit, value.b, v) and crosses_first):
        for i in range(3):
            t = max(level + x.offsets[i], 0.0)
            own = height + x.slope * (x.offsets[i] - x.centroid - t * (2.0 / 3))
            total[0] += x.weights[i] * t * t * own / 2
        return True
    for i in range(3):
        for j in range(3):
            t = max(level + x.offsets[i] + y.offsets[j], 0.0)
            own = height + x.slope * (x.offsets[i] - x.centroid - 0.4 * t)
            own += y.slope * (y.offsets[j] - y.centroid - 0.4 * t)
            found += x.weights[i] * y.weights[j] * (t * t) * (t * t) * own
    total[0] += found / 24
    return True


cdef double mean(Piece piece, Window u, Window v, bint hat, Polygons* room) noexcept nogil:
    cdef Point node = Point(u.centre, v.centre)
    cdef Line value = piece.value[0]
    cdef Line sides[MOST_SIDES]
    cdef double total = 0
    cdef Line side
    cdef int k, m, n, cuts
    if hat:  # Undo the shift of a lopsided hat's centroid, so that linear functions are kept.
        value.c -= (
            value.a * (u.reach[DOWN] + u.reach[UP]) + value.b * (v.reach[DOWN] + v.reach[UP])
        ) / 3
    for k in range(2):
        for m in range(2):
            cuts = 0  # Only the sides that cross this quarter of the window need to cut it.
            for n in range(piece.count):
                side = local(piece.sides[n], node, u.reach[k], v.reach[m])
                if not holds(side, max(side.a, 0.0) + max(side.b, 0.0) + side.c):
                    break
                if not holds(side, min(side.a, 0.0) + min(side.b, 0.0) + side.c):
                    sides[cuts] = side
                    cuts += 1
            else:
                total += share(u, k) * share(v, m) * unit_mean(
                    local(value, node, u.reach[k], v.reach[m]), sides, cuts, hat, room
                )
    return total


cdef inline int cover(Line side, Window u, Window v) noexcept nogil:
    """Whether the side holds in NONE, SOME or ALL of the window."""
    cdef double level = at(side, Point(u.centre, v.centre))
    cdef double a0 = side.a * u.reach[DOWN], a1 = side.a * u.reach[UP]
    cdef double b0 = side.b * v.reach[DOWN], b1 = side.b * v.reach[UP]
    if not holds(side, level + max(a0, a1) + max(b0, b1)):
        return NONE
    return ALL if holds(side, level + min(a0, a1) + min(b0, b1)) else SOME


cdef inline double node_value(
    const Line* lines, int pieces, int sides, Window u, Window v, bint hat, Polygons* room
) noexcept nogil:
    cdef double total = 0
    cdef Piece piece
    cdef int k, side, covered, cuts, last = 0
    for k in range(pieces):
        piece.value = lines + k * (1 + sides)
        piece.sides, piece.count, cuts = piece.value + 1, sides, 0
        for side in range(sides):
            covered = cover(piece.sides[side], u, v)
            if covered == NONE:
                break
            if covered == SOME:
                cuts, last = cuts + 1, side
        else:
            if not cuts:
                return at(piece.value[0], Point(u.centre, v.centre))
            if not (hat and cuts == 1 and add_cut(piece.value[0], piece.sides[last], u, v, &total)):
                total += mean(piece, u, v, hat, room)
    return total


cdef inline const Line* only_value(
    const Line* lines, int pieces, int sides, Window u, Window v
) noexcept nogil:
    """The function's value if no border crosses the window, and else NULL."""
    cdef const Line* value
    cdef int k, side, covered
    for k in range(pieces):
        value, covered = lines + k * (1 + sides), ALL
        for side in range(sides):
            covered = min(covered, cover(value[1 + side], u, v))
            if covered == NONE:
                break
        if covered != NONE:
            return value if covered == ALL else NULL
    return &ZERO


cdef inline Window hull(const Window* windows, Py_ssize_t count) noexcept nogil:
    """A window around these, with room to spare for rounding."""
    cdef Window result
    cdef double low = windows[0].centre, high = low
    cdef Py_ssize_t k
    for k in range(count):
        low = min(low, windows[k].centre + windows[k].reach[DOWN])
        high = max(high, windows[k].centre + windows[k].reach[UP])
    result.centre = 0
    result.reach[DOWN], result.reach[UP] = low - 1e-12 * fabs(low), high + 1e-12 * fabs(high)
    return result


def windows(const double[:] nodes, double reach, bint mirror=False, double fixing=1):
    """For each node of an axis, a Window that covers this share of the cells beside it.

    With `mirror`, the first reaches below its node as far as above. Otherwise it has no width.
    Returns a new array (n, 3), in multiples of the `fixing`.
    """
    if nodes.shape[0] < 2:
        raise ValueError("an axis needs at least two nodes")
    result = np.zeros((nodes.shape[0], 3))
    cdef double[:, ::1] out = result
    cdef Window* rows = <Window*>&out[0, 0]
    cdef Py_ssize_t k
    rows[0].centre = nodes[0] / fixing
    for k in range(1, nodes.shape[0]):
        rows[k].centre = nodes[k] / fixing
        rows[k - 1].reach[UP] = reach * (rows[k].centre - rows[k - 1].centre)
        rows[k].reach[DOWN] = -rows[k - 1].reach[UP]
    rows[0].reach[UP] *= mirror
    rows[0].reach[DOWN] = -rows[0].reach[UP]
    return result


def average(
    const double[:, :, ::1] pieces,
    const double[:, ::1] first,
    const double[:, ::1] second,
    bint hat,
    double[:, :] out,
):
    """Write the function's mean over each window that a border crosses, and its value elsewhere.

    The weight is flat, or falls linearly from the node if `hat`. Pieces must not overlap.

    `pieces` is (pieces, 1 + sides, 4), with at most MOST_SIDES sides. Each row is a Line: the value
    first, and then the sides. `first` is (n1, 3) and `second` (n2, 3), and each row is a Window.
    Only `out` (n1, n2) is written.
    """
    if not (
        pieces.shape[0] and 1 <= pieces.shape[1] <= 1 + MOST_SIDES and pieces.shape[2] == 4
        and first.shape[1] == second.shape[1] == 3
        and first.shape[0] == out.shape[0] and second.shape[0] == out.shape[1]
    ):
        raise ValueError("the pieces, the windows and out do not fit together")
    cdef const Line* lines = <Line*>&pieces[0, 0, 0]
    cdef int count = pieces.shape[0], sides = pieces.shape[1] - 1
    cdef Polygons room
    cdef const Line* value
    cdef Line line
    cdef Window u, v, run
    cdef Py_ssize_t i, j, k, start, stop
    with nogil:
        for k in range((out.shape[1] + RUN - 1) // RUN):
            start, stop = k * RUN, min((k + 1) * RUN, out.shape[1])
            run = hull(<Window*>&second[start, 0], stop - start)
            for i in range(out.shape[0]):
                u = (<Window*>&first[i, 0])[0]
                value = only_value(lines, count, sides, u, run)
                if value:
                    line = value[0]
                    for j in range(start, stop):
                        out[i, j] = at(line, Point(u.centre, second[j, 0]))
                else:
                    for j in range(start, stop):
                        v = (<Window*>&second[j, 0])[0]
                        out[i, j] = node_value(lines, count, sides, u, v, hat, &room)
