"""Notes that are observed today, or that have a past."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

import kouext as kx
from tests.models import DIFFUSION, JUMPY

FIXINGS, DAY = np.array([110, 80]), 1 / 365
GRID = kx.Grid.around_strike((120, 110), strike=FIXINGS, s_max=(600, 500))
CURVED = replace(JUMPY, rate=kx.Curve([0.02, 0.3, 1], [0.02, 0.05, 0.03]))
MISS, PAY, CALL, HIT = (FIXINGS * (w, w + 0.05) for w in (0.75, 0.9, 1.1, 0.6))


def running(times, past=(), **terms):
    count = len(times)
    own = {"coupon": 0.01 * np.arange(1, count + 1), "coupon_barrier": 0.8, "memory": True}
    own |= {"knock_in": 0.7, "call_premium": 0.05, "payment_lag": 0.05, "funding_spread": 0.03}
    return kx.Autocallable(times, fixings=FIXINGS, notional=100, past=past, **own | terms)


# Each has a spot, and the cash that it still owes with the time of its payment.
FIXED = {
    "called today": (running([-0.25, 0, 0.5], [MISS]), CALL, 108, 0.05),
    "called yesterday": (running([-0.25, -0.01, 0.5], [MISS, CALL]), PAY, 108, 0.04),
    "called at its level": (running([-0.01, 0.5], [FIXINGS]), PAY, 106, 0.04),
    "called and paid today": (running([-0.05, 0.5], [CALL]), PAY, 0, 0),
    "called and paid at once": (running([0, 0.5], payment_lag=0), CALL, 106, 0),
    "by the issuer": (running([0, 0.5], issuer_calls=[0], coupon=[0, 0.5]), PAY, 105, 0.05),
    "ends today": (running([-0.25, 0], [MISS]), PAY, 103, 0.05),
    "ended with a loss": (running([-0.25, -0.01], [PAY, HIT]), PAY, 60, 0.04),
    "ended after a hit": (running([-1, -0.01], [HIT, PAY], monitoring="daily"), PAY, 93, 0.04),
    "hit at the level": (running([-1, -0.01], [(77, 80), PAY], monitoring=[-1]), PAY, 93, 0.04),
    "hit unmonitored": (running([-1, -0.01], [HIT, PAY], monitoring=[-0.5]), PAY, 103, 0.04),
    "ended long ago": (running([-2, -1], [PAY, PAY]), PAY, 0, 0),
    "two equal coupons": (
        running([-0.2, -0.1, -0.01], [PAY, PAY, (0, 0)], coupon=0.02, payment_lag=0,
                payment_times=[0.1] * 3),
        PAY, 4, 0.1,
    ),
}  # fmt: skip
ALIVE = {
    "coupon today": (running([-0.25, 0, 0.25, 0.5], [MISS]), PAY),
    "paid at once": (
        running([-0.01, 0, 0.5], [PAY], payment_lag=0, payment_times=[0.2, 0, 1]),
        PAY,
    ),
    "missed today": (running([-0.01, 0, 0.25, 0.5], [PAY], monitoring=[0, 0.25]), MISS),
    "continuous": (running([-0.01, 0, 0.5], [PAY], monitoring="continuous"), PAY),
    "issuer waits": (running([-0.01, 0, 0.25, 0.5], [MISS], issuer_calls=[-0.01, 0, 0.25]), PAY),
}


@pytest.mark.parametrize("note, spot, cash, due", FIXED.values(), ids=FIXED)
def test_a_note_whose_payments_are_fixed_is_a_bond_everywhere(note, spot, cash, due):
    exact = cash * math.exp(-0.07 * due)
    quote = kx.price(JUMPY, note, spot=spot)
    solution = pickle.loads(pickle.dumps(kx.solve(JUMPY, note, grid=GRID, steps=4, keep=[0])))
    booked = kx.price_many([kx.Trade(JUMPY, note, spot=spot)])[0]
    for found in quote, solution.at(spot), solution.later[0].at(spot), booked:
        assert (found.value, found.theta) == pytest.approx((exact, 0.07 * exact * bool(due)))
        assert not found.delta.any()
    assert solution.values[tuple(map(np.searchsorted, (GRID.s1, GRID.s2), spot))] == pytest.approx(
        exact
    )
    if not note.issuer_calls:
        simulated = kx.price(JUMPY, note, spot=spot, method="monte_carlo", seed=1)
        assert simulated.value == pytest.approx(exact, abs=simulated.error + 1e-9)
    risk = kx.sensitivities(JUMPY, note, spot=spot)
    assert risk.pop("rate") == pytest.approx(-due * exact, rel=1e-5)
    assert not any(risk.values())


def shifted(note, years):
    """The same note, so many years later."""
    lists = {
        key: getattr(note, key) for key in ("times", "monitoring", "issuer_calls", "payment_times")
    }
    moved = {key: np.subtract(x, years) for key, x in lists.items() if isinstance(x, tuple)}
    return moved | {"past": note.past}


@pytest.mark.parametrize("note, spot", ALIVE.values(), ids=ALIVE)
def test_theta_is_the_change_once_todays_observation_is_past(note, spot):
    step, quote = 1e-3, kx.price(DIFFUSION, note, spot=spot)
    later = replace(note, **shifted(note, step) | {"past": [*note.past, spot]})
    paid = 2 if note.payment_times else 0
    change = kx.price(DIFFUSION, later, spot=spot).value + paid - quote.value
    assert quote.theta == pytest.approx(change / step, abs=0.2)  # The spread adds 3 to it.


@pytest.mark.parametrize("note, spot", ALIVE.values(), ids=ALIVE)
def test_rate_risk_includes_what_is_fixed_and_unpaid(note, spot):
    risk = kx.sensitivities(CURVED, note, spot=spot, tol=0.005, parameters=["rate", "sigma[0]"])
    for path, found in risk.items():
        bumped = (CURVED.replace({path: CURVED.parameters()[path] + h}) for h in (2e-3, -2e-3))
        up, down = (kx.price(model, note, spot=spot, tol=0.005).value for model in bumped)
        assert found == pytest.approx((up - down) / 4e-3, rel=5e-3, abs=5e-3)


def test_todays_observation_takes_each_spot_for_itself():
    note, spots = ALIVE["coupon today"][0], [MISS, PAY, CALL]
    together = kx.price(JUMPY, note, spot=spots)
    for spot, found in zip(spots, together.value, strict=True):
        simulated = kx.price(JUMPY, note, spot=spot, method="monte_carlo", seed=2)
        assert abs(found - simulated.value) <= simulated.error + 1e-3
    solved = kx.solve(JUMPY, note, grid=GRID, steps=30).at(spots)
    assert solved.value == pytest.approx(together.value, abs=0.15)


@pytest.mark.parametrize("past", [PAY, CALL])
@pytest.mark.parametrize("time", [0.1, 0.2])
def test_a_kept_day_is_the_note_on_that_day(past, time):
    note = running(
        [-0.01, 0.25, 0.5],
        [past],
        payment_lag=0.16,
        funding_spread=kx.Curve([0.15, 1], [0.01, 0.08]),
    )
    kept = kx.solve(JUMPY, note, grid=GRID, steps=20, keep=[time]).later[time]
    spread = kx.Curve([0.05, 1], [0.01, 0.08]) if time < 0.15 else 0.08
    then = replace(note, **shifted(note, time), funding_spread=spread)
    direct = kx.solve(JUMPY, then, grid=GRID, steps=round(40 * (0.5 - time)))
    assert kept.values == pytest.approx(direct.values, abs=0.02)
    assert kept.at(PAY).theta == pytest.approx(direct.at(PAY).theta, abs=0.02)


def test_a_system_discounts_unpaid_cash_if_it_has_one_rate():
    system, (note, spot, cash, due) = kx.discretize(JUMPY, GRID), FIXED["called yesterday"]
    quote, exact = kx.solve(system, note, grid=GRID, steps=2).at(spot), cash * math.exp(-0.07 * due)
    assert (quote.value, quote.theta) == pytest.approx((exact, 0.07 * exact))
    # Without its tail, the jump integral loses what jumps beyond the grid.
    with pytest.raises(ValueError, match="System does not discount at one rate"):
        kx.solve(kx.discretize(JUMPY, GRID, tail="zero"), note, grid=GRID, steps=2)


def test_a_fit_refuses_a_note_that_has_ended():
    with pytest.raises(ValueError, match="no observation after today"):
        kx.Observed(FIXED["called yesterday"][0], price=108)


OBSERVED, PAID = np.array([6, 12, 18, 24]), np.array([9, 12, 25, 27])


@pytest.mark.parametrize(
    "levels, cash",
    [
        # It misses a coupon, catches up, and is called. The call is paid after the next date.
        ([0.78, 0.9, 1.04, 0.6], {12: 3, 25: 108}),
        # It knocks in, and recovers too little to avoid the loss.
        ([0.9, 0.66, 0.76, 0.85], {9: 1, 27: 9 + 85}),
    ],
)
def test_each_day_of_a_notes_life_follows_from_the_day_before(levels, cash):
    """A day's value is the discounted mean of the next day's over the spots' moves, plus cash."""
    sigma, rho = np.array([0.08, 0.06]), 0.3
    model = kx.KouModel(sigma, rho, 0.05, dividend_yield=(0.05, 0.05))
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    z1, z2 = np.meshgrid(nodes, nodes)
    normals = np.column_stack([z1.ravel(), (rho * z1 + math.sqrt(1 - rho**2) * z2).ravel()])
    moves = np.exp(sigma * math.sqrt(DAY) * normals - sigma**2 * DAY / 2)
    chances = np.outer(weights, weights).ravel() / weights.sum() ** 2
    # The path rests on the eve of each observation, so that the quadrature meets no step.
    knots = np.sort([0, *OBSERVED, *OBSERVED - 1])
    worst = np.interp(np.arange(30), knots, [0.95, *np.repeat(levels, 2)])
    path = FIXINGS * np.column_stack([worst, worst + 0.2])

    def value(day, spot):
        times = (OBSERVED - day) * DAY
        terms = {"payment_lag": 0, "payment_times": (PAID - day) * DAY, "monitoring": times}
        note = running(times, path[OBSERVED[day > OBSERVED]], **terms)
        return kx.price(model, note, spot=spot).value

    for day in range(len(path) - 1):
        # Cash counts on the day that fixes it. If it is paid later, it is gone on that later day.
        today, tomorrow = (cash.get(day + k, 0) for k in (0, 1))
        at_once, late = today * (day in OBSERVED), tomorrow * (day + 1 not in OBSERVED)
        carried = (chances @ value(day + 1, path[day] * moves) + late) * math.exp(-0.08 * DAY)
        assert value(day, path[day]) == pytest.approx(at_once + carried, abs=1e-3), day
    assert value(29, path[29]) == 0
