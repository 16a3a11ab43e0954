"""What must hold between the prices and Greeks of related models, for each kind of contract."""

import numpy as np
import pytest

import kouext as kx
from kouext import Curve
from tests.models.markets import CURVES, MARKET, SPOT, agree, paying

PUT, DATES = kx.Put(100, "asset1"), (0.25, 0.5, 0.75, 1.0)
WORST = kx.Put(1, "min", fixings=SPOT)
NOTE = {"fixings": SPOT, "coupon": 0.02, "coupon_barrier": 0.8, "knock_in": 0.7, "notional": 100}
# Each has its payoff and exercise, and a size near 100.
CONTRACTS = {
    "european": (kx.Put(95), "european"),
    "bermudan": (kx.Put(95, "min"), DATES),
    "american": (PUT, "american"),
    "continuous": (kx.KnockOut(PUT, below=70, above=140, rebate=2), "european"),
    "knock-in": (kx.KnockIn(PUT, below=80, rebate=1), DATES),
    "note": (kx.Autocallable(DATES, payment_lag=0.05, **NOTE), "european"),
}
every_contract = pytest.mark.parametrize("name", CONTRACTS)
TERMS = {
    "sigma[0]": 0.3,
    "sigma[1]": 0.2,
    "rho": 0.4,
    "rate": 0.05,
    "dividend_yield[0]": 0.02,
    "jumps[0].intensity": 0.7,
}
CONSTANT = CURVES.replace(TERMS)
FLAT = CURVES.replace({path: Curve([0.3, 0.6, 1.5, 2], [x] * 4) for path, x in TERMS.items()})


def price(name, model, spot=SPOT, **terms):
    payoff, exercise = CONTRACTS[name]
    return kx.price(model, payoff, 1, spot, exercise=exercise, **terms)


def risk(name, model):
    payoff, exercise = CONTRACTS[name]
    tol = 3e-4 if exercise == "american" else 0.02  # An exercise boundary makes slopes rough.
    return kx.sensitivities(model, payoff, 1, SPOT, exercise=exercise, tol=tol)


@every_contract
def test_a_flat_curve_is_its_constant(name):
    assert price(name, FLAT).value == pytest.approx(price(name, CONSTANT).value, abs=1e-10)


@every_contract
def test_splitting_a_piece_or_a_dividend_changes_nothing(name):
    split = paying([(0, 9), (0.25, 0.5), (0.25, 1.5), (0.6, 0), (0.75, 3), (1.01, 9)], [(0.5, 4)])
    split = split.replace({"sigma[1]": Curve([0.1, 0.45, 0.9, 2], [0.22, 0.22, 0.35, 0.35])})
    assert price(name, split).value == pytest.approx(price(name, MARKET).value, abs=1e-9)


@pytest.mark.parametrize("name", ["european", "bermudan", "american", "continuous"])
def test_buckets_add_up_to_the_parallel_shift_and_have_no_risk_after_maturity(name):
    paid = [(0.5, 2), (1.5, 2)]
    buckets, whole = (risk(name, paying(paid, model=model)) for model in (FLAT, CONSTANT))
    for path in TERMS:
        total = sum(buckets[f"{path}[{k}]"] for k in range(3))
        assert total == pytest.approx(whole[path], rel=3e-3, abs=3e-3), path
        assert buckets[f"{path}[3]"] == 0
    assert buckets["dividends[0][1]"] == 0


@pytest.mark.parametrize("name", ["european", "american"])
def test_each_bucket_and_dividend_has_the_risk_of_its_own_bump(name):
    model = paying([(0.4, 3), (0.5, 0), (1, 1)], [(0.5, 2)], FLAT)
    found, parameters = risk(name, model), model.parameters()
    assert list(found) == list(parameters)
    steps = {"rate[0]": 0.004, "rate[2]": 0.004, "sigma[0][1]": 0.01}
    for path, step in (steps | {f"dividends[0][{k}]": 0.2 for k in range(3)}).items():
        here, near, far = (
            price(name, model.replace({path: parameters[path] + k * step})).value for k in range(3)
        )
        slope = (4 * near - 3 * here - far) / (2 * step)
        assert found[path] == pytest.approx(slope, rel=0.02, abs=4e-4 / step), path


@pytest.mark.parametrize("on, weights", [("average", (0.5, 0.5)), ("spread", (1, -1))])
def test_puts_and_calls_keep_parity_with_the_forward(on, weights):
    strike = np.dot(weights, SPOT)
    call, put = (kx.price(MARKET, kind(strike, on), 1, SPOT) for kind in (kx.Call, kx.Put))
    forward = MARKET.discount(1) * (np.dot(weights, MARKET.forward(1, SPOT)) - strike)
    agree(call, put.value + forward, put.error)


@pytest.mark.parametrize(
    "payoff, barrier",
    [(PUT, {"below": 80}), (PUT, {"below": 70, "above": 130}), (WORST, {"below": 0.75})],
)
def test_in_plus_out_is_the_plain_option(payoff, barrier):
    model = paying([(0.25, 2), (1, 3)], [(0.25, 4)])
    inside, outside = (
        kx.price(model, kind(payoff, **barrier), 1, SPOT) for kind in (kx.KnockIn, kx.KnockOut)
    )
    agree(
        kx.price(model, payoff, 1, SPOT), inside.value + outside.value, inside.error + outside.error
    )


def test_a_worst_of_barrier_on_independent_assets_is_a_product():
    model = paying([(0.25, 6), (1, 3)], [(0.25, 4), (0.6, 9)])
    model = model.replace({"rho": 0, "jumps[0].intensity": 0})
    both, first, second = (
        kx.price(model, kx.KnockOut(1.0, below=0.75, on=on, fixings=SPOT), 1, SPOT)
        for on in ("min", "asset1", "asset2")
    )
    agree(both, first.value * second.value / model.discount(1), first.error + second.error)


@pytest.mark.parametrize("time", [0.5, 1])
@pytest.mark.parametrize("rebate_at", ["hit", "maturity"])
def test_a_dividend_wider_than_the_corridor_always_knocks_out(time, rebate_at):
    model = paying([(time, 70)]).replace({"rate": Curve([time, 2], [0, 0.08])})
    option = kx.KnockOut(PUT, below=70, above=130, rebate=3, rebate_at=rebate_at)
    right = 3 if rebate_at == "hit" else 3 * model.discount(1)
    agree(kx.price(model, option, 1, SPOT), right, 1e-9)


@pytest.mark.parametrize(
    "digital, barrier",
    [(kx.DigitalPut(85, "asset1"), {"below": 85}), (kx.DigitalCall(115, "asset1"), {"above": 115})],
)
def test_an_american_digital_is_a_one_touch(digital, barrier):
    model = paying([(0.4, 5), (1, 3)])
    touch = kx.price(model, kx.KnockOut(0.0, on="asset1", rebate=1, **barrier), 1, SPOT)
    agree(
        kx.price(model, digital, 1, SPOT, exercise="american", tol=1e-4), touch.value, touch.error
    )


def aged(model, time):
    def curve(x):
        return Curve(np.subtract(x.times, time), x.values)

    terms = *model.sigma, model.rho, model.rate, model.dividend_yield[0], model.jumps[0].intensity
    paid = ([(when - time, cash) for when, cash in own] for own in model.dividends)
    return paying(*paid, model.replace(dict(zip(TERMS, map(curve, terms), strict=True))))


@pytest.mark.parametrize(
    "name, model, method",
    [("european", CURVES, "fourier"), ("european", CURVES, "pide")]
    + [(name, MARKET, "pide") for name in ("european", "american", "continuous")],
)
def test_greeks_match_differences(name, model, method):
    (payoff, exercise), day, h = CONTRACTS[name], 0.01, 1.0
    quote = price(name, model, method=method)
    later, earlier = (
        kx.price(aged(model, t), payoff, 1 - t, SPOT, exercise=exercise, method=method, tol=2e-4)
        for t in (day, -day)
    )
    assert quote.theta == pytest.approx((later.value - earlier.value) / (2 * day), abs=0.01)
    for k, step in enumerate(h * np.eye(2)):
        around = price(name, model, [SPOT + step, SPOT - step], method=method)
        assert quote.delta[k] == pytest.approx(-np.diff(around.value)[0] / (2 * h), abs=3e-4)
        assert quote.gamma[k] == pytest.approx((around.delta[0] - around.delta[1]) / 2, abs=1e-4)


@every_contract
def test_solve_gives_the_value_and_greeks_of_price(name):
    payoff, exercise = CONTRACTS[name]
    s = np.r_[0:160:1.0, np.geomspace(160, 600, 30)]
    solution = kx.solve(MARKET, payoff, 1, grid=kx.Grid(s, s), steps=60, exercise=exercise)
    found, right = solution.at(SPOT), price(name, MARKET)
    assert found.value == pytest.approx(right.value, abs=0.01)
    assert found.delta == pytest.approx(right.delta, abs=1e-3)
    assert found.gamma == pytest.approx(right.gamma, abs=2e-4)
    assert found.theta == pytest.approx(right.theta, abs=0.04)


@pytest.mark.parametrize("payoff", [kx.Put(95), kx.Call(5, "spread"), kx.DigitalCall(95, "min")])
def test_fourier_matches_under_curves(payoff):
    right = kx.price(CURVES, payoff, 1, SPOT, method="fourier")
    agree(kx.price(CURVES, payoff, 1, SPOT), right.value, right.error)


def test_fourier_gives_the_same_buckets():
    args = CURVES, kx.Put(95), 1, SPOT
    right = kx.sensitivities(*args, method="fourier")
    assert kx.sensitivities(*args) == pytest.approx(right, rel=1e-3, abs=1e-3)


def test_fourier_refuses_dividends_by_name():
    with pytest.raises(ValueError, match="dividends"):
        price("european", MARKET, method="fourier")


@pytest.mark.parametrize("payoff", [kx.Put(95), kx.Call(95, "max"), lambda a, b: np.hypot(a, b)])
@pytest.mark.parametrize("model", [MARKET, paying([(0.5, 90)], [(0.5, 2), (1, 4)])])
def test_monte_carlo_matches(payoff, model):
    right = kx.price(model, payoff, 1, SPOT, tol=0.01)
    found = kx.price(model, payoff, 1, SPOT, method="monte_carlo", seed=1, tol=0.1)
    agree(found, right.value, right.error)


def test_a_book_keeps_apart_models_that_differ_only_in_a_dividend_or_a_bucket():
    models = MARKET, MARKET.replace({"dividends[0][1]": 4}), MARKET.replace({"rate[1]": 0.02})
    trades = [kx.Trade(model, PUT, 1, (spot, 90)) for model in models for spot in (100, 104)]
    for trade, quote in zip(trades, kx.price_many(trades), strict=True):
        single = kx.price(trade.model, PUT, 1, trade.spot)
        agree(quote, single.value, single.error)
