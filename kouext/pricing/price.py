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
from kouext.pricing.quote import COLUMNS, ERROR, VALUE, Quote, from_table, of_payoff
from kouext.pricing.request import Request, request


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
    """The value and Greeks of an option, to a tolerance."""
    asked = request(model, payoff, maturity, spot, exercise, tol, method, seed, threads)
    table = evaluate(asked)
    if message := shortfall(table[:, ERROR], asked.tol):
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return from_table(table.reshape(*asked.shape, COLUMNS), asked.method)


def evaluate(asked: Request) -> Array:
    """The table of results, with a row for each spot. It warns of nothing."""
    import importlib

    if asked.maturity == 0 or not len(asked.spots):
        return of_payoff(asked.payoff, asked.spots)
    table: Array = importlib.import_module(f"kouext.pricing.{asked.method}").evaluate(asked)
    if not np.isfinite(table[:, [VALUE, ERROR]]).all():
        raise ConvergenceError("the value is not finite")
    if isinstance(asked.payoff, payoffs._Option):
        table[:, VALUE] = np.maximum(table[:, VALUE], 0)
    return table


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
