"""Exercise at any time.

`regime` lays out the grid and the steps. `scheme` keeps the values above the payoff, and `level`
runs it. `reading` reads the results beside the exercise boundary, and `subgrid` bounds the worth of
exercise between the nodes and between the steps.
"""

from kouext.pide.regimes.american.regime import American

__all__ = ["American"]
