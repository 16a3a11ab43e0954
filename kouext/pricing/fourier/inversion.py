"""From a request to its table: spots in groups, contours within the budget, and the sum."""

import numpy as np

from kouext._checks import Array
from kouext.payoffs import _Option
from kouext.pricing.fourier import contour, quadrature
from kouext.pricing.fourier.terms import CASH, Term, decompose
from kouext.pricing.quote import COLUMNS, DELTA1, ERROR, THETA, VALUE
from kouext.pricing.request import Request

_TARGETS = (1e-16, 1e-12, 1e-9)  # Shares of the contract's size. The first within budget is used.
_BUDGET = 200_000_000  # Nodes for a group of spots, worth some 15 s.
_GROUP = 128
_LOG_ZERO = -1e9  # Finite, so that a leg of zero to the power zero is 1.
_DOUBT = 1e-4  # A Greek with a larger error, in units of the contract's size, is withheld.


def evaluate(asked: Request) -> Array:
    """The table of results, with a row for each spot."""
    payoff = asked.payoff
    if not isinstance(payoff, _Option):
        raise ValueError(
            "method='fourier' has no transform for a payoff given as a function; use method='pide'"
        )
    weights = np.abs(payoff._weights) / payoff.fixings
    legs = np.column_stack([np.full(len(asked.spots), abs(payoff.strike)), asked.spots * weights])
    unit = np.where(legs.any(axis=1), legs.max(axis=1), 1)[:, None]
    values, errors = np.zeros((2, len(legs), THETA + 1))
    with np.errstate(all="ignore"):  # Bounds are infinite outside the strip.
        logs = np.maximum(np.log(legs / unit), _LOG_ZERO)
        cells = np.round(logs - np.median(logs, axis=0))
        _, labels = np.unique(
            np.column_stack([cells, legs.any(axis=1)]), axis=0, return_inverse=True
        )
        order = np.argsort(labels.ravel(), kind="stable")
        for near in np.split(order, np.flatnonzero(np.diff(labels.ravel()[order])) + 1):
            terms = decompose(payoff)
            if payoff._digital and not legs[near].any():  # A tie for ever.
                terms = [Term(float(payoff(0, 0)), 0, CASH)]
            for group in np.split(near, range(_GROUP, len(near), _GROUP)):
                values[group], errors[group] = _price(asked, terms, logs[group])

        # Tiny legs magnify the errors of their Greeks, and at zero a Greek may not exist.
        unsure = ~(errors <= _DOUBT * np.maximum(np.abs(values), 1))
        values[:, DELTA1:][unsure[:, DELTA1:]] = np.nan
        size = np.ones_like(unit) if payoff._digital else unit
        table = np.empty((len(legs), COLUMNS))
        table[:, :ERROR] = values * size
        for k in (0, 1):
            for n in (1, 2):
                table[:, :ERROR] *= np.where(quadrature.ORDERS[:, k + 1] >= n, weights[k] / unit, 1)
        table[:, ERROR] = errors[:, VALUE] * size[:, 0]
    return table


def _price(asked: Request, terms: list[Term], logs: Array) -> Array:
    """Values and errors, in units of the largest leg, for spots that share their nodes."""
    model, maturity = asked.model, asked.maturity
    for target in _TARGETS:
        pending, contours, closed = list(terms), [], []
        while pending:
            term = pending.pop()
            if term.others:
                contours.append(contour.choose(model, maturity, term, logs, target))
                pending += term.residues(contours[-1].crossed)
            else:
                closed.append(term)
        # A node on a single line shares no table with others, and each clock adds a product.
        nodes = sum(c.nodes * (1 if len(c.crossed) == 2 else 4) for c in contours)
        if nodes * (1 + len(model.jumps) / 10) <= _BUDGET:
            parts = [quadrature.integrate(model, maturity, c, logs) for c in contours]
            parts += [quadrature.closed_form(model, maturity, term, logs) for term in closed]
            return sum(map(np.array, parts), np.zeros((2, len(logs), THETA + 1)))
    if len(logs) > 1:  # Spots on two sides of the strike may each have a cheap contour.
        halves = np.array_split(logs, 2)
        return np.concatenate([_price(asked, terms, half) for half in halves], axis=1)
    raise ValueError(
        f"method='fourier' would need more than its budget of {_BUDGET:,} nodes: there is too "
        f"little diffusion for this payoff with sigma={model.sigma}, rho={model.rho:g} and "
        f"maturity={maturity:g}, against the reach of the jumps and the distance to the strike; "
        "use method='pide'"
    )
