"""Chains of puts and calls on one asset by Fourier, which take a short way to their strip."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import kouext as kx

LAW = kx.DoubleExponential
SPOT, MATURITIES, STRIKES = (100, 70), [0.02, 0.6, 3], np.array([35, 68, 72, 100, 260])
PLAIN = kx.KouModel((0.2, 0.35), 0.4, 0.04, dividend_yield=(0.01, 0.06))
KOU = replace(PLAIN, jumps=kx.Jumps(1.5, LAW(0.3, 9, 5), LAW(0.6, 14, 7), coupling=0.5))
MODELS = {
    "kou": KOU,
    "curves": replace(
        KOU, rate=kx.Curve([0.5, 2], [0.01, 0.05]), sigma=(0.2, kx.Curve([1, 2], [0.4, 0.2]))
    ),
    "nig": replace(PLAIN, jumps=kx.NormalInverseGaussian((0.2, 0.15), (-0.2, 0.1), 0.3, 0.4)),
    "no diffusion": replace(KOU, sigma=(0, 0)),
}


def assert_like_price(model, payoff, maturities, spot, strikes, **options):
    chain = kx.price_chain(model, payoff, maturities, spot, strikes, method="fourier", **options)
    for (i, j), value in np.ndenumerate(chain.value):
        option = type(payoff)(strikes[j], payoff.on, fixings=payoff.fixings)
        own = kx.price(model, option, maturities[i], spot, method="fourier")
        assert abs(value - own.value) <= chain.error[i, j] + own.error
        for name in "delta", "gamma", "theta":
            np.testing.assert_allclose(getattr(chain, name)[i, j], getattr(own, name), 1e-5, 1e-5)
    return chain


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    "payoff", [kx.Call(1, "asset1"), kx.Put(1, "asset2"), kx.Call(1, (0, 3), fixings=(5, 2))]
)
def test_values_and_greeks_are_those_of_each_price(name, payoff):
    assert_like_price(MODELS[name], payoff, MATURITIES, SPOT, STRIKES)


@pytest.mark.parametrize(
    ("on", "spot", "strikes"),
    [
        ("asset1", (0, 70), [90]),
        ("asset1", (1e-120, 70), [1e-120]),
        ("asset1", SPOT, [0, 90]),
        ("asset1", SPOT, [-5, 90]),
        ("asset1", SPOT, [90, 1e5]),
        ((-1, 0), SPOT, [-90, 90]),
    ],
)
def test_what_a_strip_cannot_reach_is_priced_too(on, spot, strikes):
    assert_like_price(KOU, kx.Put(1, on), [1], spot, strikes)


@pytest.mark.parametrize("method", ["fourier", "auto"])
@pytest.mark.parametrize("options", [{}, {"tol": 1e-3}, {"tol": 1e-10}, {"rtol": 1e-9}])
def test_a_long_chain_is_blacks_within_its_error_and_tolerance(method, options):
    strikes, years = np.geomspace(20, 300, 700), np.c_[MATURITIES]
    chain = kx.price_chain(
        PLAIN, kx.Call(1, "asset2"), MATURITIES, SPOT, strikes, method=method, **options
    )
    forward, spread = 70 * np.exp(-0.02 * years), 0.35 * np.sqrt(years)
    d = np.log(forward / strikes) / spread + spread / 2
    exact = np.exp(-0.04 * years) * (forward * norm.cdf(d) - strikes * norm.cdf(d - spread))
    assert chain.method == "fourier"
    assert (np.abs(chain.value - exact) <= chain.error).all()
    assert (chain.value >= 0).all()
    assert (chain.error <= options.get("tol", 1e-9 * np.maximum(strikes, 70))).all()


def test_its_refusals_and_warnings_are_those_of_any_chain():
    terms = kx.Put(1, "asset1"), 1, SPOT, STRIKES
    with pytest.warns(kx.AccuracyWarning, match="was not reached"):
        kx.price_chain(KOU, *terms, method="fourier", tol=1e-30)
    for model, message in [
        (replace(KOU, dividends=([(0.5, 2)], [])), "dividends"),
        (KOU.replace({"jumps[0].intensity": 2e4}), "jumps may be expected"),
    ]:
        with pytest.raises(ValueError, match=message):
            kx.price_chain(model, *terms, method="fourier")
