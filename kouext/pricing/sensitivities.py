"""The derivatives of a value in the model's parameters."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kouext import _checks as check
from kouext import lowering
from kouext._checks import Array
from kouext.contracts import Claim
from kouext.engines.request import Request, surveyed
from kouext.engines.results import COLUMNS, ERROR, VALUE
from kouext.errors import AccuracyWarning
from kouext.model import KouModel
from kouext.parameters import Bump, Node, holds, leaves, nodes, under
from kouext.pide import cost, schedule
from kouext.pide.domain import widths
from kouext.pide.sensitivities import SensitiveRefinement, by_adjoint
from kouext.pricing import price
from kouext.pricing.quote import Quote, from_table
from kouext.pricing.request import refuse, request

# A bump is a share of its parameter's scale. The grids are the same for every bump, so it need only
# be large enough to stand out from rounding. It may move the forward by a small share of an axis.
_BUMP, _LEAST_BUMP, _SHARE_OF_WIDTH = 1e-6, 1e-9, 1e-4
_LEAST_SCALE = 1e-4  # A scale that is the distance from an open end of a range is at least this.
_BUDGETS = 3  # All bumps together may take this many times the work allowed for one price.
_RARE = 0.02  # Axes leave room for jumps of at least this chance, whose bumps would matter.


def sensitivities(
    model: KouModel,
    payoff: Claim,
    maturity: float | None = None,
    spot: ArrayLike | None = None,
    *,
    exercise: str | Sequence[float] = "european",
    tol: float | None = None,
    rtol: float | None = None,
    method: str = "pide",
    parameters: Iterable[str] | None = None,
) -> dict[str, Any]:
    """The derivative of the value in each parameter, per unit and with the others fixed.

    The keys are those of ``model.parameters()``, so ``"rho"`` is the correlation. With `parameters`
    they are only those at or below these paths, as ``["sigma", "jumps[0]"]``. The other arguments
    are those of `price`, and `tol` or `rtol` is that of the value.

    Examples
    --------
    >>> from kouext import Put
    >>> model = KouModel(sigma=(0.12, 0.15), rho=0.3, rate=0.05)
    >>> risk = sensitivities(model, Put(100), maturity=1, spot=(100, 100))
    >>> round(risk["rho"], 2)
    1.44
    """
    asked = request(model, payoff, maturity, spot, exercise, tol, method, rtol=rtol)
    derivatives, error = evaluate(asked, parameters)
    if message := price.shortfall(error, asked.tol):
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return {
        path: derivative.reshape(asked.shape) if asked.shape else float(derivative[0])
        for path, derivative in derivatives.items()
    }


def with_quote(
    model: KouModel, maturity: float | None = None, **terms: Any
) -> tuple[Quote, dict[str, float]]:
    """What `price` gives at one spot, and the `tabulated` sensitivities, from the same solves."""
    asked = request(model, maturity=maturity, **terms)
    table, method, derivatives, error = with_table(asked, tabulated(model))
    if message := price.shortfall(error, asked.tol):
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    quote = from_table(table.reshape(COLUMNS), method)
    return quote, {path: derivative.item() for path, derivative in derivatives.items()}


def with_table(
    asked: Request, parameters: Iterable[str]
) -> tuple[Array, str, dict[str, Array], Array]:
    """The results of `price.with_method` and of `evaluate`, from the same solves of the PIDE."""
    found = _solve(asked, parameters)
    table, method = price.with_method(asked, found.table)
    return table, method, found.derivatives, np.maximum(table[:, ERROR], found.error)


def evaluate(
    asked: Request, parameters: Iterable[str] | None = None
) -> tuple[dict[str, Array], Array]:
    """The derivatives at each spot, and the error of the value. It warns of nothing."""
    found = _solve(asked, parameters)
    return found.derivatives, found.error


class _Solved(NamedTuple):
    derivatives: dict[str, Array]
    error: Array
    table: Callable[[], Array] | None  # If the PIDE was solved, this reads the values and Greeks.


def _solve(asked: Request, parameters: Iterable[str] | None) -> _Solved:
    if asked.method == "monte_carlo":
        raise ValueError(
            "method='monte_carlo' is too noisy for sensitivities; use method='pide' or 'fourier'"
        )
    model = asked.model
    wanted = leaves(model) if parameters is None else _selected(model, parameters)
    asked = dataclasses.replace(asked, legs=surveyed(asked.contract, model, idle=True))
    refuse(asked)
    singular = _without_derivative(model)
    movable = [leaf for leaf in wanted if leaf.path not in singular]
    asked = price.for_bumps(asked, 1 + len(movable))
    table = None
    if not len(asked.spots):
        derivatives, error = np.zeros((len(movable), 0)), np.zeros(0)
    elif not asked.maturity:
        derivatives, error = _of_fixed_payments(asked, movable), np.zeros(len(asked.spots))
    elif asked.method == "fourier":
        derivatives, error = _by_fourier(asked, movable)
    else:
        derivatives, error, table = _by_pide(
            asked, movable, _widest(model, movable, asked.maturity)
        )
    found = {leaf.path: derivative for leaf, derivative in zip(movable, derivatives, strict=True)}
    unknown = np.full(len(asked.spots), np.nan)
    return _Solved({leaf.path: found.get(leaf.path, unknown) for leaf in wanted}, error, table)


def tabulated(model: KouModel) -> list[str]:
    """The paths whose sensitivities the commands list. A leverage has too many values for that."""
    return list(model.replace({"leverage": (None, None)}).parameters())


def _selected(model: KouModel, parameters: Any) -> list[Node]:
    if not isinstance(parameters, Iterable):
        raise TypeError(f"parameters must be a list of paths, as ['sigma'], got {parameters!r}")
    paths = [parameters] if isinstance(parameters, str) else list(parameters)
    known = {node.path for node in nodes(model) if node.path and node.value is not None}
    for path in paths:
        if not isinstance(path, str) or path not in known:
            raise ValueError(check.unknown("parameter", path, model.parameters()))
    return under(model, paths)


def _without_derivative(model: KouModel) -> set[str]:
    """The VG or NIG parameters of an asset that does not jump, where no derivative exists."""
    return {
        f"jumps[{j}].{name}[{k}]"
        for j, jumps in enumerate(model.jumps)
        for k, sigma in enumerate(getattr(jumps, "sigma", ()))
        for name in ("sigma", "theta")
        if not sigma
    }


def _of_fixed_payments(asked: Request, wanted: list[Node]) -> Array:
    """The derivatives if every event is today. Only the discounting of late payments is left."""
    own, derivatives = price.evaluate(asked)[:, VALUE], np.zeros((len(wanted), len(asked.spots)))
    for k, bump in enumerate(_bumps(wanted, _BUMP)):
        if holds("rate", bump.path):
            bumped = dataclasses.replace(asked, model=bump.of(asked.model))
            derivatives[k] = (price.evaluate(bumped)[:, VALUE] - own) / bump.step
    return derivatives


def _by_fourier(asked: Request, wanted: list[Node]) -> tuple[Array, Array]:
    own, error = price.evaluate(asked)[:, [VALUE, ERROR]].T
    share, derivatives = max(_BUMP, math.sqrt((error / asked.size).max())), []
    bumps = _bumps(wanted, share)
    for bump, model in zip(bumps, lowering.bumped(asked.model, asked.maturity, bumps), strict=True):
        bumped = dataclasses.replace(
            asked, model=model, dynamics=lowering.dynamics_of(model, 0, asked.maturity)
        )
        derivatives.append((price.evaluate(bumped)[:, VALUE] - own) / bump.step)
    return np.reshape(derivatives, (len(wanted), len(own))), error


def _by_pide(
    asked: Request, wanted: list[Node], widest: KouModel
) -> tuple[Array, Array, Callable[[], Array]]:
    narrowest = min(widths(asked.dynamics, asked.maturity)) / asked.maturity
    bumps = _bumps(wanted, min(max(_SHARE_OF_WIDTH * narrowest, _LEAST_BUMP), _BUMP))
    budget, spots = cost.BUDGET, len(asked.spots)
    if not all(by_adjoint(leg.needs, asked.model, spots, len(bumps)) for leg in asked.legs):
        budget *= min(_BUDGETS / (1 + len(bumps)), 1)
    derivatives, error = np.zeros((len(bumps), spots)), np.zeros(spots)
    make = functools.partial(SensitiveRefinement, widest=widest, bumps=bumps)
    parts = []
    for rows, refinement in schedule.refine(asked, make, budget):
        derivatives[:, rows] += refinement.sensitivities() if bumps else 0
        error[rows] += refinement.error
        refinement.release()
        parts.append((rows, refinement))
    return derivatives, error, functools.partial(schedule.results, asked, parts)


def _bumps(wanted: list[Node], share: float) -> list[Bump]:
    """Each parameter moves up, or down from the top of its range."""
    bumps = []
    for path, value, allowed in wanted:
        scale = max(value - allowed.low, _LEAST_SCALE) if allowed.open else max(abs(value), 1)
        step = share * scale if value + 2 * share * scale <= allowed.high else -share * scale
        bumps.append(Bump(path, value, value + step - value))
    return bumps


def _widest(model: KouModel, parameters: list[Node], maturity: float) -> KouModel:
    """The model with its rare jumps made common enough that the axes leave room for them.

    Longer axes cost further levels, so only jumps whose chance is among `parameters` get room.
    """
    changes = {}
    for path, value, _ in parameters:
        if (".intensity" in path or path.endswith(".C")) and value < _RARE / maturity:
            changes[path] = _RARE / maturity
        elif path.endswith("p_up") and not _RARE <= value <= 1 - _RARE:
            changes[path] = min(max(value, _RARE), 1 - _RARE)
    return model.replace(changes) if changes else model
