"""Prices to a tolerance, by finer and finer solves of the pricing equation.

`schedule` groups the spots and shares out the work. For each group, the `planner` asks one of the
four `regimes` how to lay out a family of grids, and traces the timeline once. A `level` runs that
program on one grid. The `refinement` extrapolates what the levels give, and estimates its error.
"""

from kouext.pide.schedule import evaluate

__all__ = ["evaluate"]
