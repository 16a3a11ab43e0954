"""Prices, Greeks and operators under leverage. The stored cases are in test_stored_cases.py."""

import numpy as np
import pytest

import kouext as kx
from tests.cases import SET1
from tests.models.markets import MARKET, SKEW, SPOT, TILT, agree
from tests.reference import assert_close, quantlib, random_axis

COUPLED = MARKET.replace({"jumps[0].coupling": 0.6})
LOCAL = COUPLED.replace({"leverage": (SKEW, TILT)})
NOTE = {"fixings": SPOT, "coupon": 0.03, "coupon_barrier": 0.8, "knock_in": 0.7, "memory": True}
CONTRACTS = {
    "european": (kx.Call(95, "max"), "european"),
    "digital": (kx.DigitalPut(90, "min"), "european"),
    "function": (lambda s1, s2: np.maximum(95 - np.sqrt(s1 * s2), 0), "european"),
    "bermudan": (kx.Put(100), [0.3, 0.6]),
    "american": (kx.Put(100, "asset1"), "american"),
    "continuous": (kx.KnockOut(kx.Call(95, "asset1"), below=80, rebate=3), "european"),
    "dated": (kx.KnockIn(kx.Put(95, "min"), below=75, monitoring=[0.5, 1]), "european"),
    "note": (kx.Autocallable([0.4, 0.7, 1], **NOTE), "european"),
}


def steps(times, values):
    """A leverage that depends on time alone."""
    return kx.Leverage(times, [[100]] * len(times), [[x] for x in values])


def same(first, second, payoff, exercise="european", spot=SPOT):
    found, right = (kx.price(x, payoff, 1, spot, exercise=exercise) for x in (first, second))
    agree(found, right.value, right.error)


@pytest.mark.parametrize("name", CONTRACTS)
def test_a_leverage_that_is_constant_in_the_price_is_a_scaled_sigma(name):
    leverage = steps([0.3, 0.8, 2], [1.6, 1, 1.3]), kx.Leverage([1], [[50, 150]], [[2, 2]])
    local = COUPLED.replace({"sigma": (0.2, 0.15), "leverage": leverage})
    same(local, COUPLED.replace({"sigma[1]": 0.3}), *CONTRACTS[name])


@pytest.mark.parametrize(("sigma", "factor"), [(10, 0.01), (0.003, 100), (0, 3)])
def test_so_it_is_at_the_limits(sigma, factor):
    local = SET1.replace({"sigma[0]": sigma, "leverage[0]": steps([1], [factor])})
    same(local, SET1.replace({"sigma[0]": sigma * factor}), kx.Put(100))


@pytest.mark.parametrize(("sigma", "second"), [((0, 0), TILT), ((0.2, 0), None)])
@pytest.mark.parametrize("name", ["european", "note"])
def test_an_asset_that_does_not_diffuse_is_priced_as_without_leverage(sigma, second, name):
    plain = kx.KouModel(sigma, 0.3, 0.05)
    same(plain.replace({"leverage": (steps([1], [1]), second)}), plain, *CONTRACTS[name])


@pytest.mark.parametrize(("spot", "factor"), [(0.01, 1.5), (1e6, 0.9)])
def test_far_outside_the_knots_the_outer_value_holds(spot, factor):
    local, plain = SET1.replace({"leverage[0]": TILT}), SET1.replace({"sigma[0]": 0.12 * factor})
    same(local, plain, kx.Put(spot, "asset1"), spot=(spot, 90))


def test_a_thousand_rows_are_a_curve_of_as_many_knots():
    times, values = np.linspace(0.001, 1, 1000), np.random.default_rng(0).uniform(0.5, 2, 1000)
    curve = SET1.replace({"sigma[0]": kx.Curve(times, 0.12 * values)})
    same(SET1.replace({"leverage[0]": steps(times, values)}), curve, kx.Put(100, "asset1"))


def test_a_two_asset_european_matches_quantlib():
    model = kx.KouModel((0.2, 0.3), 0.5, 0.04, dividend_yield=(0.01, 0.03), leverage=(SKEW, TILT))
    put = kx.Put(100)
    coarse, fine = (
        quantlib.average_by_differences(model, put, SPOT, n, n // 2, False) for n in (60, 120)
    )
    quote = kx.price(model, put, 1, SPOT, method="auto")
    assert quote.method == "pide"
    assert quote.value == pytest.approx(fine + (fine - coarse) / 3, abs=2e-3)


def test_a_function_gives_what_the_built_in_payoff_does():
    quote = kx.price(LOCAL, lambda s1, s2: np.maximum(100 - np.minimum(s1, s2), 0), 1, SPOT)
    right = kx.price(LOCAL, kx.Put(100, "min"), 1, SPOT)
    agree(quote, right.value, right.error)


def test_a_narrow_feature_is_found_where_only_the_leverage_takes_the_price():
    def band(s1, s2):
        return 1.0 * ((s1 > 130) & (s1 < 130.5)) + 0 * s2

    model = kx.KouModel((0.01, 0.2), 0, 0, leverage=(steps([1], [30]), None))
    plain = kx.KouModel((0.3, 0.2), 0, 0)
    low, high = (
        kx.price(plain, kx.DigitalPut(x, "asset1"), 1, SPOT, method="fourier").value
        for x in (130, 130.5)
    )
    agree(kx.price(model, band, 1, SPOT), high - low, 0)


def test_the_forwards_hold_with_cash_dividends_and_coupled_jumps():
    call, put = (kx.price(LOCAL, kind(95), 1, SPOT) for kind in (kx.Call, kx.Put))
    agree(call, put.value + LOCAL.discount(1) * (LOCAL.forward(1, SPOT).mean() - 95), put.error)


@pytest.mark.parametrize("name", ["european", "american", "continuous", "note"])
def test_delta_and_gamma_hold_the_leverage_fixed_in_absolute_prices(name):
    (payoff, exercise), h = CONTRACTS[name], 0.5
    spots = SPOT + h * np.stack(np.mgrid[-1:2, -1:2], axis=-1)
    v = kx.price(LOCAL, payoff, 1, spots, exercise=exercise).value
    quote = kx.price(LOCAL, payoff, 1, SPOT, exercise=exercise)
    delta = np.array([v[2, 1] - v[0, 1], v[1, 2] - v[1, 0]]) / (2 * h)
    cross = (v[2, 2] - v[2, 0] - v[0, 2] + v[0, 0]) / 4
    gamma = np.array([[v[:, 1] @ [1, -2, 1], cross], [cross, v[1] @ [1, -2, 1]]]) / h**2
    np.testing.assert_allclose(quote.delta, delta, atol=2e-3 * np.abs(delta).max())
    np.testing.assert_allclose(quote.gamma, gamma, atol=2e-2 * np.abs(gamma).max())


@pytest.mark.parametrize("exercise", ["european", "american"])
def test_theta_is_the_change_of_value_as_time_passes(exercise):
    def quote(passed):
        moved = kx.Leverage(np.subtract(SKEW.times, passed), SKEW.prices, SKEW.values)
        model = SET1.replace({"leverage": (moved, TILT)})
        return kx.price(model, kx.Put(95), 1 - passed, SPOT, exercise=exercise)

    right = (quote(0.02).value - quote(-0.02).value) / 0.04
    assert quote(0).theta == pytest.approx(right, rel=5e-3)


@pytest.mark.parametrize("name", ["american", "continuous"])
def test_graded_steps_run_through_knots(name):
    """Knots at which next to nothing changes must leave the price as it is."""
    times = np.r_[np.linspace(0.02, 0.98, 25), 0.999, 0.99999, 2]
    rate = kx.Curve(times, 0.05 + 1e-9 * np.arange(len(times)))
    same(SET1.replace({"rate": rate}), SET1, *CONTRACTS[name])


@pytest.mark.parametrize("name", ["european", "american", "continuous"])
def test_solve_converges_to_the_price(name):
    payoff, exercise = CONTRACTS[name]
    nodes = np.r_[np.arange(0, 160, 2), np.geomspace(160, 1000, 40)]
    grid = kx.Grid(nodes, nodes[:-3])
    solution = kx.solve(LOCAL, payoff, 1, grid=grid, steps=60, exercise=exercise)
    right = kx.price(LOCAL, payoff, 1, SPOT, exercise=exercise).value
    assert solution.at(SPOT).value == pytest.approx(right, abs=0.02)


def test_the_operators_are_those_without_leverage_with_their_rows_scaled():
    rng = np.random.default_rng(0)
    s1, s2 = (200 * s / s[-1] for s in (random_axis(rng, 9), random_axis(rng, 12)))
    grid, other = kx.Grid(s1, s2), kx.Leverage([1], SKEW.prices[1:], SKEW.values[1:])
    local, plain, without_diffusion = (
        kx.discretize(SET1.replace(changes), grid)
        for changes in ({"leverage": (other, TILT)}, {}, {"sigma": (0, 0)})
    )
    first, second = np.meshgrid(other(0, s1), TILT(0, s2), indexing="ij")
    eye = np.eye(first.size)
    factors = {"axis1": first**2, "axis2": second**2, "mixed": first * second, "jump": first}
    for name, factor in factors.items():
        whole, rest = (getattr(system, name) @ eye for system in (plain, without_diffusion))
        right, operator = rest + factor.reshape(-1, 1) * (whole - rest), getattr(local, name)
        assert_close(operator @ eye, right, 1e-12)
        assert_close(operator.H @ eye, right.T, 1e-12)
        assert_close(operator.diagonal().ravel(), np.diag(right), 1e-12)
