"""Turns a value's exposures to the generator's operators into its derivatives in the parameters."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from kouext._checks import Array
from kouext.coefficients import INTENSITIES, chain_rule
from kouext.curves import Curve, buckets
from kouext.dynamics import Dynamics
from kouext.lowering import LevyQuadrature, knots, terms
from kouext.model import KouModel
from kouext.parameters import Bump, holds
from kouext.pide.exposures import Exposures, Generator


class ChainRule:
    """The derivatives in the parameters of some bumps.

    Attributes
    ----------
    generators
        Those whose exposures it needs: one for each entry of the jumps, with an intensity of 1, and
        the same with each parameter of its law bumped.
    """

    def __init__(self, model: KouModel, quadrature: LevyQuadrature, bumps: Sequence[Bump]) -> None:
        self._model, self._bumps = model, bumps
        self.generators = [_generator(jumps, quadrature) for jumps in model.jumps]
        self._laws: dict[str, tuple[int, int, float]] = {}  # Its entry, its generator, its step.
        of_jumps = [bump for bump in bumps if holds("jumps", bump.path)]
        for k, entry in enumerate(model.jumps):
            name = f"jumps[{k}]"
            for bump in of_jumps:
                if holds(name, bump.path) and not holds(f"{name}.intensity", bump.path):
                    self._laws[bump.path] = k, len(self.generators), bump.step
                    self.generators.append(_generator(bump.of(entry, name), quadrature))

    def sensitivities(self, exposures: Exposures) -> Array:
        """The derivatives, of shape (bumps, spots)."""
        model, (times, rows) = self._model, _in_stretches(exposures, self._model)
        generators, named = rows[INTENSITIES:], terms(model)
        now = {path: _at(term, times) for path, term in named.items()}
        gradient = list(rows[: INTENSITIES + len(model.jumps)])
        found: dict[str, Array] = {}
        for path, term in named.items():
            found.update(_by_bucket(path, term, times, chain_rule(now, path, gradient)))
        for path, (entry, bumped, step) in self._laws.items():
            change = (generators[bumped] - generators[entry]) / step
            found[path] = (now[f"jumps[{entry}].intensity"] * change).sum(axis=-1)
        for (asset, places), slope in exposures.cash.items():
            found.update((f"dividends[{asset}][{k}]", slope) for k in places)
        for (asset, row), gains in exposures.leverage.items():
            slopes = gains / np.array(model.leverage[asset].values[row])[:, None]
            found.update((f"leverage[{asset}][{row}][{k}]", x) for k, x in enumerate(slopes))
        unfelt = np.zeros(exposures.shape[1])
        return np.array([found.get(bump.path, unfelt) for bump in self._bumps])


def _generator(jumps: Any, quadrature: LevyQuadrature) -> Generator:
    exact = Dynamics.of_jumps(jumps._sources(1.0, quadrature.assets))
    kept = exact.with_rays(quadrature.angles, quadrature.nodes)
    return Generator(kept.sources, [0, *kept.drifts, *exact.left_to_diffusion(kept.sources)])


def _in_stretches(exposures: Exposures, model: KouModel) -> tuple[Array, Array]:
    """The middle of each stretch without a knot or an event, and (rows, spots, stretches)."""
    periods = np.reshape(list(exposures.during), (-1, 2))
    edges = np.union1d(periods, knots(model, 0, periods.max(initial=0), idle=True))
    totals = np.zeros((*exposures.shape, max(len(edges) - 1, 0)))
    places = edges.searchsorted(periods).tolist()
    for (first, last), exposure in zip(places, exposures.during.values(), strict=True):
        totals[..., first:last] += exposure[..., None]
    return (edges[1:] + edges[:-1]) / 2, totals * np.diff(edges)


def _at(term: float | Curve, times: Array) -> Any:
    return np.take(term.values, buckets(term, times)) if isinstance(term, Curve) else term


def _by_bucket(path: str, term: float | Curve, times: Array, pieces: Array) -> dict[str, Array]:
    """The sums of (spots, pieces) over the times for which each of a term's numbers holds."""
    if not isinstance(term, Curve):
        return {path: pieces.sum(axis=-1)}
    sums = np.zeros((len(term.values), len(pieces)))
    np.add.at(sums, buckets(term, times), pieces.T)
    return {f"{path}[{k}]": row for k, row in enumerate(sums)}
