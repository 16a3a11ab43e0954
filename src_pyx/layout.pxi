# How the tables of an axis lie in memory.

cdef enum:
    PAD = 16  # A table has zeros up to a multiple of this many nodes.
    # A node's entries in a table start with the decays of the sums to later and to earlier nodes.
    DOWN = 0
    UP = 1
    CENTRE = 2
    FACTOR_FIELDS = 3
    # Jumps have two more pairs, indexed by DOWN for what lies below and by UP for what lies above.
    SUM = 3  # the weight of the prefix sum
    NEIGHBOUR = 5
    JUMP_FIELDS = 7


cdef inline Py_ssize_t chunks(Py_ssize_t n, Py_ssize_t size) noexcept nogil:
    return (n + size - 1) // size


cdef inline Py_ssize_t padded(Py_ssize_t n) noexcept nogil:
    return chunks(n, PAD) * PAD
