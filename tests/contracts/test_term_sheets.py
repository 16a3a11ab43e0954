"""Call premiums, redemptions, payment times, funding spreads and daily monitoring."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

import kouext as kx
from tests.cases import load
from tests.models import DIFFUSION, JUMPY, QUARTERS

FIXINGS, SPOT = (110, 80), (104, 83)
NOTE = kx.Autocallable(QUARTERS, fixings=FIXINGS, coupon=0.02, coupon_barrier=0.8, knock_in=0.7)
UPSIDE = [(0, 0), (0.7, 0.7), (0.7, 1), (1, 1), (2, 2.5)]
SPREAD = kx.Curve([0.3, 0.8], [0.01, 0.04])
FULL = replace(
    NOTE,
    notional=100,
    memory=True,
    autocall=[1.05, 1, 1, None],
    call_premium=[0.02, 0.04, 0.06, 0],
    redemption=[(0, 1), (1, 1), (2, 2.2)],
    knocked_in_redemption=[(0, 0.1), (0.9, 0.9), (0.9, 1), (1, 1)],
    monitoring=QUARTERS,
    payment_times=[0.27, 0.8, 0.8, 1.05],
    funding_spread=SPREAD,
)


def value(note, model=JUMPY, **options):
    return kx.price(model, note, spot=SPOT, **options).value


@pytest.mark.parametrize("name", ["terms", "terms_drawn", "terms_new"])
def test_stored_notes_meet_the_tolerance_and_their_errors_hold(name):
    cases = load(name)
    quotes = [kx.price(*case.args) for case in cases]
    off = np.abs([quote.value - case.exact for quote, case in zip(quotes, cases, strict=True)])
    assert (off <= [1e-5 * case.scale for case in cases]).all()
    bounds = [quote.error + case.accuracy for quote, case in zip(quotes, cases, strict=True)]
    assert np.sum(off > bounds) <= 1
    assert not any(np.isnan(quote.gamma).any() for quote in quotes)


@pytest.mark.parametrize("on", ["min", "max", "average", "asset2", "spread"])
@pytest.mark.parametrize(
    "rule, paid",
    [
        (1.24, lambda w: 1.24),
        (0, lambda w: 0),
        ([(0, 0.2), (0.8, 1), (1, 1)], lambda w: min(0.2 + w, 1)),
        (UPSIDE, lambda w: w if w < 0.7 else max(1, 1.5 * w - 0.5)),
        ([(0, 0), (1, 1)], lambda w: w),
        ([(0, 2), (1, 1)], lambda w: 2 - w),
        ([(0, 0.5), (0.5, 0.75), (1, 1), (1, 1.3)], lambda w: 1.3 if w >= 1 else 0.5 + w / 2),
        ([(0, 0.4), (0, 1), (1, 2), (1.5, 2)], lambda w: min(1 + w, 2)),
    ],
)
def test_a_redemption_pays_its_line_today_and_in_the_past(on, rule, paid):
    terms = {"fixings": (1, 2), "on": on, "autocall": None, "redemption": rule}
    for x, y in (0, 0), (0.3, 0.6), (0.7, 0.7), (1, 1), (0.9, 1.4), (3.5, 2.5):
        w = {"min": min(x, y), "max": max(x, y), "average": (x + y) / 2, "asset2": y}.get(on, x - y)
        today = kx.price(JUMPY, kx.Autocallable([0], **terms), spot=(x, 2 * y))
        past = kx.Autocallable([-0.1], **terms, past=[(x, 2 * y)], payment_times=[0.5])
        assert today.value == pytest.approx(paid(w), abs=1e-12)
        assert value(past) == pytest.approx(paid(w) * math.exp(-0.02), abs=1e-12)


def test_a_redemption_that_falls_for_ever_can_be_worth_less_than_nothing():
    terms = {"on": "asset1", "autocall": None, "redemption": [(0, 2), (1, 1)]}
    exact = 2 * math.exp(-0.04) - SPOT[0] / 40 * math.exp(-0.03)
    assert value(kx.Autocallable([1], fixings=(40, 1), **terms)) == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize("amount", [0, 1, 1.24])
@pytest.mark.parametrize("knock", [{}, {"knock_in": 0.7, "monitoring": [0]}])
def test_a_note_that_observes_nothing_is_a_bond(amount, knock):
    terms = {"autocall": None, "redemption": amount, "funding_spread": SPREAD, "payment_lag": 0.5}
    note = kx.Autocallable([1], fixings=FIXINGS, **terms, **knock)
    exact = amount * math.exp(-0.04 * 1.5 - 0.3 * 0.01 - 1.2 * 0.04)
    quote, risk = kx.price(JUMPY, note, spot=SPOT), kx.sensitivities(JUMPY, note, spot=SPOT)
    assert (quote.value, quote.theta) == pytest.approx((exact, 0.05 * exact), abs=1e-6)
    assert risk["rate"] == pytest.approx(-1.5 * exact, abs=1e-5)


@pytest.mark.parametrize("terms", [{}, {"issuer_calls": [0.5]}, {"monitoring": "continuous"}])
def test_a_funding_spread_is_a_higher_rate_with_higher_yields(terms):
    note = replace(FULL, **terms)
    rate, *yields = (kx.Curve(SPREAD.times, np.add(SPREAD.values, x)) for x in (0.05, 0.02, 0.01))
    shifted = replace(DIFFUSION, rate=rate, dividend_yield=yields)
    ours = kx.price(DIFFUSION, note, spot=SPOT, tol=0.01)
    other = kx.price(shifted, replace(note, funding_spread=0), spot=SPOT, tol=0.01)
    assert ours.value == pytest.approx(other.value, abs=ours.error + other.error)
    assert ours.theta == pytest.approx(other.theta, abs=0.05)  # The spread adds 1 to it.


def test_monte_carlo_and_solve_agree_with_the_pide():
    quote = kx.price(JUMPY, FULL, spot=SPOT)
    simulated = kx.price(JUMPY, FULL, spot=SPOT, method="monte_carlo", seed=1)
    assert abs(simulated.value - quote.value) <= simulated.error
    grid = kx.Grid.around_strike((120, 110), strike=FIXINGS, s_max=(600, 500))
    solved = kx.solve(JUMPY, FULL, grid=grid, steps=40).at(SPOT)
    assert (solved.value, solved.theta) == pytest.approx((quote.value, quote.theta), abs=0.1)


def test_payment_times_can_state_a_lag():
    late = replace(NOTE, payment_times=np.add(QUARTERS, 0.1))
    assert value(late) == pytest.approx(value(replace(NOTE, payment_lag=0.1)), rel=1e-12)
    assert value(late) == pytest.approx(value(NOTE) * math.exp(-0.004), rel=1e-6)


@pytest.mark.parametrize("first", [0, 0.03])
def test_daily_is_252_steps_back_from_maturity_and_every_observation(first):
    note = replace(NOTE, times=[first, 0.1], knock_in=0.95, monitoring="daily")
    days = [0.1 - k / 252 for k in range(26)]
    assert note.monitoring == "daily"
    assert value(note) == pytest.approx(value(replace(note, monitoring=[first, *days])), abs=1e-12)


@pytest.mark.parametrize("kind", [kx.KnockOut, kx.KnockIn])
def test_a_daily_barrier_is_not_monitored_today(kind):
    option = kind(kx.Put(110, "asset1"), below=105, monitoring="daily")
    dated = replace(option, monitoring=np.arange(1, 22) / 252)
    assert value(option, maturity=1 / 12) == pytest.approx(value(dated, maturity=1 / 12), abs=1e-9)
    assert value(option, maturity=0) == (6 if kind is kx.KnockIn else 0)
    with pytest.raises(ValueError, match="'daily' may have at most 10,000 days"):
        value(option, maturity=50)


def test_the_terms_are_plain_values_and_defaults_follow_a_change():
    assert pickle.loads(pickle.dumps(FULL)) == FULL == replace(FULL)
    assert hash(replace(FULL, redemption=np.array(FULL.redemption))) == hash(FULL)
    assert (NOTE.redemption, NOTE.knocked_in_redemption, NOTE.payment_times) == (None,) * 3
    stated = replace(NOTE, knocked_in_redemption=[(0, 0), (0.9, 1), (1, 1)])
    assert value(replace(NOTE, strike=0.9)) == value(stated)


@pytest.mark.parametrize(
    "terms",
    [
        {"redemption": 1.1 + 0.2, "call_premium": 0.3},
        {"call_premium": 1.5},
        {"redemption": [(0, 2), (1, 1), (2, 1)]},
        {"redemption": [(0, 1.5), (1, 1.5), (1, 1)]},
        {"knocked_in_redemption": [(0, 0), (1, 1)], "issuer_calls": [1]},
    ],
)
def test_a_last_call_that_cuts_nothing_off_is_accepted(terms):
    assert value(replace(NOTE, **terms), tol=1e-3) > 0.9


@pytest.mark.parametrize(
    "terms, message",
    [
        ({"call_premium": 5}, "call_premium .* write 5% as 0.05"),
        ({"call_premium": [2, 4, 6, 8]}, r"call_premium\[1\] .* write 4% as 0.04"),
        ({"call_premium": [0.1]}, "call_premium must be one number, or one for each of the 4"),
        ({"call_premium": -0.1}, "call_premium must not be negative"),
        ({"redemption": 124}, "redemption .* write 124% as 1.24"),
        ({"redemption": [(0, 0), (80, 1)]}, r"w of redemption\[1\] .* write 80% as 0.8"),
        ({"redemption": [(0, 0), (1, 100)]}, r"amount of redemption\[1\] .* write 100% as 1"),
        ({"redemption": [(0, 0), (1, 1), (0.8, 1)]}, "redemption go backwards, from w = 1 to"),
        ({"redemption": [(0.5, 0), (1, 1)]}, "redemption must start at w = 0"),
        ({"redemption": [(0, 0), (1, 0), (1, 0.5), (1, 1)]}, "three points at w = 1"),
        ({"redemption": [0, 1]}, r"redemption\[0\] must be a point"),
        ({"redemption": []}, "redemption must be one number, or 2 to"),
        ({"redemption": "par"}, "redemption must be a real number"),
        ({"redemption": UPSIDE}, "redemption pays more .* no autocall on its last date"),
        ({"redemption": 1.2401, "call_premium": 0.24}, "more than the call's 1.24"),
        ({"knocked_in_redemption": UPSIDE, "monitoring": "daily"}, "knocked_in_redemption pays"),
        ({"knocked_in_redemption": UPSIDE, "knocked_in": True}, "knocked_in_redemption pays"),
        ({"redemption": 1.1, "autocall": None, "issuer_calls": [1]}, "out of issuer_calls"),
        ({"knocked_in_redemption": 0.5, "knock_in": None}, "needs a knock_in"),
        ({"payment_times": [0.3, 0.4, 0.8, 1]}, r"payment_times\[1\] is 0.4, before its obs"),
        ({"payment_times": [1]}, "one time for each of the 4 times, got 1"),
        ({"payment_times": QUARTERS, "payment_lag": 0.1}, "give only one"),
        ({"funding_spread": 60}, "60 basis points as 0.006"),
        ({"funding_spread": kx.Curve([1], [0.6])}, "write 0.6% as 0.006"),
        ({"times": [-0.5, 0, 1]}, "needs past; .* of which it has 1"),
        ({"times": [-0.5, 0, 1], "past": [SPOT, SPOT]}, "past must hold .* so 1 in all, got 2"),
        ({"times": [-0.5, 1], "past": SPOT}, r"past\[0\] must be a pair"),
        ({"times": [-0.5, 1], "past": [(1, -1)]}, r"past\[0\]\[1\] must not be negative"),
        (
            {"past": [], "memory": True, "missed_coupons": 1},
            "missed_coupons cannot be combined with past",
        ),
        ({"times": [-1], "past": [SPOT], "monitoring": [-0.5]}, "monitoring must end by"),
    ],
)
def test_a_wrong_term_is_named(terms, message):
    with pytest.raises((TypeError, ValueError), match=message):
        replace(NOTE, **terms)
