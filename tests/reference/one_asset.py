"""Contracts with a choice, on asset 1 and without jumps, by quadrature from date to date."""

import functools
import math
from typing import Any

import numpy as np

import kouext as kx

_NODES = 10  # Gauss points in a panel.
# The panels' ends, in the log of the price over the spot. They are narrow where a choice may kink.
_EDGES = np.union1d(np.arange(-20, 21) / 50, np.arange(-8, 9) / 5)


class _Line:
    """Log prices whose panels end at the given levels, so that none holds a jump of the value."""

    def __init__(self, model: kx.KouModel, spot: float, levels: list[float]) -> None:
        given = np.log([level for level in levels if 0 < level < math.inf])
        edges = np.union1d(math.log(spot) + _EDGES, given)
        points, weights = np.polynomial.legendre.leggauss(_NODES)
        half = np.diff(edges)[:, None] / 2
        # The spot is a last node, of no weight.
        self._logs = np.append(edges[:-1, None] + half * (1 + points), math.log(spot))
        self._weights = np.append(half * weights, 0)
        self.prices, self._model = np.exp(self._logs), model
        self.step = functools.cache(self._step)

    def _step(self, length: float, barrier: float | None) -> tuple[Any, Any]:
        """The discounted chances of each move: with, and without, a touch of a barrier below."""
        rate, variance = self._model.rate, self._model.sigma[0] ** 2 * length
        drift = (rate - self._model.dividend_yield[0]) * length - variance / 2
        moves = self._logs - self._logs[:, None] - drift
        chances = np.exp(-rate * length - moves**2 / (2 * variance)) * self._weights
        chances /= math.sqrt(2 * math.pi * variance)
        touched = 0
        if barrier:  # A Brownian bridge.
            height = np.maximum(self._logs - math.log(barrier), 0)
            touched = np.exp(-2 * np.outer(height, height) / variance)
        return chances * touched, chances * (1 - touched)

    def back(self, hit: Any, clear: Any, length: float, barrier: float | None) -> tuple[Any, Any]:
        """The values, after a hit and without one, `length` years earlier."""
        touch, miss = self.step(length, barrier)
        return touch @ hit + miss @ hit, touch @ hit + miss @ clear


def bermudan(model: kx.KouModel, option: Any, maturity: float, spot: float, dates: Any) -> float:
    """A barrier from below. A rebate is paid at maturity."""
    line = _Line(model, spot, [option.below, option.payoff.strike])
    payoff, out = option.payoff(line.prices, line.prices), isinstance(option, kx.KnockOut)
    continuous = option.monitoring == "continuous"
    tested = [0] if continuous else option.monitoring
    rebate = np.full_like(payoff, option.rebate)
    hit, clear = (rebate, payoff) if out else (payoff, rebate)
    later = maturity
    for time in sorted({0, maturity, *dates, *tested}, reverse=True):
        if time < later:
            hit, clear = line.back(hit, clear, later - time, option.below if continuous else None)
        if time in dates:
            hit, clear = (
                (hit, np.maximum(clear, payoff)) if out else (np.maximum(hit, payoff), clear)
            )
        if time in tested:
            clear = np.where(line.prices <= option.below, hit, clear)
        later = time
    return clear[-1]


def note(model: kx.KouModel, terms: kx.Autocallable, spot: float) -> float:
    """A note with one coupon and one level of each kind, monitored at most on its own times."""
    levels = [terms.autocall, terms.coupon_barrier, terms.knock_in, terms.strike]
    line = _Line(model, spot / terms.fixings[0], levels)
    w, par = line.prices[:, None], math.exp(-model.rate * terms.payment_lag)
    tested = {"maturity": terms.times[-1:], "continuous": ()}.get(
        terms.monitoring, terms.monitoring
    )
    barrier = terms.knock_in if terms.monitoring == "continuous" else None
    missed = np.arange(terms.missed_coupons + len(terms.times) + 1)  # A column for each count.
    coupon = par * terms.coupon * (1 + terms.memory * missed)

    def observe(value: Any, time: float) -> Any:
        if time in terms.issuer_calls:
            value = np.minimum(value, par)
        value = np.where(w >= terms.autocall, par, value)
        return np.where(w >= terms.coupon_barrier, coupon + value[:, :1], np.roll(value, -1, 1))

    ones = np.ones((len(w), len(missed)))
    hit, clear = par * np.minimum(w / terms.strike, 1) * ones, par * ones
    for time, length in zip(terms.times[::-1], np.diff([0, *terms.times])[::-1], strict=True):
        hit, clear = observe(hit, time), observe(clear, time)
        if time in tested:
            clear = np.where(w <= terms.knock_in, hit, clear)
        hit, clear = line.back(hit, clear, length, barrier)
    return terms.notional * (hit if terms.knocked_in else clear)[-1, terms.missed_coupons]
