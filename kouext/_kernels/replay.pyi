from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from kouext._checks import Array

_Item = TypeVar("_Item")
Calls = tuple[tuple[Callable[..., bool], tuple[Any, ...]], ...]

SAME_STEP: float

# It is not a subclass of float, but it stands wherever a scheme's formula has one.
class Variable(float): ...

def call(kernel: Callable[..., bool], *arguments: object) -> bool: ...
def record(step: Callable[..., object], *arguments: object) -> Calls: ...
def play(calls: Calls) -> int: ...
def exchanged(item: _Item, old: tuple[Any, ...], new: tuple[Any, ...]) -> _Item: ...

class Loop:
    start: Array
    def __init__(
        self,
        start: Array,
        steps: Sequence[tuple[Calls, Array]],
        lead: int,
        size: Variable,
        ratio: Variable,
        resize: Calls,
    ) -> None: ...
    def play(
        self, sizes: Sequence[float], taken: int, tick: Callable[[Array], object] | None
    ) -> Array: ...
