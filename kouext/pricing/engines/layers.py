"""A value on a mesh."""

from collections import defaultdict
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
    # The nodes at which time does not change the field: where it is exercised, or knocked.
    frozen: NDArray[np.bool_] | None = None
    due: float = 0.0  # The later time from which the scale is discounted, if it is.


class Layers:
    """A sum of layers. Shapes stay exact until a march needs numbers.

    So the steps and kinks of all events at one time are smoothed once, and together. The product of
    two smoothed steps at one level would err like h.
    """

    def __init__(self, *layers: Layer) -> None:
        self.layers = [x for x in layers if x.scale and not (x.shape and x.shape.is_empty)]

    @classmethod
    def of(cls, field: Field, frozen: NDArray[np.bool_] | None = None) -> "Layers":
        return cls(Layer(1.0, None, field, frozen))

    def __add__(self, other: "Layers") -> "Layers":
        return Layers(*self.layers, *other.layers)

    def __sub__(self, other: "Layers") -> "Layers":
        return self + -1.0 * other

    def __rmul__(self, factor: float) -> "Layers":
        return Layers(
            *(Layer(factor * x.scale, x.shape, x.field, x.frozen, x.due) for x in self.layers)
        )

    def discounted(self, factor: float, due: float) -> "Layers":
        return Layers(*(x._replace(scale=factor * x.scale, due=x.due or due) for x in self.layers))

    def within(self, region: Shape) -> "Layers":
        """The same inside the region, and 0 outside."""
        layers = (
            Layer(x.scale, x.shape.within(region) if x.shape else region, x.field, x.frozen, x.due)
            for x in self.layers
        )
        return Layers(*layers)

    @property
    def constant(self) -> bool:
        return all(layer.shape is None and layer.field is None for layer in self.layers)

    @property
    def region(self) -> Shape | None:
        """The region in which it is 1, if it is just that."""
        return self.shape if self.shape and self.shape.is_region else None

    @property
    def shape(self) -> Shape | None:
        """The shape, if it is just one."""
        match self.layers:
            case [Layer(1.0, Shape() as shape, None)]:
                return shape
        return None

    def flatten(self, size: tuple[int, int], numbers: Callable[[Shape], Field]) -> Field:
        """The field, with the `numbers` of each shape. It may be shared, so never write it."""
        match self.layers:  # The result of a march, which is asked for many times.
            case [Layer(1.0, None, np.ndarray() as marched)]:
                return marched
        by_shape: dict[Shape | None, list[Layer]] = defaultdict(list)
        for layer in self.layers:
            by_shape[layer.shape].append(layer)
        parts = []
        for shape, layers in by_shape.items():
            scale, field = _sum(layers, size)
            if shape is not None:
                field = numbers(shape) if field is None else numbers(shape) * field
            parts.append(Layer(scale, None, field))
        scale, total = _sum(parts, size)
        if total is None:
            return np.full(size, scale)
        return total if scale == 1 else scale * total


def _sum(layers: list[Layer], size: tuple[int, int]) -> tuple[float, Field | None]:
    """The sum of the layers without their shapes, as a number times a field or times 1."""
    if len(layers) == 1:
        return layers[0].scale, layers[0].field
    constant = 0.0
    terms: dict[int, tuple[float, Field]] = {}
    for scale, _, field, _, _ in layers:
        if field is None:
            constant += scale
        else:
            earlier, _ = terms.get(id(field), (0.0, field))
            terms[id(field)] = earlier + scale, field
    if not terms:
        return constant, None
    total = np.empty(size)
    fields.combine(total, tuple(terms.values()))
    if constant:
        total += constant
    return 1.0, total
