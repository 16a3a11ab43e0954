"""`price`: one entry point for the three methods."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kouext._checks import Array
from kouext.contracts import Claim
from kouext.errors import AccuracyWarning, ConvergenceError
from kouext.lowering import Rule, dynamics_of
from kouext.model import KouModel
from kouext.pricing import fourier, monte_carlo, pide
from kouext.pricing.engines.paths import at_maturity
from kouext.pricing.quote import COLUMNS, ERROR, VALUE, Quote, from_table
from kouext.pricing.request import Request, request

_DOUBT = 3  # A value more errors than this below zero is surely negative.


def price(
    model: KouModel,
    payoff: Claim,
    maturity: float | None = None,
    spot: ArrayLike | None = None,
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
        A built-in payoff, a function ``f(s1, s2)`` of arrays, a barrier option or a note.
    maturity
        In years. A note has its own.
    spot
        Today's two prices, or an array (..., 2) of them. Nearby spots share their solves.
    exercise
        ``"european"``, ``"american"``, or times from today. Maturity is always one of them.
    tol
        The absolute error wanted in the value. None is 1e-6 of the contract's size, but 1e-5 for
        digitals, early exercise, barriers, notes and infinite activity, and 1e-3 for Monte Carlo.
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
    >>> from kouext import Put
    >>> model = KouModel(sigma=(0.12, 0.15), rho=0.3, rate=0.05)
    >>> quote = price(model, Put(100), maturity=1, spot=(100, 100), tol=1e-5)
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
    if not len(asked.spots):
        return np.zeros((0, COLUMNS))
    if not asked.maturity:
        return at_maturity(asked.contract, asked.spots)
    table = _METHODS[asked.method](asked)
    if not np.isfinite(table[:, [VALUE, ERROR]]).all():
        raise ConvergenceError("the value is not finite; scale the prices and the payoff down")
    if (negative := table[:, VALUE] < 0).any():
        claims = asked.contract.claims
        if not all(claim.exact for claim in claims):
            # A value that is surely negative proves that the payoff can be, whatever a sample says.
            negative &= table[:, VALUE] > -_DOUBT * table[:, ERROR]
        if not any(claim.seen_negative(asked.spots[negative.argmax()]) for claim in claims):
            table[negative, VALUE] = 0
    return table


def _by_fourier(asked: Request) -> Array:
    payoff = asked.contract.claims[0]
    if payoff.terms is None:
        raise ValueError(
            "method='fourier' has no transform for a payoff given as a function; use method='pide'"
        )
    mean, today = (dynamics_of(asked.model, 0, t, Rule(payoff.assets)) for t in (asked.maturity, 0))
    return fourier.evaluate(mean, today, payoff.terms, asked.maturity, asked.spots)


_METHODS = {"pide": pide.evaluate, "fourier": _by_fourier, "monte_carlo": monte_carlo.evaluate}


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
