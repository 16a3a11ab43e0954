# What every kernel shares: vectors, the checks of its arrays, and threads.

from cpython.pycapsule cimport PyCapsule_GetPointer

import numpy as np

from kouext._kernels.kouext_pool import entry
from kouext._kernels.replay import Variable as _Variable

include "layout.pxi"

# NumPy's own fields, because the buffer protocol would cost more than a small grid's kernel.
cdef extern from "numpy/ndarraytypes.h":
    ctypedef struct PyArrayObject
    int NPY_DOUBLE
    int PyArray_NDIM(PyArrayObject*)
    int PyArray_TYPE(PyArrayObject*)
    ctypedef struct PyArray_Descr:
        char byteorder
    PyArray_Descr* PyArray_DESCR(PyArrayObject*)
    bint PyArray_ISNBO(char)  # From NumPy 2.6 on, PyArray_ISNOTSWAPPED needs another header.
    bint PyArray_ISWRITEABLE(PyArrayObject*)
    void* PyArray_DATA(PyArrayObject*)
    Py_ssize_t PyArray_DIM(PyArrayObject*, int)
    Py_ssize_t PyArray_STRIDE(PyArrayObject*, int)

cdef extern from "simd.h" nogil:
    enum: LANES
    ctypedef double vec  # LANES doubles, with arithmetic lane by lane
    ctypedef void inlined "INLINED void"  # always inlined, so that constant flags cost nothing
    ctypedef struct Field:
        double* data
        Py_ssize_t rows, columns, stride
    vec splat(double x)
    ctypedef struct Cursor:
        double* at
    Cursor cursor(Field f, Py_ssize_t i, Py_ssize_t j, bint edge)
    void step_down(Cursor* c, bint careful)
    void step_up(Cursor* c)
    vec load(const Cursor* c)
    vec load_at(Field f, Py_ssize_t i, Py_ssize_t j, bint edge)
    void store(const Cursor* c, vec v)
    void forget_loads()
    void prefetch(Field f, Py_ssize_t i, int rows, Py_ssize_t j)
    double lane_sum(vec v)
    vec larger(vec a, vec b)
    void transpose(vec* v)
    unsigned flush_subnormals()
    void restore_mode(unsigned mode)

cdef enum:
    MAX_TERMS = 6
    CACHED_NODES = 300_000  # On a smaller field, prefetches cost more than they gain.

# Where a kernel's result goes: out = result + the sum of weights[k] * terms[k].
ctypedef struct Sink:
    Field out
    int count
    double weights[MAX_TERMS + 1]
    Field terms[MAX_TERMS + 1]

cdef object ndarray = np.ndarray, Variable = _Variable

ctypedef void (*Task)(void* job, Py_ssize_t begin, Py_ssize_t end, int part) noexcept nogil
ctypedef void (*Part)(void* work, int part) noexcept nogil
ctypedef void (*Share)(Part call, void* work, int parts) noexcept nogil

ctypedef struct Work:
    Task task
    void* job
    Py_ssize_t count
    int parts

cdef Share share_parts = <Share>PyCapsule_GetPointer(entry, "share")


cdef inline bint view(array, Field* f, bint writable=False) noexcept:
    """Point `f` at `array`, if that is a matrix of aligned doubles with contiguous rows."""
    cdef PyArrayObject* a = <PyArrayObject*>array
    if type(array) is not ndarray or PyArray_NDIM(a) != 2:
        return False
    f[0] = Field(
        <double*>PyArray_DATA(a), PyArray_DIM(a, 0), PyArray_DIM(a, 1), PyArray_STRIDE(a, 0) // 8
    )
    return (
        PyArray_TYPE(a) == NPY_DOUBLE and PyArray_ISNBO(PyArray_DESCR(a).byteorder)
        and f.rows > 0 and f.columns > 0
        and <size_t>f.data % 8 == 0 and PyArray_STRIDE(a, 0) % 8 == 0 and PyArray_STRIDE(a, 1) == 8
        and (PyArray_ISWRITEABLE(a) and f.stride >= f.columns if writable else f.stride >= 0)
    )


cdef inline bint alike(Field a, Field b) noexcept nogil:
    return a.rows == b.rows and a.columns == b.columns


cdef inline bint apart(Field a, Field b) noexcept nogil:
    return (
        a.data + (a.rows - 1) * a.stride + a.columns <= b.data
        or b.data + (b.rows - 1) * b.stride + b.columns <= a.data
    )


cdef inline bint identical(Field a, Field b) noexcept nogil:
    return a.data == b.data and a.stride == b.stride


cdef inline bint view_table(
    array, Field* f, Py_ssize_t rows, Py_ssize_t columns, Field out
) noexcept:
    return (
        view(array, f) and f.rows == rows and f.columns == f.stride == columns
        and apart(f[0], out)
    )


cdef inline bint view_sink(out, add, Sink* sink) except -1:
    """`add` is None, an array, or a tuple of pairs (weight, array or None)."""
    cdef Field* term
    sink.count = 0
    if not view(out, &sink.out, True):
        return False
    if add is None:
        return True
    for pair in <tuple>add if type(add) is tuple else ((1.0, add),):
        if type(pair) is not tuple or len(<tuple>pair) != 2 or sink.count == MAX_TERMS:
            return False
        weight, array = <tuple>pair
        if array is None:
            continue
        term = &sink.terms[sink.count]
        if not (
            (type(weight) is Variable or isinstance(weight, float))
            and view(array, term) and alike(term[0], sink.out)
            and (apart(term[0], sink.out) or identical(term[0], sink.out))
        ):
            return False
        sink.weights[sink.count] = weight
        sink.count += 1
    return True


cdef inline Field below(Field f, Py_ssize_t i) noexcept nogil:
    """The rows from i on. Taken once for a block, it spares each strip a multiplication."""
    return Field(f.data + i * f.stride, f.rows - i, f.columns, f.stride)


cdef inline inlined sink_below(const Sink* sink, Py_ssize_t i, Sink* result) noexcept nogil:
    cdef int k
    result.out, result.count = below(sink.out, i), sink.count
    for k in range(sink.count):
        result.weights[k], result.terms[k] = sink.weights[k], below(sink.terms[k], i)


cdef inline inlined prefetch_sink(
    const Sink* sink, Py_ssize_t i, int rows, Py_ssize_t j
) noexcept nogil:
    cdef int k
    prefetch(sink.out, i, rows, j)
    for k in range(sink.count):
        prefetch(sink.terms[k], i, rows, j)


cdef inline inlined deliver(
    const Sink* sink, vec* v, int rows, Py_ssize_t j, bint edge
) noexcept nogil:
    """Add the sink's terms to the vectors of its first `rows` rows at column j, and store them."""
    cdef int k, r
    cdef Cursor c
    cdef vec weight
    for k in range(sink.count):
        c, weight = cursor(sink.terms[k], 0, j, edge), splat(sink.weights[k])
        for r in range(rows):
            v[r] = v[r] + weight * load(&c)
            step_down(&c, False)
    c = cursor(sink.out, 0, j, edge)
    for r in range(rows):
        store(&c, v[r])
        step_down(&c, False)


cdef void run_part(void* context, int part) noexcept nogil:
    cdef Work* w = <Work*>context
    cdef unsigned mode = flush_subnormals()
    w.task(w.job, w.count * part // w.parts, w.count * (part + 1) // w.parts, part)
    restore_mode(mode)


cdef void run(Task task, void* job, Py_ssize_t count, int threads) noexcept nogil:
    """Share range(count) among threads. No task's bits may depend on how it is shared."""
    cdef Work work = Work(task, job, count, max(1, min(threads, count)))
    if work.parts == 1:
        run_part(&work, 0)
    else:
        share_parts(run_part, &work, work.parts)
