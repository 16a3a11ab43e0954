"""Where the choices of a program change, as a coarse level shows it."""

import numpy as np

from kouext._checks import Array
from kouext.engines.program import Maximum
from kouext.pide.level import Level

# The boundary is looked for on lines that lie so many widths from the other axis's centre. There
# that of a worst-of or a best-of runs along the other axis. It counts up to `_NEAR` widths away.
_LINES, _NEAR = np.array([-2.0, 2.0]), 3


def boundaries(level: Level) -> list[Array]:
    """For each asset, the log prices at which the boundary of some date crosses those lines."""
    level.solve(keep=True)
    axes, nodes = level.plan.layout.axes, (level.grid.s1, level.grid.s2)
    operations = (x for x in level.plan.program.operations if isinstance(x, Maximum))
    gains = np.array([level.fields[x.offered] - level.fields[x.held] for x in operations])
    found = []
    for k, own in enumerate([gains, gains.swapaxes(1, 2)] if len(gains) else []):
        other, logs = axes[1 - k], np.log(nodes[k][1:])
        lines = nodes[1 - k].searchsorted(other.centre * np.exp(other.width * _LINES))
        along = own[:, 1:, np.minimum(lines, len(nodes[1 - k]) - 1)]
        date, cell, line = np.nonzero(along[:, :-1] * along[:, 1:] < 0)
        before, after = along[date, cell, line], along[date, cell + 1, line]
        places = logs[cell] + np.diff(logs)[cell] * before / (before - after)
        found.append(places[np.abs(places - np.log(axes[k].centre)) < _NEAR * axes[k].width])
    return found
