"""Functions of the two prices, as the pricers see them."""

from kouext.shapes.function import Function
from kouext.shapes.pieces import WEIGHTS, Pieces
from kouext.shapes.shape import Growth, Shape, Terms

__all__ = ["WEIGHTS", "Function", "Growth", "Pieces", "Shape", "Terms"]
