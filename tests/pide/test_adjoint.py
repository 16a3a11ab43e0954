"""The adjoint where the generators do not commute, against central differences of `price`."""

import pytest

import kouext as kx
from tests.models.markets import MARKET, SKEW, SPOT, TILT

COUPLED = MARKET.replace({"jumps[0].coupling": 0.4})
LOCAL = COUPLED.replace({"leverage": (SKEW, TILT)})
NOTE = {"fixings": SPOT, "coupon": 0.03, "coupon_barrier": 0.8, "knock_in": 0.7, "notional": 100}
TIMES, CALL = [0.4, 0.7, 1], kx.Call(95, "asset1")
OF_ONE = ["sigma[0][1]", "rate[1]", "dividend_yield[0][0]", "dividends[0][0]"]
OF_ONE += ["jumps[0].intensity[0]", "jumps[0].asset1.eta_down"]
OF_BOTH = ["sigma[1][0]", "rho[0]", "rate[1]", "jumps[0].coupling"]
OF_SKEW, OF_TILT = ["leverage[0][0][1]", "leverage[0][1][1]"], ["leverage[1][0][0]"]
CASES = {
    "american": (COUPLED, kx.Put(105, "asset1"), "american", OF_ONE),
    "american call": (COUPLED, CALL, "american", OF_ONE),
    "american on both": (COUPLED, kx.Put(95, "min"), "american", OF_BOTH),
    "rebate at the hit": (COUPLED, kx.KnockOut(CALL, below=85, rebate=5), "european", OF_ONE),
    "knock-in": (COUPLED, kx.KnockIn(CALL, below=85, rebate=5), "european", OF_ONE),
    "continuous note": (
        COUPLED,
        kx.Autocallable(TIMES, monitoring="continuous", **NOTE),
        "european",
        OF_BOTH,
    ),
    "local european": (LOCAL, kx.Put(100), "european", OF_BOTH + OF_SKEW + OF_TILT),
    "local bermudan": (LOCAL, kx.Put(105, "asset1"), TIMES, OF_ONE + OF_SKEW),
    "local american": (LOCAL, kx.Put(105, "asset1"), "american", OF_ONE + OF_SKEW),
    "local barrier": (LOCAL, kx.KnockOut(CALL, below=85, rebate=5), "european", OF_ONE + OF_SKEW),
    "local note": (
        LOCAL,
        kx.Autocallable(TIMES, memory=True, **NOTE),
        "european",
        OF_SKEW + OF_TILT,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_adjoint_is_within_one_per_cent_of_bumps(name):
    model, payoff, exercise, paths = CASES[name]
    risk = kx.sensitivities(model, payoff, 1, SPOT, exercise=exercise)
    for path in paths:
        value = model.parameters()[path]
        step = 0.04 * max(value, 0.1)
        up, down = (
            kx.price(model.replace({path: x}), payoff, 1, SPOT, exercise=exercise).value
            for x in (value + step, value - step)
        )
        assert risk[path] == pytest.approx((up - down) / (2 * step), rel=0.01), path


def test_ripples_along_a_worst_ofs_kink_do_not_reach_the_sensitivities():
    skew = kx.Leverage([2], [[60, 80, 100, 115, 140]], [[1.9, 1.45, 1, 0.8, 0.85]])
    model, spot = kx.KouModel((0.18, 0.18), 0.9, 0.01, leverage=(skew, skew)), (100, 100)
    note = kx.Autocallable(
        [0.5, 1, 1.5, 2],
        fixings=spot,
        call_premium=[0.05, 0.1, 0.15, 0.2],
        redemption=[(0, 0.2), (0.8, 1), (1, 1)],
    )
    up, down = (
        kx.price(model.replace({"rho": x}), note, spot=spot, tol=1e-4).value for x in (0.91, 0.89)
    )
    risk = kx.sensitivities(model, note, spot=spot, parameters=["rho", "sigma"], tol=1e-4)
    assert risk["rho"] == pytest.approx((up - down) / 0.02, rel=0.01)


def test_scaling_the_whole_leverage_is_scaling_sigma():
    model, spots = LOCAL.replace({"sigma[0]": 0.25}), [SPOT, (90, 95)]
    risk = kx.sensitivities(model, kx.Put(100, "min"), 1, spots)
    own = (x * risk[path] for path, x in model.parameters().items() if "leverage[0]" in path)
    assert sum(own) == pytest.approx(0.25 * risk["sigma[0]"], rel=1e-9)


def test_rows_that_are_alike_have_their_own_sensitivities_and_later_ones_have_none():
    alike = kx.Leverage([0.25, 1, 2], [[100]] * 3, [[1]] * 3)
    model = kx.KouModel((0.2, 0.3), 0, 0.03, leverage=(alike, TILT))
    risk = kx.sensitivities(model, CALL, 1, SPOT)
    found = [risk[f"leverage[0][{row}][0]"] / (0.2 * risk["sigma[0]"]) for row in range(3)]
    assert found == pytest.approx([0.25, 0.75, 0], rel=1e-3)
    assert risk["leverage[1][0][0]"] == 0
