import math
import warnings

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad
from scipy.special import ndtr

import kouext as kx
from tests.cases import SET1, load
from tests.reference import quantlib

LAW = kx.DoubleExponential
KINDS = kx.Put, kx.Call, kx.DigitalPut, kx.DigitalCall
MODEL = kx.KouModel(
    (0.25, 0.35),
    -0.4,
    0.03,
    dividend_yield=(0.01, 0.05),
    jumps=[
        kx.Jumps(0.8, LAW(0.3, 8, 5), LAW(0.6, 6, 9)),
        kx.Jumps(2, asset2=LAW(0.2, 12, 7)),
    ],
)
BLACK_SCHOLES = kx.KouModel((0.2, 0.35), 0.45, 0.04, dividend_yield=(0.02, 0.07))
CONTRACTS = [
    (100, "average"),
    (6, "spread"),
    (-6, "spread"),
    (0, "spread"),
    (95, "min"),
    (110, "max"),
    (100, "asset2"),
    (-150, (-0.5, -1.2)),
    (20, (-0.7, 1)),
]
EDGES = [
    case
    for case in load("edges")
    if case.exercise == "european" and case.maturity and "almost no volatility" not in case.name
]


def fourier(*args, **options):
    return kx.price(*args, method="fourier", **options)


def numbers(quote):
    return np.hstack([quote.value, quote.delta, quote.gamma.ravel(), quote.theta])


@pytest.mark.parametrize("case", load("european") + EDGES, ids=lambda case: case.name)
def test_value_matches_the_reference(case):
    quote = fourier(*case.args)
    assert abs(quote.value - case.exact) < 1e-9 * case.scale
    assert quote.error < 1e-11 * case.scale
    assert np.isfinite(numbers(quote)).all()


def test_values_and_greeks_match_the_papers_sets():
    for case in load("paper_prices"):
        quote = fourier(*case.args)
        assert quote.value == pytest.approx(case.exact, abs=1e-7)
        np.testing.assert_allclose(quote.delta, case.delta, atol=1e-8, rtol=0)
        np.testing.assert_allclose(quote.gamma, case.gamma, atol=1e-9, rtol=0)
        assert quote.theta == pytest.approx(case.theta, abs=1e-5)


def closed_form(payoff, engine, spots, days):
    """An option under BLACK_SCHOLES. `engine` takes the two processes."""
    kind = ql.BasketOption if isinstance(payoff, ql.BasketPayoff) else ql.VanillaOption
    option = kind(payoff, quantlib.exercise(days / 365))
    option.setPricingEngine(engine(*quantlib.processes(BLACK_SCHOLES, spots)))
    return option


@pytest.mark.parametrize("days", [1, 200, 10950])
@pytest.mark.parametrize("kind", KINDS)
def test_one_asset_without_jumps_matches_quantlib(kind, days):
    side = ql.Option.Put if kind in (kx.Put, kx.DigitalPut) else ql.Option.Call
    plain = kind in (kx.Put, kx.Call)
    payoff = ql.PlainVanillaPayoff(side, 98) if plain else ql.CashOrNothingPayoff(side, 98, 1)
    option = closed_form(payoff, lambda _, second: ql.AnalyticEuropeanEngine(second), (7, 99), days)
    quote = fourier(BLACK_SCHOLES, kind(98, "asset2"), days / 365, (7, 99))
    expected = option.NPV(), 0, option.delta(), 0, 0, 0, option.gamma(), option.theta()
    np.testing.assert_allclose(numbers(quote), expected, rtol=1e-10, atol=1e-13)


@pytest.mark.parametrize("on", ["min", "max"])
@pytest.mark.parametrize(("kind", "side"), [(kx.Put, ql.Option.Put), (kx.Call, ql.Option.Call)])
def test_best_and_worst_of_without_jumps_match_quantlib(kind, side, on):
    basket = ql.MinBasketPayoff if on == "min" else ql.MaxBasketPayoff
    option = closed_form(
        basket(ql.PlainVanillaPayoff(side, 100)),
        lambda first, second: ql.StulzEngine(first, second, BLACK_SCHOLES.rho),
        (92, 113),
        730,
    )
    quote = fourier(BLACK_SCHOLES, kind(100, on), 2, (92, 113))
    assert quote.value == pytest.approx(option.NPV(), abs=1e-11)


@pytest.mark.parametrize("maturity", [0.02, 1, 30])
@pytest.mark.parametrize(("strike", "w2"), [(190, 1), (900, 1), (8, -1), (-30, -1)])
def test_sums_and_spreads_without_jumps_match_a_quadrature_within_the_error(strike, w2, maturity):
    model, spot = BLACK_SCHOLES, np.array([104, 93])
    forward = spot * np.exp((model.rate - np.array(model.dividend_yield)) * maturity)
    sd1, sd2 = np.multiply(model.sigma, math.sqrt(maturity))
    rest = sd1 * math.sqrt(1 - model.rho**2)

    def put_given_asset2(x):
        level = strike - w2 * forward[1] * math.exp(sd2 * x - sd2**2 / 2)
        mean = forward[0] * math.exp(model.rho * sd1 * x - (model.rho * sd1) ** 2 / 2)
        if level <= 0:
            return 0
        d = math.log(level / mean) / rest + rest / 2
        return (level * ndtr(d) - mean * ndtr(d - rest)) * math.exp(-x * x / 2)

    points = np.linspace(-11, 13, 97)
    integral, doubt = quad(
        put_given_asset2, -12, 14, points=points, epsabs=1e-13, limit=999, epsrel=1e-13
    )
    factor = math.exp(-model.rate * maturity) / math.sqrt(2 * math.pi)
    quote = fourier(model, kx.Put(strike, (1, w2)), maturity, spot)
    assert abs(quote.value - factor * integral) <= quote.error + factor * doubt < 1e-9


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("strike", "on"), CONTRACTS)
def test_greeks_are_the_derivatives_of_the_value(kind, strike, on):
    payoff, spot, h = (
        kind(strike, on, fixings=(2, 0.5)),
        np.array([206, 48]),
        np.array([0.02, 0.005]),
    )
    quote = fourier(MODEL, payoff, 0.7, spot)
    up, down = (fourier(MODEL, payoff, 0.7, spot + sign * np.diag(h)) for sign in (1, -1))
    sooner, later = (fourier(MODEL, payoff, 0.7 + dt, spot).value for dt in (-1e-4, 1e-4))
    np.testing.assert_allclose(
        quote.delta, (up.value - down.value) / (2 * h), rtol=1e-5, atol=1e-10
    )
    np.testing.assert_allclose(
        quote.gamma, (up.delta - down.delta).T / (2 * h), rtol=1e-4, atol=1e-10
    )
    assert quote.theta == pytest.approx((sooner - later) / 2e-4, rel=1e-5)


@pytest.mark.parametrize(("strike", "on"), CONTRACTS)
def test_digitals_are_derivatives_in_the_strike(strike, on):
    def value(kind, shift=0):
        return fourier(MODEL, kind(strike + shift, on), 0.7, (103, 96)).value

    for digital, plain, sign in (kx.DigitalPut, kx.Put, 1), (kx.DigitalCall, kx.Call, -1):
        slope = (value(plain, 0.01) - value(plain, -0.01)) / 0.02
        assert value(digital) == pytest.approx(sign * slope, abs=1e-7)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("strike", "on"), CONTRACTS)
def test_a_spot_of_zero_is_the_limit_of_small_spots(kind, strike, on):
    for zero, small in ((0, 120), (0.01, 120)), ((120, 0), (120, 0.01)):
        at_zero, near = (fourier(MODEL, kind(strike, on), 0.7, spot) for spot in (zero, small))
        step = np.subtract(small, zero)
        slope = at_zero.delta + at_zero.gamma @ step / 2
        assert near.value == pytest.approx(at_zero.value + slope @ step, abs=1e-8)
        np.testing.assert_allclose(near.gamma, at_zero.gamma, rtol=0.02, atol=1e-7)


def test_a_gamma_that_is_infinite_at_a_spot_of_zero_is_withheld():
    # The call is then worth a multiple of s ** eta_up.
    model = SET1.replace({"jumps[0].asset1.eta_up": 1.5})
    quote = fourier(model, kx.Call(100, "asset1"), 1, (0, 50))
    assert quote.value == quote.delta[0] == 0
    assert np.isnan(quote.gamma[0, 0])


@pytest.mark.parametrize("on", ["spread", "min", (-1, -2)])
def test_a_tie_at_zero_pays_the_digital_call(on):
    assert fourier(MODEL, kx.DigitalCall(0, on), 2, (0, 0)).value == pytest.approx(math.exp(-0.06))
    assert fourier(MODEL, kx.DigitalPut(0, on), 2, (0, 0)).value == 0


def test_many_spots_get_the_prices_of_each_alone():
    spots = 100 * np.exp(np.random.default_rng(1).normal(0, 0.3, (20, 15, 2)))
    spots[0, :3] = (0, 80), (3000, 2), (0, 0)
    together = fourier(MODEL, kx.Call(4, "spread"), 1, spots)
    for at in [(0, 0), (0, 1), (0, 2), (7, 7), (19, 14)]:
        alone = fourier(MODEL, kx.Call(4, "spread"), 1, spots[at])
        assert abs(together.value[at] - alone.value) <= together.error[at] + alone.error
        np.testing.assert_allclose(together.gamma[at], alone.gamma, atol=1e-12)


def test_spots_on_both_sides_of_the_strike_are_priced_without_volatility():
    model = kx.KouModel((0, 0), 0, 0.05)
    quote = fourier(model, kx.Call(100, "asset1"), 1, [(90, 1), (100, 1)])
    np.testing.assert_allclose(quote.value, [0, 100 - 100 * math.exp(-0.05)], atol=1e-12)


def test_many_jumps_do_in_place_of_diffusion():
    model = kx.KouModel((0, 0), 0, 0.02, jumps=kx.Jumps(400, LAW(0.4, 90, 70), LAW(0.5, 60, 80)))
    args = model, kx.Put(100, "min"), 1, (105, 110)
    simulated = kx.price(*args, method="monte_carlo", seed=2)
    assert abs(fourier(*args).value - simulated.value) < simulated.error


def test_small_bumps_of_a_parameter_give_smooth_differences():
    def slope(path, share):
        at = SET1.parameters()[path]
        models = (SET1.replace({path: at * (1 + sign * share)}) for sign in (1, -1))
        up, down = (fourier(model, kx.Put(100), 1, (95, 103)).value for model in models)
        return (up - down) / (2 * at * share)

    for path in SET1.parameters():
        if "dividend" not in path:
            assert slope(path, 1e-6) == pytest.approx(slope(path, 1e-4), rel=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_error_covers_the_difference_to_another_contour_and_to_a_coarse_rule(seed):
    rng = np.random.default_rng(seed)

    def law():
        return LAW(rng.choice([0, 0.4, 1]), rng.choice([1.05, 2, 9]), rng.choice([0.3, 1, 12]))

    jumps = kx.Jumps(rng.choice([0.01, 1, 6]), law(), law())
    model = kx.KouModel(rng.choice([0.3, 0.5, 2], 2), rng.uniform(-0.8, 0.8), 0.03, jumps=jumps)
    payoff = KINDS[seed % 4](*CONTRACTS[seed % 9])
    args, spot = (model, payoff, rng.choice([0.5, 3, 30])), 100 * np.exp(rng.normal(0, 1, 2))
    fine = fourier(*args, spot)
    # Nearby spots share a contour, which must suit them all. A tolerance moves it too.
    spots = spot * np.exp([(0, 0), (0.25, 0.25), (-0.25, -0.25), (0.2, -0.2), (-0.2, 0.2)])
    for tol in None, 1e-10, 1e-2:
        with warnings.catch_warnings(action="ignore", category=kx.AccuracyWarning):
            other = fourier(*args, spots, tol=tol)
        assert abs(other.value[0] - fine.value) <= other.error[0] + fine.error


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("strike", "on"), [(100, "average"), (95, "min"), (9, (1, -0.02))])
def test_a_given_tolerance_is_met_with_less_work_and_all_greeks(kind, strike, on):
    args = MODEL, kind(strike, on), 0.7, (103, 96)
    fine, quick = fourier(*args), fourier(*args, tol=1e-4)
    assert abs(quick.value - fine.value) < quick.error < 1e-4
    assert quick.error > 1000 * fine.error
    np.testing.assert_allclose(numbers(quick), numbers(fine), atol=1e-5, rtol=0)


def test_a_given_tolerance_leaves_sensitivities_their_digits():
    args, options = (SET1, kx.Put(100), 1, (95, 103)), {"method": "fourier", "parameters": ["rho"]}
    assert kx.sensitivities(*args, tol=0.01, **options) == kx.sensitivities(*args, **options)


def test_coupled_jumps_and_infinite_activity_match_the_reference():
    for case in load("jumps"):
        if case.exercise != "european" or {"barrier", "note"} & vars(case).keys():
            continue
        quote = fourier(*case.args)
        assert abs(quote.value - case.exact) < 1e-9 * case.scale
        assert quote.error < 1e-11 * case.scale


@pytest.mark.parametrize("name", ["VG0", "VG1", "NIG0", "NIG1"])
def test_infinite_activity_without_diffusion_meets_the_default_tolerance(name):
    cases = [case for case in load("levy_prices") if case.name == name]
    model, payoff, maturity, _ = cases[0].args
    quote = fourier(model, payoff, maturity, [case.spot for case in cases])
    misses = np.abs(quote.value - [case.exact for case in cases])
    assert (misses < quote.error + cases[0].accuracy).all()
    assert quote.error.max() < 1e-3


def test_a_tight_budget_costs_digits_and_says_so(limit):
    args = SET1, kx.Put(100), 1, (100, 100)
    fine = fourier(*args)
    limit(fourier_work=12_000)
    with pytest.warns(kx.AccuracyWarning):
        coarse = fourier(*args, tol=1e-11)
    assert fine.error < abs(coarse.value - fine.value) < coarse.error < 1e-8


@pytest.mark.parametrize(
    ("model", "payoff", "cause"),
    [
        (SET1, np.maximum, "function"),
        (SET1.replace({"sigma[0]": 0}), kx.Put(100), "too little diffusion"),
        (SET1.replace({"rho": 1}), kx.Put(100, "max"), "too little diffusion"),
        (SET1.replace({"sigma[0]": 1e-4, "sigma[1]": 1e-4}), kx.Put(100), "budget"),
    ],
)
def test_a_refusal_names_the_cause_and_the_method_that_works(model, payoff, cause):
    with pytest.raises(ValueError, match=f"{cause}.*method='pide'"):
        fourier(model, payoff, 1, (100, 100))
