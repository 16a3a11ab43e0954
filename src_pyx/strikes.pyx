"""The loops over strikes and nodes of a Fourier strip, which `kouext.fourier.strip` explains.

An array of nodes holds those of the contour that bends left, and then those of the one that bends
right. `exponents` (rows, nodes) are the logs of a year's moments there.
"""

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, M_PI, copysign, cos, exp, fabs, hypot, log, sin, sqrt

import numpy as np

# A complex exponential is a few tabulated factors times a short series, which is several times
# quicker than the C library's three functions, and errs by about two roundings.
cdef enum:
    ENTRIES = 256  # Each table has so many.
    # Even times |z|^3, a term whose log is below minus this is under 1e-40, and it is left out.
    REACH = 200

# The angles' step is COARSE + FINE. The first has 24 bits, so that its multiples are exact.
cdef double COARSE = <float>(2 * M_PI / ENTRIES)
cdef double FINE = (2 * M_PI / ENTRIES - COARSE) + 2 * sin(M_PI) / ENTRIES
cdef double MOST_PHASE = 1e6  # Beyond this they would not be.
cdef double COSINES[ENTRIES]
cdef double SINES[ENTRIES]
cdef double SMALL[ENTRIES]  # These are e^(k / 128),
cdef double LARGE[ENTRIES]  # and these e^(2 k - 256).


cdef void tabulate() noexcept:
    cdef int k
    for k in range(ENTRIES):
        COSINES[k] = cos(k * COARSE) * cos(k * FINE) - sin(k * COARSE) * sin(k * FINE)
        SINES[k] = sin(k * COARSE) * cos(k * FINE) + cos(k * COARSE) * sin(k * FINE)
        SMALL[k], LARGE[k] = exp(k / 128.0), exp(2.0 * k - 256)


tabulate()


cdef inline double exponential(double real, double phase, double* out) noexcept nogil:
    """Put e^(real + i phase) into `out`, and return its modulus."""
    cdef int k
    cdef double size, rest, square, cosine, sine
    if not (fabs(real) <= REACH and fabs(phase) < MOST_PHASE):
        size = exp(real)
        out[0], out[1] = size * cos(phase), size * sin(phase)
        return size
    k = <int>(128 * real + (128 * 256 + 0.5))
    rest = real - (k - 128 * 256) / 128.0
    square = rest * rest
    rest += square * ((1.0 / 2 + rest * (1.0 / 6)) + square * (1.0 / 24 + rest * (1.0 / 120)))
    size = LARGE[k >> 8] * SMALL[k & (ENTRIES - 1)]
    size += size * rest

    k = <int>(phase * (ENTRIES / (2 * M_PI)) + copysign(0.5, phase))
    rest = (phase - k * COARSE) - k * FINE
    square = rest * rest
    cosine = size * (1 - square * (1.0 / 2 - square * (1.0 / 24 - square * (1.0 / 720))))
    sine = size * rest * (1 - square * (1.0 / 6 - square * (1.0 / 120)))
    k &= ENTRIES - 1
    out[0], out[1] = cosine * COSINES[k] - sine * SINES[k], sine * COSINES[k] + cosine * SINES[k]
    return size


cdef inline double dot(const double* a, const double* b, Py_ssize_t count) noexcept nogil:
    """Eight partial sums keep the additions from waiting for each other."""
    cdef double parts[8]
    cdef double total = 0
    cdef Py_ssize_t block, k
    for k in range(8):
        parts[k] = 0
    for block in range(count // 8):
        for k in range(8):
            parts[k] += a[8 * block + k] * b[8 * block + k]
    for k in range(count - count % 8, count):
        total += a[k] * b[k]
    for k in range(8):
        total += parts[k]
    return total


cdef inline double modulus(double complex z) noexcept nogil:
    cdef double square = z.real * z.real + z.imag * z.imag
    return sqrt(square) if 1e-290 < square < 1e290 else hypot(z.real, z.imag)


cdef struct Option:
    double log  # It is that of the forward over the strike,
    double unit  # and this is the larger of the two.
    double years
    Py_ssize_t row, side


cdef class Strikes:
    """Options, each with a forward, a strike, a maturity and a row of the exponents.

    `lean` chooses their sides, `place` then puts their terms on nodes, and the rest sum those.
    """

    cdef Option* options
    cdef Py_ssize_t count, rows, nodes  # The nodes are those of one side.
    cdef const double complex[:, ::1] exponents
    cdef const double complex[::1] z, weights
    cdef double[:, ::1] terms  # A strike's row has its complex terms, and then their moduli.

    def __cinit__(
        self,
        const double[:] forwards,
        const double[:] strikes,
        const double[:] years,
        const Py_ssize_t[:] rows,
    ):
        cdef Py_ssize_t k
        self.count = strikes.shape[0]
        if not forwards.shape[0] == years.shape[0] == rows.shape[0] == self.count:
            raise ValueError("each strike must have a forward, a maturity and a row")
        self.options = <Option*>PyMem_Malloc(self.count * sizeof(Option))
        if not self.options:
            raise MemoryError
        for k in range(self.count):
            if rows[k] < 0:
                raise ValueError("a row must not be negative")
            self.options[k] = Option(
                log(forwards[k] / strikes[k]), max(forwards[k], strikes[k]), years[k], rows[k], 0
            )
            self.rows = max(self.rows, rows[k] + 1)

    def __dealloc__(self):
        PyMem_Free(self.options)

    cdef Py_ssize_t half(self, Py_ssize_t rows, Py_ssize_t a, Py_ssize_t b, Py_ssize_t c) except -1:
        """The nodes of one side, from the rows of the exponents and the lengths of three arrays."""
        if rows < self.rows:
            raise ValueError("the exponents must have each strike's row")
        if not a == b == c > 0 or a % 2:
            raise ValueError("each node of two sides must have an exponent and a weight")
        return a // 2

    def lean(
        self,
        const double complex[:, ::1] exponents,
        const double complex[::1] z,
        const double[::1] log_weights,
    ):
        """Give each strike the side on which its integrand peaks lower.

        The result is the log of the largest of those integrands at each node, in their units.
        """
        cdef Py_ssize_t k, j, at, side, nodes = self.half(
            exponents.shape[0], exponents.shape[1], z.shape[0], log_weights.shape[0]
        )
        work = np.empty(3 * nodes)
        cdef double[::1] sizes = work  # It holds the two sides, and then the result.
        cdef double peaks[2]
        cdef double size, peak
        cdef Option x
        for j in range(nodes):
            sizes[2 * nodes + j] = -INFINITY
        for k in range(self.count):
            x = self.options[k]
            for side in range(2):
                peak = -INFINITY
                for j in range(side * nodes, (side + 1) * nodes):
                    size = x.years * exponents[x.row, j].real + log_weights[j] + x.log * z[j].real
                    sizes[j], peak = size, max(size, peak)
                peaks[side] = peak
            self.options[k].side = peaks[1] < peaks[0]
            at = nodes * self.options[k].side
            for j in range(nodes):
                sizes[2 * nodes + j] = max(sizes[2 * nodes + j], sizes[at + j] - max(x.log, 0.0))
        return work[2 * nodes :]

    def place(
        self,
        const double complex[:, ::1] exponents,
        const double complex[::1] z,
        const double complex[::1] weights,
    ):
        """Keep each strike's terms K (F / K)^z M(z) / max(F, K), at the nodes of its side."""
        cdef Py_ssize_t k, j, at, nodes = self.half(
            exponents.shape[0], exponents.shape[1], z.shape[0], weights.shape[0]
        )
        cdef double[:, ::1] terms = np.zeros((self.count, 3 * nodes))
        cdef double real, phase
        cdef Option x
        for k in range(self.count):
            x = self.options[k]
            for j in range(nodes):
                # A moment may overflow where its term does not, so they are joined as logs.
                at = x.side * nodes + j
                real = x.years * exponents[x.row, at].real + x.log * z[at].real - max(x.log, 0.0)
                if not real < -REACH:
                    phase = x.years * exponents[x.row, at].imag + x.log * z[at].imag
                    terms[k, 2 * nodes + j] = exponential(real, phase, &terms[k, 2 * j])
        self.exponents, self.z, self.weights = exponents, z, weights
        self.terms, self.nodes = terms, nodes

    def integrals(self, const double complex[:, ::1] factors):
        """The real parts of the weighted sums of the terms times each row of `factors`."""
        cdef Py_ssize_t n, j, k, width = 2 * self.nodes
        if not factors.shape[1] == width > 0:
            raise ValueError("each node must have a factor")
        result = np.empty((factors.shape[0], self.count))
        cdef double[:, ::1] out = result
        cdef double[::1] rule = np.empty(2 * width)
        cdef double complex w, f
        for n in range(factors.shape[0]):
            for j in range(width):
                w, f = self.weights[j], factors[n, j]
                rule[2 * j] = w.real * f.real - w.imag * f.imag
                rule[2 * j + 1] = -w.real * f.imag - w.imag * f.real
            for k in range(self.count):
                out[n, k] = self.options[k].unit * dot(
                    &self.terms[k, 0], &rule[width * self.options[k].side], width
                )
        return result

    def errors(
        self,
        const double complex[:, ::1] factors,
        double share,
        double last,
        double cancelled,
        double upright,
    ):
        """The sums of the moduli of the summands of `integrals`, each times the share that may err.

        That is `share`, with `last` more at the last node, and a rounding error for each unit of
        the summands of its log, among which are `cancelled` ones in a year's exponent. To each sum
        is added `upright` times the unit and the modulus of the first factor.
        """
        cdef Py_ssize_t n, j, k, nodes = self.nodes, width = 2 * self.nodes
        if not factors.shape[1] == width > 0:
            raise ValueError("each node must have a factor")
        result = np.empty((factors.shape[0], self.count))
        cdef double[:, ::1] out = result
        cdef double[::1] rule = np.empty(2 * width)  # Its second half has the weighted shares.
        cdef double longest = 0, furthest = 0, largest, own, floor
        for k in range(self.count):
            longest = max(longest, self.options[k].years)
            furthest = max(furthest, fabs(self.options[k].log))
        for j in range(width):
            largest = 0
            for k in range(self.exponents.shape[0]):
                largest = max(largest, modulus(self.exponents[k, j]))
            own = DBL_EPSILON * (longest * (largest + cancelled) + furthest * modulus(self.z[j]))
            own += share + (last if (j + 1) % nodes == 0 else 0)
            rule[width + j] = own * modulus(self.weights[j])
        for n in range(factors.shape[0]):
            for j in range(width):
                rule[j] = rule[width + j] * modulus(factors[n, j])
            floor = upright * modulus(factors[n, 0])
            for k in range(self.count):
                own = dot(&self.terms[k, width], &rule[nodes * self.options[k].side], nodes)
                out[n, k] = self.options[k].unit * (own + floor)
        return result
