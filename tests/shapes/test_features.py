"""Functions with features that are narrow, far away or everywhere."""

import itertools
import warnings

import numpy as np
import pytest
from scipy.stats import norm

import kouext as kx
from tests.models import JUMPY

PLAIN, SPOT = kx.KouModel((0.2, 0.3), 0.5, 0.03), (100, 100)


def box(first, second, width=0.002, height=100):
    """A function that pays on a square of this relative width, and the same made of digitals."""
    ends = np.outer((first, second), (1, 1 + width))

    def function(s1, s2):
        return height * (
            (ends[0, 0] < s1) & (s1 < ends[0, 1]) & (ends[1, 0] < s2) & (s2 < ends[1, 1])
        )

    corners = itertools.product((0, 1), repeat=2)
    return function, [
        (height * (-1) ** (i + j), kx.DigitalCall(1, "min", fixings=(ends[0, i], ends[1, j])))
        for i, j in corners
    ]


def fourier(model, parts, spot=SPOT, maturity=1):
    return sum(n * kx.price(model, x, maturity, spot, method="fourier").value for n, x in parts)


def assert_holds(quote, exact, share=0.1):
    """The error must hold, and be small enough to tell the value from 0."""
    assert np.all(np.abs(quote.value - exact) <= quote.error)
    assert np.all(np.abs(quote.value - exact) <= share * np.abs(exact))


def test_a_small_box_has_its_known_value():
    quote = kx.price(
        PLAIN, lambda a, b: 100 * ((abs(a - 130) < 0.5) & (abs(b - 70) < 0.5)), 1, SPOT
    )
    assert_holds(quote, 0.00182682, share=0.01)


@pytest.mark.parametrize("model", [PLAIN, JUMPY], ids=["plain", "jumps"])
@pytest.mark.parametrize("place", [(100.3, 99.1), (131.7, 70.9), (55.5, 48.2), (171, 260)])
def test_a_box_of_the_least_width_is_found(model, place):
    function, parts = box(*place)
    assert_holds(kx.price(model, function, 1, SPOT), fourier(model, parts), share=0.2)


def test_a_box_is_found_on_a_curved_payoff_and_beside_a_kink():
    function, parts = box(104, 96.1, height=-3000)
    quote = kx.price(PLAIN, lambda a, b: function(a, b) + kx.Put(100)(a, b) + a * b / 100, 1, SPOT)
    assert_holds(quote, fourier(PLAIN, [*parts, (1, kx.Put(100))]) + 100 * np.exp(0.06))


@pytest.mark.parametrize("on", ["asset1", "spread", "average"])
def test_a_thin_band_is_found_in_any_direction(on):
    level = 11 if on == "spread" else 111
    low, high = kx.DigitalCall(level, on), kx.DigitalCall(level + 0.3, on)
    quote = kx.price(PLAIN, lambda a, b: low(a, b) - high(a, b), 1, SPOT, tol=1e-5)
    assert_holds(quote, fourier(PLAIN, [(1, low), (-1, high)]))


def test_each_of_many_spots_finds_the_box_near_it():
    (near, these), (far, those) = box(110, 85), box(2100, 7.5)
    spots = [(100, 100), (120, 80), (2000, 8), (2300, 7)]
    quote = kx.price(PLAIN, lambda a, b: near(a, b) + far(a, b), 1, spots)
    assert_holds(quote, fourier(PLAIN, these + those, spots))


def test_a_box_is_found_where_a_dividend_takes_the_price():
    function, parts = box(48, 105)
    model = kx.KouModel((0.05, 0.3), 0.5, 0.03, dividends=([(1, 55)], []))
    parts = [(n, kx.DigitalCall(1, "min", fixings=np.add(x.fixings, (55, 0)))) for n, x in parts]
    exact = fourier(kx.KouModel((0.05, 0.3), 0.5, 0.03), parts)
    assert_holds(kx.price(model, function, 1, SPOT), exact)


def test_sensitivities_see_a_box():
    function, parts = box(120, 85)
    found = kx.sensitivities(PLAIN, function, 1, SPOT)
    exact = [(n, kx.sensitivities(PLAIN, x, 1, SPOT, method="fourier")) for n, x in parts]
    wanted = {path: sum(n * each[path] for n, each in exact) for path in found}
    assert found == pytest.approx(wanted, abs=0.02 * max(map(abs, wanted.values())))


@pytest.mark.parametrize("monitoring", ["continuous", "maturity"])
def test_a_box_is_found_inside_a_barrier(monitoring):
    model, (function, parts) = kx.KouModel((0.2, 0.3), 0, 0.02), box(112, 90)
    exact = fourier(model, parts)
    if monitoring == "continuous":  # The log price has no drift, so the paths reflect.
        exact -= fourier(model, parts, (125**2 / 100, 100))
    option = kx.KnockOut(function, above=125, on="asset1", monitoring=monitoring)
    assert_holds(kx.price(model, option, 1, SPOT, tol=1e-5), exact)


@pytest.mark.parametrize("on", ["asset1", "average"])
def test_the_sliver_that_a_barrier_leaves_of_a_function_is_found(on):
    low, high = kx.DigitalCall(107, on), kx.DigitalCall(107.3, on)
    option = kx.KnockOut(low.__call__, above=107.3, on=on, monitoring="maturity")
    assert_holds(kx.price(PLAIN, option, 1, SPOT), fourier(PLAIN, [(1, low), (-1, high)]))


@pytest.mark.parametrize("place", [(130, 70), (230, 240)])
def test_the_error_of_monte_carlo_covers_a_tall_box(place):
    function, parts = box(*place, height=1e6)
    with warnings.catch_warnings(action="ignore", category=kx.AccuracyWarning):
        quote = kx.price(
            PLAIN, lambda a, b: 1 + function(a, b), 1, SPOT, method="monte_carlo", seed=1, tol=50
        )
    assert abs(quote.value - np.exp(-0.03) - fourier(PLAIN, parts)) <= quote.error


def test_a_bermudan_box_is_worth_its_chances_on_each_date():
    function, parts = box(110, 85)
    quote = kx.price(PLAIN, function, 1, SPOT, exercise=[0.25, 0.5])
    # The chance of meeting it twice is negligible.
    assert_holds(quote, sum(fourier(PLAIN, parts, maturity=time) for time in (0.25, 0.5, 1)))


def test_an_american_box_is_not_missed_in_silence(small_budget):
    function, parts = box(110, 85)
    with pytest.warns(kx.AccuracyWarning):
        quote = kx.price(PLAIN, function, 1, SPOT, exercise="american")
    # The prices come within 0.1% of the place with a chance of several in a hundred.
    assert quote.value + quote.error > 10


@pytest.mark.parametrize(("strike", "date"), [(90, 0.5), (103.7, 0.3), (118, 0.9)])
def test_a_bermudan_function_that_jumps_holds_its_error(strike, date):
    def below(s, time):
        return norm.cdf((np.log(strike / s) - 0.01 * time) / (0.2 * np.sqrt(time)))

    # It is exercised exactly where it pays.
    x, weights = np.polynomial.legendre.leggauss(200)
    z = norm.ppf(below(100, date)) + 4 * (x + 1)
    later = below(100 * np.exp(0.01 * date + 0.2 * np.sqrt(date) * z), 1 - date)
    exact = np.exp(-0.03 * date) * below(100, date) + np.exp(-0.03) * 4 * weights @ (
        norm.pdf(z) * later
    )
    assert_holds(kx.price(PLAIN, lambda a, b: a < strike, 1, SPOT, exercise=[date]), exact)


def test_a_tall_feature_far_out_is_reached():
    low, high = kx.DigitalCall(330, "asset1"), kx.DigitalCall(350, "asset1")
    quote = kx.price(PLAIN, lambda a, b: 1 + 1e7 * (low(a, b) - high(a, b)), 1, SPOT, tol=1e-3)
    chances = norm.sf((np.log([3.3, 3.5]) - 0.01) / 0.2)
    assert_holds(quote, np.exp(-0.03) * (1 + 1e7 * (chances[0] - chances[1])))


def test_a_function_that_begins_to_grow_very_far_out_holds_its_error(small_budget):
    model, call = kx.KouModel((4, 0.2), 0, 0), kx.Call(1e14, "asset1")
    with warnings.catch_warnings(action="ignore", category=kx.AccuracyWarning):
        quote = kx.price(model, lambda a, b: call(a, b), 4, SPOT, tol=0.1)
    d = np.log(1e-12) / 8 + 4
    assert_holds(quote, 100 * norm.cdf(d) - 1e14 * norm.cdf(d - 8))


ROUGH = {
    "both": lambda a, b: (1e7 * np.sin(a * 12.9 + b * 78.2)) % 1,
    "one": lambda a, b: (1e5 * a) % 1,
    "sine": lambda a, b: np.sin(3000 * b) ** 2,
}


@pytest.mark.parametrize("name", ROUGH)
def test_a_function_that_is_rough_everywhere_warns_and_holds_its_error(name, small_budget):
    with pytest.warns(kx.AccuracyWarning):
        quote = kx.price(PLAIN, ROUGH[name], 1, SPOT)
    assert_holds(quote, 0.5 * np.exp(-0.03))


def test_a_payoff_that_is_rounded_to_cents_holds_its_error():
    call = kx.Call(100, "asset1")
    quote = kx.price(PLAIN, lambda a, b: np.round(call(a, b), 2), 1, SPOT, tol=0.01)
    assert_holds(quote, fourier(PLAIN, [(1, call)]))
