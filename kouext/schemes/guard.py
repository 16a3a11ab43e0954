"""The check that ends a march whose values blow up."""

import math

from kouext.errors import ConvergenceError
from kouext.operators import Field, System
from kouext.operators.fields import largest
from kouext.schemes.protocol import Scheme

# Up to this many nodes, a copy of the values (64 kB) costs far less than their ceiling.
_FEW_NODES = 2**13


class Guard:
    """Raises if the values of a run pass the size that only an unstable one reaches."""

    def __init__(
        self, scheme: Scheme, system: System, start: Field, source: Field | None, time: float
    ) -> None:
        self._scheme, self._system, self._source, self._time = scheme, system, source, time
        self._start: Field | None = None
        if start.size <= _FEW_NODES:
            # Values that have not doubled are below any ceiling, so few runs need to ask for it.
            self._start, self._limit = start.copy(), 2 * largest(start)
        else:
            self._limit = self._ceiling(start)

    def _ceiling(self, start: Field) -> float:
        ceiling, time = self._system._ceiling, self._time
        forced = 0.0 if self._source is None else time * ceiling(self._source, time)
        return ceiling(start, time) + forced

    def check(self, values: Field, dt: float) -> None:
        size = largest(values)
        if size > self._limit and self._start is not None:
            self._limit, self._start = self._ceiling(self._start), None
        if not (size <= self._limit and size < math.inf):
            raise ConvergenceError(
                f"the time march blew up: {self._scheme!r} is unstable here with steps of {dt:g}. "
                "Take more steps, or another scheme or theta. If that does not help, the grid is "
                "too coarse or too narrow for this model and maturity"
            )
