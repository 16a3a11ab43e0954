"""One solve on the user's grid."""

from collections.abc import Sequence

import numpy as np
from tqdm import tqdm

from kouext import _checks as check
from kouext import exercise as early
from kouext import payoffs
from kouext.grid import Grid
from kouext.model import KouModel
from kouext.operators import discretize
from kouext.pricing import smoothing
from kouext.pricing.solution import Solution
from kouext.schemes import Scheme, loop, names


def solve(
    model: KouModel,
    payoff: payoffs.Payoff,
    maturity: float,
    *,
    grid: Grid,
    steps: int,
    scheme: Scheme | str = "mcs2",
    tail: str = "linear",
    exercise: str | Sequence[float] = "european",
    threads: int | None = None,
    progress: bool = False,
) -> Solution:
    """Today's values on a grid, by the paper's method. `price` chooses the grid for you.

    Parameters
    ----------
    payoff
        A built-in payoff or a function ``f(s1, s2)``. It is averaged over the cells where it bends.
    steps
        The number of time steps. Exercise dates may add some, so that each falls on a step.
    scheme
        An instance from `kouext.schemes`, or its name.
    tail, threads
        As in `discretize`.
    exercise
        ``"european"``, ``"american"``, or times from today. Maturity is always one of them.
    progress
        Show a bar on standard error.

    Examples
    --------
    >>> model = KouModel(sigma=(0.12, 0.15), rho=0.3, rate=0.05)
    >>> grid = Grid.around_strike(200, strike=100, s_max=500)
    >>> solution = solve(model, payoffs.Put(100), 1.0, grid=grid, steps=50)
    >>> round(solution.at((100, 100)).value, 2)
    2.25
    """
    payoff = payoffs.checked(payoff)
    maturity = check.nonnegative("maturity", maturity)
    steps = check.integer("steps", steps, 1, check.MAX_STEPS)
    scheme = names.resolve(scheme)
    exercise = early.schedule(exercise, maturity)
    system = discretize(model, grid, tail=tail, threads=threads)
    if not maturity:
        values = np.ascontiguousarray(smoothing.point_values(payoff, grid.s1, grid.s2))
        return Solution(grid, values, (values != 0) & (exercise != "european"), payoff, None)

    stretches, today = early.stretches(exercise, maturity, steps), early.allowed_today(exercise)
    condition: early.American | early.Bermudan | None = None
    if exercise != "european":
        obstacle, threads = smoothing.point_values(payoff, grid.s1, grid.s2), system.axis1._threads
        if isinstance(exercise, str):
            early.check_takes_source(scheme)
            condition = early.American(lambda _: obstacle, grid.shape, threads)
        else:
            times = [maturity - time for time in reversed(exercise)]
            condition = early.Bermudan(lambda _: obstacle, grid.shape, threads, times)
    start = smoothing.cell_means(payoff, grid)
    if progress:
        with tqdm(total=sum(count for _, count in stretches), unit="step") as bar:
            values = loop.advance(system, start, stretches, scheme, condition, bar.update)
    else:
        values = loop.advance(system, start, stretches, scheme, condition)
    region = np.zeros(grid.shape, bool)
    if condition and today:
        # Far out of the money, rounding alone lifts values onto a payoff of zero.
        region = (condition.multiplier > 0) & (obstacle != 0)
    return Solution(grid, values.copy(), region, payoff, system, today)
