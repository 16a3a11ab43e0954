"""Prices to a tolerance, by finer and finer solves of the pricing equation.

`schedule` groups the spots and shares out the work. For each group, `plan` lays out a family of
grids, `level` solves on one of them, `reading` reads the result at the spots, and `refinement`
extrapolates the readings and finds their error. `greeks` bounds the errors of the Greeks.
"""

from kouext.pricing.pide.schedule import evaluate

__all__ = ["evaluate"]
