"""What a coarse level shows of a contract: where its choices change, and how high its steps are."""

import numpy as np

from kouext._checks import Array
from kouext.engines.program import Maximum, Rollback
from kouext.operators import Field
from kouext.pide.adjoint import Sweep
from kouext.pide.level import Level
from kouext.pide.plan import Plan
from kouext.pide.reading import Points, Reading
from kouext.pide.regimes import Preview, Regime

# The boundary is looked for on lines that lie so many widths from the other axis's centre. There
# that of a worst-of or a best-of runs along the other axis.
_LINES = np.array([-2.0, 2.0])
_NEAR = 3  # What lies more widths than this from the centre is ignored.
# Local averages spread a step over a few nodes, which leaves a second difference of at least half
# its height.
_SPREAD = 2


def preview(plan: Plan, regime: Regime, spots: Array) -> Preview:
    """Solve a first plan on its coarsest level, and look at the fields."""
    level = regime.level(plan, plan.first_level)
    values = level.solve(keep=True)
    steps: dict[float, float] = {}
    if plan.market.exact.intensity == np.inf:  # Only the choice of rays asks for them.
        sweep = _Steps(regime.reading(level, values, Points(plan, spots[:1], spots[:1])), steps)
        sweep.run(0, np.ones(len(values)))
    return Preview([np.empty(0)] * 2 if plan.layout.moves else _boundaries(level), steps)


class _Steps(Sweep):
    """It adds up the steps in each date's fields, each by its field's weight in today's value."""

    def __init__(self, reading: Reading, heights: dict[float, float]) -> None:
        super().__init__(reading)
        grid, self._heights = self._level.grid, heights
        self._near = [
            np.abs(np.log(np.maximum(s, s[1]) / axis.centre)) < _NEAR * axis.width
            for s, axis in zip((grid.s1, grid.s2), self._level.plan.layout.axes, strict=True)
        ]

    def _rollback(self, operation: Rollback, result: Field, p: Field) -> None:
        values, (first, second) = self._fields[operation.field], self._near
        bends = (
            np.diff(values, 2, 0)[first[1:-1]][:, second],
            np.diff(values, 2, 1)[first][:, second[1:-1]],
        )
        height = _SPREAD * max(np.abs(x).max(initial=0) for x in bends) / self._level.plan.size
        time = operation.pieces[0].end
        self._heights[time] = self._heights.get(time, 0.0) + float(abs(p.sum()) * height)
        super()._rollback(operation, result, p)


def _boundaries(level: Level) -> list[Array]:
    """For each asset, the log prices at which the boundary of some date crosses those lines."""
    axes, nodes = level.plan.layout.axes, (level.grid.s1, level.grid.s2)
    operations = (x for x in level.plan.program.operations if isinstance(x, Maximum))
    gains = np.array([level.fields[x.offered] - level.fields[x.held] for x in operations])
    if not len(gains):
        return [np.empty(0)] * 2
    found = []
    for k, own in enumerate([gains, gains.swapaxes(1, 2)]):
        other, logs = axes[1 - k], np.log(nodes[k][1:])
        lines = nodes[1 - k].searchsorted(other.centre * np.exp(other.width * _LINES))
        along = own[:, 1:, np.minimum(lines, len(nodes[1 - k]) - 1)]
        date, cell, line = np.nonzero(along[:, :-1] * along[:, 1:] < 0)
        before, after = along[date, cell, line], along[date, cell + 1, line]
        places = logs[cell] + np.diff(logs)[cell] * before / (before - after)
        found.append(places[np.abs(places - np.log(axes[k].centre)) < _NEAR * axes[k].width])
    return found
