"""One solve on the user's grid."""

import contextlib
import functools
import math
import operator
import warnings
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from tqdm import tqdm

from kouext import _checks as check
from kouext import _kernels
from kouext.contracts import Claim, Contract, lower
from kouext.contracts.days import day_of
from kouext.contracts.notes import Autocallable
from kouext.contracts.timeline import START, PathState, Period, Stop, Values, roll_back
from kouext.contracts.times import until
from kouext.engines.mesh import GridValue, steps_in
from kouext.engines.nodes import Nodes, OnNodes
from kouext.engines.paths import Day
from kouext.engines.program import Program
from kouext.engines.request import Leg, surveyed
from kouext.engines.survey import EARLY_EXERCISE, survey
from kouext.engines.user_mesh import NO_MARKET, PaperMesh, SystemMesh
from kouext.errors import AccuracyWarning
from kouext.grid import Grid
from kouext.lowering import dynamics_of, fixed_quadrature, stops
from kouext.model import KouModel
from kouext.operators import System
from kouext.operators.system import linear_tail
from kouext.pricing.solution import Solution
from kouext.pricing.surface import Part, Surface
from kouext.schemes import Scheme, names
from kouext.schemes.protocol import check_takes_source

_MOST_KEPT = 250_000_000  # All kept times together may hold this many values, which is 2 GB.
# A kept time may be merged with one of the contract's, and that with one of the market's.
_MERGED = 2 * check.ROUNDING
_SAME_RATE = 1e-6  # The rows of a system on a fine grid may differ in their sums by this rounding.


def solve(
    model: KouModel | System,
    payoff: Claim,
    maturity: float | None = None,
    *,
    grid: Grid,
    steps: int,
    scheme: Scheme | str = "mcs2",
    tail: str = "linear",
    exercise: str | Sequence[float] = "european",
    keep: Sequence[float] = (),
    threads: int | None = None,
    progress: bool = False,
) -> Solution:
    """Today's values on a grid, by the paper's method. `price` chooses the grid for you.

    Parameters
    ----------
    model
        A model, or a `System` of your own operators on this grid.
    payoff
        A built-in payoff or a function ``f(s1, s2)``. It is averaged over the cells where it bends.
        Or a barrier option or a note. A continuous barrier must lie on a node.
    steps
        The number of time steps. Dates and `keep` may add some, so that each falls on a step.
    scheme
        An instance from `kouext.schemes`, or its name.
    tail, threads
        As in `discretize`.
    exercise
        ``"european"``, ``"american"``, or times from today. Maturity is always one of them.
    keep
        Times from today. ``solution.later[t]`` is the solution on each of those days.
    progress
        Show a bar on standard error.

    Examples
    --------
    >>> from kouext import Put
    >>> model = KouModel(sigma=(0.12, 0.15), rho=0.3, rate=0.05)
    >>> grid = Grid.around_strike(200, strike=100, s_max=500)
    >>> solution = solve(model, Put(100), 1.0, grid=grid, steps=50)
    >>> round(solution.at((100, 100)).value, 2)
    2.25
    """
    contract = lower(payoff, maturity, exercise)
    steps = check.integer("steps", steps, 1, check.MAX_STEPS)
    scheme = names.resolve(scheme)
    if not isinstance(model, KouModel | System):
        raise TypeError(f"model must be a KouModel or a System, got {model!r}")
    check.instance("grid", grid, Grid)
    threads = _kernels.choose_threads(threads, math.prod(grid.shape))
    linear, maturity = linear_tail(tail), contract.maturity
    if isinstance(model, System) and not linear:
        raise ValueError(
            "tail cannot be given with a System, whose operators already fix the values beyond "
            "the grid; give tail to discretize instead"
        )
    keep = _checked_keep(keep, payoff, maturity, grid)
    stops = [Stop(time) for time in keep if time <= maturity]  # A called note has none left.
    stopped = contract._replace(legs=tuple(leg.with_events(stops) for leg in contract.legs))
    market = NO_MARKET if isinstance(model, System) else model
    legs = surveyed(stopped, market)
    for claim in contract.claims:
        claim.check_near(np.array([[np.median(grid.s1), np.median(grid.s2)]]))
    if any(leg.needs.exercisable or leg.needs.sources for leg in legs):
        check_takes_source(scheme)

    if isinstance(model, System):
        mesh: PaperMesh = SystemMesh(model, grid, scheme, threads, maturity, steps)
    else:
        mesh = PaperMesh(model, grid, scheme, threads, maturity, steps, linear)
        _warn_of_few_steps(model, maturity, steps)
    for leg in legs:
        if leg.needs.survival:  # What the mesh cannot hold is refused before any work.
            mesh.barriers(leg.needs.survival)

    times = (0.0, *keep)
    traced = [_traced(leg, mesh, market, times) for leg in legs]
    total = sum(steps_in(each, maturity, steps) for program, _ in traced for each in program.pieces)
    with tqdm(total=total, unit="step") if progress and total else contextlib.nullcontext() as bar:
        mesh.tick = None if bar is None else lambda _: bar.update()
        kept = [_by_time(mesh.run(program), keys) for program, keys in traced]
    discounting = _with_its_rate(model, payoff, grid) if isinstance(model, System) else model
    days = [Day(discounting, time) for time in times]
    today, *later = (
        _solution(payoff, contract, legs, mesh, day, [values.get(day.time, {}) for values in kept])
        for day in days
    )
    return replace(today, _later=tuple(zip(keep, later, strict=True)))


def _with_its_rate(system: System, payoff: Claim, grid: Grid) -> KouModel | None:
    """A model that discounts a note's unpaid cash as the system does, if one rate can."""
    if not isinstance(payoff, Autocallable):
        return None
    rates = -system.full.apply(np.ones(grid.shape), out=np.empty(grid.shape))
    rate = float(np.median(rates))
    return replace(NO_MARKET, rate=rate) if np.ptp(rates) < _SAME_RATE and abs(rate) <= 1 else None


def _warn_of_few_steps(model: KouModel, maturity: float, steps: int) -> None:
    """Warns if steps are too long for the Lévy quadrature, whose intensity users cannot see."""
    rays = fixed_quadrature(model)
    expected = maturity * dynamics_of(model, 0, maturity, rays).intensity
    if rays.nodes and steps < expected:
        warnings.warn(
            f"{steps} steps are too few for the {expected:.0f} jumps that approximate the infinite "
            f"activity, so the values may be off by over 1%; take {4 * expected:.0f} steps",
            AccuracyWarning,
            stacklevel=3,
        )


def _checked_keep(
    keep: Sequence[float], payoff: Claim, maturity: float, grid: Grid
) -> tuple[float, ...]:
    last = max(payoff.maturity, 0) if isinstance(payoff, Autocallable) else maturity
    times = until("keep", keep, last)
    if isinstance(payoff, Autocallable) and maturity and maturity in times:
        raise ValueError(
            f"keep must end before a note's last time, {maturity:g}, because a kept solution "
            "treats that day's observation as past, and nothing would be left to value"
        )
    if len(times) * math.prod(grid.shape) > _MOST_KEPT:
        raise ValueError(
            f"keep may hold at most {_MOST_KEPT:,} values, got {len(times):,} times on a grid of "
            f"{math.prod(grid.shape):,} nodes"
        )
    return times


def _traced(
    leg: Leg, mesh: PaperMesh, market: KouModel, times: Sequence[float]
) -> tuple[Program, list[tuple[float, PathState]]]:
    """The program for the values just after the events of those times that are before maturity.

    It comes with the time and the path state of each of its outputs.
    """
    kept: dict[tuple[float, PathState], Any] = {}

    def keep(start: float, values: Values) -> None:
        for time in times[
            bisect_left(times, start - _MERGED) : bisect_right(times, start + _MERGED)
        ]:
            kept.update({(time, state): value for state, value in values.items()})

    # The means of the curves will do only while all the generators commute.
    in_pieces, end = (
        leg.timeline.condition.acts or any(market.leverage),
        leg.timeline.moments[-1].time,
    )
    tracer = mesh.tracer(stops(market, end, (True, True)) if in_pieces else [], leg.needs.survival)
    roll_back(leg.timeline.split()[1], tracer, keep=keep)
    return tracer.program([*kept.values()]), [*kept]


def _by_time(
    values: list[GridValue], keys: list[tuple[float, PathState]]
) -> dict[float, dict[PathState, GridValue]]:
    found: dict[float, dict[PathState, GridValue]] = {}
    for (time, state), value in zip(keys, values, strict=True):
        found.setdefault(time, {})[state] = value
    return found


def _solution(
    payoff: Claim,
    contract: Contract,
    legs: Sequence[Leg],
    mesh: PaperMesh,
    when: Day,
    afters: Sequence[Mapping[PathState, GridValue]],
) -> Solution:
    """The solution on one day, from each leg's values just after that day's events."""
    time = when.time
    system = mesh.system(mesh.dynamics(Period(time, time))) if any(afters) else None
    engine, parts, exercisable = Nodes(mesh.grid, when), [], False
    totals: list[OnNodes] = []
    for own, leg, after in zip(contract.legs, legs, afters, strict=True):
        # The least state is the one in which no barrier was hit and no coupon missed since today.
        state = min(after, default=START) if time else own.starts[0]
        day = day_of(own, time, state, contract.spread)
        if not contract.plain:
            parts.append(Part(day, _surfaces(mesh, system, leg, after) if system else {}, when))
        # Knocked-out nodes are frozen, as exercised ones are, but are not in the exercise region.
        later = {s: OnNodes(x.values, contract.plain and x.frozen) for s, x in after.items()}
        totals += roll_back(day, engine, later).values()
        exercisable |= EARLY_EXERCISE in survey(day).features
    total = functools.reduce(operator.add, totals)
    values = np.ascontiguousarray(total.values)
    region = np.zeros(values.shape, bool)
    if exercisable:
        # Far out of the money, rounding alone lifts values onto a payoff of zero.
        region = (total.exercised | (system is None)) & (values != 0)
    return Solution(mesh.grid, values, region, payoff, system, exercisable, tuple(parts))


def _surfaces(
    mesh: PaperMesh, system: System, leg: Leg, after: Mapping[PathState, GridValue]
) -> dict[PathState, Surface]:
    surfaces = {}
    for state, value in after.items():
        surface = Surface(mesh.grid, value.values, -value.change(system))
        if leg.needs.survival and not state.knocked:
            surface = surface._replace(barriers=tuple(mesh.barriers(leg.needs.survival)))
        surfaces[state] = surface
    return surfaces
