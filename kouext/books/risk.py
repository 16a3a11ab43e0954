"""The columns of risk that a book can add: sensitivities, vegas and cega.

All of them come from the derivatives in the model's parameters, which one adjoint gives for each
trade. The workers find those, and `RiskColumns` turns them into the row's results.
"""

import datetime
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kouext._checks import Array
from kouext.dates import DAYS_A_YEAR
from kouext.model import KouModel
from kouext.parameters import under
from kouext.pricing.sensitivities import tabulated
from kouext.pricing.vegas import VegaMap

CEGA = "cega"


class Risk(NamedTuple):
    """Which derivatives a book needs: the `tabulated` ones if `listed`, and those below `more`."""

    listed: bool = False
    more: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return self.listed or bool(self.more)

    def paths(self, model: KouModel) -> list[str]:
        listed = tabulated(model) if self.listed else []
        return list(dict.fromkeys([*listed, *(leaf.path for leaf in under(model, self.more))]))


NO_RISK = Risk()


class Hedge(NamedTuple):
    """A vega or the cega, which is a weighted sum of the derivatives at these paths."""

    title: str
    weights: Mapping[str, float]


class RiskColumns:
    """The titles of the risk under one model, and how it follows from the derivatives."""

    def __init__(self, model: KouModel, risk: Risk, hedges: list[Hedge]) -> None:
        places = {path: k for k, path in enumerate(risk.paths(model))}
        listed = tabulated(model) if risk.listed else []
        self.titles = [*(hedge.title for hedge in hedges), *listed]
        self._listed = len(listed)
        self._sums = [
            (np.array([places[path] for path in weights], int), np.array([*weights.values()]))
            for _, weights in hedges
        ]

    def __call__(self, derivatives: Array) -> Array:
        """The results for the `titles`, from the derivatives in the order of `Risk.paths`."""
        hedges = [(derivatives[places] * weights).sum() for places, weights in self._sums]
        return np.concatenate([hedges, derivatives[: self._listed]])


def vegas(model: KouModel, vega_map: VegaMap, today: datetime.date | None) -> list[Hedge]:
    """The vegas, with titles such as ``vega SPX 2022-06-17``. Expiries on one day count as one."""
    names = model.names if model.names and model.names[0] != model.names[1] else (None, None)
    paths, matrix = vega_map.matrix(model)
    rows: dict[str, Array] = {}
    for (asset, maturity), row in zip(vega_map.expiries, matrix, strict=True):
        days = datetime.timedelta(days=round(maturity * DAYS_A_YEAR["act/365"]))
        name, expiry = (
            names[asset] or f"asset{asset + 1}",
            today + days if today else f"{maturity:g}",
        )
        title = f"vega {name} {expiry}"
        rows[title] = rows.get(title, 0) + row
    return [
        Hedge(title, {paths[k]: row[k] for k in np.flatnonzero(row)}) for title, row in rows.items()
    ]
