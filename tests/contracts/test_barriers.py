import math

import numpy as np
import pytest
from pytest import approx

import kouext as kx
from tests.models import DIFFUSION, JUMPY, QUARTERS
from tests.reference import one_asset, quantlib, simulation

KINDS = pytest.mark.parametrize("kind", [kx.KnockOut, kx.KnockIn])
PUT = kx.Put(100, on="asset1")
ON_DATES = {
    "another underlying and fixings": kx.KnockOut(
        kx.Put(100), on="max", fixings=(100, 90), above=1.15, monitoring=QUARTERS, rebate=4
    ),
    "maturity is not implied": kx.KnockOut(kx.Put(100, on="min"), below=85, monitoring=[0.5]),
    "at the strike": kx.KnockIn(kx.Call(100, on="max"), below=100, monitoring=[0.3, 1], rebate=1),
    "function": kx.KnockIn(lambda a, b: np.sqrt(a * b), on="min", above=105, monitoring=[0.4]),
    "cash, both sides of the spread": kx.KnockOut(
        10, on="spread", below=-15, above=20, monitoring=[0.5, 1], rebate=2, rebate_at="maturity"
    ),
    "digital, weights": kx.KnockIn(
        kx.DigitalPut(95, on="asset2"), on=(0.3, 0.7), below=90, monitoring="maturity"
    ),
    "a debt": kx.KnockOut(-5, on="asset1", below=90, monitoring=[0, 0.5], rebate=-1),
}


@pytest.mark.parametrize("option", ON_DATES.values(), ids=ON_DATES)
def test_both_methods_follow_the_rules_of_a_barrier_on_dates(option):
    mean, deviation = simulation.barrier(JUMPY, option, 1, (100, 95))
    pide = kx.price(JUMPY, option, 1, (100, 95), tol=deviation / 2)
    paths = kx.price(JUMPY, option, 1, (100, 95), method="monte_carlo", seed=1, tol=6 * deviation)
    assert pide.value == approx(mean, abs=4 * deviation)
    assert paths.value == approx(pide.value, abs=paths.error + pide.error)


@KINDS
@pytest.mark.parametrize("monitoring", ["continuous", (0, 0.5, 0.75)], ids=str)
@pytest.mark.parametrize(
    ("spot", "dates", "rebate"), [(95, QUARTERS, 0), (86, (0, 0.5), 2), (70, (0, 0.5), 2)]
)
def test_a_bermudan_barrier_is_observed_before_it_is_exercised(
    kind, monitoring, spot, dates, rebate
):
    late = {"rebate_at": "maturity"} if kind is kx.KnockOut else {}
    option = kind(PUT, below=80, monitoring=monitoring, rebate=rebate, **late)
    quote = kx.price(DIFFUSION, option, 1, (spot, 60), exercise=dates)
    exact = one_asset.bermudan(DIFFUSION, option, 1, spot, dates)
    assert quote.value == approx(exact, abs=quote.error + 1e-4)


@KINDS
def test_spots_on_both_sides_of_a_barrier_are_priced_together(kind):
    option = kind(PUT, below=85, rebate=3)
    first = np.array([[0, 60, 85], [85.01, 100, 140]])
    quote = kx.price(DIFFUSION, option, 1, np.stack([first, first[::-1]], axis=-1))
    plain = kx.price(DIFFUSION, PUT, 1, [(s, 1) for s in first[0]], method="fourier")
    out, live = kind is kx.KnockOut, [quantlib.barrier(DIFFUSION, option, 1, s) for s in first[1]]
    assert quote.value == approx(np.array([[3] * 3 if out else plain.value, live]), abs=1e-3)
    assert quote.delta[0, 1:] == approx(0 * plain.delta[1:] if out else plain.delta[1:], abs=2e-4)
    assert quote.theta[0] == approx(0 if out else plain.theta, abs=1e-2)


@pytest.mark.parametrize("monitoring", ["continuous", QUARTERS], ids=str)
def test_a_price_of_zero_has_hit_a_barrier_below_and_never_hits_one_above(monitoring):
    spots, first = [(0, 100), (100, 0), (0, 0)], 0 if monitoring == "continuous" else 0.25
    down = kx.KnockOut(kx.Put(100, on="min"), below=80, rebate=2, monitoring=monitoring)
    assert kx.price(JUMPY, down, 1, spots).value == approx(2 * math.exp(-0.04 * first), abs=1e-3)
    up = kx.KnockOut(PUT, above=120, monitoring=monitoring)
    assert kx.price(JUMPY, up, 1, (0, 100)).value == approx(100 * math.exp(-0.04), abs=1e-3)


@pytest.mark.parametrize("monitoring", ["continuous", "maturity", [0]], ids=str)
def test_at_maturity_a_barrier_pays_its_payoff_or_its_rebate(monitoring):
    spots, terms = [(80, 1), (85, 1), (90, 1)], {"below": 85, "rebate": 3, "monitoring": monitoring}
    out, inside = (kx.price(JUMPY, k(PUT, **terms), 0, spots) for k in (kx.KnockOut, kx.KnockIn))
    assert (out.value.tolist(), out.delta[:, 0].tolist()) == ([3, 3, 10], [0, 0, -1])
    assert (inside.value.tolist(), inside.delta[:, 0].tolist()) == ([20, 15, 3], [-1, -1, 0])


def test_a_barrier_tomorrow_with_the_spot_on_it_is_a_digital():
    day = 1 / 365
    option = kx.KnockOut(1, on="min", below=100, monitoring=[day])
    quote = kx.price(JUMPY, option, 1, (100, 101))
    digital = kx.price(JUMPY, kx.DigitalCall(100, on="min"), day, (100, 101), method="fourier")
    discount = math.exp(-0.04 * (1 - day))
    assert quote.value == approx(discount * digital.value, abs=quote.error)
    assert quote.delta == approx(discount * digital.delta, rel=2e-3)
