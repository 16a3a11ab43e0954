"""Fits of local volatility to drawn quotes."""

import dataclasses

import numpy as np
import pytest

import kouext as kx

SPOT = 100.0, 2500.0
TIMES = 0.1, 0.3, 0.6, 1.0, 2.0
SKEWS = (
    kx.Leverage([1], [[40, 70, 100, 130, 200]], [[1.9, 1.45, 1.0, 0.8, 0.85]]),
    kx.Leverage([0.3, 2], [[1500, 2500, 3500]] * 2, [[1.5, 1.0, 0.9], [1.3, 1.1, 0.8]]),
)
JUMPS = kx.Jumps(0.6, kx.DoubleExponential(0.2, 20, 9), kx.DoubleExponential(0.3, 14, 7))
TRUE = kx.KouModel(
    (0.17, 0.24), 0.6, 0.03, dividend_yield=(0.01, 0.02), jumps=JUMPS, leverage=SKEWS
)
HELD = {"free": [], "local": True, "jump_share": 1}


def options(model, asset, times=TIMES, count=11, reach=2.0):
    """Options out of the money, with their maturities and the model's prices."""
    for time in times:
        forward = model.forward(time, SPOT)[asset]
        strikes = forward * np.exp(np.linspace(-reach, 0.7 * reach, count) * 0.22 * time**0.5)
        on, tol = f"asset{asset + 1}", 1e-6 * SPOT[asset]
        for kind, own in (kx.Put, strikes < forward), (kx.Call, strikes >= forward):
            prices = kx.price_chain(model, kind(1, on), time, SPOT, strikes[own], tol=tol).value
            yield from ((kind(k, on), time, x) for k, x in zip(strikes[own], prices, strict=True))


def volatilities(model, assets=(0, 1), **terms):
    return [
        kx.Observed(x, t, volatility=kx.implied_volatility(model, x, t, SPOT, price=price))
        for asset in assets
        for x, t, price in options(model, asset, **terms)
    ]


def plain(model):
    return model.replace({"leverage": (None, None)})


@pytest.fixture(scope="module")
def quotes():
    return volatilities(TRUE)


@pytest.fixture(scope="module")
def fit(quotes):
    return kx.calibrate(plain(TRUE), quotes, SPOT, **HELD)


def test_a_known_leverage_is_recovered(fit):
    assert fit.converged and fit.rms < 1e-4 and not fit.outliers and not fit.on_limits
    assert plain(fit.model) == plain(TRUE)
    for asset, spot in enumerate(SPOT):
        for time in 0.2, 0.5, 0.8, 1.5:
            prices = spot * np.exp(np.linspace(-0.25, 0.15, 9) * time**0.5)
            found = fit.model.leverage[asset](time, prices)
            assert found == pytest.approx(SKEWS[asset](time, prices), rel=0.04)


def shifted(quotes, asset, time, shift):
    def moved(x):
        own = x.maturity == time and x.payoff.on == f"asset{asset + 1}"
        return dataclasses.replace(x, volatility=x.volatility + shift) if own else x

    return [*map(moved, quotes)]


def test_vegas_agree_with_a_new_fit(fit, quotes):
    trade = kx.Put(0.9, fixings=SPOT), 0.8
    vegas = fit.vegas(*trade)
    assert list(vegas) == [(asset, time) for asset in (0, 1) for time in TIMES]
    for asset, time in (0, 0.6), (1, 1.0), (1, 0.3):
        models = [
            kx.calibrate(fit.model, shifted(quotes, asset, time, x), SPOT, **HELD).model
            for x in (0.002, -0.002)
        ]
        up, down = (kx.price(model, *trade, SPOT).value for model in models)
        assert vegas[asset, time] == pytest.approx(
            (up - down) / 0.4, abs=0.02 * max(vegas.values())
        )
