"""Records the kernel calls of a time step, and makes them again with no Python in between.

A replayed kernel still checks its arrays, and gives up the GIL while it works.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport fabs

from contextvars import ContextVar

# Step sizes that differ by less than this share of themselves count as the same. Differences of
# dates carry the rounding of the dates.
SAME_STEP = 1e-11

cdef double same_step = SAME_STEP
cdef object recording = ContextVar("recording", default=None)  # The list of the calls so far.
cdef object current = recording.get


cdef class Variable:
    """A number that may change after a step has been recorded, such as the step size.

    Sums and products with it are variables too. A kernel reads their values each time it is
    called, so one recording serves steps of every size.
    """

    cdef double value
    cdef Variable left, right  # The two operands, unless this is a plain number.
    cdef bint multiplies

    def __init__(self, double value):
        self.value = value

    cdef double now(self) noexcept:
        if self.left is None:
            return self.value
        if self.multiplies:
            return self.left.now() * self.right.now()
        return self.left.now() + self.right.now()

    cdef object joined(self, other, bint multiplies):
        cdef Variable result = Variable.__new__(Variable)
        if isinstance(other, (float, int)):
            if not other:  # An operator's weight of 0 says which terms it lacks.
                return 0.0 if multiplies else self
            other = Variable(other)
        elif type(other) is not Variable:
            return NotImplemented
        result.left, result.right, result.multiplies = self, other, multiplies
        return result

    def __float__(self):
        return self.now()

    def __add__(self, other):
        return self.joined(other, False)

    def __radd__(self, other):
        return self.joined(other, False)

    def __mul__(self, other):
        return self.joined(other, True)

    def __rmul__(self, other):
        return self.joined(other, True)

    def __truediv__(self, double divisor):
        return self.joined(1 / divisor, True)

    def __neg__(self):
        return self.joined(-1.0, True)


def call(kernel, *arguments):
    """Call a kernel that returns whether it took its arrays. A recording only notes the call."""
    calls = current()
    if calls is None:
        return kernel(*arguments)
    (<list>calls).append((kernel, arguments))
    return True


def record(step, *arguments):
    """The calls that the step would make. None of them is made yet."""
    cdef list calls = []
    token = recording.set(calls)
    try:
        step(*arguments)
    finally:
        recording.reset(token)
    return tuple(calls)


def exchanged(item, tuple old, tuple new):
    """`item`, with each of the `old` arrays replaced by its `new` one, also within tuples."""
    return exchange(item, old, new)


cdef object exchange(item, tuple old, tuple new):
    cdef Py_ssize_t k
    cdef list items
    if type(item) is tuple:
        items = list(<tuple>item)
        for k in range(len(items)):
            part = items[k]
            if not (part is None or type(part) is float or type(part) is int):
                items[k] = exchange(part, old, new)
        return tuple(items)
    for k in range(len(old)):
        if item is old[k]:
            return new[k]
    return item


cpdef int play(tuple calls) except -1:
    """Make recorded calls."""
    for kernel, arguments in calls:
        if not kernel(*<tuple>arguments):
            raise ValueError("the arrays of a replayed step do not suit its kernels")
    return 0


cdef class Loop:
    """The recorded steps of a march, which it can take with any sizes.

    Each of `steps` is a pair of the calls and the array to which they write the new values. The
    first `lead` of them start a march. The others repeat in a cycle, in which the arrays take turns
    at holding the values. `size` and `ratio` are the variables for a step's size and its ratio to
    the one before. The calls `resize` are made whenever the size changes.
    """

    cdef readonly object start  # The array from which the first step reads the values.
    cdef tuple steps, resize
    cdef Py_ssize_t lead
    cdef Variable size, ratio

    def __init__(
        self, start, steps, Py_ssize_t lead, Variable size not None, Variable ratio not None, resize
    ):
        if not 0 <= lead < len(steps):
            raise ValueError("a loop needs at least one step after those that start it")
        self.start, self.steps, self.lead = start, tuple(steps), lead
        self.size, self.ratio, self.resize = size, ratio, tuple(resize)

    def play(self, sizes, Py_ssize_t taken, tick):
        """Take steps of these sizes after `taken` earlier ones, and return the last values.

        Unless `tick` is None, it is called with the values after each step.
        """
        cdef Py_ssize_t turn, cycle = len(self.steps) - self.lead
        cdef double size
        if taken < 0:
            raise ValueError("taken must not be negative")
        values = self.start
        for size in sizes:
            self.ratio.value = 1
            if not fabs(size - self.size.value) <= same_step * size:
                if taken:
                    self.ratio.value = size / self.size.value
                self.size.value = size
                play(self.resize)
            turn = taken if taken < self.lead else self.lead + (taken - self.lead) % cycle
            calls, values = self.steps[turn]
            play(calls)
            taken += 1
            if tick is not None:
                tick(values)
            PyErr_CheckSignals()
        return values
