"""Records the kernel calls of a time step, and makes them again with no Python in between.

A replayed kernel still checks its arrays, and gives up the GIL while it works.
"""

from cpython.exc cimport PyErr_CheckSignals

from contextvars import ContextVar

cdef object recording = ContextVar("recording", default=None)  # The list of the calls so far.
cdef object current = recording.get


def call(kernel, *arguments):
    """Call a kernel that returns whether it took its arrays. A recording notes the call."""
    done, calls = kernel(*arguments), current()
    if calls is not None:
        (<list>calls).append((kernel, arguments) if done else None)
    return done


def record(step, *arguments):
    """Run the step, and return its calls, or None if a kernel left its work to Python."""
    cdef list calls = []
    token = recording.set(calls)
    try:
        step(*arguments)
    finally:
        recording.reset(token)
    return None if None in calls else calls


cdef object exchanged(item, tuple old, tuple new):
    """`item`, with each of the `old` arrays replaced by its `new` one, also within tuples."""
    cdef Py_ssize_t k
    cdef list items
    if type(item) is tuple:
        items = list(<tuple>item)
        for k in range(len(items)):
            part = items[k]
            if not (part is None or type(part) is float or type(part) is int):
                items[k] = exchanged(part, old, new)
        return tuple(items)
    for k in range(len(old)):
        if item is old[k]:
            return new[k]
    return item


cdef class Turn:
    """The calls of a step for one arrangement of the arrays."""

    cdef tuple arrays, calls
    cdef Turn following


cdef class Tape:
    """The `calls` of a step, which found its arrays arranged as `before` and left them as `after`.

    Both are tuples with an array, or None, for each role. The arrays must be of one layout.
    """

    cdef tuple calls, before, after
    cdef list turns

    def __init__(self, calls, tuple before, tuple after):
        self.calls, self.before, self.after, self.turns = tuple(calls), before, after, []

    def __dealloc__(self):
        # The turns form a ring, which would hold the arrays until the next garbage collection.
        for turn in self.turns or ():
            (<Turn>turn).following = None

    cdef Turn turn(self, tuple arrays):
        cdef Turn turn
        cdef Py_ssize_t k
        if len(arrays) != len(self.before):
            raise ValueError(f"the step has {len(self.before)} arrays, got {len(arrays)}")
        for turn in self.turns:
            for k in range(len(arrays)):
                if turn.arrays[k] is not arrays[k]:
                    break
            else:
                return turn
        turn = Turn()
        turn.arrays, turn.calls = arrays, exchanged(self.calls, self.before, arrays)
        self.turns.append(turn)
        return turn

    def play(self, tuple arrays, Py_ssize_t steps):
        """Take `steps` steps from this arrangement of the arrays, and return the last one."""
        cdef Turn turn = self.turn(arrays)
        for _ in range(steps):
            for kernel, arguments in turn.calls:
                if not kernel(*<tuple>arguments):
                    raise ValueError("the arrays of a replayed step do not suit its kernels")
            PyErr_CheckSignals()
            if turn.following is None:
                turn.following = self.turn(exchanged(self.after, self.before, turn.arrays))
            turn = turn.following
        return turn.arrays
