"""An operator and the solve that follows it, which together take two passes over memory."""

from typing import Self

from kouext import _kernels
from kouext.operators import fields
from kouext.operators.base import Operator, summands
from kouext.operators.differential import Stencil
from kouext.operators.fields import Add, Field
from kouext.operators.resolvent import LineSolves


class Stage:
    """``solve (operator x + inner) + add``: one implicit stage of a scheme.

    If `solve` is made of line solves and `operator` holds finite differences, the elimination
    across rows runs inside the stencil's pass. Each call may overwrite `scratch`.
    """

    def __init__(self, solve: Operator, operator: Operator, scratch: Field) -> None:
        parts = summands(solve._partner(operator))
        *self._others, self._last = sorted(parts, key=lambda part: type(part) is Stencil)
        self._solve, self._scratch = solve, scratch
        self._sums = _kernels.banded.new_sums(*solve._field) if type(solve) is LineSolves else None

    def plus(self, operator: Operator) -> Self:
        """The stage with this added to its operator."""
        if operator._is_zero:
            return self
        other = object.__new__(type(self))
        vars(other).update(vars(self), _others=[*self._others, operator])
        return other

    def apply(self, x: Field, inner: Add = None, *, out: Field, add: Add = None) -> Field:
        """Write the result to `out`, and return it. `out` may be `x`, or be in `inner` or `add`."""
        solve, last, scratch = self._solve, self._last, self._scratch
        for part in self._others:
            inner = part.apply(x, out=scratch, add=inner)
        if type(solve) is LineSolves and type(last) is Stencil:
            # Working in `out` alone saves fetching another field, if nothing in it is still needed.
            middle = out if add is None and x is not out else scratch
            if last._kernel(x, middle, inner, solve._factors[0], self._sums):
                if not solve._kernel(middle, out, add, self._sums):
                    solve._kernel(middle, middle, None, self._sums)
                    fields.combine(out, ((1.0, middle), *fields.terms(add, middle.shape)))
                return out
        return solve.apply(last.apply(x, out=scratch, add=inner), out=out, add=add)
