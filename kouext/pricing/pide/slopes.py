"""A refinement that also gives the derivatives of its value in the model's parameters."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from kouext._checks import Array
from kouext.contracts.timeline import roll_back
from kouext.model import KouModel
from kouext.parameters import Bump
from kouext.pricing.engines.layers import Layers
from kouext.pricing.engines.survey import Needs
from kouext.pricing.pide import extrapolation
from kouext.pricing.pide.adjoint import Taped
from kouext.pricing.pide.exposures import Basis, Exposures, Generators
from kouext.pricing.pide.extrapolation import COMBINED
from kouext.pricing.pide.level import Level
from kouext.pricing.pide.refinement import AT_SPOT, Refinement
from kouext.pricing.quote import THETA, VALUE
from kouext.pricing.request import Leg, Request

_MOST_TAPED = 2**25  # Nodes times marches of a level that is recorded: 270 MB a field and date.


def by_adjoint(needs: Needs, spots: int, bumps: int) -> bool:
    """Whether the adjoint serves, and is quicker than bumps. It costs a solve for each spot."""
    return not (needs.obstacle or needs.live) and (needs.one_march or spots <= bumps)


class Sloped(Refinement):
    def __init__(
        self, asked: Request, leg: Leg, centres: Array, roomy: KouModel, bumps: Sequence[Bump]
    ) -> None:
        super().__init__(asked, leg, centres, roomy)
        self._bumps, self._by_adjoint = bumps, by_adjoint(leg.needs, len(centres), len(bumps))
        # A bump hardly moves an exercise boundary, so a level's slope is rough. Combining only two
        # levels, a doubling apart, amplifies that least.
        self._stride = 2 if leg.needs.chooses else 1
        self._tapes: deque[tuple[Taped, list[Layers]]] = deque(maxlen=COMBINED)

    def slopes(self) -> Array:
        """The derivatives (bumps, spots)."""
        return self._from_tapes() if self._by_adjoint else self._from_bumps()

    def _roll_back(self, count: int) -> tuple[Level, list[Layers]]:
        fits = count**2 * len(self._plan.needs.marches) <= _MOST_TAPED
        if not self._by_adjoint or (len(self._tapes) == COMBINED and not fits):
            return super()._roll_back(count)
        level = Taped(self._asked.model, self._plan, count)
        self._tapes.append((level, [*roll_back(self._later, level).values()]))
        return self._tapes[-1]

    def _from_tapes(self) -> Array:
        generators = Generators(self._asked.model, self._plan.rule, self._bumps)
        weights, points = self._status_weights(), self._points[:, AT_SPOT].copy()
        tapes = list(self._tapes)[:: self._stride]
        found = [
            level.exposures(values, weights, points, Basis(level, generators))
            for level, values in tapes
        ]
        limit = Exposures(*found[0].shape)
        shares = extrapolation.weights(tuple(level.level for level, _ in tapes))
        for share, exposures in zip(shares, found, strict=True):
            limit.add(share, exposures)
        return generators.slopes(limit)

    def _status_weights(self) -> Array:
        """The share (statuses, spots) of each later value that is left by today's events.

        They pass theta on as they would any derivative, and add none of their own.
        """
        if not self._today.moments:
            return np.ones((1, len(self._centres)))
        tables, weights = self._limits(self._levels[-COMBINED:], self._readings[-COMBINED:]), []
        for status in range(len(tables)):
            tables[..., THETA] = np.eye(len(tables))[status, :, None]
            weights.append(self._after_today(tables)[:, THETA])
        return np.array(weights)

    def _from_bumps(self) -> Array:
        """The levels are the very same for each bumped model, so refinement adds no noise."""
        model, chosen = self._asked.model, self._levels[-COMBINED :: self._stride]
        levels = [Level(model, self._plan, count) for count in chosen]

        def value(model: KouModel) -> Array:
            meshes = (level.under(model) for level in levels)
            readings = [self._read(on, [*roll_back(self._later, on).values()]) for on in meshes]
            return self._after_today(self._limits(chosen, readings))[:, VALUE]

        own = value(model)
        return np.array([(value(bump.of(model)) - own) / bump.step for bump in self._bumps])
