"""Curves and dividends as terms of a model. Their prices are tested in dynamics/."""

import ast
import datetime
import pickle
import re

import numpy as np
import pytest
from numpy import exp
from numpy.testing import assert_allclose

import kouext as kx
from kouext import Curve

TIMES = np.array([0.25, 1, 3.5])
WIDTHS = np.array([0.25, 0.75, 2.5])
LAW = kx.DoubleExponential(0.4, 5, 7)
MODEL = kx.KouModel(
    (0.2, Curve([1, 2], [0.3, 0.4])),
    0.3,
    Curve([0.5, 2], [0.02, 0.04]),
    dividend_yield=(Curve([1, 2], [0.01, 0.03]), 0),
    jumps=kx.Jumps(Curve([1, 2], [0.5, 0.25]), LAW, LAW),
    dividends=((), [(1, 3), (0, 9), (0.25, 2)]),
)


def test_each_constructor_gives_back_its_quotes():
    quotes = np.array([0.3, 0.22, 0.25])
    for curve, totals in [
        (Curve.from_zero_rates(TIMES, quotes), quotes * TIMES),
        (Curve.from_discount_factors(TIMES, quotes), -np.log(quotes)),
        (Curve.from_discount_factors([0, *TIMES], [1, *quotes]), -np.log(quotes)),
    ]:
        assert curve.times == tuple(TIMES)
        assert_allclose(np.cumsum(WIDTHS * curve.values), totals, rtol=1e-14)
    sigmas = Curve.from_volatilities(TIMES, quotes).values
    assert_allclose(np.cumsum(WIDTHS * np.square(sigmas)), quotes**2 * TIMES, rtol=1e-14)


def test_a_total_variance_may_stand_still():
    assert Curve.from_volatilities(TIMES, 0.1 / np.sqrt(TIMES)).values == pytest.approx(
        (0.2, 0, 0), abs=1e-8
    )


@pytest.mark.parametrize(
    "make", [Curve, Curve.from_zero_rates, Curve.from_discount_factors, Curve.from_volatilities]
)
@pytest.mark.parametrize(
    "times, values, message",
    [
        ([2, 1], [0.5, 0.5], "must increase, but 2 is followed by 1"),
        ([1, 1], [0.5, 0.5], "must increase, but 1 is followed by 1"),
        ([1, 2], [0.5], "same length"),
        ([0, 1], [0.5, 0.5], "start after today"),
        ([], [], "start after today"),
        ([1], [np.nan], "finite"),
        ([datetime.date(2027, 1, 1)], [0.5], "kouext.years"),
        (range(1, 10_002), [0.5] * 10_001, "at most 10,000"),
    ],
)
def test_bad_columns_are_refused(make, times, values, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make(times, values)


@pytest.mark.parametrize(
    "make, values, message",
    [
        (Curve.from_discount_factors, [0.9, 0], "factor at time 10 must be positive"),
        (Curve.from_discount_factors, [86, 74], "write 86% as 0.86"),
        (Curve.from_zero_rates, [2.5, 3], "write 2.5% as 0.025"),
        (Curve.from_volatilities, [20, 25], "write 20% as 0.2"),
        (Curve.from_volatilities, [0.3, 0.2], "total variance must not fall.* at time 10"),
    ],
)
def test_bad_quotes_are_refused(make, values, message):
    with pytest.raises(ValueError, match=message):
        make([5, 10], values)


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"rate": Curve([1, 2], [0.02, 3])}, r"rate\[1\] .* write 3% as 0.03"),
        ({"sigma[1][0]": -0.1}, r"sigma\[1\]\[0\] must lie in"),
        ({"rho": Curve([1], [1.1])}, r"rho\[0\] must lie in"),
        ({"jumps[0].intensity[1]": -1}, r"jumps\[0\].intensity\[1\] must not be negative"),
        ({"jumps[0].asset1.p_up": Curve([1], [0.5])}, "p_up must be a real number"),
        ({"rate[0]": Curve([1], [0.5])}, r"rate\[0\] must be a real number"),
        ({"rate[2]": 0}, "unknown parameter"),
        ({"rate": 0, "rate[1]": 0}, "both 'rate' and its part"),
        ({"dividends[1][0]": -1}, r"dividends\[1\]\[0\] must not be negative"),
        ({"dividends[1][0]": (1, 2)}, r"dividends\[1\]\[0\] must be a real number"),
        ({"dividends[0]": [(-1, 1)]}, r"time of dividends\[0\]\[0\] must not be negative"),
        ({"dividends[0]": [(datetime.date(2027, 1, 1), 1)]}, "kouext.years"),
        ({"dividends[0]": [(1, 1)] * 10_001}, "at most 10,000"),
        ({"dividends": [(0.5, 2), (1, 2)]}, r"dividends\[0\] must be a list of pairs"),
        ({"dividends": [(0.5, 2)]}, "for each asset"),
    ],
)
def test_a_bad_term_is_refused_by_its_path(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        MODEL.replace(changes)


def test_each_bucket_and_dividend_has_a_path_that_changes_it_alone():
    before = MODEL.parameters()
    some = {"rate[1]": 0.04, "sigma[1][0]": 0.3, "jumps[0].intensity[1]": 0.25}
    assert (some | {"dividends[1][2]": 2}).items() <= before.items()
    for path, value in before.items():
        assert MODEL.replace({path: value / 2}).parameters() == before | {path: value / 2}
    assert MODEL.replace({"dividends[1][2]": 5}).dividends == ((), ((1, 3), (0, 9), (0.25, 5)))


def test_replace_takes_whole_pairs_and_curves():
    model = MODEL.replace({"sigma": (0.1, 0.2), "rho": MODEL.rate, "rate": 0.01})
    assert (model.sigma, model.rho, model.rate) == ((0.1, 0.2), MODEL.rate, 0.01)


def test_discount_factors_and_forwards_match_sums_by_hand():
    assert_allclose(MODEL.discount([0, 0.25, 1, 3]), exp([0, -0.005, -0.03, -0.11]), rtol=1e-14)
    expected = [
        (100, 80),  # The dividend today is paid.
        (100 * exp(0.02), 80 * exp(0.03) - 2 * exp(0.025) - 3),  # One at the time counts.
        (100 * exp(0.04), 80 * exp(0.11) - 2 * exp(0.105) - 3 * exp(0.08)),
    ]
    assert_allclose(MODEL.forward([0, 1, 3], (100, 80)), expected, rtol=1e-14)
    assert MODEL.forward(0.25, (100, 1))[1] == pytest.approx(exp(0.005) - 2)
    with pytest.raises(ValueError, match="t must not be negative"):
        MODEL.discount(-1)


@pytest.mark.parametrize("terms", [MODEL, MODEL.rate])
def test_terms_are_values(terms):
    for copy in pickle.loads(pickle.dumps(terms)), eval(repr(terms), dict(vars(kx))):
        assert copy == terms and hash(copy) == hash(terms)
    with pytest.raises(AttributeError):
        setattr(terms, next(iter(vars(terms))), 0)


def test_discretize_refuses_what_changes_and_its_remedy_gives_the_first_period():
    grid = kx.Grid.around_strike((8, 6), 100, 400)
    with pytest.raises(ValueError, match="must be constant.*rate.*dividends") as refusal:
        kx.discretize(MODEL, grid)
    first = MODEL.replace(ast.literal_eval(re.search("{.*}", str(refusal.value))[0]))
    jumps = kx.Jumps(0.5, LAW, LAW)
    assert first == kx.KouModel((0.2, 0.3), 0.3, 0.02, dividend_yield=(0.01, 0), jumps=jumps)
    assert isinstance(kx.discretize(first, grid), kx.System)


def test_a_forward_refuses_times_that_do_not_fit_its_spots():
    with pytest.raises(ValueError, match=r"t of shape \(3,\) does not broadcast .* spot"):
        MODEL.forward([0, 1, 3], [(100, 80), (90, 70)])
