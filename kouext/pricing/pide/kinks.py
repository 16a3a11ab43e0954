"""The larger of two smooth fields, with an error that is regular enough to extrapolate."""

import numpy as np

from kouext.operators import Field


def larger(held: Field, offered: Field) -> Field:
    """Their maximum has a kink. This removes the error that depends on where in a cell it falls."""
    values, gain = np.maximum(held, offered), offered - held
    _correct(values, gain)
    _correct(values.T, gain.T)
    return values


def _correct(values: Field, gain: Field) -> None:
    """Add to `values` the first axis's share of the correction where `gain` changes its sign.

    The correction is the hat-weighted mean of the kink less its point value, with the part that is
    the same for all positions taken out. The two axes share it by the squares of their slopes.
    """
    positive = gain[1:] > 0
    i, j = np.nonzero(positive[:-1] != positive[1:])
    i += 1
    t = gain[i, j] / (gain[i, j] - gain[i + 1, j])  # The kink's place between rows i and i + 1.

    def between_rows(first: Field, second: Field) -> Field:
        # A slope must not jump as the kink passes a node, or sensitivities would show it.
        return ((1 - t) * first + t * second) / 2

    far = np.minimum(i + 2, len(gain) - 1)
    left, right = np.maximum(j - 1, 0), np.minimum(j + 1, gain.shape[1] - 1)
    along = between_rows(gain[i - 1, j] - gain[i + 1, j], gain[i, j] - gain[far, j])
    across = between_rows(gain[i, right] - gain[i, left], gain[i + 1, right] - gain[i + 1, left])
    weight = np.abs(along) * (along / np.hypot(along, across + 1e-300)) ** 2
    for row, nearness in ((i, 1 - t), (i + 1, t)):
        values[row, j] += weight * (nearness**3 / 6 - nearness / 12)
