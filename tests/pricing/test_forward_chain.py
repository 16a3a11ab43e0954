"""Chains from the forward equation, against Fourier and against the backward solver."""

import numpy as np
import pytest

import kouext as kx

KINDS = [kx.Put, kx.Call, kx.DigitalPut, kx.DigitalCall]
SPOT, LAW = (100, 80), kx.DoubleExponential
PLAIN = kx.KouModel(
    (kx.Curve([0.4, 1], [0.25, 0.18]), 0.3),
    0.4,
    kx.Curve([0.2, 1], [0.05, 0.02]),
    dividend_yield=(0.01, kx.Curve([0.7, 1], [0.04, 0])),
    jumps=[
        kx.Jumps(kx.Curve([0.5, 1], [1, 0.3]), LAW(0.3, 12, 7), LAW(0.5, 9, 11), coupling=0.6),
        kx.Jumps(2, asset2=LAW(0, 5, 40)),
    ],
)
SKEW = kx.Leverage([0.3, 1], [[70, 100, 130], [60, 95, 150]], [[1.8, 1, 0.7], [1.5, 1.1, 0.8]])
LOCAL = PLAIN.replace({"leverage": (SKEW, SKEW)})


def constant(value):
    return kx.Leverage([1], [[100]], [[value]])


def assert_agree(quote, index, other, greeks=2e-3):
    assert np.all(np.abs(quote.value[index] - other.value) <= quote.error[index] + other.error)
    for name in "delta", "gamma", "theta":
        own, theirs = getattr(quote, name)[index], getattr(other, name)
        np.testing.assert_allclose(own, theirs, atol=greeks * np.abs(theirs).max() + 1e-7)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("on", "unit"), [("asset1", 2), ("asset2", 4), ((0, -3), -12)])
def test_a_constant_leverage_is_a_scaled_sigma(kind, on, unit):
    model = PLAIN.replace({"leverage": (constant(2), constant(0.5))})
    scaled = PLAIN.replace({"sigma": (kx.Curve([0.4, 1], [0.5, 0.36]), 0.15)})
    strikes = unit * np.array([0.2, 0.7, 0.98, 1, 1.1, 3])
    terms = kind(1, on, fixings=(50, 20)), [2, 0.01, 0.5], SPOT, strikes
    chain = kx.price_chain(model, *terms, tol=1e-6)
    assert chain.error.max() <= 1e-6
    assert_agree(chain, ..., kx.price_chain(scaled, *terms, method="fourier"), greeks=1e-5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dividends", [[], [(0.1, 2), (0.5, 3)], [(0.3, 70)]])
def test_it_agrees_with_the_backward_solver(kind, dividends):
    model, strikes = LOCAL.replace({"dividends": (dividends, [(0.2, 9)])}), [25, 90, 110]
    chain = kx.price_chain(model, kind(1, "asset1"), [0.5, 1.2], SPOT, strikes, tol=1e-5)
    for i, j in (0, 1), (1, 0), (1, 2):
        alone = kx.price(model, kind(strikes[j], "asset1"), [0.5, 1.2][i], SPOT)
        assert_agree(chain, (i, j), alone, greeks=0.02)


def test_the_error_holds_on_a_surface_as_rough_as_a_fitted_one():
    rng, times, u = np.random.default_rng(1), np.geomspace(0.01, 3, 10), np.arange(-2.7, 1.9, 0.27)
    prices = 100 * np.exp(0.2 * np.outer(np.sqrt(times), np.sinh(u)))
    values = np.exp(-0.3 * u + 0.1 * rng.normal(size=prices.shape))
    model = PLAIN.replace({"leverage": (kx.Leverage(times, prices, values), None)})
    terms = model, kx.Put(1, "asset1"), times, SPOT, np.linspace(50, 150, 41)
    *others, best = (kx.price_chain(*terms, tol=tol) for tol in (None, 1e-5, 5e-7))
    for chain in others:
        assert np.all(np.abs(chain.value - best.value) <= chain.error + best.error)


def test_a_narrow_ridge_of_leverage_is_seen():
    ridge = kx.Leverage([1], [[89.6, 90, 90.4]], [[1, 0.3, 1]])
    model = kx.KouModel((0.2, 0.3), 0, 0.03, leverage=(ridge, None))
    rough, fine = (
        kx.price_chain(model, kx.Put(1, "asset1"), 0.5, SPOT, 85, tol=tol) for tol in (0.1, 1e-3)
    )
    flat = kx.price(kx.KouModel((0.2, 0.3), 0, 0.03), kx.Put(85, "asset1"), 0.5, SPOT)
    assert abs(rough.value - fine.value) <= rough.error + fine.error < flat.value - fine.value


@pytest.mark.parametrize("kind", [kx.Put, kx.DigitalCall])
@pytest.mark.parametrize("spot", [SPOT, (0, 80)])
def test_edges_are_as_in_price(kind, spot):
    maturities, strikes = [0, 1e-7, 0.5], [-5, 1e-3, 95, 1e6]
    chain = kx.price_chain(LOCAL, kind(1, "asset1"), maturities, spot, strikes)
    for i, j in np.ndindex(3, 4):
        alone = kx.price(LOCAL, kind(strikes[j], "asset1"), maturities[i], spot)
        assert abs(chain.value[i, j] - alone.value) <= chain.error[i, j] + alone.error
    assert kx.price_chain(LOCAL, kind(1, "asset1"), [], spot, strikes).value.shape == (0, 4)


def test_a_tolerance_out_of_reach_warns():
    model = kx.KouModel((0.1, 0.3), 0, 0.03, leverage=(constant(2), None))
    with pytest.warns(kx.AccuracyWarning):
        chain = kx.price_chain(model, kx.Put(1, "asset1"), 1, SPOT, [100], tol=1e-14)
    assert 1e-14 < chain.error[0] < 1e-6


def test_a_book_mixes_kinds_maturities_assets_and_spots():
    trades = [
        kx.Trade(LOCAL, kind(strike, on), maturity, spot, tol=tol)
        for kind, strike, maturity, tol in zip(
            KINDS, (90, 100, 85, 70), (1, 0.2, 0.6, 0), (None, None, 1e-4, 1e-3), strict=True
        )
        for on in ("asset1", "asset2")
        for spot in (SPOT, (95, 85))
    ]
    for t, quote in zip(trades, kx.price_many(trades), strict=True):
        alone = kx.price(LOCAL, t.payoff, t.maturity, t.spot, tol=t.tol)
        assert abs(quote.value - alone.value) <= quote.error + alone.error
        np.testing.assert_allclose(quote.delta, alone.delta, atol=1e-3)
