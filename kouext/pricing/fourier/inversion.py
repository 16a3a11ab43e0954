"""From a contract to its table: spots in groups, contours within the budget, and the sum."""

import numpy as np

from kouext._checks import Array
from kouext.dynamics import Dynamics
from kouext.pricing import groups
from kouext.pricing.fourier import contour, quadrature
from kouext.pricing.fourier.quadrature import ORDERS
from kouext.pricing.fourier.terms import ASSETS, CASH, Term, decompose
from kouext.pricing.quote import COLUMNS, DELTA1, ERROR, VALUE
from kouext.shapes.shape import Terms

_TARGETS = (1e-16, 1e-12, 1e-9)  # Shares of the contract's size. The first within budget is used.
_BUDGET = 200_000_000  # Nodes for a group of spots, worth some 15 s.
_LONE_NODE_COST = 4  # A node on a single line shares no table with others.
_SOURCE_COST = 0.1  # Each source of jumps adds a product at every node.
_GROUP_WIDTH = 1.0  # In log legs. A contour must suit all its spots, so wider groups cost nodes.
_GROUP_SIZE = 128  # Spots. It bounds the tables of phases, which have a column for each.
_LOG_ZERO = -1e9  # Finite, so that a leg of zero to the power zero is 1.
_DOUBT = 1e-4  # A Greek with a larger error, in units of the contract's size, is withheld.


def evaluate(
    dynamics: Dynamics, today: Dynamics, terms: Terms, maturity: float, spots: Array
) -> Array:
    """The table (spots, COLUMNS) of a European option, for a positive maturity.

    `dynamics` are the means until then, and `today` gives theta.
    """
    weights = np.abs(terms.weights) / terms.fixings
    legs = np.column_stack([np.full(len(spots), abs(terms.strike)), spots * weights])
    unit = np.where(legs.any(axis=1), legs.max(axis=1), 1)[:, None]
    values, errors = np.zeros((2, len(legs), len(ORDERS)))
    with np.errstate(all="ignore"):  # Bounds are infinite outside the strip.
        logs = np.maximum(np.log(legs / unit), _LOG_ZERO)
        for near in groups.nearby(logs, _GROUP_WIDTH):
            summands = decompose(terms)
            if terms.digital and not legs[near].any():  # A tie for ever, which pays the call.
                summands = [Term(float(terms.sign > 0), 0, CASH)]
            for group in np.split(near, range(_GROUP_SIZE, len(near), _GROUP_SIZE)):
                values[group], errors[group] = _price(
                    dynamics, today, maturity, summands, logs[group]
                )

        # Tiny legs magnify the errors of their Greeks, and at zero a Greek may not exist.
        unsure = ~(errors <= _DOUBT * np.maximum(np.abs(values), 1))
        values[:, DELTA1:][unsure[:, DELTA1:]] = np.nan

        # Back to money, and from derivatives in the legs to derivatives in the spots.
        size = np.ones_like(unit) if terms.digital else unit
        values *= size
        for leg, weight in zip(ASSETS, weights, strict=True):
            for order in (1, 2):  # One factor at a time, since its square may overflow.
                values *= np.where(ORDERS[:, leg] >= order, weight / unit, 1)
        table = np.empty((len(legs), COLUMNS))
        table[:, :ERROR], table[:, ERROR] = values, errors[:, VALUE] * size.ravel()
    return table


def _price(
    dynamics: Dynamics, today: Dynamics, maturity: float, summands: list[Term], logs: Array
) -> Array:
    """Values and errors, in units of the largest leg, for spots that share their nodes."""
    for target in _TARGETS:
        pending, contours, closed = list(summands), [], []
        while pending:
            term = pending.pop()
            if term.others:
                contours.append(contour.choose(dynamics, maturity, term, logs, target))
                pending += term.residues(contours[-1].crossed)
            else:
                closed.append(term)
        nodes = sum(c.nodes * (1 if c.term.lines == 2 else _LONE_NODE_COST) for c in contours)
        if nodes * (1 + _SOURCE_COST * len(dynamics.sources)) <= _BUDGET:
            parts = [quadrature.integrate(dynamics, today, maturity, c, logs) for c in contours]
            parts += [
                quadrature.closed_form(dynamics, today, maturity, term, logs) for term in closed
            ]
            return sum(map(np.array, parts), np.zeros((2, len(logs), len(ORDERS))))
    if len(logs) > 1:  # Spots on two sides of the strike may each have a cheap contour.
        halves = [
            _price(dynamics, today, maturity, summands, half) for half in np.array_split(logs, 2)
        ]
        return np.concatenate(halves, axis=1)
    raise ValueError(
        f"method='fourier' would need more than its budget of {_BUDGET:,} nodes: there is too "
        f"little diffusion for this payoff with sigma={dynamics.sigma}, rho={dynamics.rho:g} and "
        f"maturity={maturity:g}, against the reach of the jumps and the distance to the strike; "
        "use method='pide'"
    )
