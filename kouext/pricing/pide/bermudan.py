"""Bermudan exercise against a smoothed payoff, with an error regular enough to extrapolate."""

import numpy as np

from kouext.exercise import Bermudan
from kouext.operators import Field


class Digital(Bermudan):
    """The obstacle is the share of a node's weight that is in the money. Only that is exercised."""

    def _exercise(self, values: Field, obstacle: Field) -> None:
        super()._exercise(values, values + obstacle * (1 - values))


class Continuous(Bermudan):
    """Exercise makes a new kink. This removes the error that depends on where in a cell it falls.

    The correction is the hat-weighted mean of the kink less its point value, with the part that is
    the same for all positions taken out. The two axes share it by the squares of their slopes.
    """

    def _exercise(self, values: Field, obstacle: Field) -> None:
        gain = obstacle - values
        super()._exercise(values, obstacle)
        for g, v in ((gain, values), (gain.T, values.T)):
            positive = g[1:] > 0
            i, j = np.nonzero(positive[:-1] != positive[1:])
            i += 1
            t = g[i, j] / (g[i, j] - g[i + 1, j])
            # The slope must not jump as the kink passes a node, or sensitivities would show it.
            far = np.minimum(i + 2, len(g) - 1)
            step = ((1 - t) * (g[i - 1, j] - g[i + 1, j]) + t * (g[i, j] - g[far, j])) / 2
            left, right = np.maximum(j - 1, 0), np.minimum(j + 1, g.shape[1] - 1)
            across = (1 - t) * (g[i, right] - g[i, left]) + t * (g[i + 1, right] - g[i + 1, left])
            weight = np.abs(step) * (step / np.hypot(step, across / 2 + 1e-300)) ** 2
            for row, u in ((i, 1 - t), (i + 1, t)):
                v[row, j] += weight * (u**3 / 6 - u / 12)
