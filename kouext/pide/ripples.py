"""Removes the fine ripples that ADI steps leave in the values.

A corner of two steps, or a kink along the diagonal, holds ripples that are stiff along both axes.
The equation damps them at once. A step that solves along one axis at a time hardly does, above all
under a strong correlation, and finer levels are no better at it. They barely move the value, but
they spoil its derivatives and look like an error that does not shrink.
"""

import numpy as np

from kouext.operators import Field, System


class RippleFilter:
    """Each pass applies I - ((I - S₁)(I - S₂))^order, where Sk is the line solve (I - c Ak)⁻¹.

    That changes smooth values only by a term in c^(2 order), which the extrapolation cancels.
    """

    def __init__(self, system: System, c: float, order: int, passes: int) -> None:
        # With this sign, the kernel's sum gives (I - S) x in one pass.
        self._solves = [-1.0 * axis.resolvent(c) for axis in (system.axis1, system.axis2)] * order
        self._passes = passes

    def __call__(self, values: Field) -> Field:
        """The filtered values, as a fresh field."""
        for _ in range(self._passes):
            ripples = values
            for solve in self._solves:
                ripples = solve.apply(ripples, out=np.empty(values.shape), add=ripples)
            values = np.subtract(values, ripples, out=ripples)
        return values
