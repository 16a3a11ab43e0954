"""The table in which every method returns its results, with a row for each spot."""

import numpy as np

from kouext._checks import Array
from kouext.shapes import Shape

VALUE, DELTA1, DELTA2, GAMMA11, GAMMA12, GAMMA22, THETA, ERROR = range(8)
COLUMNS = 8
DELTAS, GAMMAS = slice(DELTA1, DELTA2 + 1), slice(GAMMA11, GAMMA22 + 1)
GAMMA_MATRIX = np.array([[GAMMA11, GAMMA12], [GAMMA12, GAMMA22]])
GAMMA_ASSETS = [0, 0, 1], [0, 1, 1]  # For each of GAMMAS, the first price and the second.
# How often each column is differentiated in prices.
PRICE_ORDERS = np.array([0, 1, 1, 2, 2, 2, 0, 0])
IN_PRICES = slice(VALUE, GAMMA22 + 1)  # The value and its derivatives in the prices.


def of_payoff(payoff: Shape, spots: Array) -> Array:
    """The table of an option that is exercised now."""
    table = np.zeros((len(spots), COLUMNS))
    if len(spots):
        delta, gamma = payoff.slopes(spots)
        table[:, VALUE] = payoff.at(*spots.T)
        table[:, DELTAS] = delta
        table[:, GAMMAS] = gamma[:, *GAMMA_ASSETS]
    return table
