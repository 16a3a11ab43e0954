"""Prices and Greeks of the built-in payoffs by Fourier inversion.

The mean of y1^z1 y2^z2 is known for complex z, from `Dynamics.exponent`. So a payoff that is an
integral of such powers has a price that is the same integral of their means.

    terms       writes the payoff as a sum of such integrals, over no, one or two lines
    contour     places the lines and their nodes, from bounds on the error
    strip       is the quicker line, a bent one, for options on one asset
    quadrature  sums over the nodes, for the value and all the Greeks at once
    inversion   does all this for each group of spots, within a budget of nodes
    smile       is the short way to many puts or calls on one asset, which need a strip alone
"""

from kouext.fourier.inversion import BudgetError, evaluate
from kouext.fourier.smile import vanillas

__all__ = ["BudgetError", "evaluate", "vanillas"]
