"""A price that is on a level, to within rounding, is on it."""

import numpy as np
import pytest

import kouext as kx
from tests.models import DIFFUSION

# Each spot is the level times the fixing in decimals. In binary, some lie above and some below.
TIES = [(49.2, 82, 0.6), (57.4, 82, 0.7), (2.1, 3, 0.7), (3.3, 3, 1.1), (0.11, 1.1, 0.1)]
METHODS = ["pide", "fourier", "monte_carlo"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("kind", "paid"), [(kx.DigitalCall, 1), (kx.DigitalPut, 0)])
def test_strikes_that_share_a_request_keep_their_ties(kind, paid, method):
    strikes = [94.0, 115.0, *np.arange(60, 140, 1.7)]
    trades = [kx.Trade(DIFFUSION, kind(k, "asset1"), 0, (k, 50), method=method) for k in strikes]
    for book in trades[:2], trades:
        assert [quote.value for quote in kx.price_many(book)] == [paid] * len(book)
    for k in strikes:
        chain = kx.price_chain(DIFFUSION, kind(1, "asset1"), 0, (k, 50), strikes, method=method)
        assert chain.value[strikes.index(k)] == paid


@pytest.mark.parametrize(
    ("on", "strike", "spot"),
    [("spread", 0.1, (100.1, 100)), ("spread", 0.3, (100.3, 100)), ((0.1, 0.7), 0.8, (1, 1))],
)
def test_weights_keep_a_tie_and_a_near_miss_is_none(on, strike, spot):
    assert (kx.DigitalCall(strike, on)(*spot), kx.DigitalPut(strike, on)(*spot)) == (1, 0)
    assert kx.DigitalCall(strike + 1e-11, on)(*spot) == 0
    assert kx.Call(strike, on)(*spot) >= 0 <= kx.Put(strike, on)(*spot)


@pytest.mark.parametrize(("spot", "fixing", "level"), TIES)
@pytest.mark.parametrize("side", ["below", "above"])
def test_a_spot_on_a_barrier_has_hit_it(spot, fixing, level, side):
    terms = {side: level, "on": "asset1", "fixings": (fixing, 1), "rebate": 3}
    monitored, dated = kx.KnockOut(1, **terms), kx.KnockOut(1, monitoring=[0, 1], **terms)
    assert kx.price(DIFFUSION, monitored, 1, (spot, 7)).value == 3
    simulated = kx.price(DIFFUSION, dated, 1, (spot, 7), method="monte_carlo", seed=1)
    assert simulated.value == pytest.approx(3, abs=0.02)
    grid = kx.Grid(spot * np.linspace(0, 2, 9), np.linspace(0, 14, 9))
    for option in monitored, dated:
        solution = kx.solve(DIFFUSION, option, 1, grid=grid, steps=4)
        assert solution.at((spot, 7)).value == solution.values[4, 4] == 3


@pytest.mark.parametrize(("spot", "fixing", "level"), TIES)
def test_a_price_that_stays_on_a_notes_levels_earns_its_coupon_and_call(spot, fixing, level):
    still = kx.KouModel((0, 0.2), 0, 0)
    terms = {"autocall": level, "coupon_barrier": level, "coupon": 0.1, "strike": 2}
    note = kx.Autocallable([0.5, 1], fixings=(fixing, 1), on="asset1", **terms)
    quote = kx.price(still, note, spot=(spot, 7), method="monte_carlo", seed=1)
    assert quote.value == pytest.approx(1.1, abs=2e-3)


@pytest.mark.parametrize(("spot", "fixing", "level"), TIES)
def test_an_american_digital_on_its_strike_is_exercised(spot, fixing, level):
    digital = kx.DigitalCall(level, "asset1", fixings=(fixing, 1))
    assert kx.price(DIFFUSION, digital, 1, (spot, 7), exercise="american").value == 1
