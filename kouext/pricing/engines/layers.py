"""A value on a mesh."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kouext.operators import Field, fields
from kouext.shapes import Shape


class Layer(NamedTuple):
    """A number times a shape times a smooth field. None stands for 1."""

    scale: float
    shape: Shape | None = None
    field: Field | None = None


class Layers:
    """A sum of layers. Shapes stay exact until a march needs numbers, so each is smoothed once."""

    def __init__(self, *layers: Layer, exercised: NDArray[np.bool_] | None = None) -> None:
        self.layers = [layer for layer in layers if layer.scale]
        self.exercised = exercised  # The nodes at which a choice has just been taken.

    @classmethod
    def of(cls, field: Field, exercised: NDArray[np.bool_] | None = None) -> "Layers":
        return cls(Layer(1.0, None, field), exercised=exercised)

    def __add__(self, other: "Layers") -> "Layers":
        return Layers(*self.layers, *other.layers)

    def __sub__(self, other: "Layers") -> "Layers":
        return self + -1.0 * other

    def __rmul__(self, factor: float) -> "Layers":
        return Layers(*(Layer(factor * scale, shape, field) for scale, shape, field in self.layers))

    @property
    def region(self) -> Shape | None:
        """The region in which it is 1, if it is just that."""
        match self.layers:
            case [Layer(1.0, Shape(is_region=True) as shape, None)]:
                return shape
        return None

    def flatten(self, size: tuple[int, int], numbers: Callable[[Shape], Field]) -> Field:
        """The field, with the `numbers` of each shape. It may be shared, so never write it."""
        terms: list[fields.Term] = []
        for scale, shape, field in self.layers:
            if shape is not None:
                field = numbers(shape) if field is None else numbers(shape) * field
            terms.append((scale, np.ones(size) if field is None else field))
        match terms:
            case [(1.0, np.ndarray() as only)]:
                return only
        total = fields.empty(size)
        fields.combine(total, tuple(terms))
        return total
