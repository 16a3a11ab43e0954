"""A value's exposures to the operators of the generator, from the adjoint.

A small change dA of the generator during a march of the field v changes today's value by <p, dA v>
a year, where p is the adjoint. An exposure has that product for each operator, in the order of
`kouext.coefficients`. While all generators commute, it is the same at all times of a march.
Otherwise it is integrated over the march.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kouext._checks import Array
from kouext.coefficients import COVARIANCE, DISCOUNT, INTENSITIES, VARIANCE1, VARIANCE2
from kouext.contracts.timeline import Period
from kouext.dynamics import Dynamics, Source
from kouext.engines import program
from kouext.engines.layers import Layers
from kouext.engines.results import VALUE
from kouext.engines.trace import Tracer
from kouext.operators import Field
from kouext.operators.assembly import integral, stencils
from kouext.pide.adjoint import Sweep
from kouext.pide.level import Level
from kouext.pide.reading import Reading
from kouext.pide.trajectory import Trajectory, Weights

_DIFFUSION = Dynamics(sigma=(1, 1), rho=1, rate=0, yields=(0, 0), sources=())


class Generator(NamedTuple):
    """That of some jumps: their integral, plus multiples of the differential operators."""

    sources: tuple[Source, ...]
    weights: list[float]


class Dividends(NamedTuple):
    """The label for the cash dividends of one time, by their places in the asset's list."""

    asset: int
    places: tuple[int, ...]


class ProbingTracer(Tracer):
    """A tracer that adds a probe for each dividend, since more cash acts like a lower price."""

    def before_dividend(self, value: Layers, asset: int, places: tuple[int, ...]) -> Layers:
        result = super().before_dividend(value, asset, places)
        if result.constant:
            return result
        field = self.field(result)
        slope = self.record(program.Slope(field, asset, self.time), field)
        return result + Layers({(None, slope, 0.0, Dividends(asset, places)): -1.0})


class Exposures:
    """What today's value gains at each spot, for each unit more of something.

    Attributes
    ----------
    during
        For each period, the gain for a year of each operator, as (operators, spots).
    cash
        For each dividend, the gain for its cash.
    leverage
        For each asset and row of its leverage, the gains (values, spots) for the log of each value.
    """

    def __init__(self, rows: int, spots: int) -> None:
        self.shape = rows, spots
        self.during: dict[Period, Array] = defaultdict(lambda: np.zeros((rows, spots)))
        self.cash: dict[Dividends, Array] = defaultdict(lambda: np.zeros(spots))
        self.leverage: dict[tuple[int, int], Array] = {}

    def add(self, weight: float, other: "Exposures") -> None:
        for period, exposure in other.during.items():
            self.during[period] += weight * exposure
        for dividends, exposure in other.cash.items():
            self.cash[dividends] += weight * exposure
        for row, exposure in other.leverage.items():
            self.leverage[row] = self.leverage.get(row, 0.0) + weight * exposure


def exposures(reading: Reading, weights: Array, generators: Sequence[Generator]) -> Exposures:
    """The exposures of a sum of today's values, whose `weights` are (path states, spots).

    The reading's level must have kept its fields.
    """
    level, basis = reading.level, _Basis(reading.level, generators)
    found = Exposures(INTENSITIES + len(generators), weights.shape[1])
    match level.plan.program.operations, level.plan.program.outputs:
        case [program.Sample(), program.Rollback(_, [period])], [_] if level.plan.commutes:
            # For a lone payoff, p is only the interpolation, which serves all spots at once.
            points, products = reading.points.at_spots, basis.times(level.fields[-1])
            rows = [reading.interpolate(product, points)[:, VALUE] for product in products]
            found.during[period] += weights[0] * basis.compensated(np.array(rows))
            return found
    sweep = _ExposingSweep(reading, basis, found)
    for spot in range(weights.shape[1]):
        for label, worth in sweep.run(spot, weights[:, spot]).items():
            if isinstance(label, Dividends):
                found.cash[label][spot] += worth
            elif isinstance(label, Period):  # The probe is an amount that is discounted over it.
                found.during[label][DISCOUNT, spot] += worth
    return found


class _Basis:
    """The operators of the rows of an exposure, on one level. They have no leverage."""

    def __init__(self, level: Level, generators: Sequence[Generator]) -> None:
        grid, threads, diagonal = level.grid, level.threads, level.plan.diagonal
        _, *drifts = stencils(Dynamics.of_jumps(), grid, (1, 1), 0, threads)
        mixed, *variances = stencils(
            _DIFFUSION, grid, (0, 0), 0, threads, precise=True, diagonal=diagonal
        )
        jumps = (integral(each.sources, grid, threads, precise=True) for each in generators)
        self._operators, self._out = [*drifts, *variances, mixed, *jumps], np.empty(grid.shape)
        self._weights = np.reshape([each.weights for each in generators], (-1, INTENSITIES))

    def times(self, field: Field) -> Iterator[Field]:
        """Each operator times the field. The next product overwrites the last."""
        yield field
        for operator in self._operators:
            yield operator.apply(field, out=self._out)

    def compensated(self, rows: Array) -> Array:
        """The rows with those of the jumps' integrals made those of their whole generators."""
        rows[INTENSITIES:] += self._weights @ rows[:INTENSITIES]
        return rows


class _ExposingSweep(Sweep):
    """A sweep that adds the exposures of each march to `found`."""

    def __init__(self, reading: Reading, basis: _Basis, found: Exposures) -> None:
        super().__init__(reading)
        self._basis, self._found, self._spot = basis, found, 0
        # For each asset and row of its leverage, the exposure to its log at each node.
        self._by_node: dict[tuple[int, int], Array] = {}

    def run(self, spot: int, weights: Array) -> dict[Hashable, float]:
        self._spot = spot
        probes = super().run(spot, weights)
        while self._by_node:
            self._add_leverage(*self._by_node.popitem())
        return probes

    def _rollback(self, operation: program.Rollback, result: Field, p: Field) -> None:
        if self._level.plan.commutes:
            rows = np.array([np.vdot(p, product) for product in self._basis.times(result)], float)
            self._found.during[operation.pieces[0]][:, self._spot] += self._basis.compensated(rows)
            super()._rollback(operation, result, p)
            return
        trajectory = Trajectory(self._visit, filtered=bool(self._level.plan.diagonal))
        later = self._level.roll_forward(operation, p, trajectory)
        self._credit(operation.field, later)

    def _visit(self, piece: Period, weights: Weights, p: Field, values: Field) -> None:
        level, products = self._level, self._basis.times(values)
        dynamics, found = level.plan.pieces[piece].dynamics, self._found.during[piece]
        rows = np.zeros(len(found))
        rows[:VARIANCE1] = [np.vdot(p, next(products)) for _ in range(VARIANCE1)]
        first, second = level.leverages(dynamics)
        variances = (
            first**2 * np.einsum("ij,ij->i", p, next(products)),
            second**2 * np.einsum("ij,ij->j", p, next(products)),
        )
        mixed = p * next(products)
        covariances = first * (mixed @ second), second * (first @ mixed)
        rows[VARIANCE1], rows[VARIANCE2] = variances[0].sum(), variances[1].sum()
        rows[COVARIANCE] = covariances[0].sum()
        found[:INTENSITIES, self._spot] += weights.diffusion * rows[:INTENSITIES]
        if weights.jumps:
            rows[INTENSITIES:] = [np.vdot(p, product) for product in products]
            generators = self._basis.compensated(rows)[INTENSITIES:]
            found[INTENSITIES:, self._spot] += weights.jumps * generators
        covariance = dynamics.rho * dynamics.sigma[0] * dynamics.sigma[1]
        for k, sigma in enumerate(dynamics.sigma):
            leverage = level.plan.model.leverage[k]
            if leverage and dynamics.leverage[k] and weights.diffusion:
                years = weights.diffusion * (piece.end - piece.start)
                own = years * 2 * sigma**2 * variances[k] + years * covariance * covariances[k]
                key = k, leverage._row_after(piece.start)
                self._by_node[key] = self._by_node.get(key, 0.0) + own

    def _add_leverage(self, key: tuple[int, int], by_node: Array) -> None:
        (asset, row), level = key, self._level
        leverage = level.plan.model.leverage[asset]
        assert leverage
        gains = by_node @ leverage._rows[row].basis((level.grid.s1, level.grid.s2)[asset])
        total = self._found.leverage.setdefault(
            (asset, row), np.zeros((len(gains), self._found.shape[1]))
        )
        total[:, self._spot] += gains
