import math
import tracemalloc

import numpy as np
import pytest

import kouext as kx
from kouext.lowering import dynamics_of
from tests.cases import SET1, load

LAW = kx.DoubleExponential
CLOCKS = kx.Jumps(0.8, LAW(0.7, 9, 4), LAW(0.5, 7, 10)), kx.Jumps(0.5, asset1=LAW(0.2, 12, 3))
MODEL = kx.KouModel((0.25, 0.35), -0.4, 0.03, dividend_yield=(0.01, 0.05), jumps=CLOCKS)
TOGETHER = [
    kx.Jumps(2, kx.DoubleExponential(0.3, 6, 4), kx.DoubleExponential(0.6, 5, 8), coupling=0.8),
    kx.VarianceGamma((0.3, 0.4), (-0.1, 0.2), 0.5, 0.8),
    kx.NormalInverseGaussian((0.35, 0.25), (0.15, -0.3), -0.4, 0.6),
]
HEAVY = SET1.replace({"jumps[0].asset1.eta_up": 1.2, "jumps[0].asset2.eta_up": 1.6})


def simulate(*args, seed=1, **options):
    return kx.price(*args, method="monte_carlo", seed=seed, **options)


def exact(*args):
    return kx.price(*args, method="fourier").value


@pytest.fixture
def small_budget(limit):
    limit(monte_carlo_work=1_000_000)


def test_the_reference_cases_are_met_with_errors_of_three_deviations():
    cases = [case for case in load("european") + load("edges") if case.exercise == "european"]
    scores = []
    for seed, case in enumerate(case for case in cases if case.maturity):
        quote = simulate(*case.args, seed=seed, tol=5e-3 * case.scale)
        scores.append(3 * (quote.value - case.exact) / quote.error)
    assert np.abs(scores).max() < 4
    assert 0.6 < np.std(scores) < 1.2


def test_stopping_at_the_tolerance_adds_no_bias(limit):
    limit(monte_carlo_batch=512)
    args = SET1, kx.Put(80), 1, (100, 100)
    values = [simulate(*args, seed=seed, tol=0.3).value for seed in range(100)]
    assert abs(np.mean(values) - exact(*args)) < 3 * np.std(values) / 10


@pytest.mark.parametrize(
    "seed", [lambda: 7, lambda: np.random.SeedSequence(7), lambda: np.random.default_rng(7)]
)
def test_a_seed_fixes_the_result(seed):
    args = MODEL, kx.Put(100), 1, (100, 90)
    assert simulate(*args, seed=seed()) == simulate(*args, seed=7) != simulate(*args, seed=8)


def test_without_a_seed_results_differ():
    args = MODEL, kx.Put(100), 1, (100, 90)
    assert simulate(*args, seed=None).value != simulate(*args, seed=None).value


def test_each_spot_meets_the_tolerance_and_has_no_greeks():
    args = (
        MODEL,
        kx.Call(1, "max", fixings=(100, 50)),
        1,
        [[(100, 45), (0, 60)], [(20, 9), (300, 150)]],
    )
    quote = simulate(*args, tol=2e-3)
    assert (np.abs(quote.value - exact(*args)) < quote.error).all()
    assert (quote.error <= 2e-3).all()
    assert all(np.isnan(greek).all() for greek in (quote.delta, quote.gamma, quote.theta))


@pytest.mark.parametrize(
    "model",
    [
        HEAVY,
        SET1.replace({"jumps[0].asset1.eta_up": 1 + 1e-9}),
        kx.KouModel((6, 5), 0.99, 0.02),
        kx.KouModel(
            (0.1, 0.2), 0.3, 0.02, jumps=kx.Jumps(5000, LAW(0.4, 300, 400), LAW(1, 250, 1))
        ),
    ],
    ids=["infinite variance", "eta_up all but 1", "huge volatility", "10,000 jumps"],
)
@pytest.mark.parametrize(
    "payoff", [kx.Call(100), kx.Call(5, "spread"), kx.Call(90, "max")], ids=repr
)
def test_growing_payoffs_are_right_under_extreme_laws(model, payoff):
    args = model, payoff, 2, (100, 95)
    quote = simulate(*args, tol=1)
    assert abs(quote.value - exact(*args)) < quote.error


def test_the_ratio_of_prices_survives_their_underflow():
    args = kx.KouModel((10, 9.99), 0.9999, 0), kx.DigitalCall(0, "spread"), 30, (100, 5)
    quote = simulate(*args, tol=0.01)
    assert abs(quote.value - exact(*args)) < quote.error


def test_a_function_that_grows_linearly_is_right_under_heavy_tails():
    quote = simulate(HEAVY, lambda s1, s2: np.abs(s1 - s2), 1, (100, 95), tol=0.3)
    legs = (exact(HEAVY, kind(0, "spread"), 1, (100, 95)) for kind in (kx.Put, kx.Call))
    assert abs(quote.value - sum(legs)) < quote.error


def test_the_product_of_the_prices_has_its_closed_form():
    both = MODEL.jumps[0]
    growth = 0.03 - 0.01 - 0.05 - 0.4 * 0.25 * 0.35 + 0.8 * both.asset1.kappa * both.asset2.kappa
    quote = simulate(MODEL, np.multiply, 1, (2, 3))
    assert abs(quote.value - 6 * math.exp(growth)) < quote.error < 0.03


def test_a_function_whose_mean_is_far_beyond_the_paths_comes_with_a_warning(small_budget):
    with pytest.warns(kx.AccuracyWarning):
        simulate(kx.KouModel((5, 0.2), 0, 0), lambda s1, s2: s1**2, 1, (1, 1), tol=0.1)


@pytest.mark.parametrize(
    ("jumps", "payoff"),
    [
        (HEAVY.replace({"jumps[0].intensity": 1e-7}).jumps, lambda s1, s2: s1**2),
        (kx.VarianceGamma((0.5, 0.3), (0, 0), 0, 1), lambda s1, s2: s1**3),
        (kx.NormalInverseGaussian((0.6, 0.6), (0, 0), 0.8, 1), np.multiply),
    ],
)
def test_a_payoff_without_a_finite_value_is_refused(jumps, payoff):
    with pytest.raises(ValueError, match="no finite value"):
        simulate(kx.KouModel((0.2, 0.3), 0, 0, jumps=jumps), payoff, 1, (1, 1))


@pytest.mark.parametrize("numeraire", [None, 0, 1])
@pytest.mark.parametrize("jumps", TOGETHER, ids=lambda jumps: type(jumps).__name__)
def test_draws_have_the_exact_characteristic_function_under_each_numeraire(jumps, numeraire):
    model = kx.KouModel((0.1, 0), 0, 0, jumps=jumps)
    dynamics, paths = dynamics_of(model, 0, 0.6), 100_000
    logs = dynamics.draw(0.6, paths, numeraire, np.random.default_rng(5))
    u = 1j * np.array([[3, 0], [0, 2], [2, 2], [4, -3]])
    z = u + (0 if numeraire is None else np.eye(2)[numeraire])
    gaps = np.exp(u @ logs).mean(axis=1) - np.exp(0.6 * dynamics.exponent(*z.T))
    assert np.abs(gaps).max() < 3 / math.sqrt(paths)


@pytest.mark.parametrize("jumps", TOGETHER, ids=lambda jumps: type(jumps).__name__)
def test_jumps_that_move_together_are_right_along_uneven_dates(jumps):
    model = kx.KouModel((0.15, kx.Curve([0.3, 1], [0.1, 0.2])), 0.2, 0.03, jumps=jumps)
    call, terms = kx.Call(95, "max"), {"below": 85, "monitoring": [0.1, 0.25, 0.7]}
    knocked = (kind(call, **terms) for kind in (kx.KnockIn, kx.KnockOut))
    into, out = (simulate(model, barrier, 1, (100, 90)) for barrier in knocked)
    assert into.value > 3 * into.error
    assert abs(into.value + out.value - exact(model, call, 1, (100, 90))) < into.error + out.error


def test_a_refusal_names_every_obstacle_before_any_work():
    model = kx.KouModel((0.2, 0.3), 0, 0, jumps=kx.CGMY(1, 5, 6, 0.5))
    barrier = kx.KnockOut(kx.Put(100, "asset1"), below=80)
    with pytest.raises(ValueError, match="CGMY jumps, nor continuous monitoring; use"):
        kx.Trade(model, barrier, 1, (100, 100), method="monte_carlo")


@pytest.mark.parametrize("as_function", [False, True])
def test_an_event_that_no_path_hits_is_within_the_error(as_function):
    payoff = kx.DigitalPut(8, "average")
    quote = simulate(SET1, payoff.__call__ if as_function else payoff, 1, (100, 100))
    assert quote.value == 0 < exact(SET1, payoff, 1, (100, 100)) < quote.error


def test_a_spent_budget_gives_a_warning_and_a_true_error_in_bounded_memory(limit):
    limit(monte_carlo_work=10_000_000)
    args = SET1, kx.Put(100), 1, (100, 100)
    tracemalloc.start()
    try:
        with pytest.warns(kx.AccuracyWarning):
            quote = simulate(*args, tol=1e-6)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert abs(quote.value - exact(*args)) < quote.error < 0.02
    assert peak < 6e6
