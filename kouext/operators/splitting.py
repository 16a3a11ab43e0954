"""The stages of a Craig-Sneyd step whose size changes every time."""

from kouext import _kernels
from kouext.operators import fields, solvers
from kouext.operators.base import summands
from kouext.operators.differential import Stencil
from kouext.operators.fields import Add, Field
from kouext.operators.system import System


class Stages:
    """What `Stage` does for the finite differences of a system, at a fraction of its set-up."""

    def __init__(self, system: System) -> None:
        parts = summands(system.diffusion)
        # With seven points, half of the mixed derivative has tables of its own.
        self._main, *self._others = (part for part in parts if isinstance(part, Stencil))
        self._scratch = fields.empty(self._main._field)
        self._sums = _kernels.banded.new_sums(*self._main._field)
        self._factors: tuple[Field, ...] = ()  # Of the two axes, from `factor`.

    def factor(self, c: float) -> None:
        """From now on, solve with (I - c axis1) and (I - c axis2)."""
        (n1, n2), (first, second) = self._main._field, self._main._tables
        one, two = _kernels.tables.factor(first, n1, c), _kernels.tables.factor(second, n2, c)
        if one is None or two is None:
            raise solvers.singular(c)
        self._factors = one, two

    def apply(self, mixed: float, axes: float, x: Field, inner: Add, out: Field, add: Add) -> None:
        """out = solve ((mixed * the mixed term + axes * the two axes) x + inner) + add."""
        main, scratch, (one, two) = self._main, self._scratch, self._factors
        for part in self._others:
            inner = (mixed * part).apply(x, out=scratch, add=inner)
        (n1, n2), (first, second), (covariance, _, _) = main._field, main._tables, main._weights
        weights, sums, threads = (mixed * covariance, axes, axes), self._sums, main._threads
        if not (
            _kernels.stencil.apply(
                n1, n2, first, second, True, *weights, one, sums, x, scratch, inner, threads
            )
            and _kernels.banded.apply(n1, n2, one, two, 1.0, sums, scratch, out, add, threads)
        ):
            raise ValueError("these fields do not suit the kernels")
