"""Random contracts with their right values, and how often `price` meets them."""

import math
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import kouext as kx
from kouext.pricing.request import request
from tests.reference import one_dividend, quantlib

Random = np.random.Generator
# The positional arguments of `price`, with the exercise, and the right value.
Case = tuple[tuple[Any, ...], str, float]


def _log_uniform(rng: Random, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def european(rng: Random) -> Case:
    """Any built-in payoff, under few large or many small jumps, valued by Fourier inversion."""

    def law(low: float, high: float) -> kx.DoubleExponential:
        etas = (_log_uniform(rng, low, high) for _ in range(2))
        return kx.DoubleExponential(rng.uniform(0.1, 0.9), *etas)

    many = rng.random() < 0.25
    intensity, etas = (
        (rng.uniform(10, 100), (25, 70)) if many else (_log_uniform(rng, 0.1, 8), (2.8, 15))
    )
    jumps = [kx.Jumps(intensity, law(*etas), law(*etas))] if rng.random() < 0.9 else []
    if rng.random() < 0.25:
        jumps += [
            kx.Jumps(rng.uniform(0.1, 1), law(3, 15)),
            kx.Jumps(rng.uniform(0.1, 1), None, law(3, 15)),
        ]
    sigma, yields = rng.uniform(0.08, 0.6, 2).tolist(), rng.uniform(0, 0.06, 2).tolist()
    rho, rate = rng.uniform(-0.9, 0.9), rng.uniform(-0.01, 0.08)
    model = kx.KouModel(sigma, rho, rate, dividend_yield=yields, jumps=jumps)

    scale, weight = _log_uniform(rng, 1, 5000), rng.uniform(0.2, 0.8)
    underlyings = ["average", "spread", "min", "max", "asset1", "asset2", (weight, 1 - weight)]
    on: Any = underlyings[rng.choice(7, p=[0.2, 0.2, 0.15, 0.15, 0.075, 0.075, 0.15])]
    strike = scale * (rng.uniform(-0.15, 0.2) if on == "spread" else rng.uniform(0.85, 1.2))
    kind = [kx.Put, kx.Call, kx.DigitalPut, kx.DigitalCall][rng.choice(4, p=[0.4, 0.4, 0.1, 0.1])]
    maturity = _log_uniform(rng, 0.05, 0.6 if many else 3)
    args = model, kind(strike, on), maturity, scale * np.exp(rng.uniform(-0.2, 0.2, 2))
    return args, "european", kx.price(*args, method="fourier").value


def american(rng: Random) -> Case:
    """A put, a call or an exchange option without jumps. 40% lie beside the exercise boundary."""
    sigma, yields = rng.uniform(0.1, 0.6, 2).tolist(), rng.uniform(0, 0.1, 2).tolist()
    model = kx.KouModel(
        sigma, rng.uniform(-0.8, 0.8), rng.uniform(0.005, 0.1), dividend_yield=yields
    )
    payoffs = kx.Put(100, "asset1"), kx.Call(100, "asset1"), kx.Call(0, "spread")
    payoff, maturity = payoffs[rng.integers(3)], round(_log_uniform(rng, 20, 1100)) / 365

    def spot(moneyness: float) -> tuple[float, float]:
        return 100 * math.exp(moneyness if isinstance(payoff, kx.Call) else -moneyness), 100

    def value(moneyness: float) -> float:
        return quantlib.american(model, payoff, maturity, spot(moneyness))

    moneyness = rng.uniform(-0.25, 0.25)
    if rng.random() < 0.4:
        low, high = 0.0, 3.0
        for _ in range(12):
            middle = (low + high) / 2
            held = value(middle) > payoff(*spot(middle)) + 1e-7
            low, high = (middle, high) if held else (low, middle)
        moneyness = low + rng.triangular(-0.15, 0, 0.15) * sigma[0] * math.sqrt(maturity)
    return (model, payoff, maturity, spot(moneyness)), "american", value(moneyness)


def long_dated(rng: Random) -> Case:
    """A long-dated put with a high rate, near its exercise boundary, which then hardly moves."""
    model = kx.KouModel((rng.uniform(0.06, 0.3), 0.2), 0.3, rng.uniform(0.03, 0.1))
    spot = 100 * math.exp(rng.uniform(-1, 0.3) * model.sigma[0] ** 2 / (2 * model.rate) ** 0.8), 100
    args = model, kx.Put(100, "asset1"), round(rng.uniform(365, 3650)) / 365, spot
    return args, "american", quantlib.american(*args)


def rainbow(rng: Random) -> Case:
    """A European on the minimum or maximum without jumps, valued by Fourier inversion."""
    sigma, yields = rng.uniform(0.08, 0.6, 2).tolist(), rng.uniform(0, 0.06, 2).tolist()
    rho, rate = rng.uniform(-0.9, 0.9), rng.uniform(-0.01, 0.08)
    model = kx.KouModel(sigma, rho, rate, dividend_yield=yields)
    payoff = (kx.Put, kx.Call)[rng.integers(2)](
        rng.uniform(85, 120), ("min", "max")[rng.integers(2)]
    )
    args = model, payoff, _log_uniform(rng, 0.05, 3), 100 * np.exp(rng.uniform(-0.2, 0.2, 2))
    return args, "european", kx.price(*args, method="fourier").value


def dividend(rng: Random) -> Case:
    """An American call with a dividend of up to 20%. 40% go ex a day before maturity."""
    maturity = _log_uniform(rng, 0.05, 2)
    ex_date = maturity - 1 / 365 if rng.random() < 0.4 else rng.uniform(0.05, 0.95) * maturity
    paid = [(ex_date, _log_uniform(rng, 1, 20))]
    sigma, rate = (rng.uniform(0.1, 0.6), 0.2), rng.uniform(0.005, 0.08)
    model = kx.KouModel(sigma, 0.3, rate, dividends=(paid, []))
    call, spot = kx.Call(rng.uniform(80, 120), "asset1"), 100.0
    right = one_dividend.american_call(model, call.strike, maturity, spot)
    return (model, call, maturity, (spot, 100)), "american", right


@dataclass(frozen=True)
class Sweep:
    within_tol: float  # shares of the cases
    within_error: float
    worst: float  # the largest true error, as a multiple of `error`
    warned: int
    unwarned: int  # errors above tol that came without a warning
    median_seconds: float


def measure(cases: list[Case], accuracy: float | Sequence[float] = 0) -> Sweep:
    """`accuracy` bounds the errors of the right values. Only a miss beyond it counts."""
    rows = []
    for args, exercise, exact in cases:
        with warnings.catch_warnings(record=True, action="always") as caught:
            start = time.perf_counter()
            quote = kx.price(*args, exercise=exercise, threads=1)
            seconds = time.perf_counter() - start
        warned = any(w.category is kx.AccuracyWarning for w in caught or ())
        tol = request(*args, exercise=exercise).tol[0]
        rows.append((abs(quote.value - exact), quote.error, tol, warned, seconds))
    true, error, tol, warned, seconds = np.array(rows).T
    true = np.maximum(true - np.asarray(accuracy), 0)
    with np.errstate(divide="ignore"):  # An exact quote, such as a rebate, has no error.
        ratios = np.divide(true, error, out=np.zeros_like(true), where=true != 0)
    return Sweep(
        float(np.mean(true <= tol)),
        float(np.mean(true <= error)),
        float(ratios.max()),
        int(warned.sum()),
        int(((error > tol) & (warned == 0)).sum()),
        float(np.median(seconds)),
    )


def sweep(draw: Callable[[Random], Case], draws: int, seed: int) -> Sweep:
    rng = np.random.default_rng(seed)
    return measure([draw(rng) for _ in range(draws)])
