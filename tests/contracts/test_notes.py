import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import kouext as kx
from tests.models import DIFFUSION, JUMPY, QUARTERS
from tests.reference import one_asset, simulation

SPOT = 4300, 80
NOTE = kx.Autocallable(
    QUARTERS, fixings=(4500, 82), notional=100, coupon=0.03, coupon_barrier=0.85, knock_in=0.7
)
VARIANTS = {
    "running": {"memory": True, "missed_coupons": 3, "knocked_in": True},
    "late payments": {"payment_lag": 0.5, "memory": True, "monitoring": QUARTERS},
    "uneven": {
        "coupon": (0.08, 0, 0.01, 0.05),
        "coupon_barrier": (0.95, 0.9, 0, 0.8),
        "autocall": (None, 1.05, math.inf, 0.8),
        "memory": True,
        "missed_coupons": 2,
        "monitoring": (0.1, 0.6),
    },
    "coupon barrier at the knock-in": {"coupon_barrier": 0.7, "monitoring": QUARTERS},
    "coupon barrier at the autocall": {"coupon_barrier": 1, "memory": True},
    "coupon barrier over the autocall": {"coupon_barrier": 1.05, "autocall": 0.95, "memory": True},
    "knock-in over the strike": {"knock_in": 0.9, "strike": 0.8, "monitoring": (0.5, 1)},
    "no knock-in, on the average": {"knock_in": None, "strike": 0.9, "on": "average"},
    "best of, never called": {"on": "max", "autocall": None, "knock_in": 0.9},
}


@pytest.mark.parametrize("changes", VARIANTS.values(), ids=VARIANTS)
def test_both_methods_follow_the_rules_of_a_note(changes):
    note = replace(NOTE, **changes)
    mean, deviation = simulation.note(JUMPY, note, SPOT)
    pide = kx.price(JUMPY, note, spot=SPOT, tol=0.01)
    paths = kx.price(JUMPY, note, spot=SPOT, method="monte_carlo", seed=1, tol=0.25)
    assert pide.value == approx(mean, abs=4 * deviation)
    assert paths.value == approx(pide.value, abs=paths.error + pide.error)


@pytest.mark.parametrize("monitoring", ["maturity", "continuous", (0.25, 0.75)], ids=str)
@pytest.mark.parametrize(
    "changes",
    [
        {"issuer_calls": QUARTERS},
        {"issuer_calls": (0.25, 0.5), "memory": True, "missed_coupons": 2, "payment_lag": 0.1},
        {"issuer_calls": (0.5,), "memory": True, "knocked_in": True, "autocall": None},
        {"coupon_barrier": 0.7, "memory": True, "missed_coupons": 1, "payment_lag": 0.1},
    ],
    ids=["issuer", "issuer, memory", "issuer, knocked in", "coupon barrier at the knock-in"],
)
def test_a_note_on_one_asset_has_the_value_of_quadrature(changes, monitoring):
    note = replace(NOTE, **{"on": "asset1", "autocall": 1.1, "monitoring": monitoring} | changes)
    quote = kx.price(DIFFUSION, note, spot=(4000, 80))
    assert quote.value == approx(one_asset.note(DIFFUSION, note, 4000), abs=quote.error + 1e-4)


# Without chance, w = 0.8 exp(0.2 t) is 0.841, 0.884, 0.929 and 0.977 on the quarters.
CERTAIN = kx.KouModel((0, 0), 0, 0.05, dividend_yield=(-0.15, -0.3))
LAST = 0.8 * math.exp(0.2)


@pytest.mark.parametrize(
    ("changes", "payments"),
    [
        ({}, [0, 3, 3, 103]),
        ({"memory": True, "missed_coupons": 2}, [0, 12, 3, 103]),
        ({"autocall": 0.9}, [0, 3, 103, 0]),
        ({"knocked_in": True}, [0, 3, 3, 3 + 100 * LAST]),
        ({"knocked_in": True, "autocall": (1, 1, 1, 0.95)}, [0, 3, 3, 103]),
        ({"knock_in": 0.82, "monitoring": "continuous"}, [0, 3, 3, 3 + 100 * LAST]),
        ({"knock_in": 0.82, "monitoring": QUARTERS}, [0, 3, 3, 103]),
        ({"issuer_calls": [0.25], "memory": True}, [100, 0, 0, 0]),
    ],
    ids=str,
)
def test_a_note_without_chance_pays_what_its_terms_say(changes, payments):
    quote = kx.price(CERTAIN, replace(NOTE, **changes), spot=(0.8 * 4500, 82))
    assert quote.value == approx(np.exp(-0.05 * np.array(QUARTERS)) @ payments, abs=1e-3)


def test_a_first_observation_tomorrow_with_the_spot_at_the_autocall_level():
    note = replace(NOTE, times=(1 / 365, 0.25, 0.5), coupon=0.05)
    mean, deviation = simulation.note(JUMPY, note, note.fixings)
    assert kx.price(JUMPY, note, spot=note.fixings).value == approx(mean, abs=4 * deviation)


def test_a_spot_beyond_a_continuous_knock_in_has_knocked_in():
    note, spots = replace(NOTE, monitoring="continuous"), [(3150, 80), (4300, 50), (4300, 0)]
    fresh = kx.price(JUMPY, note, spot=spots, tol=0.01)
    running = kx.price(JUMPY, replace(note, knocked_in=True), spot=spots, tol=0.01)
    assert fresh.value == approx(running.value, abs=0.02)
    assert fresh.delta[:2] == approx(running.delta[:2], rel=0.01)
    assert fresh.value[-1] == approx(0, abs=0.01)


@pytest.mark.parametrize("monitoring", ["maturity", "continuous"])
def test_the_greeks_of_a_note_are_the_derivatives_of_quadrature(monitoring):
    note = replace(NOTE, on="asset1", memory=True, monitoring=monitoring, payment_lag=0.2)
    quote = kx.price(DIFFUSION, note, spot=(3600, 80))
    down, middle, up = (one_asset.note(DIFFUSION, note, 3600 + h) for h in (-1, 0, 1))
    older = one_asset.note(DIFFUSION, replace(note, times=np.subtract(QUARTERS, 2**-14)), 3600)
    assert quote.delta == approx([(up - down) / 2, 0], rel=1e-3, abs=1e-9)
    assert quote.gamma[0, 0] == approx(up - 2 * middle + down, rel=5e-3)
    assert quote.theta == approx((older - middle) * 2**14, rel=5e-3)
