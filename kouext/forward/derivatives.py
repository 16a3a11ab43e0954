"""Options on one asset as a function of its leverage, with their derivatives, for a fit.

The grid is fixed, so the prices are smooth in the leverage. The derivatives solve the forward
equation too, with a source, and are marched beside the prices.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kouext._checks import ROUNDING, Array
from kouext.forward.equation import ORDER, Generator, periods
from kouext.forward.scales import STEP, scales
from kouext.forward.strikes import Strikes
from kouext.model import KouModel

_GROUP = 6  # So many maturities share one product of matrices.


class Block(NamedTuple):
    """The derivatives of one maturity's options, which are `reading @ fields`.

    The factors are kept apart, because a maturity may have many more options than nodes. `fields`
    has columns only for the rows of the leverage up to this maturity.
    """

    options: NDArray[np.intp]
    reading: Array
    fields: Array


class Jacobian(NamedTuple):
    """The derivatives of all the options in the logs of the leverage's values, by maturity."""

    blocks: list[Block]
    shape: tuple[int, int]

    def times(self, moves: Array) -> Array:
        changes = np.empty(self.shape[0])
        for options, reading, fields in self.blocks:
            changes[options] = reading @ (fields @ moves[: fields.shape[1]])
        return changes

    def sums(self, weights: Array) -> Array:
        """For each maturity, the weighted sum of its rows."""
        sums = np.zeros((len(self.blocks), self.shape[1]))
        for row, (options, reading, fields) in zip(sums, self.blocks, strict=True):
            row[: fields.shape[1]] = weights[options] @ reading @ fields
        return sums

    def gram(self, weights: Array) -> Array:
        """Jᵀ W J, with these weights on the diagonal of W."""
        matrix = np.zeros((self.shape[1],) * 2)
        for start in range(0, len(self.blocks), _GROUP):
            group = self.blocks[start : start + _GROUP]
            size = group[-1].fields.shape[1]
            edges = np.cumsum([0, *(len(block.fields) for block in group)])
            plain, weighed = np.zeros((2, edges[-1], size))
            for (own, reading, fields), rows in zip(group, itertools.pairwise(edges), strict=True):
                cells = slice(*rows), slice(fields.shape[1])
                plain[cells], weighed[cells] = fields, (reading.T * weights[own]) @ reading @ fields
            matrix[:size, :size] += plain.T @ weighed
        return matrix


class Solver:
    """Prices the options at one level. The model gives the knots of the leverage, and its size.

    The methods take the logs of all the leverage's values, row after row. Their results are for
    the options out of the money, and are not discounted.
    """

    def __init__(
        self,
        model: KouModel,
        asset: int,
        spot: float,
        strike: Array,
        maturity: Array,
        level: float,
        order: int = ORDER,
    ) -> None:
        leverage, self._spot, self._order = model.leverage[asset], spot, order
        self._periods = periods(model, asset, maturity.tolist())
        _, width, efforts = scales(self._periods, spot, maturity.min())
        self._steps = [max(round(effort * level), 1) for effort in efforts]
        self._strikes = strikes = Strikes(width, STEP / level)
        self._bases = [row.basis(spot * strikes.nodes) for row in leverage._rows]
        self._starts = np.cumsum([0, *map(len, leverage.values)]).tolist()
        self._rows = np.searchsorted(leverage.times[:-1], [x.end - ROUNDING for x in self._periods])
        self._payoff, self._strike = strikes.payoffs()[:, :1].copy(), strike

        nodes, weights = strikes.interpolation(np.log(strike / spot))
        weights *= (spot / model.discount(maturity))[:, None]
        self._readings = {}
        order_in_time = np.argsort(maturity, kind="stable")
        for own in np.split(order_in_time, np.flatnonzero(np.diff(maturity[order_in_time])) + 1):
            low, high = nodes[own].min(), nodes[own].max() + 1
            reading = np.zeros((len(own), high - low))
            np.add.at(reading, (np.arange(len(own))[:, None], nodes[own] - low), weights[own])
            self._readings[maturity[own[0]]] = own, slice(low, high), reading

    def time_values(self, logs: Array) -> Array:
        calls, forwards = np.empty((2, len(self._strike)))
        for time, discount, fields in self._march(logs, False):
            own, nodes, reading = self._readings[time]
            calls[own] = reading @ fields[nodes, 0]
            # The call at the lowest node is worth the asset itself.
            forwards[own] = fields[0, 0] * self._spot / discount
        values: Array = calls - np.maximum(forwards - self._strike, 0)
        return values

    def jacobian(self, logs: Array) -> Jacobian:
        blocks = []
        for time, _, fields in self._march(logs, True):
            own, nodes, reading = self._readings[time]
            blocks.append(Block(own, reading, fields[nodes, 1:].copy()))
        return Jacobian(blocks, (len(self._strike), len(logs)))

    def _march(self, logs: Array, derivatives: bool) -> Iterator[tuple[float, float, Array]]:
        strikes, fields, discount = self._strikes, self._payoff, 1.0
        for period, row, steps in zip(self._periods, self._rows, self._steps, strict=True):
            basis, (start, end) = self._bases[row], self._starts[row : row + 2]
            generator = Generator(period, strikes, period.sigma * np.exp(basis @ logs[start:end]))
            if derivatives:
                fields = np.hstack([fields, np.zeros((len(fields), 1 + end - fields.shape[1]))])
            moving = basis if derivatives else None
            fields = generator.march(fields, period.length, steps, self._order, moving)
            if period.cash:
                fields = strikes.read(fields, np.log(strikes.nodes + period.cash / self._spot))
            discount *= math.exp(-period.rate * period.length)
            if period.end in self._readings:
                yield period.end, discount, fields
