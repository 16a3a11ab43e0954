import dataclasses
import math
import pickle

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import kouext as kx
from tests.calibration import MARKET, SPOT

FLAT = kx.KouModel((0.2, 0.35), 0.3, 0.03, dividend_yield=(0.01, 0.05))


def black(sign, forward, strike, deviation):
    d = math.log(forward / strike) / deviation + deviation / 2
    return sign * (forward * norm.cdf(sign * d) - strike * norm.cdf(sign * (d - deviation)))


def test_it_inverts_blacks_formula_far_into_the_wings():
    rng = np.random.default_rng(15)
    for _ in range(150):
        volatility, maturity = np.exp(rng.uniform(np.log([0.01, 0.003]), np.log([2, 10])))
        deviation, asset = volatility * math.sqrt(maturity), rng.integers(2)
        forward, out = FLAT.forward(maturity, SPOT)[asset], rng.uniform(0, 30)
        sign = rng.choice([-1, 1])
        strike = forward * math.exp(sign * out * deviation)
        price = FLAT.discount(maturity) * black(sign, forward, strike, deviation)
        payoff = (kx.Call if sign > 0 else kx.Put)(strike, f"asset{asset + 1}")
        found = kx.implied_volatility(FLAT, payoff, maturity, SPOT, price=price)
        assert found == pytest.approx(volatility, rel=1e-9)


@pytest.mark.parametrize(
    "payoff",
    [kx.Call(70, "asset2"), kx.Put(1.1, "asset2", fixings=(1, 80)), kx.Call(-150, (0, -2))],
)
def test_without_jumps_it_is_sigma_for_any_form_of_the_option(payoff):
    assert kx.implied_volatility(FLAT, payoff, 0.7, SPOT) == pytest.approx(0.35, abs=1e-10)


def test_a_price_below_the_bound_is_refused_with_it():
    model, call = kx.KouModel((0.2, 0.2), 0, 0.01), kx.Call(2600, "asset1")
    with pytest.raises(ValueError, match=r"1529\.75.*1541\.52.*4127\.83"):
        kx.implied_volatility(model, call, 133 / 252, (4127.83, 1), price=1529.75)


def test_the_lower_bound_gives_zero_and_the_upper_is_refused():
    lower = 100 * math.exp(-0.01 * 2) - 60 * math.exp(-0.03 * 2)
    for strike, price in (60, lower), (200, 0):
        assert kx.implied_volatility(FLAT, kx.Call(strike, "asset1"), 2, SPOT, price=price) == 0
    with pytest.raises(ValueError, match="below 56.5059"):
        kx.implied_volatility(FLAT, kx.Put(60, "asset1"), 2, SPOT, price=57)


def test_prices_and_spots_broadcast():
    prices = [black(1, FLAT.forward(1, SPOT)[0], 100, s) * FLAT.discount(1) for s in (0.1, 0.4)]
    call = kx.Call(100, "asset1")
    assert kx.implied_volatility(FLAT, call, 1, SPOT, price=prices) == pytest.approx([0.1, 0.4])
    assert kx.implied_volatility(FLAT, call, 1, [(90, 1), (110, 1)]) == pytest.approx([0.2, 0.2])


def test_a_cash_dividend_enters_the_forward_and_the_price():
    model = kx.KouModel((0.2, 0.3), 0, 0, dividends=([(0.5, 5)], []))
    deviation = 0.2 * math.sqrt(0.5)

    def after(x):
        forward = 100 * math.exp(deviation * x - deviation**2 / 2) - 5
        return black(1, forward, 95, deviation) * norm.pdf(x)

    found = kx.implied_volatility(model, kx.Call(95, "asset1"), 1, SPOT)
    assert black(1, 95, 95, found) == pytest.approx(quad(after, -8, 8)[0], abs=2e-4)


def test_a_models_price_without_digits_is_warned_of():
    with pytest.warns(kx.AccuracyWarning, match="uncertain"):
        kx.implied_volatility(FLAT, kx.Call(10, "asset1"), 0.1, SPOT)


@pytest.mark.parametrize(
    "payoff",
    [kx.Put(100), kx.Put(100, "min"), kx.DigitalPut(90, "asset1"), kx.Put(0, "asset1"), max],
)
def test_other_payoffs_have_no_volatility(payoff):
    with pytest.raises(ValueError, match="put or call on one asset"):
        kx.implied_volatility(MARKET, payoff, 1, SPOT)
    with pytest.raises(ValueError, match="put or call on one asset"):
        kx.Observed(payoff, 1, volatility=0.2)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({}, "exactly one"),
        ({"price": 1, "volatility": 0.2}, "exactly one"),
        ({"volatility": 21}, "write 21% as 0.21"),
        ({"volatility": 0}, "positive"),
        ({"price": math.nan}, "finite"),
        ({"price": 1, "weight": -1}, "weight"),
        ({"price": 1, "maturity": 0}, "maturity"),
    ],
)
def test_a_quote_is_checked_when_made(terms, message):
    with pytest.raises(ValueError, match=message):
        kx.Observed(kx.Put(100, "asset1"), **{"maturity": 1} | terms)


def test_a_quote_is_a_value():
    quote = kx.Observed(kx.Put(100), 1, price=3, exercise=[0.5, 0.25])
    assert len({quote, pickle.loads(pickle.dumps(quote))}) == 1
    with pytest.raises(AttributeError):
        quote.price = 4


DEEP = [(kx.Call, 90, 1), (kx.Call, 70, 7), (kx.Call, 50, 91), (kx.Put, 200, 1), (kx.Put, 50, 1)]


@pytest.mark.parametrize(("kind", "strike", "days"), DEEP)
def test_a_price_within_the_tolerance_of_its_bound_is_on_it(kind, strike, days):
    model, spot = kx.KouModel((0.2, 0.3), 0, 0.03), (100, 100)
    terms = kind(strike, "asset1"), days / 365
    bound = terms[0](100 * math.exp(0.03 * terms[1]), 0) * math.exp(-0.03 * terms[1])
    own, near, far = kx.price(model, *terms, spot).value, bound - 9e-5, bound - 3e-4
    found = kx.implied_volatility(model, *terms, spot, price=[min(own, bound), near])
    assert found.tolist() == [0, 0]
    with pytest.raises(ValueError, match="no volatility gives"):
        kx.implied_volatility(model, *terms, spot, price=far)
    loose = dataclasses.replace(kx.price(model, *terms, spot), value=far, error=4e-4)
    assert kx.implied_volatility(model, *terms, spot, price=loose) == 0

    def fit(price):
        central = kx.Observed(kx.Put(100, "asset1"), 1, volatility=0.25)
        return kx.calibrate(model, [central, kx.Observed(*terms, price=price)], spot)

    assert fit(near).model.sigma[0] == pytest.approx(0.25)
    with pytest.raises(ValueError, match=r"observed\[1\]: no volatility gives"):
        fit(far)
