"""The two tables of computing times."""

import itertools
import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

from tqdm import tqdm

from kouext import _checks as check
from kouext.books import blas
from kouext.operators import discretize, fields
from kouext.paper.lineup import SEVEN, Schemes, entrants, several
from kouext.paper.problems import Problem
from kouext.payoffs import shape_of
from kouext.schemes import march

_REPEAT_FOR = 0.1  # A timing is repeated for this many seconds.


@dataclass(frozen=True)
class Timing:
    """The shortest wall time, on one thread, of the runs that fit in 0.1 s (at least one).

    `task` is a scheme's name or ``"jump integral"``, and `m` is the cells on each axis.
    """

    problem: str
    task: str
    m: int
    steps: int
    seconds: float


def jump_timing(problem: Problem, *, m: Iterable[int] = range(100, 1001, 100)) -> list[Timing]:
    """The time of one evaluation of the jump integral on each grid."""
    result = []
    for cells in _sizes(problem, m):
        grid = problem.grid(cells)
        jump = discretize(problem.model, grid, tail=problem.tail, threads=1).jump
        values = shape_of(problem.payoff).cell_means(grid.s1, grid.s2)
        seconds = _shortest(partial(jump.apply, values, out=fields.empty(grid.shape)))
        result.append(Timing(problem.name, "jump integral", cells, 1, seconds))
    return result


def scheme_timing(
    problem: Problem,
    schemes: Schemes = SEVEN,
    *,
    m: Iterable[int] = (100, 200, 300, 400, 500, 1000),
    progress: bool = False,
) -> list[Timing]:
    """The time of a march with N = m/2, factorisations included, for each grid and scheme.

    The schemes take N' steps, as in `convergence`. One given by name has its default solver.
    """
    runs = list(itertools.product(_sizes(problem, m), entrants(schemes, "bicgstab")))
    result = []
    for cells, entrant in tqdm(runs, problem.name, unit="march", leave=False, disable=not progress):
        grid, steps = problem.grid(cells), entrant.steps(cells // 2)
        system = discretize(problem.model, grid, tail=problem.tail, threads=1)
        values = shape_of(problem.payoff).cell_means(grid.s1, grid.s2)
        run = partial(march, system, values, problem.maturity, steps, scheme=entrant.scheme)
        result.append(Timing(problem.name, entrant.label, cells, steps, _shortest(run)))
    return result


def _sizes(problem: Problem, m: Iterable[int]) -> list[int]:
    check.instance("problem", problem, Problem)
    most = math.isqrt(check.MAX_NODES) - 1
    return [check.integer("m", cells, 2, most) for cells in several("m", m)]


@blas.one_thread()
def _shortest(run: Callable[[], object]) -> float:
    shortest, end = math.inf, time.perf_counter() + _REPEAT_FOR
    while True:
        start = time.perf_counter()
        run()
        now = time.perf_counter()
        shortest = min(shortest, now - start)
        if now >= end:
            return shortest
