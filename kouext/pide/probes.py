"""The worth of all the probes in a timeline, from one adjoint sweep on each level."""

from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np

from kouext._checks import Array
from kouext.contracts.timeline import roll_back
from kouext.engines.paths import Day, Today
from kouext.engines.request import Leg, Request
from kouext.engines.results import COLUMNS, VALUE
from kouext.pide import cost, extrapolation, schedule
from kouext.pide.adjoint import Sweep
from kouext.pide.reading import Reading
from kouext.pide.refinement import Refinement
from kouext.shapes import Shape

_BUDGET_SHARE = 1 / 10  # A level costs twice as much here, and keeps all its fields in memory.


def evaluate(asked: Request, labels: Sequence[Hashable]) -> tuple[Array, Array]:
    """The worth of each label at the request's one spot, and its error.

    The probes must be of the size 1. Their tolerance is the request's, as a share of its size.
    """
    if not asked.maturity:
        engine = _ProbedToday(asked, labels)
        tables = [table for leg in asked.legs for table in roll_back(leg.timeline, engine).values()]
        return np.sum(tables, axis=0)[COLUMNS:, 0], np.zeros(len(labels))
    make = partial(_ProbedRefinement, labels=labels)
    legs = [each for _, each in schedule.refine(asked, make, _BUDGET_SHARE * cost.BUDGET)]
    return np.sum([each.worth() for each in legs], axis=0), np.sum([x.errors for x in legs], axis=0)


class _ProbedToday(Today):
    """`Today` for tables that go on with a row for each label."""

    def __init__(self, asked: Request, labels: Sequence[Hashable]) -> None:
        super().__init__(asked.spots, Day(asked.model))
        self._rows = {label: COLUMNS + k for k, label in enumerate(labels)}

    def cash(self, amount: float) -> Array:
        return np.pad(super().cash(amount), ((0, len(self._rows)), (0, 0)))

    def amount(self, shape: Shape) -> Array:
        return np.pad(super().amount(shape), ((0, len(self._rows)), (0, 0)))

    def probe(self, label: Hashable, value: Array) -> Array:
        table = np.zeros_like(value)
        table[self._rows[label]] = value[VALUE]
        return table


class _ProbedRefinement(Refinement):
    """It goes on until the probes meet the tolerance too. `errors` has one for each label."""

    def __init__(
        self, asked: Request, leg: Leg, centres: Array, labels: Sequence[Hashable]
    ) -> None:
        super().__init__(asked, leg, centres)
        self._labels, self.errors = labels, np.zeros(len(labels))
        self._probes: list[Array] = []  # For each level, as (path states, labels).

    def refine(self) -> None:
        super().refine()
        sweep, states = Sweep(self._finest), np.eye(len(self._later.starts))
        found = [sweep.run(0, weights) for weights in states]
        self._probes.append(
            np.array([[x.get(label, 0.0) for label in self._labels] for x in found])
        )
        del self._probes[: -len(self._levels)]  # An unsound first level is dropped.
        if self.started:
            probes, [size], [tol] = np.array(self._probes), self._asked.size, self._asked.tol
            if self._regime.sensitivity_stride > 1:
                estimate = np.abs(self._limit(0) - self._limit(1)).max(axis=0)
            else:
                terms = self._levels, list(probes[..., None]), self._regime.powers, self._safety
                estimate = extrapolation.error_estimate(*terms).max(axis=0)
            self.errors = estimate + probes[-1].any(axis=0) * self._plan.fixed_error / size
            self.done &= bool(self.errors.max() <= tol / size)

    def worth(self) -> Array:
        """That of each label, after today's events."""
        probes = self._limit(0)
        limits = self._limits(self._levels, self._tables, self._finest)
        tables = np.concatenate([limits, probes[:, None]], axis=-1)
        return self._after_today(tables, _ProbedToday(self._asked, self._labels))[0, COLUMNS:]

    def _limit(self, back: int) -> Array:
        """The probes' limit without the last `back` levels. They are as rough as sensitivities."""
        own = slice(len(self._levels) - back - 3, len(self._levels) - back)
        stride = self._regime.sensitivity_stride
        levels, probes = self._levels[own][::stride], self._probes[own][::stride]
        return extrapolation.extrapolate(levels, probes, self._regime.powers)

    def _solve(self, count: int) -> Reading:
        level = self._regime.level(self._plan, count)
        return self._regime.reading(level, level.solve(keep=True), self._points)
