"""The one model of what solves cost. Work is limited by it, and never by the clock.

The unit is one node and step of a European option with one source of jumps. The weights are ratios
of times on one core.
"""

import math

from kouext.dynamics import Dynamics, Rays, Source
from kouext.pricing.engines.survey import Needs

BUDGET = 5e9  # For one call: about half a minute.

_CALLS = 5000  # The Python in a step, in nodes.
_DIFFUSION, _SOURCE, _RAY, _SEVEN_POINTS = 0.75, 0.25, 0.15, 0.5  # The parts of a step.
_PROJECTIONS = 0.5  # Of an American step.
_DATE = 3  # The events of a date on one field, with the restart that follows.
# For exact shapes and for functions: their values at the nodes, and their means.
_VALUES, _MEANS = {True: 3, False: 10}, {True: 5, False: 300}
_FOURIER_NODES = 100_000  # They take as long as a plain European price to 1e-6 of its size.
_TYPICAL_NODES, _TYPICAL_STEPS, _TYPICAL_RAYS = 64, 16, 40


def work(
    needs: Needs,
    dynamics: Dynamics,
    nodes: float,
    steps: float,
    *,
    moving: bool = False,
    seven_points: bool = False,
) -> float:
    """The cost of one solve. On `moving` axes, a shape needs new numbers at every time."""
    step = _DIFFUSION + sum(map(_of_source, dynamics.sources)) + _SEVEN_POINTS * seven_points
    if needs.obstacle:
        step = _PROJECTIONS + step + moving * _VALUES[needs.exact]
    choices = len(needs.choices)
    means = 1 + (moving or needs.abrupt) * choices + moving * sum(map(len, needs.tests.values()))
    events = _DATE * max(len(needs.marches) - 1, 0) + means * _MEANS[needs.exact]
    return (nodes + _CALLS) * (steps * step + events)


def _of_source(source: Source) -> float:
    if source.intensity == math.inf:
        return _RAY * _TYPICAL_RAYS
    return _SOURCE + (_RAY * len(source.rays) if isinstance(source, Rays) else 0)


def typical(needs: Needs, dynamics: Dynamics) -> float:
    """The cost of a price before it is planned, in plain European prices. It is a rough guess."""
    level = _TYPICAL_NODES * (2 if needs.chooses else 1)
    steps = max(_TYPICAL_STEPS, 2 * len(needs.marches)) * level / _TYPICAL_NODES
    plain = (_TYPICAL_NODES**2 + _CALLS) * (_TYPICAL_STEPS + _MEANS[True])
    return work(needs, dynamics, level**2, steps) / plain


def fourier_nodes(needs: Needs, dynamics: Dynamics, share: float) -> float:
    """As many as take the time of a European price by the PIDE, to this share of its size."""
    finer = max(needs.tolerance / share, 1) ** 0.5  # Errors go as h**6, and work as h**-3.
    # A kink along a strong correlation is hardly smoothed.
    kinked = 1 / max(1 - dynamics.rho**2, 1e-6) if all(needs.assets) else 1
    return float(_FOURIER_NODES * typical(needs, dynamics) * finer * kinked)
