"""Each Greek of the PIDE method is right, to the accuracy that the manual states, or NaN."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize
from scipy.special import ndtr

import kouext as kx
from tests.reference import quantlib

MODEL = kx.KouModel((0.2, 0.3), 0.5, 0.05)
PUT = kx.Put(100, "asset1")
AMERICAN = {"exercise": "american"}


def first(quote):
    """The Greeks in the first price, along the last axis."""
    return np.stack([quote.delta[..., 0], quote.gamma[..., 0, 0], quote.theta], axis=-1)


def assert_right_or_nan(found, right):
    """For a contract of size 100, on a price whose scale is 100."""
    allowed = np.abs(right) * (0.01, 0.05, 0.05) + (1e-3, 5e-4, 0.1)
    assert not (np.abs(found - right) > allowed).any(), (found, right)


def by_differences(value, s, h):
    """Delta, gamma, and theta from the equation under MODEL where the option is held."""
    low, middle, high = (value(s + k * h) for k in (-1, 0, 1))
    delta, gamma = (high - low) / (2 * h), (high - 2 * middle + low) / h**2
    return np.array([delta, gamma, 0.05 * (middle - s * delta) - 0.02 * s * s * gamma])


def american_put(s):
    """Its boundary is at 80.875."""
    if s < 80.86:
        return np.array([-1, 0, 0])
    return by_differences(lambda x: quantlib.american(MODEL, PUT, 1, (x, 1)), s, 0.015)


@pytest.mark.parametrize("s", [80.9, 81])
def test_a_put_on_the_maximum_far_from_its_diagonal_kink_has_the_greeks_of_a_plain_put(s):
    found = first(kx.price(MODEL, kx.Put(100, "max"), 1, (s, 15), **AMERICAN))
    assert np.isfinite(found).all() and found[1] == pytest.approx(0.038, rel=0.05)
    assert_right_or_nan(found, american_put(s))


@pytest.mark.parametrize("payoff", [PUT, lambda a, b: np.maximum(100 - a, 0)])
@pytest.mark.parametrize("tol", [0.05, 0.01])
def test_greeks_across_an_exercise_boundary(payoff, tol):
    prices = np.array([70, 80, 80.5, 80.8, 80.9, 81, 81.3, 82, 90, 100])
    spots = np.column_stack([prices, np.full_like(prices, 100)])
    found = first(kx.price(MODEL, payoff, 1, spots, tol=tol, **AMERICAN))
    assert_right_or_nan(found, np.array([american_put(s) for s in prices]))
    assert np.isfinite(found[[0, -2, -1]]).all()


def test_there_is_no_delta_on_a_diagonal_kink_that_is_exercised():
    put = kx.Put(100, "max")
    quote = kx.price(MODEL, put, 1, [(50, 50), (50, 40)], tol=0.01, **AMERICAN)
    assert quote.value.tolist() == [50, 50] and not quote.theta.any()
    assert np.isnan(quote.delta[0]).all() and np.isnan(quote.gamma[0]).all()
    assert quote.delta[1].tolist() == [-1, 0] and not quote.gamma[1].any()


def european_put(s, maturity):
    d = (math.log(s / 100) + 0.07 * maturity) / (width := 0.2 * math.sqrt(maturity))
    return 100 * math.exp(-0.05 * maturity) * ndtr(width - d) - s * ndtr(-d)


@pytest.mark.parametrize("time", [5e-7, 1e-4, 1e-3])
@pytest.mark.parametrize("distance", [-0.01, -1e-3, -1e-4, 2e-4, 3e-3, 0.1])
def test_greeks_when_the_first_exercise_is_close(time, distance):
    edge = optimize.brentq(lambda s: european_put(s, 1 - time) - 100 + s, 50, 99)
    width = 0.2 * math.sqrt(time)

    def value(s):
        def paid(z):
            x = s * math.exp(0.03 * time + width * z)
            return max(100 - x, european_put(x, 1 - time)) * math.exp(-z * z / 2)

        kink = np.clip((math.log(edge / s) - 0.03 * time) / width, -8, 8)
        total, _ = integrate.quad(paid, -9, 9, points=[kink], epsabs=1e-12, epsrel=1e-13)
        return math.exp(-0.05 * time) * total / math.sqrt(2 * math.pi)

    s = edge * (1 + distance)
    found = first(kx.price(MODEL, PUT, 1, (s, 100), exercise=[time]))
    assert_right_or_nan(found, by_differences(value, s, s * width / 20))
    assert distance < 0.1 or np.isfinite(found).all()


@pytest.mark.parametrize("sigma", [0, 1e-5, 1e-4, 1e-3])
def test_an_american_with_next_to_no_volatility(sigma):
    # It is exercised when the price has fallen to 50, so it is worth 2500 / s.
    model = kx.KouModel((sigma, 0.3), 0, 0.05, dividend_yield=(0.1, 0))
    quote = kx.price(model, PUT, 10, (60, 100), **AMERICAN)
    assert_right_or_nan(first(quote), np.array([-2500 / 60**2, 5000 / 60**3, 0]))
    assert np.isfinite(quote.delta).all() and quote.gamma[1, 1] == 0


@pytest.mark.parametrize("as_function", [False, True])
@pytest.mark.parametrize(("sigma", "spot"), [(0.2, (1e-4, 200)), (0.2, (0, 200)), (0, (90, 100))])
def test_a_gamma_below_rounding_is_not_given_as_zero(sigma, spot, as_function):
    model, put = kx.KouModel((sigma, 0.3), 0.5, 0.05), kx.Put(100)
    quote = kx.price(model, (lambda a, b: put(a, b)) if as_function else put, 1, spot)
    right = kx.price(
        model.replace({"sigma[0]": sigma or 0.01}), put, 1, (max(spot[0], 0.1), spot[1])
    )
    assert right.gamma[0, 0] > 3e-3 and not abs(quote.gamma[0, 0] - right.gamma[0, 0]) > 5e-4
    assert quote.gamma[1, 1] == pytest.approx(right.gamma[1, 1], rel=0.05)
    assert quote.delta == pytest.approx(right.delta, abs=0.01)


@pytest.mark.parametrize(
    "payoff", [kx.Call(0, "spread"), kx.Put(100, "min"), lambda a, b: (a * b) ** 0.5]
)
def test_there_are_no_greeks_where_a_kink_runs_through_a_spot_of_zero(payoff):
    quote = kx.price(MODEL, payoff, 1, (0, 0))
    assert np.isnan(quote.delta).all() and np.isnan(quote.gamma).all()


def test_an_unknown_greek_stays_with_its_own_spot_in_legs_chains_and_books():
    model, put, spot = kx.KouModel((0, 0.3), 0, 0.05), kx.Put(100), (90, 100)
    knock_in = kx.KnockIn(put, below=80, on="asset2")
    spots = [spot, (90, 70), (90, 1e4)]  # Alive, knocked in today, and worthless.
    legs = kx.price(model, knock_in, 1, spots, tol=0.01)
    assert np.isnan(legs.gamma[:, 0, 0]).tolist() == [True, True, False]
    chain = kx.price_chain(model, put, 1, spot, [95, 100])
    book = kx.price_many([kx.Trade(model, kx.Put(k), 1, spot) for k in (95, 100)])
    for quote in (legs, chain, *book):
        assert np.isfinite([quote.value, quote.error, quote.theta, quote.gamma[..., 1, 1]]).all()
        assert np.isfinite(quote.delta).all() and np.isnan(quote.gamma[..., 0, 0]).any()


@pytest.mark.parametrize(
    "spots", [[(99, 107)], [(104, 100)], [(96, 98)], [(99, 107), (104, 100), (92, 93), (107, 106)]]
)
def test_a_note_keeps_the_greeks_in_which_its_legs_cancel(spots):
    jumps = kx.Jumps(0.8, kx.DoubleExponential(0.25, 16, 9), kx.DoubleExponential(0.3, 14, 8))
    model = kx.KouModel((0.18, 0.23), 0.6, 0.035, jumps=jumps)
    note = kx.Autocallable(
        1 / 365 + np.array([0, 0.5, 1, 1.5]),
        fixings=(100, 100),
        notional=100,
        coupon=0.04,
        coupon_barrier=0.7,
        knock_in=0.6,
        monitoring="continuous",
        memory=True,
    )
    quote = kx.price(model, note, spot=spots)
    assert np.isfinite(quote.delta).all() and np.isfinite(quote.gamma).all()
    if spots[0] == (99, 107):  # The right values are those of much finer grids.
        assert quote.delta[0, 0] == pytest.approx(0.26101, rel=0.01)
    if spots[0] == (104, 100):
        assert quote.gamma[0, 0, 0] == pytest.approx(-0.00298, abs=5e-4)
