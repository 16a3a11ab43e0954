"""Risk in the quotes: how a fitted model follows them, and what that does to a trade."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from kouext._checks import Array
from kouext.calibration import parametric
from kouext.calibration.local.leverage import LeverageFit
from kouext.calibration.local.surface import Surface
from kouext.calibration.quotes import Quotes
from kouext.curves import Curve
from kouext.model import KouModel
from kouext.parameters import holds, nodes
from kouext.pricing.vegas import Bucket, Move, VegaMap, parameters_below

POINT = 0.01


class Risk:
    """The derivatives of the `moving` parameters in the quotes, for a fit with these weights.

    If the model is `mirrored`, its second asset is a copy of the first, and follows it.
    """

    def __init__(
        self, quotes: Quotes, model: KouModel, weights: Array, moving: Sequence[str], mirrored: bool
    ) -> None:
        self._quotes, self._model, self._mirrored = quotes, model, mirrored
        self._below = parameters_below(model, list(moving))
        self.paths = [twin for path in moving for twin in self._twins(path)]
        self._local, self._response = {}, np.zeros((0, len(weights)))
        for asset in 0, 1:
            if (path := f"leverage[{asset}]") in moving:
                surface = Surface(quotes, model, asset, weights)
                response = LeverageFit(model, surface).response(surface.weights)
                self._local[path] = surface, response
        if moving and not self._local:
            self._response = parametric.response(quotes, model, weights, tuple(moving))

    def of(self, sensitivities: Mapping[str, float]) -> Array:
        """From a trade's sensitivities to `paths`, its derivative in each observed number."""
        by_path = {
            path: np.array([sum(sensitivities[x] for x in self._twins(leaf)) for leaf in leaves])
            for path, leaves in self._below.items()
        }
        if not self._local:
            return np.ravel([*by_path.values()]) @ self._response
        risk = np.zeros(len(self._quotes.observed))
        for path, (surface, response) in self._local.items():
            risk[surface.places] = response.risk(by_path[path])
        return risk * self._quotes.market_sensitivities(self._model)

    def vega_map(self) -> VegaMap:
        quotes, buckets = self._quotes, []
        if self._local:
            for path, (surface, response) in self._local.items():
                for maturity, shift in zip(
                    np.unique(surface.maturity), response.shifts(), strict=True
                ):
                    moves = self._moves(path, shift)
                    buckets.append(Bucket(surface.asset, float(maturity), moves))
        else:
            shifts = self._response[:, quotes.vanillas] * quotes.per_volatility(self._model)
            for asset, maturity in np.unique(
                np.c_[quotes.options.asset, quotes.maturities], axis=0
            ):
                own = (quotes.options.asset == asset) & (quotes.maturities == maturity)
                moves = self._of_parameters(shifts[:, own].sum(axis=1))
                buckets.append(Bucket(int(asset), float(maturity), moves))
        return VegaMap((float(quotes.spot[0]), float(quotes.spot[1])), tuple(buckets))

    def _of_parameters(self, shift: Array) -> tuple[Move, ...]:
        """The pieces of a curve move as one group, which can be found again after a roll."""
        changes = dict(zip(self._below, shift, strict=True))
        return tuple(
            move
            for path, leaves in self._groups.items()
            for move in self._moves(path, [changes.get(x, 0.0) for x in leaves])
        )

    @cached_property
    def _groups(self) -> dict[str, list[str]]:
        curves = [path for path, term, _ in nodes(self._model) if isinstance(term, Curve)]
        wholes = (next((x for x in curves if holds(x, path)), path) for path in self._below)
        return parameters_below(self._model, list(wholes))

    def _moves(self, path: str, shift: Any) -> tuple[Move, ...]:
        changes = tuple((POINT * np.array(shift)).tolist())
        return tuple(Move(twin, len(changes), 0, changes) for twin in self._twins(path))

    def _twins(self, path: str) -> list[str]:
        return [path, twin_of(path)] if self._mirrored and twin_of(path) != path else [path]


def twin_of(path: str) -> str:
    """The second asset's path for one of the first asset's. Any other path stays as it is."""
    path = re.sub(r"\b(sigma|theta|loadings|leverage)\[0\]", r"\1[1]", path)
    return path.replace(".asset1.", ".asset2.")
