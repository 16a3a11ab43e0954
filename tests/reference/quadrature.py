"""One asset under curves, jumps and cash dividends, by convolution on a fine grid of log prices.

It reads only the model's attributes, and is good to about 2e-7 of a spot near 100. Its dates must
be at most about a year apart, or the ends of the grid reach each other.
"""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import fft

import kouext as kx

Function = Callable[[Any], Any]
Event = Callable[[Any, Any], Any]  # From prices and the values after it, to those before.

X, H = np.linspace(-13, 12, 5 * 2**13, retstep=True)
PRICES, PAD = np.exp(X), 2**13
RAMP = (1 + np.cos(np.linspace(0, np.pi, PAD))) / 2  # Joins the ends, where a step would ring.
U = 2j * np.pi * fft.rfftfreq(len(X) + 3 * PAD, H)
ROUGH_CELLS, POINTS = 32, 2048  # The cells with steps and kinks are averaged over many points.


def integral(term: float | kx.Curve, start: float, end: float, power: int = 1) -> float:
    if not isinstance(term, kx.Curve):
        return term**power * (end - start)
    edges = np.clip([0, *term.times[:-1], np.inf], start, end)
    return float(np.diff(edges) @ np.power(term.values, power))


def value(
    model: kx.KouModel,
    asset: int,
    payoff: Function,
    maturity: float,
    spot: float,
    events: Mapping[float, Event] | None = None,
) -> float:
    """On one date the drop comes first, and then the event."""
    events, dividends = events or {}, model.dividends[asset]
    times = sorted({0, maturity, *events, *(time for time, _ in dividends if time < maturity)})
    for start, end in reversed(list(itertools.pairwise(times))):
        cash = sum(cash for time, cash in dividends if time == end)
        means = _cell_means(_before(payoff, events.get(end), cash))
        payoff = _carried(means, _factor(model, asset, start, end))
    return float(payoff(spot))


def _before(after: Function, event: Event | None, cash: float) -> Function:
    def before(s: Any) -> Any:
        left = np.maximum(s - cash, 0)
        return event(left, after(left)) if event else after(left)

    return before


def _cell_means(f: Function) -> Any:
    values = 1.0 * f(PRICES)
    bends = np.abs(np.diff(values, 2)) / (1 + np.abs(values[1:-1]))
    rough = 1 + np.argpartition(bends, -ROUGH_CELLS)[-ROUGH_CELLS:]
    offsets = (np.arange(POINTS) + 0.5) / POINTS - 0.5
    values[rough] = f(np.exp(X[rough, None] + H * offsets)).mean(axis=1)
    return values


def _carried(values: Any, factor: Any) -> Function:
    ring = np.r_[np.pad(values, PAD, "edge"), values[0] + (values[-1] - values[0]) * RAMP]
    earlier = fft.irfft(fft.rfft(ring) * factor)[PAD : PAD + len(X)]
    return lambda s: np.interp(s, PRICES, earlier)


def _factor(model: kx.KouModel, asset: int, start: float, end: float) -> Any:
    def exponent(u: Any) -> Any:
        total = integral(model.sigma[asset], start, end, 2) * u * u / 2
        for jumps in model.jumps:
            if law := (jumps.asset1, jumps.asset2)[asset]:
                up, down = law.eta_up / (law.eta_up - u), law.eta_down / (law.eta_down + u)
                mean = law.p_up * up + (1 - law.p_up) * down
                total = total + integral(jumps.intensity, start, end) * (mean - 1)
        return total

    rate, paid = (integral(x, start, end) for x in (model.rate, model.dividend_yield[asset]))
    return np.exp(exponent(U) + U * (rate - paid - exponent(1.0)) - rate)
