"""American Greeks beside the exercise boundary."""

import numpy as np
import pytest

import kouext as kx
from tests.cases import SET1
from tests.reference import quantlib

PUT = kx.Put(100, "asset1")


def boundary(model, payoff, maturity):
    """QuantLib's, from the root of the gain over the payoff, which is linear beside it."""

    def root(spot):
        value = quantlib.american(model, payoff, maturity, (spot, 1))
        return max(value - payoff(spot, 1), 0) ** 0.5

    held, taken = 100.0, 20.0 if isinstance(payoff, kx.Put) else 500.0
    for _ in range(14):
        middle = (held + taken) / 2
        held, taken = (middle, taken) if root(middle) > 0.01 else (held, middle)
    further = held + (100 - held) / 100
    return held - root(held) * (further - held) / (root(further) - root(held))


@pytest.mark.parametrize(
    ("payoff", "sigma", "rate", "paid", "days"),
    [
        (PUT, 0.35, 0.07, 0, 91),
        (PUT, 0.2, 0.05, 0.01, 730),
        (kx.Call(100, "asset1"), 0.3, 0.04, 0.08, 365),
    ],
)
def test_gamma_and_theta_match_quantlib_from_a_thousandth_outside(payoff, sigma, rate, paid, days):
    model, maturity = kx.KouModel((sigma, 0.2), 0.3, rate, dividend_yield=(paid, 0)), days / 365
    edge = boundary(model, payoff, maturity)
    for distance in (0.001, 0.004, 0.02):
        s = edge * (1 + np.sign(100 - edge) * distance)
        h = 0.7 * abs(s - edge)
        low, mid, high = (
            quantlib.american(model, payoff, maturity, (s + k * h, 1)) for k in (-1, 0, 1)
        )
        delta, gamma = (high - low) / (2 * h), (high - 2 * mid + low) / h**2
        theta = rate * mid - (rate - paid) * s * delta - sigma**2 * s**2 * gamma / 2
        quote = kx.price(model, payoff, maturity, (s, 1), exercise="american")
        assert quote.gamma[0, 0] == pytest.approx(gamma, rel=0.05)
        assert quote.theta <= 0 and abs(quote.theta - theta) < 0.02 * rate * 100


def test_vega_beside_the_boundary_is_that_of_quantlib():
    def exact(sigma):
        return quantlib.american(kx.KouModel((sigma, 0.2), 0, 0.07), PUT, 91 / 365, (77.2, 1))

    model = kx.KouModel((0.35, 0.2), 0, 0.07)
    risk = kx.sensitivities(
        model, PUT, 91 / 365, (77.2, 1), exercise="american", parameters="sigma[0]"
    )
    assert risk == {"sigma[0]": pytest.approx((exact(0.3502) - exact(0.3498)) / 4e-4, abs=0.04)}


def test_a_surface_across_the_boundary_has_no_negative_gamma_and_no_positive_theta():
    spots = np.stack(np.meshgrid(np.linspace(75, 105, 25), np.linspace(76, 104, 25)), axis=-1)
    quote = kx.price(SET1, kx.Put(100), 1, spots, exercise="american")
    exercised = quote.value <= kx.Put(100)(*np.moveaxis(spots, -1, 0)) + 1e-9
    assert 0.2 < exercised.mean() < 0.8
    assert np.diagonal(quote.gamma, axis1=-2, axis2=-1).min() > -5e-4 and quote.theta.max() < 0.05


@pytest.mark.parametrize("fixings", [(100, 100), (4500, 82)])
def test_an_american_that_is_exercised_on_its_diagonal_kink_has_no_theta(fixings):
    model = kx.KouModel((0.03, 0.6), 0.4, 0.04, dividend_yield=(0.06, 0.08))
    call, spots = kx.Call(1, on="min", fixings=fixings), np.outer([1.15, 1.17, 1.2], fixings)
    quote = kx.price(model, call, 0.5, spots, exercise="american", tol=4e-4)
    assert quote.value == pytest.approx([0.15, 0.17, 0.2], abs=1e-12)
    assert not quote.theta.any()
