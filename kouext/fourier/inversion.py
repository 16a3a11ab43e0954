"""Prices a contract: groups its spots, chooses contours within a budget, and sums the terms."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kouext._checks import Array
from kouext.dynamics import Dynamics
from kouext.engines import groups
from kouext.engines.results import COLUMNS, DELTA1, DELTAS, ERROR, GAMMA_ASSETS, GAMMAS, VALUE
from kouext.fourier import contour, quadrature
from kouext.fourier.quadrature import ORDERS
from kouext.fourier.terms import ASSETS, CASH, Term, decompose
from kouext.shapes.shape import Terms

# These errors, as shares of the contract's size, are tried in turn until one fits the budget.
_TARGETS = (1e-16, 1e-12, 1e-9)
_BUDGET = 200_000_000  # A group of spots may take this many nodes, which is some 15 s.
_SPARE_BUDGET = 2_000_000  # Under infinite activity, digits beyond the tolerance may take this.
_LAST_TARGET = 1e-6  # Under infinite activity, this target too is tried before a refusal.
_ERROR_IN_TARGETS = 128  # The errors of all a payoff's contours add up to at most so many targets.
_STRIP_TARGETS = 8  # A strip may err by so many targets, which is less than a contour may.
_PLANNING_COST = 25_000  # Choosing a group's contours costs as much as this many nodes.
# A strip serves legs down to exp(-4) of the largest. The Greeks of a smaller leg need a line that
# crosses more poles.
_STRIP_REACH = 4
_LONE_NODE_COST = 4  # A node on a single line shares no table with others.
_SOURCE_COST = 0.1  # Each source of jumps adds a product at every node.
# The logs of a group's legs differ by at most this. A contour must suit all its spots, so a wider
# group would need more nodes.
_GROUP_WIDTH = 1.0
_GROUP_SIZE = 128  # This bounds the tables of phases, which have a column for each spot.
_LOG_ZERO = -1e9  # It is finite, so that a leg of zero to the power zero is 1.
DOUBT = 1e-4  # A Greek with a larger error, in units of the contract's size, is withheld.


class BudgetError(ValueError):
    """The price would take too many nodes."""


class _Task(NamedTuple):
    dynamics: Dynamics
    today: Dynamics
    summands: list[Term]
    targets: list[tuple[float, float]]  # They are tried in turn, each with its budget.
    split: bool  # If so, spots that exceed the budget together are tried apart.


def evaluate(
    dynamics: Dynamics,
    today: Dynamics,
    terms: Terms,
    maturities: Array,
    spots: Array,
    tol: Array,
    *,
    exact: bool,
    allowance: float | None = None,
) -> Array:
    """The table (spots, COLUMNS) of a European option, with a positive maturity for each spot.

    `dynamics` are the means until each of those, and `today` gives theta. If `exact`, it works on
    past `tol`. An `allowance` of nodes, for all spots together, takes the place of the budget.
    """
    weights = np.abs(terms.weights) / terms.fixings
    legs = np.column_stack([np.full(len(spots), abs(terms.strike)), spots * weights])
    unit = np.where(legs.any(axis=1), legs.max(axis=1), 1)[:, None]
    size = np.ones_like(unit) if terms.digital else unit
    needed = tol / size.ravel() / _ERROR_IN_TARGETS
    values, errors = np.zeros((2, len(legs), len(ORDERS)))
    with np.errstate(all="ignore"):  # Bounds are infinite outside the strip.
        logs = np.maximum(np.log(legs / unit), _LOG_ZERO)
        batches = [
            near[first : first + _GROUP_SIZE]
            for near in groups.nearby(logs, _GROUP_WIDTH)
            for first in range(0, len(near), _GROUP_SIZE)
        ]
        whole, moving = decompose(terms), logs[:, ASSETS][:, weights > 0]
        for group in batches:
            summands = whole
            # If all legs are 0, the underlying stays at the strike, where a digital call pays.
            if terms.digital and not legs[group].any():
                summands = [Term(float(terms.sign > 0), 0, CASH)]
            targets = _targets(dynamics, moving[group].min(), needed[group].min(), exact)
            if allowance is not None:
                (finest, _), *_ = targets
                targets = [(finest, min(allowance / len(batches) - _PLANNING_COST, _BUDGET))]
            task = _Task(dynamics, today, summands, targets, split=allowance is None)
            values[group], errors[group] = _price(task, maturities[group], logs[group])

        # Tiny legs magnify the errors of their Greeks, and at zero a Greek may not exist.
        unsure = ~(errors <= DOUBT * np.maximum(np.abs(values), 1))
        values[:, DELTA1:][unsure[:, DELTA1:]] = np.nan

        # Values are scaled back to money, and derivatives in the legs become those in the spots.
        values *= size
        leg_per_spot = weights / unit
        values[:, DELTAS] *= leg_per_spot
        for assets in GAMMA_ASSETS:  # The factors are applied singly, as a square may overflow.
            values[:, GAMMAS] *= leg_per_spot[:, assets]
        table = np.empty((len(legs), COLUMNS))
        table[:, :ERROR], table[:, ERROR] = values, errors[:, VALUE] * size.ravel()
    return table


def strip_target(lowest: float, highest: float, tol: float | None) -> float | None:
    """What to ask of a strip for this range of strikes, with a spot of 1, if it reaches so far."""
    if not math.exp(-_STRIP_REACH) < lowest <= highest < math.exp(_STRIP_REACH):
        return None
    size = max(highest, 1)
    needed = (tol or 0) / size / _ERROR_IN_TARGETS
    return _STRIP_TARGETS * _finest(-math.log(size), needed)


def _finest(least: float, needed: float) -> float:
    """The first target. The Greeks of a small leg, whose log is `least`, need more digits."""
    return max(_TARGETS[0], min(needed, DOUBT * math.exp(2 * least) / _ERROR_IN_TARGETS))


def _targets(
    dynamics: Dynamics, least: float, needed: float, exact: bool
) -> list[tuple[float, float]]:
    """The targets to try in turn, each with its budget. `least` is the least log of an asset."""
    finest = _finest(least, 0 if exact else needed)
    if dynamics.intensity < math.inf:
        return [(target, _BUDGET) for target in (finest, *(t for t in _TARGETS if t > finest))]
    # Without diffusion each digit may cost ten times the nodes, so digits beyond the tolerance get
    # only a small budget.
    targets = sorted({max(t, finest) for t in (*_TARGETS, needed, _LAST_TARGET)})
    return [(target, _BUDGET if target >= needed else _SPARE_BUDGET) for target in targets]


def _price(task: _Task, maturities: Array, logs: Array) -> Array:
    """Values and errors, in units of the largest leg, for spots that share their nodes."""
    dynamics, today, maturity = task.dynamics, task.today, float(maturities[0])
    for target, budget in task.targets:
        pending, contours, plain, closed = list(task.summands), [], [], []
        while pending:
            term = pending.pop()
            if not term.others:
                closed.append(term)
            elif term.plain and logs[:, [term.lead, *term.others]].min() > -_STRIP_REACH:
                plain.append(term)
                pending += term.beside_strip
            elif (same := maturities == maturity).all():
                contours.append(contour.choose(dynamics, maturity, term, logs, target))
                pending += term.residues(contours[-1].crossed)
            else:  # Only a strip suits several maturities.
                return _apart(task, maturities, logs, same)
        nodes = sum(c.nodes * (1 if c.term.lines == 2 else _LONE_NODE_COST) for c in contours)
        if not nodes or nodes * (1 + _SOURCE_COST * len(dynamics.sources)) <= budget:
            market, bound = (dynamics, today, maturities), _STRIP_TARGETS * target
            parts = [quadrature.integrate(dynamics, today, maturity, c, logs) for c in contours]
            parts += [quadrature.on_strip(*market, term, logs, bound) for term in plain]
            parts += [quadrature.closed_form(*market, term, logs) for term in closed]
            return sum(map(np.array, parts), np.zeros((2, len(logs), len(ORDERS))))
    if task.split and len(logs) > 1:  # Each side of the strike may have a cheap contour.
        return _apart(task, maturities, logs, np.arange(len(logs)) < len(logs) / 2)
    raise BudgetError(
        f"method='fourier' would need more than its budget of {_BUDGET:,} nodes: there is too "
        f"little diffusion for this payoff with sigma={dynamics.sigma}, rho={dynamics.rho:g} and "
        f"maturity={maturity:g}, against the reach of the jumps and the distance to the strike; "
        "use method='pide'"
    )


def _apart(task: _Task, maturities: Array, logs: Array, first: NDArray[np.bool_]) -> Array:
    results = np.empty((2, len(logs), len(ORDERS)))
    for rows in first, ~first:
        results[:, rows] = _price(task, maturities[rows], logs[rows])
    return results
