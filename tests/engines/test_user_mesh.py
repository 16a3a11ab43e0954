import math
import pickle

import numpy as np
import pytest
from pytest import approx

import kouext as kx
from tests.models import DIFFUSION, JUMPY, QUARTERS
from tests.reference import one_asset, quantlib

CALL, PUT = kx.Call(100, on="asset1"), kx.Put(100, on="asset1")
FINE = np.concatenate([np.arange(0, 160, 0.5), np.geomspace(160, 600, 40)])
LINE = kx.Grid(FINE, [0, 40, 80, 120, 200])
PLANE = kx.Grid(FINE[::4], np.concatenate([np.arange(0, 150, 2.5), np.geomspace(150, 700, 20)]))


@pytest.mark.parametrize("scheme", ["cnfe", "cnfi", "ietr", "cnab", "mcs", "mcs2", "sc2a"])
def test_each_scheme_pays_a_rebate_at_the_hit(scheme):
    option = kx.KnockOut(kx.Put(100, on="min"), below=80, rebate=5)
    solution = kx.solve(JUMPY, option, 0.5, grid=PLANE, steps=40, scheme=scheme)
    assert solution.at((100, 95)).value == approx(
        kx.price(JUMPY, option, 0.5, (100, 95)).value, abs=0.02
    )
    assert solution.values[PLANE.s1 <= 80] == approx(5, abs=1e-9)
    assert solution.values[:, PLANE.s2 <= 80] == approx(5, abs=1e-9)


@pytest.mark.parametrize("kind", [kx.KnockOut, kx.KnockIn])
@pytest.mark.parametrize(("side", "level", "inward"), [("below", 85, 1), ("above", 120, -1)])
def test_greeks_beside_a_barrier_are_read_from_their_own_side(kind, side, level, inward):
    option = kind(CALL, rebate=3, **{side: level})
    solution = pickle.loads(pickle.dumps(kx.solve(DIFFUSION, option, 1, grid=LINE, steps=100)))
    spots = [(level + inward * gap, 70) for gap in (-0.1, 0, 0.01, 0.3, 10)]
    read, right = solution.at(spots), kx.price(DIFFUSION, option, 1, spots)
    assert read.value[-1] == approx(quantlib.barrier(DIFFUSION, option, 1, spots[-1][0]), abs=3e-3)
    assert read.value == approx(right.value, abs=3e-3)
    assert read.delta == approx(right.delta, abs=1e-3)
    assert read.gamma == approx(right.gamma, abs=1e-3)
    assert read.theta == approx(right.theta, abs=0.02)


@pytest.mark.parametrize("kind", [kx.KnockOut, kx.KnockIn])
@pytest.mark.parametrize("monitoring", ["continuous", QUARTERS], ids=str)
def test_a_bermudan_barrier_on_a_grid_has_the_value_of_quadrature(kind, monitoring):
    option, dates = kind(PUT, below=80, monitoring=monitoring), (0, 0.5)
    solution = kx.solve(DIFFUSION, option, 1, grid=LINE, steps=100, exercise=dates)
    for spot in (70.2, 79.8, 80.2, 85.2, 104):
        exact = one_asset.bermudan(DIFFUSION, option, 1, spot, dates)
        assert solution.at((spot, 70)).value == approx(exact, abs=5e-3), spot


@pytest.mark.parametrize("monitoring", ["maturity", "continuous", QUARTERS], ids=str)
@pytest.mark.parametrize("issuer_calls", [(), (0.5,)], ids=str)
def test_a_note_on_a_grid_has_the_value_of_quadrature(monitoring, issuer_calls):
    terms = {"coupon": 0.03, "coupon_barrier": 0.833, "memory": True, "knock_in": 0.7}
    terms |= {"monitoring": monitoring, "issuer_calls": issuer_calls, "autocall": 1.1}
    note = kx.Autocallable(QUARTERS, fixings=(100, 7), on="asset1", notional=100, **terms)
    solution = kx.solve(DIFFUSION, note, grid=LINE, steps=100)
    for spot in (69.8, 70.2, 95):
        exact = one_asset.note(DIFFUSION, note, spot)
        assert solution.at((spot, 70)).value == approx(exact, abs=0.01), spot


@pytest.mark.parametrize("monitoring", ["continuous", (0, 0.5, 1)], ids=str)
@pytest.mark.parametrize("exercise", ["european", (0, 0.5)], ids=str)
def test_the_arrays_of_greeks_do_not_reach_across_a_barrier(monitoring, exercise):
    option = kx.KnockOut(PUT, below=80, rebate=3, monitoring=monitoring)
    solution = kx.solve(DIFFUSION, option, 1, grid=LINE, steps=100, exercise=exercise)
    beside = np.flatnonzero(abs(FINE - 80) <= 1)
    spots = [(s, 80) for s in FINE[beside]]
    right = kx.price(DIFFUSION, option, 1, spots, exercise=exercise, tol=1e-4)
    assert solution.values[beside, 2] == approx(right.value, abs=5e-3)
    assert solution.delta[beside, 2] == approx(right.delta, abs=1e-3)
    assert solution.gamma[beside, 2] == approx(right.gamma, abs=1e-3)
    assert solution.theta[beside, 2] == approx(right.theta, abs=0.02)
    exercised = (FINE[beside] > 80) & (exercise != "european")
    np.testing.assert_array_equal(solution.exercise_region[beside, 2], exercised)


def test_at_maturity_the_values_are_the_payoff_or_the_rebate():
    solution = kx.solve(JUMPY, kx.KnockOut(PUT, below=85, rebate=3), 0, grid=LINE, steps=1)
    assert solution.values[:, 1] == approx(np.where(FINE <= 85, 3, (100 - FINE).clip(0)))
    assert solution.at([(85, 1), (85.1, 1)]).value == approx([3, 14.9])


def test_a_rebate_at_maturity_is_discounted_beyond_the_barrier():
    option = kx.KnockOut(PUT, below=85, rebate=3, rebate_at="maturity")
    quote = kx.solve(DIFFUSION, option, 1, grid=LINE, steps=20).at((80, 70))
    assert (quote.value, quote.theta) == approx(np.array([3, 0.15]) * math.exp(-0.05), rel=1e-4)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"below": 85.2}, "s1 = 85.2 is not on a node.*nearest is 85"),
        ({"below": 85, "on": "min"}, "s2 = 85 is not on a node.*nearest is 80"),
        ({"above": 900}, "s1 = 900 is not on a node"),
    ],
)
def test_a_barrier_that_the_grid_cannot_hold_is_refused(terms, message):
    with pytest.raises(ValueError, match=message):
        kx.solve(DIFFUSION, kx.KnockOut(PUT, **terms), 1, grid=LINE, steps=10)
