"""The fit of a model's parameters, and the `Result` that it shares with the fit of a leverage."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kouext._checks import Array
from kouext.calibration.comparison import Comparison
from kouext.calibration.quotes import Quotes, over_median
from kouext.calibration.search import LEAST_OUTLIER, Search
from kouext.calibration.unknowns import Unknowns
from kouext.model import KouModel

# The Jacobian is differenced with the first step if it has ten digits, or the second for the PIDE.
_EXACT_STEP, _NOISY_STEP = 1e-5, 1e-3


class Result(NamedTuple):
    """What a `Fit` is made of."""

    model: KouModel
    outliers: tuple[int, ...]
    undetermined: tuple[str, ...]
    converged: bool
    residuals: Array
    weights: Array
    moving: tuple[str, ...]
    inside: float
    on_limits: tuple[str, ...]
    jump_share: float = 1.0


def fit(
    start: KouModel, quotes: Quotes, paths: list[str], report: Callable[[float], None]
) -> Result:
    weights = over_median(quotes.weights(start, paths) * quotes.trust(start))
    found = Search(start, quotes, weights, paths, report).run()
    at = found.at
    left_out = (found.weights == 0) & [quote.weight > 0 for quote in quotes.observed]
    return Result(
        at.model,
        tuple(np.flatnonzero(left_out & (np.abs(at.residuals) > LEAST_OUTLIER)).tolist()),
        tuple(path for path in paths if path not in found.paths),
        found.converged,
        at.residuals,
        found.weights,
        tuple(found.inside),
        quotes.inside(at.model, at.residuals, at.vegas),
        tuple(path for path in found.paths if path not in found.inside),
    )


def response(quotes: Quotes, model: KouModel, weights: Array, moving: tuple[str, ...]) -> Array:
    """The derivatives of the moving parameters in the observed numbers, (paths, quotes).

    The gradient Jᵀ W² r stays 0 as the quotes move. Its derivative in the parameters is
    Jᵀ W² J, and what the curvature of the residuals adds where they are not 0.
    """
    at, unknowns = Comparison(quotes, model), Unknowns(model, moving)
    paths, u, squares = unknowns.paths, unknowns.of(model), np.square(weights)
    jacobian, scales = at.jacobian(paths), unknowns.scales(u)
    hessian = jacobian.T @ (squares[:, None] * jacobian)
    size = _EXACT_STEP if quotes.smooth else _NOISY_STEP
    for k, step in enumerate(np.where(u + size < unknowns.bounds[1], size, -size)):
        near = Comparison(quotes, unknowns.model(model, u + step * np.eye(len(u))[k]))
        moved = near.jacobian(paths)
        moved[quotes.others] *= (at.vegas / near.vegas)[:, None]  # They weigh the quotes too.
        hessian[:, k] += (squares * at.residuals) @ (moved - jacobian) / (step * scales[k])
    pulls = jacobian.T * squares * at.per_quote()
    # In the coordinates of the search, all parameters are of one size.
    inverse = np.outer(scales, scales) * np.linalg.pinv(np.outer(scales, scales) * hessian)
    derivatives: Array = -inverse @ pulls
    return derivatives
