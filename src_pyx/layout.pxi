# How the tables of an axis lie in memory.

cdef enum:
    PAD = 16  # A table has zeros up to a multiple of this many nodes.

    # A stencil's table has a column for each node, and a row for each diagonal of two matrices:
    # A, the terms in this axis alone, and M, its factor of the mixed derivative.
    A_LOWER = 0
    A_MAIN = 1
    A_UPPER = 2
    M_LOWER = 3
    M_MAIN = 4
    M_UPPER = 5
    STENCIL_ROWS = 6

    # A table of factors or jumps has a row for each node. It starts with the decays of the sums to
    # later and to earlier nodes.
    DOWN = 0
    UP = 1
    CENTRE = 2
    FACTOR_FIELDS = 3
    # Jumps have two more pairs, indexed by DOWN for what lies below and by UP for what lies above.
    SUM = 3  # the weight of the prefix sum
    NEIGHBOUR = 5
    JUMP_FIELDS = 7

    # A table of rays has a column for each node and for the ghost. Its rows hold the weights of the
    # node itself and of the one that the sweep visits before it, in a cell's mean and its slope.
    MEAN_OWN = 0
    MEAN_EARLIER = 1
    SLOPE_OWN = 2
    SLOPE_EARLIER = 3
    RAY_ROWS = 4


cdef inline Py_ssize_t chunks(Py_ssize_t n, Py_ssize_t size) noexcept nogil:
    return (n + size - 1) // size


cdef inline Py_ssize_t padded(Py_ssize_t n) noexcept nogil:
    return chunks(n, PAD) * PAD
