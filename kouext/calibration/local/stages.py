"""The stages of a fit of local volatility.

Puts and calls do not say how much of their skew comes from jumps, and a search for the jumps and
the leverage together does not settle. So the jumps come from a parametric fit, a share of their
intensity is kept, and each asset's leverage supplies the rest of its surface.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from kouext._checks import Array
from kouext.calibration import parametric
from kouext.calibration.black import vanilla_of
from kouext.calibration.comparison import Comparison
from kouext.calibration.local.jumps import is_large, scaled, thinned, within_room
from kouext.calibration.local.knots import first_guess
from kouext.calibration.local.leverage import LeverageFit, Solution
from kouext.calibration.local.surface import Surface
from kouext.calibration.observed import Observed
from kouext.calibration.parametric import Result
from kouext.calibration.quotes import CARRY, Quotes
from kouext.calibration.unknowns import prepare
from kouext.curves import Curve
from kouext.leverage import LEAST, MOST
from kouext.model import Jumps, KouModel
from kouext.parameters import holds

# The share is halved while the misfit is above this multiple of that without jumps, plus this much.
_WORSE, _HARMLESS = 1.5, 0.08
_LEAST_SHARE = 0.05  # Below this, no jumps are kept.


class _Attempt(NamedTuple):
    model: KouModel
    solutions: list[Solution]
    misfit: float  # It is the mean loss of the asset that is fitted worst, with its outliers.


def fit(
    model: KouModel,
    observed: tuple[Observed, ...],
    spot: Array,
    free: list[str] | None,
    curves: Any,
    share: float,
    report: Callable[[float], None],
) -> Result:
    quotes = Quotes(observed, spot, model, rough=True)
    _refuse(model, quotes, share)
    earlier, model = model.leverage, dataclasses.replace(model, leverage=(None, None))
    if free is not None:
        free = [path for path in free if not holds("leverage", path)]
    weights = quotes.weights(model, free or ())
    few = [observed[k] for own in _surfaces(quotes, model, weights) for k in thinned(own)]
    start, paths = prepare(model, few, free, curves)
    if not share:  # Only the forwards could still matter.
        paths = [path for path in paths if not holds("jumps", path)]
        start = dataclasses.replace(start, jumps=())
    first = None
    if any(path.startswith(("jumps", *CARRY)) for path in paths):
        first = parametric.fit(start, Quotes(few, spot, start, rough=True), paths, report)
    model = dataclasses.replace(first.model if first else start, leverage=earlier)

    surfaces = _surfaces(quotes, model, weights)
    for surface in surfaces:
        model = _with_sigma(model, surface, paths)
    for k, jumps in enumerate(model.jumps):
        if any(holds(f"jumps[{k}].intensity", path) for path in paths):
            lowered = within_room(jumps, [*filter(is_large, surfaces)])
            model = model.replace({f"jumps[{k}]": lowered})
    share, (model, solutions, _) = _with_room(model, surfaces, share, report)

    residuals, final, outliers = np.zeros(len(observed)), np.zeros(len(observed)), []
    for surface, solution in zip(surfaces, solutions, strict=True):
        residuals[surface.places], final[surface.places] = solution.residuals, solution.weights
        outliers += surface.places[surface.used & (solution.weights == 0)].tolist()
    fitted = [surface.asset for surface in surfaces]
    if rest := np.flatnonzero(~np.isin(quotes.options.asset, fitted)).tolist():
        others = Quotes([observed[k] for k in rest], spot, model)  # All their weights are 0.
        residuals[rest] = Comparison(others, model).residuals

    def remaining(found: Sequence[str]) -> tuple[str, ...]:
        gone = [f"sigma[{k}]" for k in fitted] + ["jumps"] * (not share)
        return tuple(path for path in found if not any(holds(x, path) for x in gone))

    limited = [
        f"leverage[{k}][{j}][{i}]"
        for k in fitted
        for j, row in enumerate(model.leverage[k].values)
        for i, value in enumerate(row)
        if value in (LEAST, MOST)
    ]
    return Result(
        model,
        tuple(sorted(outliers)),
        remaining(first.undetermined if first else paths),
        all(solution.converged for solution in solutions),
        residuals,
        final,
        tuple(f"leverage[{k}]" for k in fitted),
        quotes.inside(model, residuals, np.zeros(0)),
        (*remaining(first.on_limits if first else ()), *limited),
        share,
    )


def _refuse(model: KouModel, quotes: Quotes, share: float) -> None:
    vanillas = set(quotes.vanillas)
    for k, quote in enumerate(quotes.observed):
        if k not in vanillas and not vanilla_of(quote.payoff):
            raise ValueError(
                f"local=True fits only puts and calls on one asset, but observed[{k}] is "
                f"{quote.payoff!r}. Fit the leverage without it; then fit rho to it, with "
                "calibrate(fit.model, ..., free=['rho'])"
            )
        if quote.exercise != "european":
            raise ValueError(
                f"local=True fits only European options, but observed[{k}] has early exercise. "
                "read_chain(..., exercise='american') turns such quotes into European ones"
            )
    for k, jumps in enumerate(model.jumps):
        if share and not isinstance(jumps, Jumps):
            raise ValueError(
                f"local=True fits a leverage, which cannot be combined with {type(jumps).__name__} "
                f"(jumps[{k}]); start from a model with Jumps, or make a parametric fit"
            )


def _surfaces(quotes: Quotes, model: KouModel, weights: Array) -> list[Surface]:
    assets = np.unique(quotes.options.asset[weights > 0]).astype(int).tolist()
    return [Surface(quotes, model, asset, weights) for asset in assets]


def _with_sigma(model: KouModel, surface: Surface, paths: list[str]) -> KouModel:
    """A free sigma only sets the unit of the leverage. It becomes a typical implied volatility."""
    path, sigma = f"sigma[{surface.asset}]", model.sigma[surface.asset]
    if any(holds(path, other) for other in paths):
        return model.replace({path: max(round(float(np.median(surface.at_the_money)), 2), 0.01)})
    if not min(sigma.values if isinstance(sigma, Curve) else [sigma]):
        raise ValueError(
            f"{path} is 0 and not free, so there is no diffusion for a leverage to scale"
        )
    return model


def _with_room(
    model: KouModel, surfaces: list[Surface], share: float, report: Callable[[float], None]
) -> tuple[float, _Attempt]:
    """The fit with this share of the jumps, or with a lower one if the quotes leave no room."""
    attempt = _attempt(model, surfaces, share, report)
    if attempt.misfit <= _HARMLESS or not attempt.model.jumps:
        return share, attempt
    without = _attempt(model, surfaces, 0, report)
    while attempt.misfit > max(_WORSE * without.misfit, _HARMLESS):
        share = halved(share)
        attempt = _attempt(model, surfaces, share, report) if share else without
    return share, attempt


def halved(share: float) -> float:
    return share / 2 if share / 2 >= _LEAST_SHARE else 0.0


def _attempt(
    model: KouModel, surfaces: list[Surface], share: float, report: Callable[[float], None]
) -> _Attempt:
    model, solutions, misfits = scaled(model, share), [], []
    for surface in surfaces:
        start = _with_leverage(model, surface.asset, first_guess(model, surface))
        solutions.append(solution := LeverageFit(start, surface).solve(report))
        model = _with_leverage(model, surface.asset, solution.leverage)
        misfits.append(solution.misfit)
    return _Attempt(model, solutions, max(misfits))


def _with_leverage(model: KouModel, asset: int, leverage: Any) -> KouModel:
    pair: Any = [leverage if k == asset else own for k, own in enumerate(model.leverage)]
    return dataclasses.replace(model, leverage=pair)
