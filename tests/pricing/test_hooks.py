"""A system of the user's in `solve`, and `keep`, each with the other features."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm
from scipy.sparse.linalg import aslinearoperator

import kouext as kx
from tests.models import JUMPY
from tests.reference import SCHEMES

GRID = kx.Grid(
    np.r_[np.arange(0, 150, 5), np.geomspace(150, 500, 5)],
    np.r_[np.arange(0, 160, 8), np.geomspace(160, 600, 6)],
)
SPOTS = [(100, 95), (80, 100), (80.3, 91), (70, 120)]
PUT = kx.Put(100, on="min")
SYSTEM = kx.discretize(JUMPY, GRID)


def solve(model, terms, **options):
    """With steps of 1/16."""
    payoff, maturity, exercise = terms
    options = {"grid": GRID, "steps": max(round(16 * maturity), 1), "exercise": exercise} | options
    return kx.solve(model, payoff, maturity, **options)


def contract(name, now=0):
    """The payoff, maturity and exercise of a one-year contract, as they are written at `now`."""
    dates = [time - now for time in (0.25, 0.5, 0.75, 1) if time >= now]
    if name.startswith("note"):
        terms = {"coupon": 0.03, "coupon_barrier": 0.85, "memory": True, "knock_in": 0.8}
        terms |= {
            "note": {"payment_lag": 0.25},
            "note, monitored": {"monitoring": "continuous"},
            "note, issuer": {"monitoring": dates, "issuer_calls": [0.75 - now]},
        }[name]
        times = [time for time in dates if time]
        return (
            kx.Autocallable(times, fixings=(100, 100), notional=100, **terms),
            1 - now,
            "european",
        )
    payoff, exercise = {
        "european": (PUT, "european"),
        "american": (PUT, "american"),
        "bermudan": (PUT, dates),
        "out": (kx.KnockOut(PUT, below=80, rebate=2), dates),
        "in": (kx.KnockIn(PUT, below=80, rebate=2), "european"),
        "out, dates": (kx.KnockOut(PUT, below=82, monitoring=dates, rebate=2), "european"),
        "in, dates": (kx.KnockIn(PUT, below=82, monitoring=dates, rebate=2), dates),
    }[name]
    return payoff, 1 - now, exercise


def market(now=0):
    """A model with curves and dividends, as it is written at `now`."""

    def curve(time, first, second):
        return kx.Curve([time - now, 2], [first, second]) if time > now else second

    dividends = [(time - now, 2) for time in (0.125, 0.5, 0.875) if time > now]
    changes = {"rate": curve(0.5, 0.01, 0.06), "sigma[1]": curve(0.625, 0.35, 0.2)}
    return JUMPY.replace(changes | {"dividends": (dividends, ())})


def assert_same(found, expected, tol):
    assert found.values == approx(expected.values, abs=tol)
    np.testing.assert_array_equal(found.exercise_region, expected.exercise_region)
    for name in ("value", "delta", "gamma", "theta"):
        assert getattr(found.at(SPOTS), name) == approx(getattr(expected.at(SPOTS), name), abs=tol)


OPTIONS = ["european", "american", "bermudan", "out", "in", "out, dates", "in, dates"]
ALL = [*OPTIONS, "note", "note, monitored", "note, issuer"]
MONITORED = ["out", "in", "note, monitored"]


@pytest.mark.parametrize("name", [name for name in ALL if name not in MONITORED])
def test_a_models_system_gives_the_models_solution_today_and_later(name):
    found, expected = (solve(x, contract(name), keep=[0.5], steps=32) for x in (SYSTEM, JUMPY))
    # Only the system marches cash, where the model discounts it.
    assert_same(found, expected, 2e-4)
    assert_same(found.later[0.5], expected.later[0.5], 2e-4)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_scheme_takes_plain_matrices_with_american_exercise(scheme):
    matrices = (part.tosparse() for part in (SYSTEM.mixed, SYSTEM.axis1, SYSTEM.axis2))
    own = kx.System(*matrices, aslinearoperator(SYSTEM.jump @ np.eye(GRID.s1.size * GRID.s2.size)))
    found, expected = (solve(x, contract("american"), scheme=scheme) for x in (own, JUMPY))
    assert_same(found, expected, 1e-6)


def test_cash_is_discounted_by_the_systems_own_rate_which_may_depend_on_the_prices():
    grid = kx.Grid(np.linspace(0, 200, 9), np.linspace(0, 300, 7))
    parts = kx.discretize(JUMPY, grid)
    default = np.diag(np.repeat(-0.2 / (1 + grid.s1 / 50), 7))
    own = kx.System(parts.mixed, parts.axis1, parts.axis2, parts.jump @ np.eye(63) + default)
    bond = kx.KnockOut(3, on="min", below=1, monitoring=[])
    solution = kx.solve(own, bond, 1, grid=grid, steps=100)
    assert solution.values.ravel() == approx(3 * expm(own.full @ np.eye(63)).sum(axis=1), abs=1e-4)


@pytest.mark.parametrize(
    ("system", "name", "options", "message"),
    [
        *((SYSTEM, name, {}, "continuous monitoring to a System") for name in MONITORED),
        (SYSTEM, "european", {"tail": "zero"}, "give tail to discretize"),
        (SYSTEM, "european", {"grid": kx.Grid(2 * GRID.s1, GRID.s2)}, "other nodes"),
        (
            kx.System(SYSTEM.mixed, SYSTEM.axis1, SYSTEM.axis2, SYSTEM.mixed.tosparse()),
            "european",
            {"grid": kx.Grid(2 * GRID.s1, GRID.s2)},
            "other nodes",
        ),
        (SYSTEM, "european", {"grid": kx.Grid(GRID.s2, GRID.s1)}, "must be on the grid"),
        (kx.System(*np.ones((4, 3, 3))), "european", {}, "must be on the grid"),
        (kx.System(*[SYSTEM.mixed] * 3, 1j * SYSTEM.jump), "european", {}, "real System"),
        (SYSTEM.full, "european", {}, "a KouModel or a System"),
    ],
)
def test_what_a_system_cannot_do_is_refused_by_name(system, name, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        solve(system, contract(name), **options)


@pytest.mark.parametrize("now", [0.5, 0.5625], ids=["on a date", "between dates"])
@pytest.mark.parametrize("name", ALL)
def test_a_later_solution_is_that_of_the_contract_and_the_market_on_that_day(name, now):
    kept = solve(market(), contract(name), keep=[now]).later[now]
    assert_same(pickle.loads(pickle.dumps(kept)), solve(market(now), contract(name, now)), 1e-9)


@pytest.mark.parametrize("name", ["american", "out"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_scheme_keeps_a_time_between_steps_at_the_cost_of_a_restart(scheme, name):
    plain = solve(JUMPY, contract(name), scheme=scheme)
    solution = solve(JUMPY, contract(name), scheme=scheme, keep=[0.8])
    assert solution.values == approx(plain.values, abs=0.02)
    assert_same(
        solution.later[0.8], solve(JUMPY, contract(name, 0.8), scheme=scheme, steps=4), 1e-6
    )


@pytest.mark.parametrize("name", OPTIONS)
def test_today_and_maturity_can_be_kept(name):
    solution = solve(market(), contract(name), keep=np.array([1, 0, 1]))
    assert list(solution.later) == [0, 1]
    assert_same(solution.later[0], solve(market(), contract(name)), 0)
    assert_same(solution.later[1], solve(market(1), contract(name, 1)), 0)


def test_a_running_note_owes_its_missed_coupons_until_one_is_paid():
    def running(now, **past):
        note, *rest = contract("note", now)
        return replace(note, knocked_in=True, **past), *rest

    later = solve(JUMPY, running(0, missed_coupons=2), keep=[0.125, 0.375], scheme="mcs").later
    assert_same(later[0.125], solve(JUMPY, running(0.125, missed_coupons=2), scheme="mcs"), 1e-9)
    assert_same(later[0.375], solve(JUMPY, running(0.375), scheme="mcs"), 1e-9)


def test_a_kept_time_is_found_within_rounding_and_another_is_named():
    later = solve(JUMPY, contract("european"), keep=[0.1 * 3]).later
    assert later[0.3] is later[0.1 * 3]
    with pytest.raises(KeyError, match=r"keep=\[0.4\]"):
        later[0.4]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("european", {"keep": 0.5}, "keep must be a sequence of times"),
        ("european", {"keep": [1.5]}, "keep times must lie between 0 and the maturity"),
        ("note", {"keep": [1]}, "before a note's last time"),
        (
            "european",
            {"keep": np.arange(999) / 999, "grid": kx.Grid.around_strike(999, 100, 500)},
            "at most 250,000,000 values",
        ),
    ],
)
def test_times_that_cannot_be_kept_are_refused_by_name(name, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        solve(JUMPY, contract(name), **options)
