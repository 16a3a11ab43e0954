"""The derivatives of a value in the model's parameters."""

import dataclasses
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kouext import payoffs
from kouext._checks import Array
from kouext.errors import AccuracyWarning
from kouext.model import KouModel
from kouext.pricing import fourier
from kouext.pricing.pide import groups
from kouext.pricing.pide.plan import widths
from kouext.pricing.price import shortfall
from kouext.pricing.quote import ERROR, VALUE
from kouext.pricing.request import Request, request


def sensitivities(
    model: KouModel,
    payoff: payoffs.Payoff,
    maturity: float,
    spot: ArrayLike,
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
    >>> model = KouModel(sigma=(0.12, 0.15), rho=0.3, rate=0.05)
    >>> risk = sensitivities(model, payoffs.Put(100), maturity=1, spot=(100, 100))
    >>> round(risk["rho"], 2)
    1.44
    """
    asked = request(model, payoff, maturity, spot, exercise, tol, method)
    slopes, error = evaluate(asked)
    if message := shortfall(error, asked.tol):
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
    model, paths = asked.model, list(asked.model.parameters())
    values, error = np.zeros((1 + len(paths), len(asked.spots))), np.zeros(len(asked.spots))
    if not asked.maturity or not len(asked.spots):
        return dict(zip(paths, values[1:], strict=True)), error

    if asked.method == "fourier":
        values[0], error = fourier.evaluate(asked)[:, [VALUE, ERROR]].T
        models, steps = _bumped(model, max(1e-6, math.sqrt((error / asked.size).max())))
        for k, bumped in enumerate(models, 1):
            values[k] = fourier.evaluate(dataclasses.replace(asked, model=bumped))[:, VALUE]
    else:
        # On fixed grids only rounding limits the step. It must not move the spot far on its axis.
        narrowest = min(widths(model, asked.maturity)) / asked.maturity
        models, steps = _bumped(model, min(max(1e-4 * narrowest, 1e-9), 1e-6))
        budget = 3 * groups.BUDGET / len(values)
        for rows, refinement in groups.refine(asked, _roomy(model, asked.maturity), budget):
            values[:, rows], error[rows] = refinement.values([model, *models]), refinement.error
    slopes = (values[1:] - values[0]) / np.array(steps)[:, None]
    return dict(zip(paths, slopes, strict=True)), error


def _bumped(model: KouModel, share: float) -> tuple[list[KouModel], list[float]]:
    """A model with each parameter moved up, or down from the top of its range, and the steps."""
    models, steps = [], []
    for path, value in model.parameters().items():
        if path.endswith(("eta_up", "eta_down")):
            step = share * max(value - path.endswith("eta_up"), 1e-4)
        else:
            step = share * max(abs(value), 1)
        try:
            models.append(model.replace({path: value + step}))
        except ValueError:
            step = -step
            models.append(model.replace({path: value + step}))
        steps.append(value + step - value)
    return models, steps


def _roomy(model: KouModel, maturity: float) -> KouModel:
    """The model with its rare jumps made common enough that the axes leave room for them."""
    changes = {}
    for path, value in model.parameters().items():
        if path.endswith("intensity"):
            changes[path] = max(value, 0.02 / maturity)
        elif path.endswith("p_up"):
            changes[path] = min(max(value, 0.02), 0.98)
    return model.replace(changes)
