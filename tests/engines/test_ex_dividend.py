"""Contracts on one asset, against a convolution that shares no code with the product."""

import numpy as np
import pytest

import kouext as kx
from tests.models.markets import CURVES, MARKET, SPOT, agree, paying
from tests.reference.quadrature import integral, value

PUT, CALL = kx.Put(100, "asset1"), kx.Call(100, "asset1")
DATES = 0.25, 0.5, 0.75, 1.0
ON_DATES = paying([(0.25, 3), (0.5, 2), (0.5, 1.5), (1.0, 4)], [(0.5, 5)])


def slack(payoff):
    return 2e-7 if isinstance(payoff, kx.DigitalPut | kx.DigitalCall) else 2e-5


def alone(payoff):
    return lambda s: payoff(s, s)


@pytest.mark.parametrize("kind", [kx.Put, kx.Call, kx.DigitalCall])
@pytest.mark.parametrize(
    "count, maturity, cash, asset", [(7, 7, 5, 0), (7, 1.75, 1, 1), (20, 5, 1, 0), (20, 10, 3, 1)]
)
def test_many_dividends_meet_the_default_tolerance(kind, count, maturity, cash, asset):
    paid = [(maturity * (k + 0.6) / count, cash) for k in range(count)]
    model, payoff = paying(paid, paid), kind(95, f"asset{asset + 1}")
    right = value(model, asset, alone(payoff), maturity, SPOT[asset])
    agree(kx.price(model, payoff, maturity, SPOT), right, slack(payoff))


@pytest.mark.parametrize(
    "payoff",
    [PUT, CALL, kx.DigitalPut(95, "asset1"), kx.Put(5, "asset1"), lambda a, b: abs(a - 90) + 0 * b],
    ids=["put", "call", "digital", "low put", "function"],
)
@pytest.mark.parametrize(
    "paid",
    [[(1, 6)], [(0.5, 2), (0.5, 3)], [(0.5, 110)], [(1, 95)], [(1e-4, 5)], [(1 - 1e-4, 5)]],
    ids=str,
)
def test_dividends_of_any_size_and_date_match(payoff, paid):
    model = paying(paid)
    right = value(model, 0, alone(payoff), 1, 100)
    agree(kx.price(model, payoff, 1, SPOT), right, slack(payoff))


@pytest.mark.parametrize("payoff", [PUT, CALL, kx.DigitalCall(110, "asset1")], ids=repr)
def test_a_bermudan_is_exercised_ex_dividend(payoff):
    events = dict.fromkeys(DATES, lambda s, held: np.maximum(held, payoff(s, s)))
    right = value(ON_DATES, 0, alone(payoff), 1, 100, events)
    agree(kx.price(ON_DATES, payoff, 1, SPOT, exercise=DATES, tol=3e-4), right, slack(payoff))


@pytest.mark.parametrize("exercise", ["european", DATES])
@pytest.mark.parametrize("rebate", [0, 3])
def test_a_barrier_is_observed_ex_dividend(exercise, rebate):
    def event(s, held):
        kept = held if exercise == "european" else np.maximum(held, PUT(s, s))
        return np.where((s <= 80) | (s >= 125), rebate, kept)

    option = kx.KnockOut(PUT, below=80, above=125, monitoring=DATES, rebate=rebate)
    right = value(ON_DATES, 0, alone(PUT), 1, 100, dict.fromkeys(DATES, event))
    agree(kx.price(ON_DATES, option, 1, SPOT, exercise=exercise), right)


def test_a_bermudan_knock_in_can_be_exercised_on_the_dividend_that_knocks_it_in():
    def exercised(s, held):
        return np.maximum(held, PUT(s, s))

    events = dict.fromkeys(DATES[1:], exercised)
    events[0.5] = lambda s, held: (s <= 85) * exercised(s, held)
    option = kx.KnockIn(PUT, below=85, monitoring=[0.5])
    right = value(ON_DATES, 0, alone(PUT), 1, 100, events)
    agree(kx.price(ON_DATES, option, 1, SPOT, exercise=DATES), right)


@pytest.mark.parametrize("lag", [0, 0.3])
def test_a_note_observes_ex_dividend_and_pays_late_on_the_curve(lag):
    def late(time):
        return np.exp(-integral(CURVES.rate, time, time + lag))

    def observed(time):
        return lambda s, held: 0.02 * late(time) * (s >= 80) + np.where(s >= 100, late(time), held)

    terms = {"coupon": 0.02, "coupon_barrier": 0.8, "knock_in": 0.7, "payment_lag": lag}
    note = kx.Autocallable(DATES, fixings=SPOT, on="asset1", **terms)
    events = {time: observed(time) for time in DATES}
    right = value(ON_DATES, 0, lambda s: late(1) * np.where(s <= 70, s / 100, 1), 1, 100, events)
    agree(kx.price(ON_DATES, note, spot=SPOT), right, 2e-7)


@pytest.mark.parametrize("exercise", ["european", DATES])
@pytest.mark.parametrize("sigma", [[0, 0.3], [0.3, 0], [0.01, 0.02]], ids=str)
@pytest.mark.parametrize("jumps", [True, False])
def test_a_volatility_may_be_zero_or_tiny_on_a_piece(sigma, exercise, jumps):
    model = MARKET.replace({"sigma[0]": kx.Curve([0.4, 1], sigma)})
    model = model if jumps else model.replace({"jumps[0].intensity": 0})
    dates = () if exercise == "european" else DATES
    events = dict.fromkeys(dates, lambda s, held: np.maximum(held, PUT(s, s)))
    right = value(model, 0, alone(PUT), 1, 100, events)
    # The quadrature interpolates linearly, and so feels a large gamma.
    agree(kx.price(model, PUT, 1, SPOT, exercise=exercise), right, 3e-4)


@pytest.mark.parametrize("cash, tol", [(30, 1e-3), (60, 1e-2)])
def test_a_payoff_may_be_steep_where_a_dividend_wipes_the_price_out(cash, tol):
    model = paying([(0.5, cash)])
    quote = kx.price(model, lambda a, b: np.sqrt(a) + 0 * b, 1, SPOT, tol=tol)
    agree(quote, value(model, 0, np.sqrt, 1, 100))


def test_without_volatility_a_put_is_worth_its_payoff_at_the_forward():
    model = MARKET.replace({"sigma": (1e-6, 1e-6), "jumps[0].intensity": 0})
    right = model.discount(1) * (100 - np.mean(model.forward(1, SPOT)))
    agree(kx.price(model, kx.Put(100), 1, SPOT), right, 1e-9)


@pytest.mark.parametrize("method", ["pide", "monte_carlo"])
def test_a_spot_of_zero_stays_there(method):
    terms = {"method": method, "seed": 1} if method == "monte_carlo" else {}
    quote = kx.price(MARKET, kx.Put(50), 1, (0, 90), **terms)
    agree(quote, value(MARKET, 1, lambda s: np.maximum(50 - s / 2, 0), 1, 90))
    agree(kx.price(MARKET, kx.Put(50), 1, (0, 0), **terms), 50 * MARKET.discount(1), 1e-9)


def test_an_american_at_zero_waits_while_the_rate_is_negative():
    model = MARKET.replace({"rate": kx.Curve([0.4, 1], [-0.03, 0.05])})
    agree(kx.price(model, PUT, 1, (0, 90), exercise="american"), 100 * np.exp(0.012), 1e-9)


def test_an_american_call_without_a_yield_is_exercised_only_just_before_ex_dates():
    model = paying([(0.25, 4), (0.75, 5), (1, 3)]).replace({"dividend_yield": (0, 0)})
    events = {
        time: lambda s, held, cash=cash: np.maximum(held, s + cash - 100)
        for time, cash in model.dividends[0]
    }
    right = value(model, 0, alone(CALL), 1, 100, events)
    agree(kx.price(model, CALL, 1, SPOT, exercise="american"), right)
