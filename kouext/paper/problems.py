"""What the studies solve, and the table of prices."""

import itertools
from dataclasses import KW_ONLY, dataclass

from kouext import _checks as check
from kouext import payoffs
from kouext.grid import Grid
from kouext.model import DoubleExponential, Jumps, KouModel
from kouext.pricing.solution import Solution
from kouext.pricing.solve import solve
from kouext.schemes import Scheme


@dataclass(frozen=True)
class Problem:
    """A European option, and the domain on which the studies solve for it.

    Attributes
    ----------
    strike, s_max
        As in `Grid.around_strike`. Errors are measured where both prices lie strictly between 0.5
        and 1.5 times `strike`, which need not be the payoff's.
    tail
        As in `discretize`. The sets have ``"zero"``, which is wrong for a payoff that grows.
    name
        For tables and figures.
    """

    model: KouModel
    payoff: payoffs.Payoff
    maturity: float
    _: KW_ONLY
    strike: float
    s_max: float
    tail: str = "linear"
    name: str = ""

    def __post_init__(self) -> None:
        check.instance("model", self.model, KouModel)
        check.instance("name", self.name, str)
        payoffs.shape_of(self.payoff)
        vars(self).update(
            maturity=check.positive("maturity", self.maturity),
            strike=check.positive("strike", self.strike),
            s_max=check.positive("s_max", self.s_max),
            tail=check.choice("tail", self.tail, ("linear", "zero")),
        )
        self.grid(1)

    def grid(self, m: int | tuple[int, int]) -> Grid:
        """The paper's mesh with `m` cells on each axis, or a pair of such numbers."""
        return Grid.around_strike(m, self.strike, self.s_max)

    def solve(
        self, m: int | tuple[int, int], steps: int, scheme: Scheme | str = "mcs2"
    ) -> Solution:
        """`kouext.solve` on ``grid(m)``."""
        contract = self.model, self.payoff, self.maturity
        return solve(*contract, grid=self.grid(m), steps=steps, scheme=scheme, tail=self.tail)


def _put_on_average(name: str, model: KouModel, maturity: float, s_max: float) -> Problem:
    return Problem(
        model, payoffs.Put(100), maturity, strike=100, s_max=s_max, tail="zero", name=name
    )


_JUMPS1 = Jumps(
    0.5, DoubleExponential(0.4, 1 / 0.20, 1 / 0.15), DoubleExponential(0.6, 1 / 0.18, 1 / 0.14)
)
_JUMPS2 = Jumps(0.2, DoubleExponential(0.3445, 3.0465, 3.0775), DoubleExponential(0.5, 3, 2))
_JUMPS3 = Jumps(8, DoubleExponential(0.6, 5, 4), DoubleExponential(0.65, 4, 3))

SET1 = _put_on_average("Set 1", KouModel((0.12, 0.15), 0.3, 0.05, jumps=_JUMPS1), 1, 2000)
"""The paper's first put on the average: one year, with 0.5 jumps a year."""
SET2 = _put_on_average("Set 2", KouModel((0.15, 0.20), 0.5, 0.05, jumps=_JUMPS2), 0.2, 1000)
"""Its second: 0.2 years, with 0.2 jumps a year."""
SET3 = _put_on_average("Set 3", KouModel((0.20, 0.30), 0.7, 0.05, jumps=_JUMPS3), 1, 3000)
"""Its third: one year, with 8 large jumps a year."""
SETS = SET1, SET2, SET3
"""The three together."""

# Ordered by the first spot, then the second. The paper's labels are swapped for Sets 1 and 3.
_PRINTED = (
    (8.9385, 6.0316, 3.8757, 5.9655, 3.8038, 2.3370, 3.7641, 2.2978, 1.3771),
    (9.6863, 5.6162, 2.7570, 5.5616, 2.6929, 1.1670, 2.6400, 1.1264, 0.5246),
    (32.7459, 31.0984, 29.5758, 30.5796, 29.0181, 27.5770, 28.5830, 27.1033, 25.7396),
)


@dataclass(frozen=True)
class Price:
    """One computed price. `printed` is the published one, or None if there is none."""

    problem: str
    spot1: float
    spot2: float
    value: float
    printed: float | None

    def __str__(self) -> str:
        printed = "" if self.printed is None else f"  (paper {self.printed:7.4f})"
        return f"{self.problem:5}  {self.spot1:4g} {self.spot2:4g}  {self.value:9.6f}{printed}"


def prices(
    problem: Problem,
    *,
    m: int | tuple[int, int] = 1000,
    steps: int = 500,
    scheme: Scheme | str = "mcs2",
) -> list[Price]:
    """The nine prices with spots at 90%, 100% and 110% of the strike. The sizes are the paper's.

    Examples
    --------
    >>> print(prices(SET1, m=200, steps=100)[1])
    Set 1    90  100   6.03...  (paper  6.0316)
    """
    check.instance("problem", problem, Problem)
    spots = list(itertools.product([problem.strike * k / 10 for k in (9, 10, 11)], repeat=2))
    values = problem.solve(m, steps, scheme).at(spots).value
    printed = _PRINTED[SETS.index(problem)] if problem in SETS else (None,) * len(spots)
    return [
        Price(problem.name, spot1, spot2, float(value), known)
        for (spot1, spot2), value, known in zip(spots, values, printed, strict=True)
    ]
