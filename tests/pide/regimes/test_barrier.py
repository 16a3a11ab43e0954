import math

import pytest
from pytest import approx

import kouext as kx
from tests.models import DIFFUSION
from tests.reference import quantlib

HAIR = 5e-5
PAYOFFS = kx.Put(100, on="asset1"), kx.Call(100, on="asset1")
LEVELS = [
    {"below": 85},
    {"above": 120},
    {"below": 85, "rebate": 3},
    {"above": 120, "rebate": 3},
    {"below": 100},
    {"above": 100},
    {"below": 80, "above": 130},
]


def greeks(option, spot, side):
    """The closed form's value, delta, gamma and theta, from differences away from the barrier."""
    h = 0.02 * side
    v0, v1, v2, v3 = (quantlib.barrier(DIFFUSION, option, 1, spot + k * h) for k in range(4))
    delta = (-11 * v0 + 18 * v1 - 9 * v2 + 2 * v3) / (6 * h)
    gamma = (2 * v0 - 5 * v1 + 4 * v2 - v3) / h**2
    sooner, later = (quantlib.barrier(DIFFUSION, option, 1 + k / 365, spot) for k in (-1, 1))
    return v0, delta, gamma, (sooner - later) * 365 / 2


@pytest.mark.parametrize("levels", LEVELS, ids=str)
@pytest.mark.parametrize("payoff", PAYOFFS, ids=("put", "call"))
@pytest.mark.parametrize("kind", [kx.KnockOut, kx.KnockIn])
def test_values_and_greeks_are_quantlibs_also_a_hair_from_the_barrier(kind, payoff, levels):
    option = kind(payoff, **levels)
    for side, level in ((1, option.below), (-1, option.above)):
        for spot in [level * (1 + side * gap) for gap in (HAIR, 0.15) if level]:
            quote = kx.price(DIFFUSION, option, 1, (spot, 70))
            value, delta, gamma, theta = greeks(option, spot, side)
            assert quote.value == approx(value, abs=quote.error + 1e-9)
            assert quote.delta == approx([delta, 0], abs=2e-4)
            assert quote.gamma.ravel() == approx([gamma, 0, 0, 0], abs=1e-4)
            assert quote.theta == approx(theta, abs=1e-2)


def test_the_closed_form_holds_on_asset_2_and_with_fixings():
    mirrored = kx.KouModel((0.18, 0.25), 0.4, 0.05, dividend_yield=(0.01, 0.02))
    option = kx.KnockOut(kx.Call(1, on="asset2", fixings=(7, 100)), below=0.85, rebate=0.03)
    quote = kx.price(mirrored, option, 1, (5, 95))
    value, delta, *_ = greeks(kx.KnockOut(PAYOFFS[1], below=85, rebate=3), 95, 1)
    assert 100 * quote.value == approx(value, abs=100 * quote.error)
    assert 100 * quote.delta == approx([0, delta], abs=2e-4)


def test_the_fixings_of_a_barrier_scale_only_its_levels():
    option = kx.KnockOut(PAYOFFS[1], below=0.85, fixings=(100, 3), rebate=3)
    quote = kx.price(DIFFUSION, option, 1, (95, 70))
    exact = quantlib.barrier(DIFFUSION, kx.KnockOut(PAYOFFS[1], below=85, rebate=3), 1, 95)
    assert quote.value == approx(exact, abs=quote.error)


@pytest.mark.parametrize("kind", [kx.KnockOut, kx.KnockIn])
def test_a_function_as_payoff_has_the_closed_form(kind):
    option = kind(lambda s1, s2: (100 - s1).clip(0), below=85, on="asset1", rebate=2)
    quote = kx.price(DIFFUSION, option, 1, (95, 70))
    exact = quantlib.barrier(DIFFUSION, kind(PAYOFFS[0], below=85, rebate=2), 1, 95)
    assert quote.value == approx(exact, abs=quote.error)


@pytest.mark.parametrize(("on", "levels"), [("min", {"below": 85}), ("max", {"above": 120})])
def test_a_no_touch_on_two_independent_assets_is_a_product(on, levels):
    def chance(k, spot):
        alone = kx.KouModel((model.sigma[k], 0.1), 0, 0.05, dividend_yield=(0.02, 0))
        worthless = kx.Call(1e6, on="asset1") if "above" in levels else kx.Put(1e-3, on="asset1")
        touch = kx.KnockIn(worthless, rebate=1, **levels)
        return quantlib.barrier(alone, touch, 1, spot) * math.exp(0.05)

    model = kx.KouModel((0.25, 0.18), 0, 0.05, dividend_yield=(0.02, 0.02))
    quote = kx.price(model, kx.KnockOut(7, on=on, **levels), 1, (100, 95))
    exact = 7 * math.exp(-0.05) * chance(0, 100) * chance(1, 95)
    assert quote.value == approx(exact, abs=quote.error)
