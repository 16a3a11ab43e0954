import warnings

import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import gamma, norm, poisson

import kouext as kx
from kouext.lowering import dynamics_of
from kouext.operators.assembly import assemble
from kouext.schemes.loop import March
from tests.cases import SET1, load
from tests.reference import accuracy, quantlib

MODEL = SET1.replace({"dividend_yield[0]": 0.02, "dividend_yield[1]": 0.05})
PLAIN = kx.KouModel((0.2, 0.35), -0.4, 0.04, dividend_yield=(0.01, 0.03))
SPOT = (103, 95)
EDGES = [case for case in load("edges") if case.exercise == "european"]


def fourier(payoff, spot=SPOT, model=MODEL, maturity=1):
    return kx.price(model, payoff, maturity, spot, method="fourier")


def quietly(*args, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return kx.price(*args, **options), bool(caught)


def test_the_error_holds_on_fresh_draws():
    rng = np.random.default_rng(4)
    sweep = accuracy.measure([accuracy.european(rng) for _ in range(80)])
    assert sweep.within_tol >= 0.97 and sweep.within_error >= 0.99
    assert sweep.worst <= 3 and sweep.unwarned == 0 and sweep.warned <= 3


@pytest.mark.parametrize("case", EDGES, ids=lambda case: case.name)
def test_edge_cases_meet_the_default_tolerance(case, request):
    tol = case.scale * (1e-5 if case.payoff._digital else 1e-6)
    if case.model.rho == 1:
        request.getfixturevalue("small_budget")
        quote, warned = quietly(*case.args)
        assert warned == (quote.error > 1.05 * tol)
        assert abs(quote.value - case.exact) <= quote.error < 0.1 * case.exact
    else:
        quote = kx.price(*case.args)
        assert abs(quote.value - case.exact) <= min(tol, quote.error + 1e-9 * case.scale)
    assert np.isfinite([*quote.delta, quote.theta]).all()
    # A spread without risk has no gamma away from its strike, but these grids cannot show that.
    riskless = case.model.rho == 1 and case.model.sigma[0] == case.model.sigma[1]
    assert (np.isnan(quote.gamma) if riskless else np.isfinite(quote.gamma)).all()


def test_an_option_that_expires_now_has_the_payoffs_delta():
    quote = kx.price(MODEL, kx.Put(100, (0.25, 0.5)), 0, (80, 100))
    assert (quote.value, quote.error, quote.theta) == (30, 0, 0)
    assert quote.delta.tolist() == [-0.25, -0.5] and not quote.gamma.any()


def test_the_greeks_of_the_papers_prices():
    for case in load("paper_prices"):
        quote = kx.price(*case.args)
        assert abs(quote.value - case.exact) <= quote.error + 1e-7
        np.testing.assert_allclose(quote.delta, case.delta, rtol=0, atol=2e-5)
        np.testing.assert_allclose(quote.gamma, case.gamma, rtol=0, atol=1e-5)
        assert quote.theta == pytest.approx(case.theta, abs=2e-3)


@pytest.mark.parametrize("seed", range(12))
def test_parity_scaling_symmetry_and_convexity(seed):
    (model, payoff, maturity, spot), _, _ = accuracy.european(np.random.default_rng(100 + seed))
    weights = (0.7, -0.4) if seed % 2 else (0.3, 0.6)
    strike = (np.dot(weights, spot) + 0.03 * spot[0]).item()
    call, put = (
        kx.price(model, kind(strike, weights), maturity, spot) for kind in (kx.Call, kx.Put)
    )
    legs = weights * np.exp(-maturity * np.array(model.dividend_yield))
    forward = legs @ spot - strike * np.exp(-model.rate * maturity)
    assert abs(call.value - put.value - forward) <= call.error + put.error
    np.testing.assert_allclose(call.delta - put.delta, legs, atol=5e-5)
    assert np.linalg.eigvalsh(call.gamma * np.outer(spot, spot)).min() >= -1000 * call.error

    scaled = kx.price(model, kx.Call(777 * strike, weights), maturity, 777 * spot)
    assert abs(scaled.value - 777 * call.value) <= scaled.error

    jumps = [kx.Jumps(jumps.intensity, jumps.asset2, jumps.asset1) for jumps in model.jumps]
    yields = model.dividend_yield[::-1]
    mirror = kx.KouModel(
        model.sigma[::-1], model.rho, model.rate, dividend_yield=yields, jumps=jumps
    )
    swapped = kx.price(mirror, kx.Call(strike, weights[::-1]), maturity, spot[::-1])
    assert abs(swapped.value - call.value) <= call.error
    np.testing.assert_allclose(swapped.delta[::-1], call.delta, atol=5e-5)

    # Without yields and with a positive rate, time only takes value from a call.
    bare = model.replace({"dividend_yield[0]": 0, "dividend_yield[1]": 0, "rate": 0.03})
    assert kx.price(bare, kx.Call(abs(strike), "max"), maturity, spot).theta < 0


@pytest.mark.parametrize("kind", [kx.Put, kx.Call])
def test_one_asset_matches_quantlib(kind):
    option = ql.VanillaOption(quantlib.plain(kind(100)), quantlib.exercise(2))
    option.setPricingEngine(ql.AnalyticEuropeanEngine(quantlib.processes(PLAIN, SPOT)[1]))
    quote = kx.price(PLAIN, kind(100, "asset2"), 2, SPOT)
    assert abs(quote.value - option.NPV()) <= quote.error <= 1e-4
    np.testing.assert_allclose(quote.delta, [0, option.delta()], atol=2e-5)
    np.testing.assert_allclose(quote.gamma, [[0, 0], [0, option.gamma()]], atol=1e-6)
    assert quote.theta == pytest.approx(option.theta(), abs=1e-3)


@pytest.mark.parametrize("kind", [kx.Put, kx.Call])
@pytest.mark.parametrize("on", ["min", "max"])
def test_the_minimum_and_maximum_match_quantlib(kind, on):
    def stulz(s1, s2):
        basket = ql.MinBasketPayoff if on == "min" else ql.MaxBasketPayoff
        option = ql.BasketOption(basket(quantlib.plain(kind(100))), quantlib.exercise(1))
        option.setPricingEngine(ql.StulzEngine(*quantlib.processes(PLAIN, (s1, s2)), PLAIN.rho))
        return option.NPV()

    quote, h = kx.price(PLAIN, kind(100, on), 1, SPOT), np.array([-0.05, 0, 0.05])
    v = np.array([[stulz(SPOT[0] + a, SPOT[1] + b) for b in h] for a in h])
    slopes = np.gradient(v, h, h, edge_order=2)
    assert abs(quote.value - v[1, 1]) <= quote.error
    np.testing.assert_allclose(quote.delta, np.array(slopes)[:, 1, 1], atol=2e-5)
    bends = [np.array(np.gradient(slope, h, h))[:, 1, 1] for slope in slopes]
    np.testing.assert_allclose(quote.gamma, bends, atol=1e-5)


@pytest.mark.parametrize("rho", [-0.9, 0.9])
@pytest.mark.parametrize("payoff", [kx.Put(100), kx.Call(3, "spread"), kx.DigitalCall(3, "spread")])
def test_a_strong_correlation_costs_little(rho, payoff, small_budget):
    model = MODEL.replace({"rho": rho})
    quote = kx.price(model, payoff, 1, SPOT)
    assert abs(quote.value - fourier(payoff, model=model).value) <= quote.error


def test_a_compensator_that_outruns_the_diffusion(small_budget):
    model = MODEL.replace({"sigma[0]": 0.01, "sigma[1]": 0.02, "jumps[0].intensity": 3})
    quote = kx.price(model, kx.Put(100), 1, SPOT)
    assert abs(quote.value - fourier(kx.Put(100), model=model).value) <= quote.error


@pytest.mark.parametrize(
    "payoff", [kx.Put(100), kx.Call(100, "asset2"), kx.DigitalCall(0, "spread")]
)
def test_each_of_many_spots_meets_the_tolerance(payoff):
    spots = np.stack(np.meshgrid(np.linspace(50, 150, 7), np.linspace(60, 170, 5)), axis=-1)
    spots[0, :4] = (0, 190), (1e-12, 100), (5, 5), (2000, 1500)
    quote, exact = kx.price(MODEL, payoff, 1, spots), fourier(payoff, spots)
    assert quote.gamma.shape == (5, 7, 2, 2) and quote.theta.shape == (5, 7)
    assert (np.abs(quote.value - exact.value) <= quote.error).all()
    np.testing.assert_allclose(quote.delta, exact.delta, atol=5e-5)
    np.testing.assert_allclose(quote.theta, exact.theta, atol=2e-3)


def test_nearby_spots_share_their_solves(calls_of):
    with calls_of(March.run, March.advance) as solves:
        kx.price(MODEL, kx.Put(100), 1, np.random.default_rng(0).uniform(85, 115, (200, 2)))
    assert 0 < len(solves) <= 7


@pytest.mark.parametrize(
    "payoff", [kx.Put(100), kx.Call(100, "max"), kx.Call(400, "asset1"), kx.DigitalCall(100)]
)
def test_a_function_gets_the_price_of_the_same_built_in_payoff(payoff):
    def function(s1, s2):
        assert s1.min() >= 0 and s2.min() >= 0
        return payoff(s1, s2)

    quote, exact = kx.price(MODEL, function, 1, SPOT), fourier(payoff)
    assert abs(quote.value - exact.value) <= quote.error
    np.testing.assert_allclose(quote.delta, exact.delta, atol=2e-5)


@pytest.mark.parametrize(("a", "b"), [(0, 0), (1, 0), (1, 1), (2, 0), (0.5, 0.5), (1, -1)])
def test_powers_have_their_closed_form(a, b):
    exponent = MODEL.rho * np.prod(MODEL.sigma) * a * b - MODEL.rate
    (jumps,), moment = MODEL.jumps, 1
    for z, sigma, q, law in zip((a, b), MODEL.sigma, MODEL.dividend_yield, jumps.laws, strict=True):
        exponent += z * (MODEL.rate - q - jumps.intensity * law.kappa) + sigma**2 * z * (z - 1) / 2
        moment *= law.p_up / (1 - z / law.eta_up) + (1 - law.p_up) / (1 + z / law.eta_down)
    exact = SPOT[0] ** a * SPOT[1] ** b * np.exp(exponent + jumps.intensity * (moment - 1))
    quote = kx.price(MODEL, lambda s1, s2: s1**a * s2**b, 1, SPOT)
    assert abs(quote.value - exact) <= quote.error <= 5e-6 * exact


def test_a_function_without_a_finite_value_is_refused():
    with pytest.raises(ValueError, match=r"grows like s1\*\*6.*eta_up = 5"):
        kx.price(MODEL, lambda s1, s2: s1**6, 1, SPOT)
    with pytest.raises(ValueError, match="finite"):
        kx.price(MODEL, lambda s1, s2: np.exp(s2), 1, SPOT)
    with pytest.raises(ValueError, match="finite"):
        kx.price(MODEL, lambda s1, s2: s1 / s2, 1, (100, 0))


def test_a_spike_between_the_nodes_is_not_missed_in_silence(small_budget):
    low, high = (fourier(kx.DigitalCall(k, "asset2")).value for k in (100.98, 101.02))
    with pytest.warns(kx.AccuracyWarning):
        quote = kx.price(MODEL, lambda s1, s2: np.abs(s2 - 101) < 0.02, 1, SPOT)
    assert abs(quote.value - (low - high)) <= quote.error < 5e-3


@pytest.mark.parametrize("method", ["pide", "monte_carlo"])
def test_a_payoff_that_is_never_negative_has_no_negative_value(method):
    for strike in np.linspace(20, 45, 8):
        for payoff in (kx.Put(strike, "max"), lambda s1, s2, k=strike: np.maximum(k - s1, 0)):
            assert kx.price(PLAIN, payoff, 0.3, SPOT, method=method, seed=1).value >= 0
    assert kx.price(PLAIN, lambda s1, s2: s2 - s1, 0.3, SPOT, method=method, seed=1).value < -7


def test_no_volatility_gives_the_forward_and_clean_greeks():
    quote = kx.price(kx.KouModel((0, 1e-9), 0, 0.05), kx.Put(100), 1, (80, 90))
    assert quote.value == pytest.approx(100 * np.exp(-0.05) - 85, abs=1e-10)
    np.testing.assert_allclose(quote.delta, -0.5, atol=1e-6)
    assert not quote.gamma.any()


def test_a_tolerance_out_of_reach_warns_with_a_true_error(small_budget):
    with pytest.warns(kx.AccuracyWarning, match="tol=1e-12 was not reached"):
        quote = kx.price(MODEL, kx.Put(100), 1, SPOT, tol=1e-12)
    assert abs(quote.value - fourier(kx.Put(100)).value) <= quote.error < 1e-5


def test_the_error_covers_a_tail_too_heavy_for_any_axis(small_budget):
    model = MODEL.replace({"jumps[0].asset1.eta_up": 1.02, "jumps[0].intensity": 0.05})
    with pytest.warns(kx.AccuracyWarning):
        quote = kx.price(model, kx.Call(100, "max"), 1, SPOT)
    missed = abs(quote.value - fourier(kx.Call(100, "max"), model=model).value)
    assert missed <= quote.error < 50 and missed < 1e-2


def test_a_huge_variance_meets_the_tolerance():
    model = kx.KouModel((3, 0.2), 0, 0.03)
    quote, d = kx.price(model, kx.Call(100, "asset1"), 4, (100, 1)), 0.12 / 6 + 3
    assert abs(quote.value - 100 * (norm.cdf(d) - np.exp(-0.12) * norm.cdf(d - 6))) <= quote.error


def test_threads_change_no_bit():
    one, three = (kx.price(MODEL, kx.Put(100), 1, SPOT, tol=1e-7, threads=n) for n in (1, 3))
    assert one == three


@pytest.mark.parametrize("diagonal", [0, 1])
def test_no_mode_grows_in_the_corners_of_a_fine_grid_at_full_correlation(diagonal):
    grid = kx.Grid(np.r_[0, np.linspace(100, 102, 20)], np.r_[0, np.linspace(80, 81.7, 21)])
    model = kx.KouModel((0.25, 0.25), 1, 0)
    system = kx.System(
        *assemble(dynamics_of(model, 0, 1), grid, [0, 0], 0, 1, precise=True, diagonal=diagonal)
    )
    assert np.linalg.eigvals(system.full.tosparse().toarray()).real.max() < 0.5


def test_a_ratio_has_its_exact_value_at_a_zero_spot():
    quote = kx.price(PLAIN, lambda s1, s2: np.maximum(1 - s1 / s2, 0), 1, (0, 100))
    assert abs(quote.value - np.exp(-PLAIN.rate)) <= quote.error


def test_a_functions_greeks_at_a_zero_spot_follow_that_assets_own_scale():
    payoff, spot = kx.Put(1, fixings=(45000, 1.1)), (85000, 0)
    quote = kx.price(MODEL, lambda s1, s2: payoff(s1, s2), 1, spot)
    np.testing.assert_allclose(quote.delta, fourier(payoff, spot).delta, rtol=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_fourier_and_pide_agree_on_hours_and_low_volatilities(seed):
    rng = np.random.default_rng(seed)
    model = kx.KouModel(rng.uniform(0.02, 0.1, 2), rng.uniform(-0.6, 0.6), 0.05)
    kind, maturity = [kx.Call, kx.DigitalPut][seed % 2], rng.uniform(0.1, 3) / 365
    strike = 100 - rng.uniform(-2, 2) * maturity**0.5 * 5
    for payoff, spot in (kind(strike), (100, 100)), (kind(strike, "spread"), (200, 100)):
        quote, exact = (
            kx.price(model, payoff, maturity, spot),
            fourier(payoff, spot, model, maturity),
        )
        assert abs(quote.value - exact.value) <= quote.error + exact.error


@pytest.mark.parametrize(
    ("kind", "spot", "tol", "most"),
    # Without a jump the digital ends at its strike, so that chance, 0.6, is all in doubt.
    [(kx.Put, 87.526, 1e-4, 5e-3), (kx.DigitalPut, 87.5174, 1e-3, 0.9)],
)
def test_the_error_covers_a_kink_that_no_diffusion_smooths(kind, spot, tol, most, small_budget):
    model = kx.KouModel((0, 0.2), 0, 0.05, jumps=kx.Jumps(0.5, kx.DoubleExponential(0, 5, 5)))
    # After n falls the log price is down by a Gamma variate.
    forward, n = spot * np.exp(0.05 + 0.5 / 6), np.arange(1, 30)
    edge = np.log(forward / 100)
    paid = gamma.sf(5 * edge, n)
    if kind is kx.Put:
        paid = 100 * paid - forward * (5 / 6) ** n * gamma.sf(6 * edge, n)
    payoff = kind(100, "asset1")
    exact = np.exp(-0.05) * (np.exp(-0.5) * payoff(forward, 1) + poisson.pmf(n, 0.5) @ paid)
    quote, warned = quietly(model, payoff, 1, (spot, 1), tol=tol)
    assert abs(quote.value - exact) <= quote.error < most and warned == (quote.error > tol)


@pytest.mark.parametrize(
    ("sigma", "rho", "maturity", "tol", "most"),
    [(0.2, 0.999, 1 / 52, 1e-3, 0.012), (0.19, 1, 1, 1e-2, 0.06)],
)
def test_the_error_covers_a_spread_that_hardly_moves(sigma, rho, maturity, tol, most, small_budget):
    width = np.sqrt(maturity * (0.04 + sigma**2 - 0.4 * rho * sigma))
    model = kx.KouModel((0.2, sigma), rho, 0.05)
    quote, warned = quietly(model, kx.Call(0, "spread"), maturity, (100, 100), tol=tol)
    assert abs(quote.value - 100 * (2 * norm.cdf(width / 2) - 1)) <= quote.error < most
    assert warned == (quote.error > tol)
