"""Turns a value's exposures to the generator's operators into its derivatives in the parameters.

An exposure has a row for each operator, in the order of `kouext.coefficients`.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from kouext._checks import Array
from kouext.coefficients import DISCOUNT, INTENSITIES, chain_rule
from kouext.contracts.timeline import Period
from kouext.curves import Curve, buckets
from kouext.dynamics import Dynamics, Source
from kouext.lowering import LevyQuadrature, knots, terms
from kouext.model import KouModel
from kouext.operators import Field
from kouext.operators.assembly import assemble, integral
from kouext.parameters import Bump, holds
from kouext.pide.level import Level

_DIFFUSION = Dynamics(sigma=(1, 1), rho=1, rate=0, yields=(0, 0), sources=())


class Dividends(NamedTuple):
    """Those of one time, by their places in the asset's list."""

    asset: int
    places: tuple[int, ...]


class Exposures:
    """What today's value gains for each unit more of something."""

    def __init__(self, rows: int, spots: int) -> None:
        # For each year of a period, and each operator of the basis.
        self.during: dict[Period, Array] = defaultdict(lambda: np.zeros((rows, spots)))
        self.cash: dict[Dividends, Array] = defaultdict(lambda: np.zeros(spots))
        self.shape = rows, spots

    def add(self, weight: float, other: "Exposures") -> None:
        for period, exposure in other.during.items():
            self.during[period] += weight * exposure
        for dividends, exposure in other.cash.items():
            self.cash[dividends] += weight * exposure

    def add_probe(self, label: Hashable, spot: int, worth: float) -> None:
        """A probe stands for the cash of some dividends, or for the discounting over a period."""
        if isinstance(label, Dividends):
            self.cash[label][spot] += worth
        elif isinstance(label, Period):
            self.during[label][DISCOUNT, spot] += worth

    def in_pieces(self, model: KouModel) -> tuple[Array, Array]:
        """The middle of each stretch without a knot or an event, and (rows, spots, stretches)."""
        periods = np.reshape(list(self.during), (-1, 2))
        edges = np.union1d(periods, knots(model, 0, periods.max(initial=0), idle=True))
        totals = np.zeros((*self.shape, max(len(edges) - 1, 0)))
        places = edges.searchsorted(periods).tolist()
        for (first, last), exposure in zip(places, self.during.values(), strict=True):
            totals[..., first:last] += exposure[..., None]
        return (edges[1:] + edges[:-1]) / 2, totals * np.diff(edges)


class Generators:
    """The G of each entry of the jumps, and the same with each parameter of its law bumped."""

    def __init__(self, model: KouModel, quadrature: LevyQuadrature, bumps: Sequence[Bump]) -> None:
        self._model, self._bumps = model, bumps
        self.sources: list[tuple[Source, ...]] = []
        self._weights: list[list[float]] = []  # Those that each has for the differential operators.
        self._laws: dict[str, tuple[int, int, float]] = {}  # Its entry, its generator, its step.
        entries = [self._add(jumps, quadrature) for jumps in model.jumps]
        for k, entry in zip(entries, model.jumps, strict=True):
            name = f"jumps[{k}]"
            for bump in bumps:
                if holds(name, bump.path) and not holds(f"{name}.intensity", bump.path):
                    self._laws[bump.path] = (
                        k,
                        self._add(bump.of(entry, name), quadrature),
                        bump.step,
                    )

    def _add(self, jumps: Any, quadrature: LevyQuadrature) -> int:
        exact = Dynamics.of_jumps(jumps._sources(1.0, quadrature.assets))
        kept = exact.with_rays(quadrature.angles, quadrature.nodes)
        self.sources.append(kept.sources)
        self._weights.append([0, *kept.drifts, *exact.left_to_diffusion(kept.sources)])
        return len(self.sources) - 1

    def sensitivities(self, exposures: Exposures) -> Array:
        """The derivatives (bumps, spots)."""
        model, (times, rows) = self._model, exposures.in_pieces(self._model)
        weights = np.reshape(self._weights, (-1, INTENSITIES))
        generators = rows[INTENSITIES:] + np.tensordot(weights, rows[:INTENSITIES], 1)
        named = terms(model)
        now = {path: _at(term, times) for path, term in named.items()}
        gradient = [*rows[:INTENSITIES], *generators[: len(model.jumps)]]
        found: dict[str, Array] = {}
        for path, term in named.items():
            found.update(_by_bucket(path, term, times, chain_rule(now, path, gradient)))
        for path, (entry, bumped, step) in self._laws.items():
            change = (generators[bumped] - generators[entry]) / step
            found[path] = (now[f"jumps[{entry}].intensity"] * change).sum(axis=-1)
        for (asset, places), slope in exposures.cash.items():
            found.update((f"dividends[{asset}][{k}]", slope) for k in places)
        unfelt = np.zeros(exposures.shape[1])
        return np.array([found.get(bump.path, unfelt) for bump in self._bumps])


class Basis:
    """The operators of the rows of an exposure, on one level."""

    def __init__(self, level: Level, generators: Generators) -> None:
        grid, threads, diagonal = level.grid, level.threads, level.plan.diagonal
        _, *drifts, _ = assemble(Dynamics.of_jumps(), grid, (1, 1), 0, threads)
        mixed, *variances, _ = assemble(
            _DIFFUSION, grid, (0, 0), 0, threads, precise=True, diagonal=diagonal
        )
        jumps = (integral(sources, grid, threads, precise=True) for sources in generators.sources)
        self._operators = [*drifts, *variances, mixed, *jumps]
        self._out, self.size = np.empty(grid.shape), 1 + len(self._operators)

    def times(self, field: Field) -> Iterator[Field]:
        """Each operator times the field. The next product overwrites the last."""
        yield field
        for operator in self._operators:
            yield operator.apply(field, out=self._out)


def _at(term: float | Curve, times: Array) -> Any:
    return np.take(term.values, buckets(term, times)) if isinstance(term, Curve) else term


def _by_bucket(path: str, term: float | Curve, times: Array, pieces: Array) -> dict[str, Array]:
    """The sums of (spots, pieces) over the times for which each of a term's numbers holds."""
    if not isinstance(term, Curve):
        return {path: pieces.sum(axis=-1)}
    sums = np.zeros((len(term.values), len(pieces)))
    np.add.at(sums, buckets(term, times), pieces.T)
    return {f"{path}[{k}]": row for k, row in enumerate(sums)}
