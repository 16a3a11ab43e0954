"""The numbers of a model as a tree: their paths, their ranges, and copies with some changed."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from kouext import _checks as check


class Range(NamedTuple):
    """The values that a parameter may take. The checks, the bumps and the fit all read it."""

    low: float
    high: float = math.inf
    open: bool = False  # Whether `low` itself is left out.
    hint: str = ""  # For a value that is too low.

    def check(self, name: str, value: Any) -> float:
        if self.high < math.inf:
            return check.fraction(name, value, self.low, self.high)
        if self.low == 0:
            return (check.positive if self.open else check.nonnegative)(name, value)
        if (result := check.number(name, value)) <= self.low:
            raise ValueError(f"{name} must exceed {self.low:g}, got {result:g}{self.hint}")
        return result


class Parameter(NamedTuple):
    path: str
    value: float
    range: Range


def within(allowed: Range) -> Any:
    """A field of a dataclass whose numbers are parameters with this range."""
    return dataclasses.field(metadata={"range": allowed})


def leaves(node: Any, path: str = "", allowed: Any = None) -> Iterator[Parameter]:
    """Every parameter at or below the node."""
    if isinstance(node, float):
        yield Parameter(path, node, allowed)
    elif isinstance(node, tuple):
        for k, item in enumerate(node):
            yield from leaves(item, f"{path}[{k}]", allowed)
    elif node is not None:
        for field in dataclasses.fields(node):
            below = f"{path}.{field.name}".lstrip(".")
            yield from leaves(getattr(node, field.name), below, field.metadata.get("range"))


def rebuild(node: Any, changes: Mapping[str, Any], path: str = "") -> Any:
    """A copy of the node with the changes, checked by the constructors."""
    if node is None or isinstance(node, float):
        return changes.get(path, node)
    if isinstance(node, tuple):
        return tuple(rebuild(item, changes, f"{path}[{k}]") for k, item in enumerate(node))
    names = (field.name for field in dataclasses.fields(node))
    parts = {n: rebuild(getattr(node, n), changes, f"{path}.{n}".lstrip(".")) for n in names}
    try:
        return type(node)(**parts)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{path}.{error}".lstrip(".")) from None
