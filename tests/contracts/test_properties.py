import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import kouext as kx
from tests.models import QUARTERS

TOL = 5e-3  # Of prices near 100.
SEEDS = pytest.mark.parametrize("seed", range(6))


def draw(seed):
    """A model, a payoff, a barrier that can be monitored continuously, and a spot."""
    rng = np.random.default_rng(seed)
    laws = [kx.DoubleExponential(*rng.uniform((0.2, 8, 6), (0.6, 20, 14))) for _ in range(2)]
    model = kx.KouModel(
        rng.uniform(0.15, 0.35, 2),
        rng.uniform(-0.5, 0.7),
        rng.uniform(-0.01, 0.06),
        dividend_yield=rng.uniform(0, 0.04, 2),
        jumps=[kx.Jumps(rng.uniform(0.2, 2), *laws)],
    )
    payoff = (kx.Put, kx.Call)[seed % 2](rng.uniform(90, 110), ("min", "average", "max")[seed % 3])
    below, above = rng.uniform(70, 88), rng.uniform(115, 140)
    barriers = [
        {"on": "min", "below": below},
        {"on": "asset1", "below": below},
        {"on": "max", "above": above},
        {"on": "asset2", "below": below, "above": above},
    ]
    return model, payoff, barriers[seed % 4], rng.uniform(92, 108, 2)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("monitoring", ["continuous", "maturity", (0.3, 0.8)], ids=str)
def test_in_plus_out_is_the_plain_option(seed, monitoring):
    model, payoff, barrier, spot = draw(seed)
    options = (kind(payoff, monitoring=monitoring, **barrier) for kind in (kx.KnockIn, kx.KnockOut))
    inside, out = (kx.price(model, option, 1, spot, tol=TOL) for option in options)
    plain = kx.price(model, payoff, 1, spot, method="fourier")
    assert inside.value + out.value == approx(plain.value, abs=inside.error + out.error)
    assert inside.delta + out.delta == approx(plain.delta, abs=1e-3)


@SEEDS
def test_more_monitoring_never_raises_a_knock_out(seed):
    model, payoff, barrier, spot = draw(seed)
    schedules = (), "maturity", (0.5, 1), QUARTERS, "continuous"
    options = [kx.KnockOut(payoff, monitoring=times, **barrier) for times in schedules]
    values = [kx.price(model, option, 1, spot, tol=TOL).value for option in options]
    assert np.diff(values).max() <= 2 * TOL
    assert values[-1] < values[0] - 2 * TOL


@SEEDS
@pytest.mark.parametrize("monitoring", ["continuous", (0.5, 1)], ids=str)
def test_a_far_barrier_changes_nothing(seed, monitoring):
    model, payoff, barrier, spot = draw(seed)
    far = barrier | {side: x for side, x in (("below", 0.01), ("above", 1e6)) if side in barrier}
    quote = kx.price(model, kx.KnockOut(payoff, monitoring=monitoring, **far), 1, spot, tol=TOL)
    plain = kx.price(model, payoff, 1, spot, method="fourier")
    assert quote.value == approx(plain.value, abs=quote.error)


@SEEDS
def test_a_no_touch_lies_between_zero_and_its_discounted_cash(seed):
    model, _, barrier, spot = draw(seed)
    spots = np.outer([0.5, 0.8, 0.9, 1, 1.1, 1.3, 3], spot)
    quote = kx.price(model, kx.KnockOut(100, **barrier), 1, spots, tol=4 * TOL)
    assert quote.value.min() == 0 < quote.value.max()
    assert (quote.value <= 100 * math.exp(-model.rate) + quote.error).all()


@pytest.mark.parametrize("seed", [0, 1, 5])
def test_an_issuers_call_never_raises_a_note(seed):
    model, _, _, spot = draw(seed)
    note = kx.Autocallable(
        QUARTERS,
        fixings=(100, 100),
        notional=100,
        autocall=1.15,
        coupon=0.05,
        coupon_barrier=0.8,
        memory=seed < 3,
        knock_in=0.65,
        monitoring=("maturity", "continuous", QUARTERS)[seed % 3],
    )
    notes = (replace(note, issuer_calls=times) for times in ((), [0.5], QUARTERS))
    values = [kx.price(model, terms, spot=spot, tol=4 * TOL).value for terms in notes]
    assert np.diff(values).max() <= 8 * TOL
    assert values[-1] < values[0] - 8 * TOL
