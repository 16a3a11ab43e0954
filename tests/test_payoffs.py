import math
import pickle

import numpy as np
import pytest

import kouext as kx
from kouext.contracts import lower
from kouext.payoffs import shape_of

UNDERLYINGS = {
    "average": lambda x1, x2: (x1 + x2) / 2,
    "spread": np.subtract,
    "min": np.minimum,
    "max": np.maximum,
    "asset1": lambda x1, x2: x1 + 0 * x2,
    "asset2": lambda x1, x2: x2 + 0 * x1,
    (-2, 0.25): lambda x1, x2: x2 / 4 - 2 * x1,
}


@pytest.mark.parametrize("strike", [-2, 0, 3])
@pytest.mark.parametrize("on", UNDERLYINGS)
def test_payoffs_follow_their_definitions_and_a_tie_pays_the_call(on, strike):
    s1, s2 = np.arange(13.0)[:, None], np.arange(0, 9, 0.5)  # Exact in binary, with many ties.
    excess = UNDERLYINGS[on](s1 / 2, s2 / 0.5) - strike
    for kind, expected in [
        (kx.Put, np.maximum(-excess, 0)),
        (kx.Call, np.maximum(excess, 0)),
        (kx.DigitalPut, excess < 0),
        (kx.DigitalCall, excess >= 0),
    ]:
        np.testing.assert_array_equal(kind(strike, on, fixings=(2, 0.5))(s1, s2), expected)


def test_a_payoff_is_an_immutable_value():
    put = kx.Put(1, "MIN", fixings=[4500, 82])
    copies = pickle.loads(pickle.dumps(put)), eval(repr(put), dict(vars(kx)))
    assert {*copies, kx.Put(1.0, "min", fixings=(4500, 82))} == {put}
    assert put != kx.Call(1, "min", fixings=(4500, 82))
    with pytest.raises(AttributeError):
        put.strike = 2


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"strike": math.inf}, ValueError, "strike must be finite"),
        ({"strike": "100"}, TypeError, "strike must be a real number"),
        ({"on": "avrage"}, ValueError, "did you mean 'average'.*'spread'"),
        ({"on": (0, 0)}, ValueError, "not zero"),
        ({"on": (1, 2, 3)}, ValueError, "on must be a pair"),
        ({"fixings": (1, 0)}, ValueError, r"fixings\[1\] must be positive"),
    ],
)
def test_bad_terms_are_refused_by_name(options, error, message):
    with pytest.raises(error, match=message):
        kx.Put(**{"strike": 100, **options})


def test_a_function_cannot_change_the_prices_it_is_given():
    def in_place(s1, s2):
        s1 -= s2
        return s1

    s1 = np.array([5.0, 7.0])
    np.testing.assert_array_equal(shape_of(in_place).at(s1, 2), [3, 5])
    np.testing.assert_array_equal(s1, [5, 7])


def test_a_constant_function_fills_the_shape_of_the_prices():
    assert shape_of(lambda s1, s2: 2).at([[1], [2]], [1, 2, 3]).tolist() == [[2.0] * 3] * 2


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda s1, s2: max(s1, s2), ValueError, "np.maximum"),
        (lambda s: s, TypeError, r"f\(s1, s2\)"),
        (lambda s1, s2: s1 + 1j, TypeError, "real numbers"),
        (lambda s1, s2: s1[:1], ValueError, "each pair of prices"),
        (lambda s1, s2: s2 / s1, ValueError, r"finite, got inf at \(0, 3\)"),
    ],
)
def test_a_faulty_function_is_explained(function, error, message):
    with pytest.raises(error, match=message):
        shape_of(function).at([0, 1], [3, 4])


@pytest.mark.parametrize(
    ("payoff", "expected"),
    [
        (kx.Put(100), [100, 200, 100]),
        (kx.Call(-5, (1, -3), fixings=(2, 1)), [90, 200, 5]),
        (kx.Call(0, "max"), [80, 400, 1]),
        (kx.DigitalCall(100), [1, 1, 1]),
        (lambda s1, s2: -7, [7, 7, 7]),
    ],
)
def test_size_is_the_largest_of_the_strike_and_the_weighted_spots(payoff, expected):
    spots = np.array([[80.0, 30], [400, 10], [0, 0]])
    assert lower(payoff, 1, "european").size(spots).tolist() == expected


def test_delta_on_a_kink_is_the_mean_of_the_slopes():
    spots = np.array([[100.0, 90], [200, 50], [300, 50]])
    delta, gamma = shape_of(kx.Put(100, "max", fixings=(2, 1))).slopes(spots)
    assert delta.tolist() == [[0, -1], [-0.25, 0], [0, 0]]
    assert not gamma.any()


def test_derivatives_of_a_smooth_function_match_calculus():
    delta, gamma = shape_of(lambda s1, s2: s1**2 * s2**3).slopes(np.array([[3.0, 2]]))
    np.testing.assert_allclose(delta, [[48, 108]], rtol=1e-6)
    np.testing.assert_allclose(gamma, [[[16, 72], [72, 108]]], rtol=1e-5)


REDUCING = {
    "min": lambda a, b: np.maximum(100 - np.min([a, b]), 0),
    "max": lambda a, b: np.maximum(np.max([a, b]) - 100, 0),
    "mean": lambda a, b: np.maximum(100 - np.mean([a, b]), 0),
    "sort": lambda a, b: np.maximum(100 - np.sort([a, b])[0], 0),
    "scaled": lambda a, b: a / a.max() + 0 * b,
    "cumulative": lambda a, b: np.minimum.accumulate(a),
    "first": lambda a, b: np.maximum(a - b.flat[0], 0),
    "narrow": lambda a, b: 1.0 * (abs(np.min([a, b]) - 108) < 0.5),
    "whole": np.vectorize(lambda a, b: max(a - 100, 0)),
    "corridor": lambda a, b: 1.0 * (95 < np.min([a, b]) < 105),
}
MODEL, GRID = kx.paper.SET1.model, kx.Grid.around_strike((30, 40), 100, 1000)


@pytest.mark.parametrize("name", REDUCING)
@pytest.mark.parametrize(
    "use",
    [
        lambda f: kx.price(MODEL, f, 1, (100, 100)),
        lambda f: kx.price(MODEL, f, 0, [(100, 100), (90, 120)]),
        lambda f: kx.price(MODEL, f, 1, (100, 100), method="monte_carlo"),
        lambda f: kx.sensitivities(MODEL, f, 1, (100, 100), exercise="american"),
        lambda f: kx.Trade(MODEL, f, 1, (100, 100)),
        lambda f: kx.solve(MODEL, f, 1, grid=GRID, steps=4),
    ],
)
def test_a_function_that_mixes_its_points_is_refused(name, use):
    with pytest.raises(ValueError, match=r"depends on the other prices.*np.minimum\(s1, s2\)"):
        use(REDUCING[name])


def test_a_reduction_over_the_two_assets_and_a_constant_stay_valid():
    exact = kx.price(MODEL, kx.Put(100, "min"), 1, (100, 100), method="fourier").value
    quote = kx.price(MODEL, lambda a, b: np.maximum(100 - np.min([a, b], axis=0), 0), 1, (100, 100))
    assert exact == pytest.approx(9.06, abs=0.005) and abs(quote.value - exact) <= 1e-4
    assert kx.price(MODEL, lambda a, b: 7, 1, (100, 100)).value == pytest.approx(7 * np.exp(-0.05))
