"""The axis of strikes on which the forward equation is solved, and its tables of fourth order."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainc

from kouext._checks import Array

# The axis reaches this far in log strike. A call is worth less than the spot and differs from the
# forward by less than the strike, so under any model the ends are felt only as exp(-REACH).
REACH = 28.0
_FIRST, _SECOND = np.array([[1, -8, 0, 8, -1], [-1, 16, -30, 16, -1]]) / 12
_POINTS, _BEFORE = 8, 3  # A cell is interpolated from so many nodes, and so many lie before it.
# Row k holds the coefficients of t**k in the weights of the points around the cell 0 < t < 1.
_LAGRANGE = np.linalg.inv(np.vander(np.arange(_POINTS) - float(_BEFORE), increasing=True))


class Strikes:
    """Nodes at log(strike / spot) = width sinh(u), with u a multiple of `step`.

    Prices and strikes are in units of the spot. A field has a row for each node.
    """

    def __init__(self, width: float, step: float) -> None:
        self.width, self.step = width, step
        self.middle = math.ceil(math.asinh(REACH / width) / step)
        u = step * np.arange(-self.middle, self.middle + 1)
        self.logs, cells = width * np.sinh(u), (step * width * np.cosh(u))[:, None]
        self.nodes = np.exp(self.logs)
        # These are the five diagonals of K d/dK and of K² d²/dK². Both vanish at the ends.
        self.slope = _FIRST / cells
        self.curvature = (_SECOND - step * np.tanh(u)[:, None] * _FIRST) / cells**2 - self.slope
        self.slope[[0, 1, -2, -1]] = self.curvature[[0, 1, -2, -1]] = 0
        self._means: dict[float, Array] = {}

    def place(self, logs: Array) -> Array:
        """Where these log strikes lie, in cells from the first node."""
        return np.arcsinh(logs / self.width) / self.step + self.middle

    def payoffs(self) -> Array:
        """A call at maturity, with its delta and gamma, as three fields.

        The nodes at the spot are corrected, so that sums over the nodes integrate to fourth order.
        """
        fields, k, cell = np.zeros((len(self.nodes), 3)), self.middle, self.step * self.width
        fields[:k, 0], fields[:k, 1] = -np.expm1(self.logs[:k]), 1
        fields[k] = cell / 12, 1 / 2, 1 / cell
        fields[[k - 1, k + 1], 1] += 1 / 24, -1 / 24
        return fields

    def mean(self, decay: float) -> Array:
        """The weights of `dupire.pyx` for the mean over an exponential distance with this rate.

        It integrates the cubic through four nodes exactly. The axis is symmetric, so the weights
        serve both directions.
        """
        if decay not in self._means:
            x = self.logs
            x = np.r_[2 * x[0] - x[2], 2 * x[0] - x[1], x, 2 * x[-1] - x[-2]]
            cells = x[2:-1] - x[1:-2]
            # The four nodes lie so many cells before the one whose mean is taken.
            t = [(x[2:-1] - x[k : len(cells) + k]) / cells for k in range(4)]
            z = np.minimum(decay * cells, 1e30)
            m0, m1, m2, m3 = (math.factorial(k) * gammainc(k + 1, z) / z**k for k in range(4))
            columns = [np.exp(-z)]
            for k, own in enumerate(t):
                a, b, c = t[:k] + t[k + 1 :]
                integral = m3 - (a + b + c) * m2 + (a * b + b * c + c * a) * m1 - a * b * c * m0
                columns.append(integral / ((own - a) * (own - b) * (own - c)))
            self._means[decay] = np.column_stack(columns)
        return self._means[decay]

    def read(self, fields: Array, logs: Array, slopes: bool = False) -> Array:
        """The fields at these log strikes, or with `slopes` their derivatives in the strike."""
        nodes, weights = self.interpolation(logs, slopes)
        own = fields[nodes[:, _BEFORE]]  # Taking it out keeps the weights' rounding from mattering.
        change: Array = (weights[:, None] @ (fields[nodes] - own[:, None]))[:, 0]
        return change if slopes else own + change

    def interpolation(self, logs: Array, slopes: bool = False) -> tuple[NDArray[np.intp], Array]:
        """For each of these log strikes, the nodes from which it is read, and their weights."""
        last = len(self.nodes) - 1
        place = self.place(logs).clip(0, last)
        cell = place.astype(np.intp)
        powers = np.vander(place - cell, _POINTS, increasing=True)
        if slopes:
            weights = (powers[:, :-1] * np.arange(1, _POINTS)) @ _LAGRANGE[1:]
            weights /= (self.step * np.hypot(self.width, logs) * np.exp(logs))[:, None]
        else:
            weights = powers @ _LAGRANGE
        return (cell[:, None] + np.arange(-_BEFORE, _POINTS - _BEFORE)).clip(0, last), weights
