# Fields of two lines, (n, 2) or (2, n), on which a payoff on one asset is marched.
#
# Blocks of vectors would be nearly empty there, so plain loops walk along both lines at once.

ctypedef struct Pair:  # The values at one node of the long axis.
    double low, high

ctypedef struct Lines:
    double* data
    Py_ssize_t along, across  # The strides to the next node, and to the other line.

ctypedef struct LineSink:
    Lines out
    int count
    double weights[MAX_TERMS + 1]
    Lines terms[MAX_TERMS + 1]


cdef inline bint is_narrow(Field f) noexcept nogil:
    return (f.rows == 2 or f.columns == 2) and count_bands(f.rows, f.columns) == 1


cdef inline Lines lines_of(Field f, bint tall) noexcept nogil:
    """The lines are the columns of a `tall` field, and otherwise its rows."""
    return Lines(f.data, f.stride if tall else 1, 1 if tall else f.stride)


cdef inline inlined line_sink(const Sink* sink, bint tall, LineSink* result) noexcept nogil:
    cdef int k
    result.out, result.count = lines_of(sink.out, tall), sink.count
    for k in range(sink.count):
        result.weights[k], result.terms[k] = sink.weights[k], lines_of(sink.terms[k], tall)


cdef inline Pair pair_at(Lines f, Py_ssize_t i) noexcept nogil:
    return Pair(f.data[i * f.along], f.data[i * f.along + f.across])


cdef inline inlined put_pair(Lines f, Py_ssize_t i, Pair v) noexcept nogil:
    f.data[i * f.along], f.data[i * f.along + f.across] = v.low, v.high


cdef inline Pair times(double weight, Pair v) noexcept nogil:
    return Pair(weight * v.low, weight * v.high)


cdef inline Pair plus(Pair y, double weight, Pair v) noexcept nogil:
    return Pair(y.low + weight * v.low, y.high + weight * v.high)


cdef inline Pair across(Pair of_own, Pair of_other, Pair v) noexcept nogil:
    """A matrix of the short axis times v, from its diagonal and its other two entries."""
    return Pair(
        of_own.low * v.low + of_other.low * v.high, of_own.high * v.high + of_other.high * v.low
    )


cdef inline Pair with_terms(const LineSink* sink, Py_ssize_t i, Pair y) noexcept nogil:
    cdef int k
    for k in range(MAX_TERMS + 1):  # Up to `count`, the compiler would gather terms into vectors.
        if k == sink.count:
            break
        y = plus(y, sink.weights[k], pair_at(sink.terms[k], i))
    return y
