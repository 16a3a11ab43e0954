import math

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.special import ndtr

import kouext as kx
from kouext.fourier.strip import Strip, exponent_of
from kouext.lowering import dynamics_of
from tests.cases import SET1

LAW = kx.DoubleExponential
KINDS = kx.Put, kx.Call, kx.DigitalPut, kx.DigitalCall


def alone(jumps, sigma=0.0):
    return kx.KouModel((sigma, 0.3), 0, 0.03, dividend_yield=(0.01, 0), jumps=jumps)


def numbers(quote):
    return np.stack([quote.value, quote.delta[..., 0], quote.gamma[..., 0, 0], quote.theta], -1)


@pytest.mark.parametrize("maturity", [0.1, 2])
@pytest.mark.parametrize("kind", [kx.VarianceGamma, kx.NormalInverseGaussian])
def test_without_diffusion_puts_and_digitals_are_blacks_averaged_over_the_clock(kind, maturity):
    sigma, theta, nu, strikes = 0.25, -0.2, 0.4, [70, 99, 103, 150]
    rise = theta + sigma**2 / 2
    if kind is kx.VarianceGamma:
        clock, growth = stats.gamma(maturity / nu, scale=nu), -math.log(1 - nu * rise) / nu
    else:
        clock = stats.invgauss(nu / maturity, scale=maturity**2 / nu)
        growth = (1 - math.sqrt(1 - 2 * nu * rise)) / nu
    logs = np.linspace(-140, 5, 15_000)
    times, start = np.exp(logs), 100 * math.exp((0.02 - growth) * maturity)
    weights = clock.pdf(times) * times * (logs[1] - logs[0]) * math.exp(-0.03 * maturity)
    column, spread = np.c_[strikes], sigma * np.sqrt(times)
    d = (np.log(column / start) - theta * times) / spread
    paid = column * ndtr(d) - start * np.exp(rise * times) * ndtr(d - spread)
    model = alone(kind((sigma, 0), (theta, 0), 0, nu))
    for payoff, expected in (kx.Put, paid @ weights), (kx.DigitalPut, ndtr(d) @ weights):
        for tol in None, 1e-4:
            terms = model, payoff(1, "asset1"), maturity, (100, 1), strikes
            quote = kx.price_chain(*terms, method="fourier", tol=tol)
            assert (np.abs(quote.value - expected) < quote.error + 1e-10).all()
            assert quote.error.max() < (tol or 1e-10)


def test_jumps_without_diffusion_leave_an_atom_that_is_priced():
    model, strike = alone(kx.Jumps(1.5, LAW(0, 5, 4))), 110
    still = 100 * math.exp(0.02 + 1.5 / 5)  # The price if nothing jumps.
    rings = np.arange(1, 40)

    def below(level):
        return stats.poisson.pmf(rings, 1.5) @ stats.gamma.sf(4 * math.log(still / level), rings)

    quote = kx.price(model, kx.Put(strike, "asset1"), 1, (100, 1), method="fourier")
    assert quote.value == pytest.approx(math.exp(-0.03) * quad(below, 0, strike)[0], abs=1e-7)


@pytest.mark.parametrize("seed", range(24))
def test_the_bent_line_agrees_with_the_upright_one_within_their_errors(seed, limit):
    rng = np.random.default_rng(seed)
    jumps = [
        kx.Jumps(10 ** rng.uniform(-1, 2.5), LAW(rng.choice([0, 0.4, 1]), 25, rng.uniform(3, 40))),
        kx.VarianceGamma((0.2, 0.1), (rng.uniform(-0.4, 0.2), 0), 0.3, rng.uniform(0.05, 1)),
        kx.CGMY(rng.uniform(0.1, 2), 4, 9, rng.uniform(0, 1.6), loadings=(-0.7, 1)),
    ][seed % 3]
    model, payoff = alone(jumps, rng.uniform(0.05, 0.5)), KINDS[seed % 4](1, "asset1")
    terms = model, payoff, 10 ** rng.uniform(-2, 1), (100, 1), [30, 95, 100, 120, 400]
    bent = kx.price_chain(*terms, method="fourier", tol=10 ** rng.uniform(-9, -3))
    limit(fourier_strip_reach=0)
    upright = kx.price_chain(*terms, method="fourier")
    assert (np.abs(bent.value - upright.value) <= bent.error + upright.error).all()
    np.testing.assert_allclose(numbers(bent), numbers(upright), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("sigma", [0.2, kx.Curve([0.5, 1], [0.1, 0.3])], ids=["flat", "curve"])
@pytest.mark.parametrize("kind", [kx.Call, kx.DigitalPut])
def test_maturities_that_share_a_strip_get_the_prices_of_each_alone(kind, sigma):
    model, maturities = alone(SET1.jumps, sigma), [2, 0, 0.01, 0.7]
    strikes = [0.5, 80, 101, 130]  # The first is too far for a strip.
    chain = kx.price_chain(
        model, kind(1, "asset1"), maturities, (100, 1), strikes, method="fourier"
    )
    for (i, j), _ in np.ndenumerate(chain.value):
        own = kx.price(model, kind(strikes[j], "asset1"), maturities[i], (100, 1), method="fourier")
        np.testing.assert_allclose(numbers(chain)[i, j], numbers(own), atol=1e-10, rtol=0)


def test_a_factor_gives_the_derivative_in_a_parameter():
    def strip(intensity):
        dynamics = dynamics_of(alone(kx.Jumps(intensity, LAW(0.3, 8, 5)), 0.1), 0, 1)
        return Strip(exponent_of(dynamics, 0), 100, np.array([80.0, 100, 125]), 1e-13, order=1)

    at = strip(2)
    kappa = 0.3 / 7 - 0.7 / 6
    slope = 0.3 * 8 / (8 - at.z) + 0.7 * 5 / (5 + at.z) - 1 - kappa * at.z
    difference = (strip(2.0001).integrals() - strip(1.9999).integrals()) / 2e-4
    np.testing.assert_allclose(at.integrals(slope), difference, rtol=1e-7)
