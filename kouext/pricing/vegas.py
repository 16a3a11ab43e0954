"""Turns a trade's sensitivities to a fitted model's parameters into vegas by asset and expiry.

A `VegaMap` records how the fitted parameters move when all implied volatilities of one expiry rise
by a point and the model is fitted again. It is small, immutable and picklable, and needs neither
the quotes nor the calibration. It comes from ``fit.vega_map`` (a `Fit` is a `Fitted`), or with
the model from ``inputs.model_file.read_fitted(path, today)``, which rolls both to that day.
``save_model(fit, path)`` writes it to the model file.

    vega_map = vega_map.rolled(days)  # Only if you roll the model yourself, by so many days.
    by_path = sensitivities(model, trade, ..., parameters=vega_map.paths)
    vegas = vega_map(model, by_path)  # It is a dict with the keys `vega_map.expiries`.

The sensitivities may be arrays, with an entry for each trade or spot. For many calls with one
model, ``paths, matrix = vega_map.matrix(model)`` gives the vegas as `matrix` times the
sensitivities to `paths`. ``vega_map.spot`` is the fit's spot, from which a cega is measured.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from kouext._checks import Array
from kouext.dates import times_after
from kouext.model import KouModel
from kouext.parameters import above


class Move(NamedTuple):
    """The changes of the parameters at or below a path, such as ``"leverage[0]"``, in their order.

    The fitted model had `size` of them. Those before `first`, and after the `changes`, stay.
    """

    path: str
    size: int
    first: int
    changes: tuple[float, ...]


class Bucket(NamedTuple):
    """What one point on the volatilities of one asset (0 or 1) and maturity does to the model."""

    asset: int
    maturity: float
    moves: tuple[Move, ...]


@dataclass(frozen=True, repr=False)
class VegaMap:
    spot: tuple[float, float]
    buckets: tuple[Bucket, ...]

    @property
    def expiries(self) -> list[tuple[int, float]]:
        """The asset and the maturity of each vega."""
        return [(bucket.asset, bucket.maturity) for bucket in self.buckets]

    @property
    def paths(self) -> list[str]:
        """The vegas need the sensitivities at or below these paths."""
        return list(dict.fromkeys(move.path for bucket in self.buckets for move in bucket.moves))

    def rolled(self, days: int) -> "VegaMap":
        """The map for the model that was rolled by so many days. Past expiries are gone."""
        if not days:
            return self
        times = times_after((bucket.maturity for bucket in self.buckets), days)
        later = (x._replace(maturity=t) for x, t in zip(self.buckets, times, strict=True) if t > 0)
        return VegaMap(self.spot, tuple(later))

    def matrix(self, model: KouModel) -> tuple[list[str], Array]:
        """The paths of single parameters, and their changes as an array (expiries, paths)."""
        below = parameters_below(model, self.paths)
        starts = dict(zip(below, np.cumsum([0, *map(len, below.values())]).tolist(), strict=False))
        paths = [path for own in below.values() for path in own]
        matrix = np.zeros((len(self.buckets), len(paths)))
        for row, bucket in zip(matrix, self.buckets, strict=True):
            for path, size, first, changes in bucket.moves:
                # Rolling takes parameters away only at the start of a curve or a leverage.
                count, whole = len(below[path]), np.zeros(size)
                if not 0 < count <= size:
                    raise ValueError(
                        f"the vegas were worked out for {size} values of {path}, but the model has "
                        f"{count}; fit it again"
                    )
                whole[first : first + len(changes)] = changes
                row[starts[path] :][:count] += whole[size - count :]
        return paths, matrix

    def __call__(
        self, model: KouModel, sensitivities: Mapping[str, Any]
    ) -> dict[tuple[int, float], Any]:
        """The vegas, per point of volatility, of a trade with these sensitivities."""
        paths, matrix = self.matrix(model)
        vegas = np.tensordot(matrix, np.array([sensitivities[path] for path in paths]), 1)
        return dict(zip(self.expiries, vegas if vegas.ndim > 1 else vegas.tolist(), strict=True))

    def __repr__(self) -> str:
        return f"<VegaMap of {len(self.buckets)} expiries, at the spot {self.spot}>"


class Fitted(ABC):
    """The base of `Fit`, by which books and files know one without importing the calibration."""

    model: KouModel

    @property
    @abstractmethod
    def vega_map(self) -> VegaMap:
        """How the model follows the quotes."""


def parameters_below(model: KouModel, paths: list[str]) -> dict[str, list[str]]:
    """For each of these paths, those of the single parameters at or below it."""
    below: dict[str, list[str]] = {path: [] for path in paths}
    for leaf in model.parameters():
        for whole in (leaf, *above(leaf)):
            if whole in below:
                below[whole].append(leaf)
    return below
