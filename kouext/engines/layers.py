"""A value as the tracer sees it: a sum of shapes times numbered fields."""

from collections.abc import Hashable

from kouext.shapes import Shape

# A layer is the product of a shape and a smooth field, where None stands for 1. Its third entry is
# the later time from which it has been discounted without a march, or 0. Its last entry is None,
# or else the label of a probe. A probe adds nothing to the value, but the adjoint reports what it
# would be worth today.
Layer = tuple[Shape | None, int | None, float, Hashable]


class Layers(dict[Layer, float]):
    """The amount of each layer in a value.

    Shapes stay exact until a march needs numbers. The steps and kinks of all events at one time are
    therefore averaged once, and together. The product of two averaged steps at the same level would
    have an error in proportion to the width of a cell, which the extrapolation cannot cancel.
    """

    @classmethod
    def of(cls, field: int | None, shape: Shape | None = None, amount: float = 1.0) -> "Layers":
        return cls({(shape, field, 0.0, None): amount} if amount else {})

    def plus(self, other: "Layers", factor: float = 1.0, region: Shape | None = None) -> "Layers":
        """This value plus a multiple of another, which counts only inside a region if given."""
        total = Layers(self)
        for layer, amount in other.items():
            if region is not None:
                shape = region if layer[0] is None else layer[0].within(region)
                if shape.is_empty:
                    continue
                layer = (shape, layer[1], layer[2], layer[3])
            total[layer] = factor * amount + (total[layer] if layer in total else 0.0)  # noqa: SIM401
            if not total[layer]:
                del total[layer]
        return total

    __add__ = plus

    def __sub__(self, other: "Layers") -> "Layers":
        return self.plus(other, -1.0)

    def __rmul__(self, factor: float) -> "Layers":
        return NOTHING.plus(self, factor)

    def discounted(self, factor: float, due: float) -> "Layers":
        """The same amounts, paid at the time `due`."""
        total = Layers()
        for (shape, field, later, label), amount in self.items():
            layer = shape, field, later or due, label
            total[layer] = total.get(layer, 0.0) + factor * amount
        return total

    @property
    def constant(self) -> bool:
        """Whether it is the same at all prices."""
        for shape, field, _, _ in self:  # noqa: SIM110
            if shape is not None or field is not None:
                return False
        return True

    @property
    def shape(self) -> Shape | None:
        """The shape, if the value is that and nothing else."""
        match list(self.items()):
            case [((shape, None, _, None), 1.0)]:
                return shape
        return None


NOTHING = Layers()
