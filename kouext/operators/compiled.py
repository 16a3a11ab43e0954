"""The bridge from operators to kernels."""

from typing import Any

import numpy as np

from kouext._kernels.replay import Variable
from kouext.operators.base import Operator
from kouext.operators.fields import Add, Field

_PLAIN = float, Variable  # The factors that need no checks.


class Compiled(Operator):
    """An operator whose product is a kernel. Arrays that do not suit the kernel are copied."""

    _field: tuple[int, int]

    def __init__(self, field: tuple[int, int], threads: int) -> None:
        super().__init__(field[0] * field[1], np.float64, field, threads)

    def _kernel(self, x: Field, out: Field, add: Add) -> bool:
        """Apply the operator, or return False if the arrays do not suit."""
        raise NotImplementedError

    def _real_multiple(self, c: float) -> Operator:
        return super()._scaled(c)

    def apply(self, x: Field, *, out: Field, add: Add = None) -> Field:
        return out if self._kernel(x, out, add) else super().apply(x, out=out, add=add)

    def _times(self, x: Field) -> Field:
        if x.dtype.kind == "c":
            return self._times(x.real) + 1j * self._times(x.imag)
        out = np.empty(self._field)
        if not self._kernel(np.array(x, np.float64).reshape(self._field), out, None):
            raise ValueError("the tables of this operator do not fit its grid")
        return out.reshape(-1)

    def __rmul__(self, x: Any) -> Any:
        return self._real_multiple(x) if type(x) in _PLAIN else super().__rmul__(x)

    def _scaled(self, c: Any) -> Operator:
        return self._real_multiple(c) if isinstance(c, _PLAIN) else super()._scaled(c)
