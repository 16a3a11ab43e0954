"""Prices to a tolerance, by solving the equation on finer and finer grids."""
