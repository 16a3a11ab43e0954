"""All the jumps of a period at once, as a sum over their number.

Where the jump term commutes with the diffusion, a period can be marched without it. Its jumps then
follow in one go: with P the expectation after one jump, they multiply the values by the sum of
chance(n jumps) Pⁿ. A few terms of that sum replace a jump integral in every step.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, pdtrc

from kouext import _kernels
from kouext._kernels import replay
from kouext.dynamics import Dynamics, Source
from kouext.engines.mesh import Recent
from kouext.grid import Grid
from kouext.operators import Field, Operator, fields
from kouext.operators.assembly import integral

_DIGITS = 12  # Periods whose lengths in years agree to so many decimals share a recording.
_NEGLIGIBLE = 1e-100  # The series divides by the intensity, so it needs more jumps than this.


class Truncation(NamedTuple):
    """How many jumps a series counts. Paths with more are taken to have that many."""

    jumps: int
    error: float  # A bound on what that costs, as a share of the contract's size.


def suits(dynamics: Dynamics, time: float) -> bool:
    """Whether the compensator moves a price by less than its standard deviation in this time.

    Otherwise the march would carry the values far from where the nodes concentrate, only for the
    jumps to bring them back.
    """
    if dynamics.intensity * time < _NEGLIGIBLE:
        return False
    pairs = zip(dynamics.compensators, dynamics.total_volatility, strict=True)
    return all(abs(drift) * math.sqrt(time) <= volatility for drift, volatility in pairs)


def truncation(dynamics: Dynamics, time: float, allowance: float) -> Truncation:
    """The shortest series whose error is within the allowance."""
    # A payoff that grows like a price weighs a path by that price, as if jumps were more frequent.
    expected = time * (dynamics.intensity + max(*dynamics.compensators, 0))
    jumps = max(math.floor(expected), 1)
    while (error := pdtrc(jumps, expected)) > allowance:
        jumps += 1
    return Truncation(jumps, float(error))


class JumpSeries:
    """The series on one grid. Each is recorded once, and replayed for every period like it."""

    def __init__(self, grid: Grid, threads: int) -> None:
        self._grid, self._threads = grid, threads
        self._start, *self._sums = fields.several(3, grid.shape)
        self._integrals: Recent[tuple[tuple[Source, ...], bool], Operator] = Recent()
        self._recorded: Recent[tuple[object, ...], replay.Calls] = Recent()

    def apply(
        self, values: Field, dynamics: Dynamics, time: float, jumps: int, transposed: bool = False
    ) -> Field:
        """The values before the jumps of so long a time. The next call overwrites the result."""
        key = dynamics, round(time, _DIGITS), jumps, transposed
        calls = self._recorded.made(
            key, replay.record, self._sum, dynamics, time, jumps, transposed
        )
        _kernels.vectors.combine(self._start, values, self._threads)
        replay.play(calls)
        return self._sums[0]

    def _sum(self, dynamics: Dynamics, time: float, jumps: int, transposed: bool) -> None:
        """Horner's rule, which starts from the most jumps and ends in the first of the sums."""
        expected, counts = time * dynamics.intensity, np.arange(jumps)
        chances = np.exp(counts * math.log(expected) - expected - gammaln(counts + 1)).tolist()
        key = dynamics.sources, transposed
        after_one = (1 / dynamics.intensity) * self._integrals.made(key, self._integral, *key)
        operator, total = float(pdtrc(jumps - 1, expected)) * after_one, self._start
        for n in reversed(range(jumps)):
            total = operator.apply(total, out=self._sums[n % 2], add=((chances[n], self._start),))
            operator = after_one

    def _integral(self, sources: tuple[Source, ...], transposed: bool) -> Operator:
        operator = integral(sources, self._grid, self._threads, precise=True, centred=False)
        result: Operator = operator.H if transposed else operator
        return result
