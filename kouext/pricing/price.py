"""`price`: one entry point for the three methods."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kouext import payoffs
from kouext._checks import Array
from kouext.errors import AccuracyWarning, ConvergenceError
from kouext.model import KouModel
from kouext.pricing import fourier, monte_carlo
from kouext.pricing.pide import groups
from kouext.pricing.quote import COLUMNS, ERROR, VALUE, Quote, from_table, of_payoff
from kouext.pricing.request import Request, request

_METHODS = {
    "pide": groups.evaluate,
    "fourier": fourier.evaluate,
    "monte_carlo": monte_carlo.evaluate,
}


def price(
    model: KouModel,
    payoff: payoffs.Payoff,
    maturity: float,
    spot: ArrayLike,
    *,
    exercise: str | Sequence[float] = "european",
    tol: float | None = None,
    method: str = "pide",
    seed: Any = None,
    threads: int | None = None,
) -> Quote:
    """The value and Greeks of an option, to a tolerance.

    Parameters
    ----------
    payoff
        A built-in payoff, or a function ``f(s1, s2)`` of arrays.
    maturity
        In years.
    spot
        Today's two prices, or an array (..., 2) of them. Nearby spots share their solves.
    exercise
        ``"european"``, ``"american"``, or times from today. Maturity is always one of them.
    tol
        The absolute error wanted in the value. None is 1e-6 of the contract's size, but 1e-5 for
        digitals and early exercise, and 1e-3 for Monte Carlo.
    method
        ``"pide"``, or one of the independent checks ``"fourier"`` and ``"monte_carlo"``.
    seed
        For Monte Carlo: an integer, or a NumPy `Generator` or `SeedSequence`.
    threads
        For the kernels. None uses the cores at hand on grids large enough to gain.

    Warns
    -----
    AccuracyWarning
        If `tol` is out of reach. The quote is then the best found, with its true `error`.

    Examples
    --------
    >>> model = KouModel(sigma=(0.12, 0.15), rho=0.3, rate=0.05)
    >>> quote = price(model, payoffs.Put(100), maturity=1, spot=(100, 100), tol=1e-5)
    >>> round(quote.value, 4), quote.error <= 1e-5
    (2.2468, True)
    """
    asked = request(model, payoff, maturity, spot, exercise, tol, method, seed, threads)
    table = evaluate(asked)
    if message := shortfall(table[:, ERROR], asked.tol):
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return from_table(table.reshape(*asked.shape, COLUMNS), asked.method)


def evaluate(asked: Request) -> Array:
    """The table of results, with a row for each spot. It warns of nothing."""
    if asked.maturity == 0 or not len(asked.spots):
        return of_payoff(asked.payoff, asked.spots)
    table = _METHODS[asked.method](asked)
    if not np.isfinite(table[:, [VALUE, ERROR]]).all():
        raise ConvergenceError("the value is not finite; scale the prices and the payoff down")
    # A value that is surely negative proves that the payoff can be, whatever a sample says.
    doubtful = (table[:, VALUE] < 0) & (table[:, VALUE] > -3 * table[:, ERROR])
    if isinstance(asked.payoff, payoffs._Option):
        table[:, VALUE] = np.maximum(table[:, VALUE], 0)
    elif doubtful.any() and not _seen_negative(asked.payoff, asked.spots[doubtful][0]):
        table[doubtful, VALUE] = 0
    return table


def _seen_negative(payoff: payoffs.Payoff, spot: Array) -> bool:
    s1, s2 = (s * np.exp(0.1 * np.sinh(np.linspace(-5.5, 5.5, 201))) for s in spot)
    return bool((payoffs.evaluate(payoff, s1[:, None], s2, finite=False) < 0).any())


def shortfall(error: Array, tol: Array) -> str | None:
    """The text of the `AccuracyWarning` that these errors call for, if any."""
    missed = error > tol
    if not missed.any():
        return None
    worst = np.argmax(error / tol)
    where = f" at {missed.sum()} of {missed.size} spots" if missed.size > 1 else ""
    return (
        f"tol={tol[worst]:.3g} was not reached{where} within the limit on work: the error is "
        f"{error[worst]:.3g}. Ask for a larger tol, or check with another method"
    )
