"""The rules of notes and barriers, followed forwards on plain paths of the model."""

import functools
import math
from typing import Any

import numpy as np

import kouext as kx

PATHS = 200_000
UNDERLYINGS = {
    "min": np.minimum,
    "max": np.maximum,
    "average": lambda a, b: (a + b) / 2,
    "spread": np.subtract,
    "asset1": lambda a, b: a,
    "asset2": lambda a, b: b,
}


@functools.lru_cache(maxsize=2)
def walk(model: kx.KouModel, spot: Any, times: Any) -> list[tuple[float, Any]]:
    """Each time, with the prices (2, paths) at it."""
    rng, sigma = np.random.default_rng(0), np.array(model.sigma)[:, None]
    drift = model.rate - np.array(model.dividend_yield)[:, None] - sigma**2 / 2
    prices, path = np.outer(spot, np.ones(PATHS)), []
    for time, length in zip(times, np.diff([0, *times]), strict=True):
        z = rng.standard_normal((2, PATHS))
        z[1] = model.rho * z[0] + math.sqrt(1 - model.rho**2) * z[1]
        logs = drift * length + sigma * math.sqrt(length) * z
        for clock in model.jumps:
            struck = rng.integers(PATHS, size=rng.poisson(clock.intensity * length * PATHS))
            for row, law in zip(logs, (clock.asset1, clock.asset2), strict=True):
                if law:
                    p, up, down = law.p_up, law.eta_up, law.eta_down
                    rates = np.where(rng.random(len(struck)) < p, up, -down)
                    np.add.at(row, struck, rng.exponential(size=len(struck)) / rates)
                    row -= clock.intensity * length * (p / (up - 1) - (1 - p) / (down + 1))
        prices = prices * np.exp(logs)
        path.append((time, prices))
    return path


def note(model: kx.KouModel, terms: kx.Autocallable, spot: Any) -> tuple[float, float]:
    """The value without issuer's calls, and its standard error."""
    tested = terms.times[-1:] if terms.monitoring == "maturity" else terms.monitoring
    columns = np.broadcast_arrays(terms.autocall, terms.coupon, terms.coupon_barrier, terms.times)
    rows = dict(zip(terms.times, zip(*columns[:-1], strict=True), strict=True))
    alive, paid = np.ones(PATHS, bool), np.zeros(PATHS)
    knocked = np.full(PATHS, terms.knocked_in or terms.knock_in is None)
    owed = np.full(PATHS, terms.missed_coupons * np.ravel(terms.coupon)[0])
    for time, prices in walk(model, spot, tuple(sorted({*terms.times, *tested}))):
        w = _level(terms, prices)
        discount = terms.notional * math.exp(-model.rate * (time + terms.payment_lag))
        if time in tested and terms.knock_in is not None:
            knocked |= w <= terms.knock_in
        if time in rows:
            autocall, coupon, coupon_barrier = rows[time]
            due = owed + coupon
            paid += discount * alive * ((w >= coupon_barrier) * due + (w >= autocall))
            owed = terms.memory * (w < coupon_barrier) * due
            alive &= w < autocall
    paid += discount * alive * np.where(knocked & (w < terms.strike), w / terms.strike, 1)
    return paid.mean(), paid.std() / math.sqrt(PATHS)


def barrier(model: kx.KouModel, option: Any, maturity: float, spot: Any) -> tuple[float, float]:
    """The value of a European that is monitored on dates, and its standard error."""
    tested = [maturity] if option.monitoring == "maturity" else option.monitoring
    hit_at = np.full(PATHS, np.inf)
    for time, prices in walk(model, spot, tuple(sorted({maturity, *tested}))):
        if time in tested:
            level = _level(option, prices)
            for sign, limit in ((-1, option.below), (1, option.above)):
                if limit is not None:
                    hit_at[(sign * (level - limit) >= 0) & (hit_at > time)] = time
    hit, out = hit_at <= maturity, isinstance(option, kx.KnockOut)
    payoff = option.payoff(*prices) if callable(option.payoff) else option.payoff
    when = np.minimum(hit_at, maturity) if out and option.rebate_at == "hit" else maturity
    paid = np.where(hit == out, option.rebate, payoff) * np.exp(-model.rate * when)
    return paid.mean(), paid.std() / math.sqrt(PATHS)


def _level(terms: Any, prices: Any) -> Any:
    performances = prices / np.array(terms.fixings)[:, None]
    if isinstance(terms.on, str):
        return UNDERLYINGS[terms.on](*performances)
    return terms.on @ performances
