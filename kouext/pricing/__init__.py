"""Prices: one solve, refinement to a tolerance, the independent methods, risk and books."""
