"""The temporal error of schemes, and what it depends on."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from kouext import _checks as check
from kouext import _figure
from kouext._checks import Array
from kouext.errors import ConvergenceError
from kouext.lowering import dynamics_of
from kouext.paper.lineup import SEVEN, Schemes, entrants, several
from kouext.paper.problems import Problem
from kouext.pricing.solution import SURFACES, Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

N = (10, 20, 50, 100, 200, 500, 1000)
INTENSITIES = (0, 0.5, 1, 2, 4, 6, 8, 10)
REFERENCE_STEPS = 3000
GREEKS = tuple(SURFACES)[1:]


@dataclass(frozen=True, eq=False)
class ErrorCurve:
    """The temporal errors of one scheme in one quantity, as the number of steps grows.

    Attributes
    ----------
    problem, scheme
        Their names.
    intensity, m
        The model's total jump intensity, as a mean until maturity, and the cells on each axis.
    quantity
        ``"value"``, ``"delta1"``, ``"delta2"``, ``"gamma11"``, ``"gamma22"`` or ``"gamma12"``.
    n, steps
        The paper's N, and the steps N' that the scheme took for it.
    errors
        The largest distance from the reference on the region of interest. It is infinite where the
        march raised `ConvergenceError`.
    order
        The least-squares slope through the last three errors with at most a quarter of the
        reference's steps. It is NaN without two of them, or if one is zero or infinite.
    """

    problem: str
    intensity: float
    m: int
    scheme: str
    quantity: str
    n: NDArray[np.int_]
    steps: NDArray[np.int_]
    errors: Array
    order: float

    def plot(self, *, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the errors against N, on `ax` or on a new figure. `style` goes to `Axes.loglog`."""
        new, ax = ax is None, _figure.axes(ax)
        ax.loglog(self.n, self.errors, **{"marker": "o", "label": self.scheme, **style})
        ax.set(xlabel="$N$", ylabel=f"error in {self.quantity}")
        if new or ax.get_legend():
            ax.legend()
        return ax


def convergence(
    problem: Problem,
    schemes: Schemes = SEVEN,
    *,
    m: int = 200,
    n: Iterable[int] = N,
    reference_steps: int = REFERENCE_STEPS,
    progress: bool = False,
) -> list[ErrorCurve]:
    """The temporal error in the value, as a curve for each scheme. The sizes are the paper's.

    Parameters
    ----------
    schemes
        One or several, as instances or names. An IMEX scheme given by name uses the direct solver.
    m
        The cells on each axis.
    n
        Increasing values of N. CNFE, CNAB and SC2A take 2N steps, IETR and MCS2 take 3N/2, and
        every other scheme takes N.
    reference_steps
        MCS2 with this many steps on the same grid stands for the exact solution.
    progress
        Show a bar on standard error.

    Examples
    --------
    >>> from kouext.paper import SET1
    >>> [round(curve.order, 1) for curve in convergence(SET1, ["cnfe", "mcs2"], m=30, n=[40, 80])]
    [1.0, 2.0]
    """
    return _curves([problem], [m], schemes, ["value"], n, reference_steps, progress)


def greek_convergence(
    problem: Problem,
    schemes: Schemes = SEVEN,
    *,
    m: int = 200,
    n: Iterable[int] = N,
    reference_steps: int = REFERENCE_STEPS,
    progress: bool = False,
) -> list[ErrorCurve]:
    """`convergence` for the two deltas and three gammas: five curves for each scheme."""
    return _curves([problem], [m], schemes, GREEKS, n, reference_steps, progress)


def mesh_dependence(
    problem: Problem,
    schemes: Schemes = SEVEN,
    *,
    m: Iterable[int] = (50, 100, 200, 300, 400, 500),
    n: Iterable[int] = N,
    reference_steps: int = REFERENCE_STEPS,
    progress: bool = False,
) -> list[ErrorCurve]:
    """`convergence` on several grids."""
    return _curves([problem], several("m", m), schemes, ["value"], n, reference_steps, progress)


def intensity_dependence(
    problem: Problem,
    schemes: Schemes = SEVEN,
    *,
    intensities: Iterable[float] = INTENSITIES,
    m: int = 200,
    n: Iterable[int] = (50, 100),
    reference_steps: int = REFERENCE_STEPS,
    progress: bool = False,
) -> list[ErrorCurve]:
    """`convergence` for several total jump intensities. Several `Jumps` keep their proportions."""
    model = check.instance("problem", problem, Problem).model
    if not (total := _intensity(problem)):
        raise ValueError("the model has no jumps to scale; give it Jumps of a positive intensity")
    if total == math.inf:
        raise ValueError("the model has jumps of infinite activity, with no intensity to scale")
    problems = []
    for intensity in several("intensities", intensities):
        intensity = check.nonnegative("intensities", intensity)
        changes = {
            path: intensity * (value / total)
            for path, value in model.parameters().items()
            if ".intensity" in path
        }
        problems.append(replace(problem, model=model.replace(changes)))
    return _curves(problems, [m], schemes, ["value"], n, reference_steps, progress)


def _curves(
    problems: list[Problem],
    sizes: list[int],
    schemes: Schemes,
    quantities: Iterable[str],
    n: Iterable[int],
    reference_steps: int,
    progress: bool,
) -> list[ErrorCurve]:
    counts = [check.integer("n", count, 1, check.MAX_STEPS) for count in several("n", n)]
    if counts != sorted(set(counts)):
        raise ValueError(f"n must increase, got {counts}")
    reference_steps = check.integer("reference_steps", reference_steps, 1, check.MAX_STEPS)
    runs = [(one, [one.steps(count) for count in counts]) for one in entrants(schemes, "direct")]
    if (most := max(steps[-1] for _, steps in runs)) >= reference_steps:
        raise ValueError(
            f"reference_steps must exceed the {most:,} steps that n = {counts[-1]:,} asks for, got "
            f"{reference_steps:,}; take four times as many"
        )
    cases = [(*case, _region_of_interest(*case)) for case in itertools.product(problems, sizes)]

    curves = []
    total, name = len(cases) * len(runs) * len(counts), problems[0].name
    with tqdm(desc=name, total=total, unit="solve", leave=False, disable=not progress) as bar:
        for problem, m, inside in cases:
            reference = _read(problem.solve(m, reference_steps), quantities, inside)
            for entrant, steps in runs:
                errors = np.empty((len(reference), len(steps)))
                for k, count in enumerate(steps):
                    try:
                        found = _read(problem.solve(m, count, entrant.scheme), quantities, inside)
                        errors[:, k] = np.abs(found - reference).max(axis=1)
                    except ConvergenceError:
                        errors[:, k] = math.inf
                    bar.update()
                for quantity, row in zip(quantities, errors, strict=True):
                    about = problem.name, _intensity(problem), m, entrant.label, quantity
                    order = _order(np.array(steps), row, reference_steps)
                    curves.append(ErrorCurve(*about, np.array(counts), np.array(steps), row, order))
    return curves


def _intensity(problem: Problem) -> float:
    """The total jump intensity, as its mean until maturity."""
    sources = dynamics_of(problem.model, 0, problem.maturity).sources
    return math.fsum(source.intensity for source in sources)


def _region_of_interest(problem: Problem, m: int) -> NDArray[np.bool_]:
    check.instance("problem", problem, Problem)
    s = problem.grid(check.integer("m", m, 1, check.MAX_NODES)).s1
    inside = (problem.strike / 2 < s) & (s < 1.5 * problem.strike)
    if not inside.any():
        raise ValueError(f"m = {m} puts no node in the region of interest; take a larger m")
    return inside[:, None] & inside


def _read(solution: Solution, quantities: Iterable[str], inside: NDArray[np.bool_]) -> Array:
    return np.array([SURFACES[name](solution)[inside] for name in quantities])


def _order(steps: NDArray[np.int_], errors: Array, reference_steps: int) -> float:
    # At a quarter of the reference's steps, its own error is a sixteenth of that of MCS2.
    used = np.flatnonzero(4 * steps <= reference_steps)[-3:]
    if len(used) < 2 or not (np.isfinite(errors[used]) & (errors[used] > 0)).all():
        return math.nan
    return float(-np.polyfit(np.log(steps[used]), np.log(errors[used]), 1)[0])
