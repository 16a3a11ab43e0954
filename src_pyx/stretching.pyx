"""The coordinate xi = Σ weight asinh((d - place) / width), in which the nodes of an axis are even.

The sum is over the concentration points. d is the distance of a price from the first of them, and
`place` is that of each. A point with a finite reach also subtracts its term with the reach for the
width, so that it draws no nodes into the tails. Every array that is returned is new.
"""

from libc.math cimport INFINITY, asinh, copysign, exp, fabs, log, sinh, sqrt

import numpy as np

cdef enum:
    MOST_STEPS = 200  # Of the search for a distance. Bisection alone would need fewer.

# A distance is the log price up to about this, and then grows so fast that no node overflows.
cdef double FAR = 50
cdef double LAST_STEP = 1e-8  # From this close in xi, one more Newton step reaches rounding.

ctypedef struct Term:
    double place, width, weight, reach


cdef inline double stretched(double log_price) noexcept:
    return FAR * sinh(log_price / FAR)


cdef class Stretching:
    """The coordinate for some concentration points, and its inverse.

    Each of `points` is (price, width, weight, reach), all positive, and no reach is below its width.
    The first is the main one, whose reach is infinite.
    """

    cdef readonly tuple points
    cdef bytearray memory
    cdef Term* terms
    cdef Py_ssize_t count
    cdef double centre
    cdef double weight  # That of the points with an infinite reach.
    cdef double local  # The other points add at most this to the size of xi.

    def __cinit__(self, points):
        self.points = tuple(points)
        if not self.points:
            raise ValueError("a stretching needs at least one concentration point")
        self.count, self.centre = len(self.points), self.points[0][0]
        self.memory = bytearray(self.count * sizeof(Term))
        self.terms = <Term*><char*>self.memory
        cdef double price, width, weight, reach
        cdef Py_ssize_t k
        for k in range(self.count):
            price, width, weight, reach = self.points[k]
            self.terms[k] = Term(self.distance(price), width, weight, reach)
            if reach < INFINITY:
                self.local += weight * log(reach / width)
            else:
                self.weight += weight

    def __reduce__(self):
        return Stretching, (self.points,)

    cdef double distance(self, double price) noexcept:
        return stretched(log(price / self.centre))

    cdef double price(self, double distance) noexcept:
        return self.centre * exp(FAR * asinh(distance / FAR))

    cdef double at(self, double distance) noexcept:
        cdef double total = 0, x
        cdef Term term
        for term in self.terms[:self.count]:
            x = distance - term.place
            total += term.weight * (asinh(x / term.width) - asinh(x / term.reach))
        return total

    cdef double inverse(self, double xi, double guess) noexcept:
        """The distance at xi, by Newton's method, with bisection wherever that makes no headway."""
        cdef double low = INFINITY, high = -INFINITY
        cdef double least = sinh((xi - self.local) / self.weight)
        cdef double most = sinh((xi + self.local) / self.weight) if self.local else least
        cdef double excess, slope, x, root, far, far_root, step, before = INFINITY
        cdef Term term
        for term in self.terms[:self.count]:  # It lies among those that each would give alone.
            if term.reach == INFINITY:
                low = min(low, term.place + term.width * least)
                high = max(high, term.place + term.width * most)
        if not low < high:
            return low
        guess = min(max(guess, low), high)
        for _ in range(MOST_STEPS):
            excess, slope = -xi, 0
            for term in self.terms[:self.count]:
                x = (guess - term.place) / term.width
                root = sqrt(1 + x * x)
                far = (guess - term.place) / term.reach
                far_root = sqrt(1 + far * far)
                excess += term.weight * copysign(log((fabs(x) + root) / (fabs(far) + far_root)), x)
                slope += term.weight * (1 / (term.width * root) - 1 / (term.reach * far_root))
            step = excess / slope
            if fabs(excess) < LAST_STEP:
                return guess - step
            low, high = (low, guess) if excess > 0 else (guess, high)
            if not (low <= guess - step <= high and fabs(step) < before / 2):
                step = guess - (low + high) / 2
            guess, before = guess - step, fabs(step)
        return guess

    def xi(self, double price):
        return self.at(self.distance(price))

    def xi_at(self, double log_price, double least):
        """At this log price from the main point, or at the distance `least` if that is further."""
        return self.at(copysign(max(stretched(fabs(log_price)), least), log_price))

    def nodes(self, double anchor, double first, double step, Py_ssize_t count):
        """The prices at xi = anchor + (first + k) step, for k below `count`."""
        result = np.empty(count)
        cdef double[::1] out = result
        cdef double last = 0, before = 0, earlier = 0, guess
        cdef Py_ssize_t k
        for k in range(count):
            # The guess continues the parabola through the last three distances.
            guess = last if k < 3 else 3 * (last - before) + earlier
            earlier, before, last = before, last, self.inverse(anchor + (first + k) * step, guess)
            out[k] = self.price(last)
        return result

    def around(self, const double[:] prices, double step):
        """A row for each price: itself, and the prices `step` below it and above it in xi."""
        result = np.empty((prices.shape[0], 3))
        cdef double[:, ::1] out = result
        cdef double distance, xi
        cdef Py_ssize_t k
        for k in range(prices.shape[0]):
            distance = self.distance(prices[k])
            xi = self.at(distance)
            out[k, 0] = prices[k]
            out[k, 1] = self.price(self.inverse(xi - step, distance))
            out[k, 2] = self.price(self.inverse(xi + step, distance))
        return result


cdef double share_above(double offset) noexcept:
    """The integral of a cubic cardinal function, from `offset` cells below its node upwards."""
    cdef double t = fabs(offset), half = 0.5
    if t < 1:
        half = t * (1 + t * (-1.0 / 4 + t * (-1.0 / 3 + t / 8)))
    elif t < 2:
        half = 1.0 / 6 + t * (1 + t * (-11.0 / 12 + t * (1.0 / 3 - t / 24)))
    return 0.5 + half if offset > 0 else 0.5 - half


def shares_between(double low, double high, Py_ssize_t count):
    """For each of `count` even nodes, the integral of its cubic Lagrange cardinal function.

    The limits are counted in nodes, and may be infinite.
    """
    result = np.empty(count)
    cdef double[::1] out = result
    cdef Py_ssize_t k
    for k in range(count):
        out[k] = share_above(k - low) - share_above(k - high)
    return result
