"""`price`: one entry point for the three methods."""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kouext import fourier, monte_carlo, pide
from kouext._checks import Array
from kouext.contracts import Claim
from kouext.engines.paths import at_maturity
from kouext.engines.request import Request
from kouext.engines.results import COLUMNS, ERROR, VALUE
from kouext.errors import AccuracyWarning, ConvergenceError
from kouext.lowering import LevyQuadrature, dynamics_of
from kouext.model import KouModel
from kouext.pide import cost
from kouext.pricing.quote import Quote, from_table
from kouext.pricing.request import METHODS, request

_DOUBT = 3  # A value more errors than this below zero is surely negative.


def price(
    model: KouModel,
    payoff: Claim,
    maturity: float | None = None,
    spot: ArrayLike | None = None,
    *,
    exercise: str | Sequence[float] = "european",
    tol: float | None = None,
    rtol: float | None = None,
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
        digitals, early exercise, barriers, notes, infinite activity and leverage, and 1e-3 for
        Monte Carlo.
    rtol
        In place of `tol`: the error wanted as a share of the contract's size at each spot.
    method
        ``"pide"``, or one of the independent checks ``"fourier"`` and ``"monte_carlo"``.
        ``"auto"`` takes Fourier where that is quicker, else the PIDE; the quote says which.
    seed
        For Monte Carlo: an integer, or a NumPy `Generator` or `SeedSequence`.
    threads
        For the kernels. None uses the cores at hand on grids large enough to gain.

    Warns
    -----
    AccuracyWarning
        If `tol` is out of reach. The quote is then the best found, and its `error` is above `tol`.

    Examples
    --------
    >>> from kouext import Put
    >>> model = KouModel(sigma=(0.12, 0.15), rho=0.3, rate=0.05)
    >>> quote = price(model, Put(100), maturity=1, spot=(100, 100), tol=1e-5)
    >>> round(quote.value, 4), quote.error <= 1e-5
    (2.2468, True)
    """
    asked = request(model, payoff, maturity, spot, exercise, tol, method, seed, threads, rtol=rtol)
    table, used = with_method(asked)
    if message := shortfall(table[:, ERROR], asked.tol):
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return from_table(table.reshape(*asked.shape, COLUMNS), used)


def with_method(asked: Request, by_pide: Callable[[], Array] | None = None) -> tuple[Array, str]:
    """The table of `evaluate`, and the method that gave it, which is chosen here for "auto".

    `by_pide` gives the PIDE's table from solves that have already been made.
    """
    if asked.method == "auto":
        if (table := _by_quick_fourier(asked)) is not None:
            return _checked(asked, table), "fourier"
        asked = dataclasses.replace(asked, method="pide")
    if by_pide and asked.method == "pide":
        return _checked(asked, by_pide()), "pide"
    return evaluate(asked), asked.method


def evaluate(asked: Request) -> Array:
    """The table of results, with a row for each spot. It warns of nothing."""
    if not len(asked.spots):
        return np.zeros((0, COLUMNS))
    if not asked.maturity:
        return at_maturity(asked.contract, asked.spots, asked.model)
    return _checked(asked, _METHODS[asked.method](asked))


def _checked(asked: Request, table: Array) -> Array:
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


def for_bumps(asked: Request, count: int) -> Request:
    """The request for so many prices of nearby models, all by one method."""
    if asked.method == "auto":
        quick = _by_quick_fourier(asked, count) is not None
        asked = dataclasses.replace(asked, method="fourier" if quick else "pide")
    return dataclasses.replace(asked, exact=True)  # Differences need the digits beyond `tol`.


def _by_quick_fourier(asked: Request, count: int = 1) -> Array | None:
    """Fourier's table, if it is complete and `count` of them are quicker than the PIDE."""
    if asked.features & METHODS["fourier"] or asked.contract.payoff.terms is None:
        return None
    if not asked.maturity or not len(asked.spots):
        return None
    share = float((asked.tol / asked.size).min())
    allowance = cost.fourier_nodes(asked.legs[0].needs, asked.dynamics, share) / count
    with contextlib.suppress(fourier.BudgetError):
        table = _by_fourier(asked, allowance)
        if np.isfinite(table).all() and (table[:, ERROR] <= asked.tol).all():
            return table
    return None


def _by_fourier(asked: Request, allowance: float | None = None) -> Array:
    payoff = asked.contract.payoff
    if payoff.terms is None:
        raise ValueError(
            "method='fourier' has no transform for a payoff given as a function; use method='pide'"
        )
    mean, today = (
        dynamics_of(asked.model, 0, t, LevyQuadrature(payoff.assets)) for t in (asked.maturity, 0)
    )
    times = asked.maturities
    times = np.full(len(asked.spots), asked.maturity) if times is None else times
    return fourier.evaluate(
        mean,
        today,
        payoff.terms,
        times,
        asked.spots,
        asked.tol,
        exact=asked.exact,
        allowance=allowance,
    )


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
        f"{error[worst]:.3g}. Ask for a larger tol or rtol, or check with another method"
    )
