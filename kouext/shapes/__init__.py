"""Functions of the two prices, as the pricers see them."""

from kouext.shapes.function import Function
from kouext.shapes.pieces import WEIGHTS, Pieces, weights_of
from kouext.shapes.shape import Box, Growth, Shape, Terms

__all__ = ["WEIGHTS", "Box", "Function", "Growth", "Pieces", "Shape", "Terms", "weights_of"]
