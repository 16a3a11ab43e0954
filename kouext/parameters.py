"""The numbers of a model as a tree: their paths, their ranges, and copies with some changed."""

import dataclasses
import functools
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from kouext import _checks as check
from kouext.curves import Curve
from kouext.leverage import Leverage


class Range(NamedTuple):
    """The values that a parameter may take. The checks, the bumps and the fit all read it."""

    low: float
    high: float = math.inf
    open: bool = False  # If so, `low` itself is not allowed.
    hint: str = ""  # It is added to the message for a value that is too low.

    def check(self, name: str, value: Any) -> float:
        if self.high < math.inf:
            return check.fraction(name, value, self.low, self.high)
        if self.low == 0:
            return (check.positive if self.open else check.nonnegative)(name, value)
        if (result := check.number(name, value)) <= self.low:
            raise ValueError(f"{name} must exceed {self.low:g}, got {result:g}{self.hint}")
        return result

    def check_or_curve(self, name: str, value: Any) -> float | Curve:
        if not isinstance(value, Curve):
            return self.check(name, value)
        for k, piece in enumerate(value.values):
            self.check(f"{name}[{k}]", piece)
        return value


class Dividend(NamedTuple):
    """A cash dividend. Its cash is a parameter of the model, and its time is not."""

    time: float
    cash: float

    def __repr__(self) -> str:
        return repr(tuple(self))


class Node(NamedTuple):
    path: str
    value: Any
    range: Range


class Bump(NamedTuple):
    """A small step of a parameter."""

    path: str
    value: float
    step: float

    def of(self, terms: Any, path: str = "") -> Any:
        """A copy of the terms at a path, with the step taken."""
        return rebuild(terms, {self.path: self.value + self.step}, path)


def within(
    allowed: Range, *, pair: bool = False, curve: bool = False, carry: bool = False, **options: Any
) -> Any:
    """Declares a field of a dataclass whose numbers are parameters with this range.

    The paths, the model file, the sensitivities and the fit all follow from such declarations.
    A `pair` has a value for each asset, a `curve` may be a `Curve`, and a `carry` is part of the
    cost of carry, which sets the forwards.
    """
    metadata = {"range": allowed, "pair": pair, "curve": curve, "carry": carry}
    return dataclasses.field(metadata=metadata, **options)


@functools.cache
def declared(kind: Any, flag: str) -> tuple[str, ...]:
    """The names of the fields of a dataclass that were declared with this flag of `within`."""
    return tuple(field.name for field in dataclasses.fields(kind) if field.metadata.get(flag))


def compared(value: Any) -> list[dataclasses.Field[Any]]:
    """The fields of a dataclass that count in equality. The rest are labels, and have no path."""
    return [field for field in dataclasses.fields(value) if field.compare]


def checked(kind: Any, **given: Any) -> dict[str, Any]:
    """The given values for fields of a dataclass, each checked against its declaration."""
    for name, value in given.items():
        rules = kind.__dataclass_fields__[name].metadata
        read = rules["range"].check_or_curve if rules["curve"] else rules["range"].check
        given[name] = check.pair(name, value, read) if rules["pair"] else read(name, value)
    return given


def time_dependent(value: Any) -> dict[str, float | Curve]:
    """The parameters in a dataclass's own fields that may be curves, by their paths."""
    kind: Any = type(value)
    found = {}
    for name in declared(kind, "curve"):
        if name in declared(kind, "pair"):
            found.update({f"{name}[{k}]": x for k, x in enumerate(getattr(value, name))})
        else:
            found[name] = getattr(value, name)
    return found


def nodes(value: Any, path: str = "", allowed: Any = None) -> Iterator[Node]:
    """All that has a path at or below the value: numbers, pairs, curves and jumps."""
    yield Node(path, value.cash if isinstance(value, Dividend) else value, allowed)
    for child in _children(Node(path, value, allowed)):
        yield from nodes(child.value, child.path, child.range)


def paths_towards(value: Any, wanted: Iterable[Any]) -> set[str]:
    """Paths among which are all of `wanted` that exist. It does not visit the other branches."""
    passed = {whole for path in wanted if isinstance(path, str) for whole in above(path)}
    found: set[str] = set()
    left = [Node("", value, Range(0))]
    while left:
        children = _children(left.pop())
        found.update(child.path for child in children)
        left += [child for child in children if child.path in passed]
    return found


def leaves(value: Any) -> list[Node]:
    """The nodes that are single numbers, which are the parameters."""
    return [node for node in nodes(value) if isinstance(node.value, float)]


def holds(path: str, other: str) -> bool:
    """Whether the other path is this one, or lies below it."""
    return other == path or other.startswith((f"{path}.", f"{path}["))


def above(path: str) -> list[str]:
    """The paths that hold this one, as "jumps" and "jumps[0]" hold "jumps[0].intensity"."""
    return [path[: step.start()] for step in re.finditer(r"[.\[]", path)]


def under(value: Any, paths: Iterable[str]) -> list[Node]:
    """The parameters at or below any of the paths."""
    wanted = set(paths)
    return [x for x in leaves(value) if x.path in wanted or not wanted.isdisjoint(above(x.path))]


def rebuild(value: Any, changes: Mapping[str, Any], path: str = "") -> Any:
    """A copy of the value with the changes, checked by the constructors."""
    return _rebuild(value, changes, path, {whole for part in changes for whole in above(part)})


def _rebuild(value: Any, changes: Mapping[str, Any], path: str, touched: set[str]) -> Any:
    if path in changes:
        new = changes[path]
        return (value.time, check.number(path, new)) if isinstance(value, Dividend) else new
    if path and path not in touched:
        return value
    children = _children(Node(path, value, Range(0)))
    parts = [_rebuild(child.value, changes, child.path, touched) for child in children]
    if isinstance(value, tuple):
        return tuple(parts)
    if isinstance(value, Curve):
        return Curve(value.times, [*map(check.number, (child.path for child in children), parts)])
    names = (field.name for field in compared(value))
    try:
        if isinstance(value, Leverage):
            return Leverage(value.times, value.prices, parts)
        return dataclasses.replace(value, **dict(zip(names, parts, strict=True)))
    except (TypeError, ValueError) as error:
        raise type(error)(f"{path}.{error}".lstrip(".")) from None


def _children(node: Node) -> list[Node]:
    path, value, allowed = node
    if value is None or isinstance(value, float | Dividend):
        return []
    if isinstance(value, tuple | Curve | Leverage):
        items = value if isinstance(value, tuple) else value.values
        return [Node(f"{path}[{k}]", item, allowed) for k, item in enumerate(items)]
    return [
        Node(
            f"{path}.{f.name}".lstrip("."), getattr(value, f.name), f.metadata.get("range", allowed)
        )
        for f in compared(value)
    ]
