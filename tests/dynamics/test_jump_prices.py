"""Prices against stored values, QuantLib and a quadrature."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr
from scipy.stats import gamma

import kouext as kx
from tests.cases import load

# Every kind of jump and of contract is among these. The benchmarks run them all.
PART = load("jumps")[::7] + load("jumps")[43:44] + load("jumps_drawn")[2::7]
RATE, YIELD, SIGMA, THETA, NU = 0.05, 0.02, 0.2, -0.14, 0.2
VG = kx.VarianceGamma((SIGMA, 0), (THETA, 0), 0, NU)


def vg_model(sigma=0.0, jumps=VG):
    return kx.KouModel((sigma, 0.3), 0.4, RATE, dividend_yield=(YIELD, 0), jumps=jumps)


def call_on_gamma_clock(strike, maturity, sigma):
    """Black's formula, averaged over the quantiles of the clock."""
    drift = RATE - YIELD + math.log(1 - NU * (THETA + SIGMA**2 / 2)) / NU
    clock = gamma(maturity / NU, scale=NU)

    def given(root):
        time = root**2
        forward = 100 * math.exp(drift * maturity + (THETA + SIGMA**2 / 2) * time)
        deviation = math.sqrt(SIGMA**2 * time + sigma**2 * maturity)
        d = math.log(forward / strike) / deviation + deviation / 2
        return (forward * ndtr(d) - strike * ndtr(d - deviation)) * clock.pdf(time) * 2 * root

    return math.exp(-RATE * maturity) * quad(given, 0, 4, epsabs=1e-8)[0]


@pytest.mark.parametrize("case", PART, ids=lambda case: case.name)
def test_a_drawn_contract_is_within_its_error_and_the_default_tolerance(case):
    quote = kx.price(*case.args)
    assert abs(quote.value - case.exact) <= quote.error + case.accuracy
    assert quote.error <= 1e-5 * case.scale


@pytest.mark.parametrize("strike", [90, 110])
def test_variance_gamma_matches_quantlib(strike):
    ql = pytest.importorskip("QuantLib")
    from tests.reference import quantlib

    market, call = quantlib.process(100, RATE, YIELD, 0), kx.Call(strike, "asset1")
    terms = market.stateVariable(), market.dividendYield(), market.riskFreeRate()
    option = ql.VanillaOption(quantlib.plain(call), quantlib.exercise(1))
    process = ql.VarianceGammaProcess(*terms, SIGMA, NU, THETA)
    option.setPricingEngine(ql.VarianceGammaEngine(process))
    assert call_on_gamma_clock(strike, 1, 0) == pytest.approx(option.NPV(), abs=2e-5)
    quote = kx.price(vg_model(), call, 1, (100, 50))
    assert abs(quote.value - option.NPV()) <= quote.error <= 1e-5 * strike


# QuantLib has no diffusion beside VG, and its integral is off by up to 0.015 at this maturity.
@pytest.mark.parametrize("sigma", [0, 0.15])
@pytest.mark.parametrize("strike", [90, 100, 110])
def test_variance_gamma_matches_the_quadrature_at_a_short_maturity(strike, sigma):
    quote = kx.price(vg_model(sigma), kx.Call(strike, "asset1"), 0.1, (100, 50))
    right = call_on_gamma_clock(strike, 0.1, sigma)
    assert abs(quote.value - right) <= quote.error <= 1e-5 * max(strike, 100)


def test_cgmy_with_y_zero_is_variance_gamma():
    root = math.sqrt(THETA**2 + 2 * SIGMA**2 / NU)
    jumps = kx.CGMY(1 / NU, *np.divide([root + THETA, root - THETA], SIGMA**2), 0)
    quote = kx.price(vg_model(jumps=jumps), kx.Call(105, "asset1"), 0.5, (100, 50))
    assert abs(quote.value - call_on_gamma_clock(105, 0.5, 0)) <= quote.error
