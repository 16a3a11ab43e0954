"""All the jumps of a period at once, as a sum over their number.

Where the jump term commutes with the diffusion, a period can be marched without it. Its jumps then
follow in one go: with P the expectation after one jump, they multiply the values by the sum of
chance(n jumps) Pⁿ. A few terms of that sum replace a jump integral in every step.
"""

import math
from collections.abc import Callable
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

DIGITS = 12  # Periods whose lengths in years agree to so many decimals count as equally long.
# A period with fewer jumps expected than this, such as a day, is short enough for the next one to
# take over its last term.
_SHORT = 0.05
_NONE = 0, 0.0, math.inf
_NEGLIGIBLE = 1e-100  # The series divides by the intensity, so it needs more jumps than this.


class Series(NamedTuple):
    """How many jumps a period's series counts. Paths with more are taken to have that many."""

    jumps: int
    inherited: float = 0.0  # This chance of the last jump is taken over from other periods.


def suits(dynamics: Dynamics, time: float) -> bool:
    """Whether the compensator moves a price by less than its standard deviation in this time.

    Otherwise the march would carry the values far from where the nodes concentrate, only for the
    jumps to bring them back.
    """
    if dynamics.intensity * time < _NEGLIGIBLE:
        return False
    pairs = zip(dynamics.compensators, dynamics.total_volatility, strict=True)
    return all(abs(drift) * math.sqrt(time) <= volatility for drift, volatility in pairs)


class Truncation:
    """Chooses the series of consecutive periods, for an error that is a share of the size.

    Short periods leave their last term to a neighbour, until its chances add up to the allowance.
    The effect of one more jump changes little from day to day, so all of that together costs no
    more than leaving out one such sum. It saves up to a third of the jump integrals.

    Attributes
    ----------
    error
        The error of all the series so far.
    """

    def __init__(self, allowance: float, maturity: float) -> None:
        self._allowance, self._maturity, self.error = allowance, maturity, 0.0
        self._known: dict[tuple[Dynamics, float], tuple[int, float, float]] = {}
        self._left: dict[int, float] = {}  # For each length of series, the chance that is left.

    def following(self, dynamics: Dynamics, time: float) -> Series | None:
        """The series of the next period, or None if its jumps must be taken in the steps."""
        key = dynamics, round(time, DIGITS)
        if key not in self._known:
            self._known[key] = self._shortest(dynamics, time) if suits(dynamics, time) else _NONE
        jumps, error, last = self._known[key]
        self.error += error
        if 2 * last > self._allowance:
            return Series(jumps) if jumps else None
        if jumps not in self._left:
            self.error += self._allowance
        left = self._left.get(jumps, 0.0)
        if left + last <= self._allowance:
            self._left[jumps] = left + last
            return Series(jumps - 1)
        self._left[jumps] = 0.0
        return Series(jumps, left)

    def _shortest(self, dynamics: Dynamics, time: float) -> tuple[int, float, float]:
        """The jumps to count, a bound on the error, and the last one's chance if it may be left."""
        # A payoff that grows like a price weighs paths by it, as if jumps were more frequent.
        expected = time * (dynamics.intensity + max(*dynamics.compensators, 0))
        jumps = max(math.floor(expected), 1)
        while (error := pdtrc(jumps, expected)) > self._allowance * time / self._maturity:
            jumps += 1
        short = expected < _SHORT and jumps > 1
        last = pdtrc(jumps - 1, time * dynamics.intensity) if short else math.inf
        return jumps, float(error), float(last)


class JumpSeries:
    """The series on one grid."""

    def __init__(self, grid: Grid, threads: int) -> None:
        self._grid, self._threads = grid, threads
        self._start, *self._sums = fields.several(3, grid.shape)
        self._integrals: Recent[tuple[tuple[Source, ...], bool], Operator] = Recent()

    def recorded(
        self, dynamics: Dynamics, time: float, series: Series, transposed: bool
    ) -> Callable[[Field], Field]:
        """A function that gives the values before the jumps. The next call overwrites those."""
        calls = replay.record(self._sum, dynamics, time, series, transposed)
        start, result, threads = self._start, self._sums[0], self._threads

        def apply(values: Field) -> Field:
            _kernels.vectors.combine(start, values, threads)
            replay.play(calls)
            return result

        return apply

    def _sum(self, dynamics: Dynamics, time: float, series: Series, transposed: bool) -> None:
        """Horner's rule, which starts from the most jumps and ends in the first of the sums."""
        jumps, inherited = series
        expected, counts = time * dynamics.intensity, np.arange(jumps)
        chances = np.exp(counts * math.log(expected) - expected - gammaln(counts + 1)).tolist()
        chances[-1] -= inherited
        key = dynamics.sources, transposed
        after_one = (1 / dynamics.intensity) * self._integrals.made(key, self._integral, *key)
        operator, total = (float(pdtrc(jumps - 1, expected)) + inherited) * after_one, self._start
        for n in reversed(range(jumps)):
            total = operator.apply(total, out=self._sums[n % 2], add=((chances[n], self._start),))
            operator = after_one

    def _integral(self, sources: tuple[Source, ...], transposed: bool) -> Operator:
        operator = integral(sources, self._grid, self._threads, precise=True, centred=False)
        result: Operator = operator.H if transposed else operator
        return result
