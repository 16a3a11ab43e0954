"""The derivatives of a value in the model's parameters."""

import dataclasses
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kouext._checks import Array
from kouext.contracts import Claim
from kouext.errors import AccuracyWarning
from kouext.lowering import dynamics_of
from kouext.model import KouModel
from kouext.parameters import leaves
from kouext.pricing import cost, price
from kouext.pricing.pide import schedule
from kouext.pricing.pide.layout import widths
from kouext.pricing.quote import ERROR, VALUE
from kouext.pricing.request import Request, refuse, request, surveyed

# A bump, as a share of its parameter's scale. On fixed grids only rounding asks for a large one,
# and it may move the spot by no more than a small share of an axis's width.
_BUMP, _LEAST_BUMP, _SHARE_OF_WIDTH = 1e-6, 1e-9, 1e-4
_LEAST_SCALE = 1e-4  # Of a parameter whose scale is its distance from an open end.
_BUDGETS = 3  # The work allowed for all bumps, in budgets of one price.
_RARE = 0.02  # Axes leave room for jumps of at least this chance, whose bumps would matter.


def sensitivities(
    model: KouModel,
    payoff: Claim,
    maturity: float | None = None,
    spot: ArrayLike | None = None,
    *,
    exercise: str | Sequence[float] = "european",
    tol: float | None = None,
    method: str = "pide",
) -> dict[str, Any]:
    """The derivative of the value in each parameter, per unit and with the others fixed.

    The keys are those of ``model.parameters()``, so ``"rho"`` is the correlation. The arguments are
    those of `price`, and `tol` is that of the value. The grids that meet it are used unchanged for
    every bumped model, so refinement adds no noise.

    Examples
    --------
    >>> from kouext import Put
    >>> model = KouModel(sigma=(0.12, 0.15), rho=0.3, rate=0.05)
    >>> risk = sensitivities(model, Put(100), maturity=1, spot=(100, 100))
    >>> round(risk["rho"], 2)
    1.44
    """
    asked = request(model, payoff, maturity, spot, exercise, tol, method)
    slopes, error = evaluate(asked)
    if message := price.shortfall(error, asked.tol):
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return {
        path: slope.reshape(asked.shape) if asked.shape else float(slope[0])
        for path, slope in slopes.items()
    }


def evaluate(asked: Request) -> tuple[dict[str, Array], Array]:
    """The derivatives at each spot, and the error of the value. It warns of nothing."""
    if asked.method == "monte_carlo":
        raise ValueError(
            "method='monte_carlo' is too noisy for sensitivities; use method='pide' or 'fourier'"
        )
    asked = dataclasses.replace(asked, legs=surveyed(asked.contract, asked.model, idle=True))
    refuse(asked.method, asked.legs)
    model, paths = asked.model, list(asked.model.parameters())
    values, error = np.zeros((1 + len(paths), len(asked.spots))), np.zeros(len(asked.spots))
    if not asked.maturity or not len(asked.spots):
        return dict(zip(paths, values[1:], strict=True)), error

    if asked.method == "fourier":
        values[0], error = price.evaluate(asked)[:, [VALUE, ERROR]].T
        models, steps = _bumped(model, max(_BUMP, math.sqrt((error / asked.size).max())))
        for k, bumped in enumerate(models, 1):
            dynamics = dynamics_of(bumped, 0, asked.maturity)
            values[k] = price.evaluate(dataclasses.replace(asked, model=bumped, dynamics=dynamics))[
                :, VALUE
            ]
    else:
        narrowest = min(widths(asked.dynamics, asked.maturity)) / asked.maturity
        models, steps = _bumped(model, min(max(_SHARE_OF_WIDTH * narrowest, _LEAST_BUMP), _BUMP))
        budget = _BUDGETS * cost.BUDGET / len(values)
        for rows, refinement in schedule.refine(asked, _roomy(model, asked.maturity), budget):
            values[:, rows] += refinement.values([model, *models])
            error[rows] += refinement.error
    slopes = (values[1:] - values[0]) / np.array(steps)[:, None]
    return dict(zip(paths, slopes, strict=True)), error


def _bumped(model: KouModel, share: float) -> tuple[list[KouModel], list[float]]:
    """A model with each parameter moved up, or down from the top of its range, and the steps."""
    models, steps = [], []
    for path, value, allowed in leaves(model):
        scale = max(value - allowed.low, _LEAST_SCALE) if allowed.open else max(abs(value), 1)
        step = share * scale if value + share * scale <= allowed.high else -share * scale
        models.append(model.replace({path: value + step}))
        steps.append(value + step - value)
    return models, steps


def _roomy(model: KouModel, maturity: float) -> KouModel:
    """The model with its rare jumps made common enough that the axes leave room for them."""
    changes = {}
    for path, value in model.parameters().items():
        if ".intensity" in path:
            changes[path] = max(value, _RARE / maturity)
        elif path.endswith("p_up"):
            changes[path] = min(max(value, _RARE), 1 - _RARE)
    return model.replace(changes)
