"""What a scheme and the time loop know of each other."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np

from kouext.operators import Field, Operator, System, fields
from kouext.operators.stage import Stage
from kouext.operators.system import line_solves


@dataclass(slots=True)
class State:
    """What a step reads. It must not change these arrays, since it may be run again.

    Attributes
    ----------
    values, jump
        The solution at the start of the step, and ``system.jump`` applied to it.
    old_values, old_jump
        The same one step earlier, if the scheme's `history` names them.
    source
        A term that is added to the right-hand side during this step, or None.
    """

    values: Field
    jump: Field
    old_values: Field | None = None
    old_jump: Field | None = None
    source: Field | None = None


Step = Callable[[State, Field], object]
"""``step(state, out)`` writes the next values to `out`."""

_Made = TypeVar("_Made")
_UNWRITTEN = 1.23456789e-300  # A mark that no step gives by chance.


class Workspace:
    """The scratch arrays and solvers of one march, shared by a scheme and its starter.

    Attributes
    ----------
    ratio
        The size of the step over that of the step before. It is 1 while the steps are equal.
    """

    ratio = 1.0

    def __init__(self, shape: tuple[int, ...], dtype: Any, arrays: Iterable[Field] = ()) -> None:
        self._shape, self._dtype = shape, dtype
        self._spare = list(arrays)
        self._arrays: list[Field] = []
        self._intermediate: list[Field] = []  # All stages share this one array.
        self._resolvents: dict[tuple[Operator, str], tuple[float, Operator]] = {}
        self._made: dict[tuple[Any, ...], Any] = {}
        # These kernel calls factor the line solves again when the step size changes.
        self._refactoring: list[tuple[Any, tuple[Any, ...]]] = []

    def arrays(self, count: int) -> list[Field]:
        """`count` different fields. They do not keep their contents from one step to the next."""
        while len(self._arrays) < count:
            self._arrays.append(self._new())
        return self._arrays[:count]

    def resolvent(self, operator: Operator, c: float, solver: str = "bicgstab") -> Operator:
        """``operator.resolvent(c, solver)``, factored once, and started from its last solution."""
        known = self._resolvents.get((operator, solver))
        if not known or known[0] != c:
            known = c, operator.resolvent(c, solver)._for_march()
            self._resolvents[operator, solver] = known
        return known[1]

    def along_axes(self, system: System, c: float) -> Operator:
        """``(I - c axis2)⁻¹ (I - c axis1)⁻¹``, factored once."""
        known = self._resolvents.get((system.diffusion, "lines"))
        if not known or known[0] != float(c):
            if both := line_solves(system, c):
                self._refactoring += both._refactoring()
            solve = both or self.resolvent(system.axis2, c) @ self.resolvent(system.axis1, c)
            known = float(c), solve
            self._resolvents[system.diffusion, "lines"] = known
        return known[1]

    def stage(self, solve: Operator, operator: Operator) -> Stage:
        """The two as one, which is quicker than one after the other.

        Its ``apply(x, inner=None, *, out, add=None)`` writes ``solve (operator x + inner) + add``.
        """
        if not self._intermediate:
            self._intermediate.append(self._new())
        return Stage(solve, operator, *self._intermediate)

    def without_solvers(self, ratio: float = 1.0) -> Self:
        """A workspace for another system or step size. It shares the scratch arrays alone."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), ratio=ratio, _resolvents={}, _made={}, _refactoring=[])
        return other

    def _shared(self, make: Callable[..., _Made], *arguments: Any) -> _Made:
        """``make(*arguments, self)``, once for a scheme and its starter."""
        if (key := (make, *arguments)) not in self._made:
            self._made = {key: make(*arguments, self)}
        made: _Made = self._made[key]
        return made

    def _new(self) -> Field:
        return self._spare.pop() if self._spare else fields.empty(self._shape, self._dtype)


class Scheme(ABC):
    """A time-stepping scheme. A subclass gives `order` and `bind`.

    Attributes
    ----------
    order
        The classical order of consistency.
    history
        What a two-step scheme reads of the step before: ``"values"``, ``"jump"`` or both.
    starter, starting_steps
        The one-step scheme that takes the first steps, also after a restart, and how many. Without
        a starter, the history starts as a copy of the present.
    """

    @property
    @abstractmethod
    def order(self) -> int: ...

    @property
    def history(self) -> tuple[str, ...]:
        return ()

    @property
    def starter(self) -> "Scheme | None":
        return None

    @property
    def starting_steps(self) -> int:
        return 1

    @abstractmethod
    def bind(self, system: System, dt: float, work: Workspace) -> Step:
        """Compose the operators for steps of size `dt`, and return ``step(state, out)``."""


@dataclass(frozen=True)
class Promises:
    """What the time loop may rely on in the steps that a `bind` returns."""

    writes_out: bool = False
    # The step is done with a node's old jump term when it first writes `out` there.
    out_may_be_old_jump: bool = False
    # The step only applies the system's parts and solves along its axes, the same way each time.
    replayable: bool = False
    # A two-step scheme stays consistent when the size of its steps changes.
    unequal_steps: bool = False


_Bind = TypeVar("_Bind", bound=Callable[..., Step])
# Promises belong to one `bind`, so a subclass that overrides or wraps it makes none.
_PROMISES: dict[object, Promises] = {}


def vouched(**more: bool) -> Callable[[_Bind], _Bind]:
    """Decorate a `bind` whose steps are known to write `out`, and to keep any promise given."""

    def record(bind: _Bind) -> _Bind:
        _PROMISES[bind] = Promises(writes_out=True, **more)
        return bind

    return record


def promises(scheme: Scheme) -> Promises:
    return _PROMISES.get(getattr(scheme.bind, "__func__", None)) or Promises()


def bound(scheme: Scheme, system: System, dt: float, work: Workspace) -> Step:
    """The scheme's step. A user's is checked, since ``out = ...`` is an easy and silent slip."""
    step = scheme.bind(system, dt, work)
    if promises(scheme).writes_out:
        return step

    def checked(state: State, out: Field) -> None:
        middle = out.size // 2
        out.flat[middle] = _UNWRITTEN
        step(state, out)
        if out.flat[middle] == _UNWRITTEN:
            raise ValueError(
                f"the step of {type(scheme).__name__} did not write to out; use "
                "apply(..., out=out) or out[...] = values"
            )

    return checked


def check_takes_source(scheme: Scheme) -> None:
    """Refuse a scheme that ignores or misweighs `state.source`, and so would be wrong in silence.

    Every consistent scheme is exact for v' = 1, if its history is. The step is not 1, so that a
    source without the factor dt shows.
    """
    zero = np.zeros((1, 1))
    system, dt = System(zero, zero, zero, zero), 0.25
    for part in filter(None, (scheme, scheme.starter)):
        state, out = State(values=np.zeros(1), jump=np.zeros(1), source=np.ones(1)), np.zeros(1)
        if "values" in scheme.history:
            state.old_values = np.full(1, -dt)
        if "jump" in scheme.history:
            state.old_jump = np.zeros(1)
        bound(part, system, dt, Workspace((1,), float))(state, out)
        if not abs(out.item() / dt - 1) < 1e-6:
            raise ValueError(
                f"the step of {part!r} must add state.source to the right-hand side, since "
                "American exercise and a rebate at the hit act through state.source. With a "
                f"source of 1 alone, the values rose at the rate {out.item() / dt:g} instead of 1"
            )


def euler(state: State, dt: float) -> tuple[fields.Term, ...]:
    """The increment that the jumps and the source give by forward Euler."""
    return (dt, state.jump), (dt, state.source)


def adams_bashforth(state: State, dt: float, ratio: float = 1.0) -> tuple[fields.Term, ...]:
    """The increment that the source gives, and the jumps by two-step Adams-Bashforth.

    The jump term is extrapolated to the middle of a step that is `ratio` times the one before.
    """
    w = ratio / 2
    return ((1 + w) * dt, state.jump), (-w * dt, state.old_jump), (dt, state.source)
