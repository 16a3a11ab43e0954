import itertools
import runpy
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import fft
from scipy.ndimage import label
from scipy.stats import multivariate_normal, norm

import kouext as kx
from kouext.contracts.times import schedule
from tests.cases import SET1, load
from tests.reference import accuracy, quantlib

MODEL = SET1.replace({"dividend_yield[0]": 0.1, "dividend_yield[1]": 0.06})
PLAIN = kx.KouModel((0.2, 0.3), 0.4, 0.05, dividend_yield=(0.02, 0.04))
GRID = kx.Grid.around_strike((120, 100), 100, 800)
CASES = load("early_exercise") + [case for case in load("edges") if case.exercise != "european"]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_stored_cases_meet_the_default_tolerance(case):
    quote = kx.price(*case.args, exercise=case.exercise)
    assert abs(quote.value - case.exact) <= min(1e-5 * case.scale, quote.error + 1e-4)


def test_american_values_and_errors_hold_against_quantlib():
    sweep = accuracy.sweep(accuracy.american, 50, seed=5)
    assert sweep.within_tol >= 0.95 and sweep.within_error >= 0.97
    assert sweep.worst <= 3 and sweep.unwarned == 0 and sweep.warned <= 2


def test_american_greeks_match_differences_of_quantlib():
    def value(s=95, days=365):
        return quantlib.american(PLAIN, kx.Put(100, "asset1"), days / 365, (s, 1))

    quote = kx.price(PLAIN, kx.Put(100, "asset1"), 1, (95, 1), exercise="american", tol=1e-4)
    assert quote.delta[0] == pytest.approx((value(95.1) - value(94.9)) / 0.2, abs=1e-4)
    assert quote.gamma[0, 0] == pytest.approx(
        (value(95.1) - 2 * value() + value(94.9)) / 0.01, abs=1e-4
    )
    assert quote.theta == pytest.approx((value(days=364) - value(days=366)) * 365 / 2, abs=5e-3)


def fourier_steps(model, payoff, times, n):
    """Bermudan values by convolution on a periodic grid of log prices around 100."""
    x = (np.arange(n) - n // 2) * 8 / n
    u = 2j * np.pi * fft.fftfreq(n, 8 / n)[:, None], 2j * np.pi * fft.rfftfreq(n, 8 / n)
    (jumps,), moment = model.jumps, 1
    exponent = model.rho * np.prod(model.sigma) * u[0] * u[1] - model.rate
    for z, sigma, q, law in zip(u, model.sigma, model.dividend_yield, jumps.laws, strict=True):
        exponent += z * (model.rate - q - jumps.intensity * law.kappa) + sigma**2 * z * (z - 1) / 2
        moment = moment * (
            law.p_up / (1 - z / law.eta_up) + (1 - law.p_up) / (1 + z / law.eta_down)
        )
    exponent += jumps.intensity * (moment - 1)
    now, values = payoff(100 * np.exp(x[:, None]), 100 * np.exp(x)) + np.zeros((n, n)), 0
    for dt in np.diff([0, *times])[::-1]:
        values = fft.irfft2(fft.rfft2(np.maximum(values, now)) * np.exp(dt * exponent))
    return values


@pytest.mark.parametrize("payoff", [kx.Call(100, "max"), kx.Put(100, "min"), kx.Call(0, "spread")])
def test_bermudans_with_jumps_match_fourier_time_stepping(payoff):
    times, (i, j) = [0.2, 0.55, 0.7, 1], (4, -3)
    coarse, fine = (
        fourier_steps(MODEL, payoff, times, 512 * k)[k * (256 + i), k * (256 + j)] for k in (1, 2)
    )
    spot = 100 * np.exp(np.array([i, j]) / 64)
    quote = kx.price(MODEL, payoff, 1, spot, exercise=times)
    assert abs(quote.value - (4 * fine - coarse) / 3) <= quote.error + 1e-4
    assert quote.value > kx.price(MODEL, payoff, 1, spot).value + 10 * quote.error


def test_a_bermudan_digital_is_a_sum_of_normal_probabilities():
    d = [(np.log(103 / 110) + (0.05 - 0.02 - 0.02) * t) / (0.2 * t**0.5) for t in (0.4, 1)]
    later = multivariate_normal(cov=[[1, -(0.4**0.5)], [-(0.4**0.5), 1]]).cdf([-d[0], d[1]])
    exact = np.exp(-0.05 * 0.4) * norm.cdf(d[0]) + np.exp(-0.05) * later
    quote = kx.price(PLAIN, kx.DigitalCall(110, "asset1"), 1, (103, 95), exercise=[0.4])
    assert abs(quote.value - exact) <= quote.error + 1e-7


def one_touch(spot, level, sigma, dividend_yield):
    """The value of 1, paid when the price reaches the level within a year. The rate is 0.05."""
    mu = (0.05 - dividend_yield) / sigma**2 - 0.5
    root, sign = np.sqrt(mu**2 + 2 * 0.05 / sigma**2), np.sign(spot - level)
    return sum(
        (level / spot) ** (mu + k) * norm.cdf(sign * (np.log(level / spot) / sigma + k * sigma))
        for k in (root, -root)
    )


@pytest.mark.parametrize(("kind", "spot"), [(kx.DigitalPut, 100.03), (kx.DigitalCall, 99.97)])
def test_an_american_digital_beside_its_strike_is_read_from_its_own_side(kind, spot):
    quote = kx.price(PLAIN, kind(100, "asset1"), 1, (spot, 50), exercise="american", tol=1e-4)
    below, exact, above = (one_touch(spot + h, 100, 0.2, 0.02) for h in (-0.01, 0, 0.01))
    assert abs(quote.value - exact) <= quote.error
    assert quote.delta[0] == pytest.approx((above - below) / 0.02, rel=0.01)
    assert abs(quote.theta) < 0.1


def test_a_date_seconds_away_is_a_choice_between_the_payoff_and_the_european():
    put, spot = kx.Put(100, "asset1"), 100.0
    for _ in range(60):  # To where the two are worth the same.
        spot = 100 - kx.price(PLAIN, put, 1, (spot, 1), method="fourier").value
    today = kx.price(PLAIN, put, 1, (spot, 1), method="fourier")
    deviation = spot * 0.2 * 1e-3 * (1 + today.delta[0])
    exact = deviation * norm.pdf(0) + (today.value + 100 - spot) / 2
    quote = kx.price(PLAIN, put, 1, (spot, 1), exercise=[1e-6])
    assert abs(today.value - (100 - spot)) < 1e-4
    assert abs(quote.value - exact) <= quote.error + 2e-5


@pytest.mark.parametrize(
    ("payoff", "reached"),
    [
        (kx.DigitalPut(80, "asset2"), True),
        (kx.DigitalPut(80, (1e-9, 1)), False),
        (lambda s1, s2: s2 < 80, False),
    ],
)
def test_an_american_digital_is_a_one_touch_option(payoff, reached, limit):
    limit(pide_work=4e7)
    exact = one_touch(95, 80, 0.3, 0.04)
    with warnings.catch_warnings(record=True, action="always") as caught:
        quote = kx.price(PLAIN, payoff, 1, (103, 95), exercise="american", tol=3e-5)
    assert abs(quote.value - exact) <= quote.error < (3.2e-5 if reached else 0.1)
    assert bool(caught) != reached


def test_without_volatility_the_best_time_is_taken():
    model, t = (
        kx.KouModel((1e-6, 0), 0.3, 0.05, dividend_yield=(0.2, 0.1)),
        np.linspace(0, 30, 30001),
    )
    best = np.max(100 * np.exp(-0.05 * t) - 40 * np.exp(-0.2 * t) - 45 * np.exp(-0.1 * t))
    quote = kx.price(model, kx.Put(100), 30, (80, 90), exercise="american", tol=0.05)
    assert abs(quote.value - best) <= quote.error


@pytest.mark.parametrize("seed", range(6))
def test_more_rights_never_lower_the_value(seed):
    rng = np.random.default_rng(200 + seed)
    (model, _, maturity, spot), _, _ = accuracy.european(rng)
    payoff = [kx.Put(spot[0]), kx.Call(spot[1], "max"), kx.Put(0, "spread")][seed % 3]
    times = rng.uniform(0.05, 1, 6) * maturity
    rights = "european", times[:2], times, "american"
    quotes = [kx.price(model, payoff, maturity, spot, exercise=right) for right in rights]
    for fewer, more in itertools.pairwise(quotes):
        assert more.value >= fewer.value - fewer.error - more.error
    assert quotes[-1].value >= payoff(*spot)


@pytest.mark.parametrize("right", ["american", [0, 0.5]])
def test_deep_in_the_region_a_quote_is_the_payoff(right):
    payoff = kx.Put(100, (0.4, 0.6))
    solution = kx.solve(SET1, payoff, 1, grid=GRID, steps=40, exercise=right)
    for quote in (kx.price(SET1, payoff, 1, (51, 62), exercise=right), solution.at((51, 62))):
        assert (quote.value, quote.theta) == (payoff(51, 62), 0)
        assert quote.delta.tolist() == [-0.4, -0.6] and not quote.gamma.any()


def test_a_function_can_be_exercised_early():
    for right in ("american", [0.3, 0.6]):
        built_in = kx.price(SET1, kx.Put(100), 1, (103, 95), exercise=right)
        function = kx.price(
            SET1, lambda a, b: np.maximum(100 - a / 2 - b / 2, 0), 1, (103, 95), exercise=right
        )
        assert abs(function.value - built_in.value) <= function.error + built_in.error


@pytest.mark.parametrize("scheme", ["cnfe", "cnfi", "ietr", "cnab", "mcs", "mcs2", "sc2a"])
@pytest.mark.parametrize("right", ["american", [0.25, 0.5, 0.75]])
def test_every_scheme_exercises(scheme, right):
    exact = next(
        c.exact
        for c in CASES
        if c.model == SET1
        and c.spot == [100, 100]
        and schedule(c.exercise, 1) == schedule(right, 1)
    )
    solution = kx.solve(SET1, kx.Put(100), 1, grid=GRID, steps=60, scheme=scheme, exercise=right)
    assert solution.at((100, 100)).value == pytest.approx(exact, abs=0.02)


def test_the_region_of_a_call_on_the_maximum_has_two_parts():
    solution = kx.solve(MODEL, kx.Call(100, "max"), 1, grid=GRID, steps=50, exercise="american")
    near = np.ix_(GRID.s1 < 250, GRID.s2 < 250)
    payoff = kx.Call(100, "max")(GRID.s1[:, None], GRID.s2)
    assert label(solution.exercise_region[near])[1] == 2
    assert (solution.values >= payoff).all()
    np.testing.assert_array_equal(
        solution.values[solution.exercise_region], payoff[solution.exercise_region]
    )
    for right in ("european", [0.5]):
        other = kx.solve(MODEL, kx.Call(100, "max"), 1, grid=GRID, steps=10, exercise=right)
        assert other.exercise_region.shape == GRID.shape and not other.exercise_region.any()


def test_times_may_be_unordered_repeated_close_or_rounded():
    def value(times):
        return kx.price(SET1, kx.Put(100), 1, (103, 95), exercise=times).value

    assert value([0.7, 1 + 1e-15, 0.3, 0.7, -1e-16, 0.1 + 0.2]) == value([0.3, 0.7])
    assert value([0.5, 0.5 + 1e-9, 1 - 1e-9]) == pytest.approx(value([0.5]), abs=1e-3)


def test_each_time_falls_on_a_step():
    sizes = []

    class Recording(kx.schemes.MCS):
        def bind(self, system, dt, work):
            step = super().bind(system, dt, work)
            return lambda state, out: (sizes.append(dt), step(state, out))

    times = 0.0, 0.1, 0.100001, 0.77
    kx.solve(SET1, kx.Put(100), 2, grid=GRID, steps=10, scheme=Recording(), exercise=times)
    ends = (2 - np.cumsum(sizes))[np.cumsum([7, 4, 1, 1]) - 1]
    np.testing.assert_allclose(ends, times[::-1], atol=1e-14)
    assert len(sizes) == 13


@pytest.mark.parametrize(
    "times", [[-1e-6], [1.001], [0.5, np.nan], "bermudan", np.linspace(0, 1, 10_001)]
)
def test_other_times_are_refused(times):
    with pytest.raises(ValueError, match="exercise"):
        kx.solve(SET1, kx.Put(100), 1, grid=GRID, steps=10, exercise=times)


def test_a_scheme_that_ignores_the_source_is_refused():
    class Deaf(kx.schemes.Scheme):
        order = 1

        def bind(self, system, dt, work):
            return lambda state, out: (dt * system.full).apply(
                state.values, out=out, add=state.values
            )

    with pytest.raises(ValueError, match="state.source"):
        kx.solve(SET1, kx.Put(100), 1, grid=GRID, steps=10, scheme=Deaf(), exercise="american")


def test_the_example_shows_a_premium_and_draws_the_region(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    quotes = runpy.run_path(str(Path(__file__).parents[4] / "examples/early_exercise.py"))["quotes"]
    assert quotes["European"].value + 0.1 < quotes["Quarterly"].value < quotes["American"].value
    assert (tmp_path / "exercise_region.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("sigma", "rate", "maturity", "spot"),
    [(0.16, 0.09, 10, 95), (0.1, 0.09, 2, 95), (0.16, 0.1, 5, 89), (0.06, 0.05, 5, 101)],
)
def test_a_boundary_that_hardly_moves_is_not_held_at_a_node(sigma, rate, maturity, spot):
    args = kx.KouModel((sigma, 0.2), 0.3, rate), kx.Put(100, "asset1"), maturity, (spot, 100)
    quote = kx.price(*args, exercise="american")
    assert abs(quote.value - quantlib.american(*args)) <= quote.error


def test_a_digital_in_the_money_pays_at_once():
    quote = kx.price(SET1, kx.DigitalPut(100), 1, (95, 99), exercise="american")
    assert (quote.value, quote.error, quote.theta) == (1, 0, 0)


def test_a_payoffs_floor_belongs_to_the_region():
    solution = kx.solve(
        SET1, lambda a, b: np.maximum(a, 100), 1, grid=GRID, steps=20, exercise="american"
    )
    quote = solution.at((20, 50))
    assert solution.exercise_region[5, 5] and (quote.value, quote.theta) == (100, 0)


def test_times_in_single_precision_have_its_rounding():
    assert len(schedule(np.array([0.1, 0.2, 0.3], np.float32), 0.3)) == 2


def test_a_diagonal_kink_is_resolved_in_few_levels_and_read_from_its_own_side(limit):
    limit(pide_work=3e7)
    swapped = kx.KouModel((0.3, 0.2), 0.4, 0.05, dividend_yield=(0.04, 0.02))
    call, options = kx.Call(100, "min"), {"exercise": "american", "tol": 5e-3}
    quote = kx.price(PLAIN, call, 1, (150, 149), **options)
    other = kx.price(swapped, call, 1, (149, 150), **options)
    assert abs(quote.value - other.value) <= quote.error
    # It is exercised at (149, 149), to which its Greeks must lead.
    on_ridge = quote.value - quote.delta[0] + quote.gamma[0, 0] / 2
    assert quote.value > 49.05 and on_ridge == pytest.approx(49, abs=5e-3)
