"""The chances of a note's endings, and its expected payments."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import kouext as kx
from tests import cases
from tests.models import DIFFUSION, JUMPY, QUARTERS

SPOT = (108, 83)
NOTE = kx.Autocallable(
    QUARTERS, fixings=(110, 80), autocall=[None, 1, 0.95, 0.9], coupon=0.02, coupon_barrier=0.8,
    memory=True, knock_in=0.7, notional=100,
)  # fmt: skip
LOCAL = replace(JUMPY, leverage=[kx.Leverage([1], [[60, 110, 160]], [[1.5, 1, 0.8]]), None])
PAYING = replace(JUMPY, dividends=[[(0.3, 2)], [(0.5, 1.5)]], rate=kx.Curve([0.4, 1], [0.02, 0.06]))
STORED = [*cases.load("terms", "outcomes"), *cases.load("terms_drawn", "outcomes")]


@pytest.mark.parametrize("case", STORED, ids=lambda case: case.name)
def test_the_stored_chances(case):
    found = kx.outcomes(case.model, case.payoff, case.spot)
    assert found.called == pytest.approx(case.outcomes["called"], abs=1e-4)
    assert found.loss == pytest.approx(case.outcomes["loss"], abs=1e-4)


def test_one_date_on_one_asset_is_black_and_scholes():
    note = kx.Autocallable([1.5], fixings=(110, 80), on="asset2", autocall=1.1, knock_in=0.8)
    below = norm.cdf(np.log([1.1, 0.8]), np.log(83 / 80) + 1.5 * (0.04 - 0.0162), 0.18 * 1.5**0.5)
    found = kx.outcomes(DIFFUSION, note, SPOT)
    assert [1 - found.called[0], found.loss] == pytest.approx(below, abs=1e-5)
    assert found.expected_life == 1.5


@pytest.mark.parametrize(
    "model, terms",
    [
        (JUMPY, {"call_premium": 0.05, "knocked_in_redemption": [(0, 0.2), (0.8, 1), (1, 1)]}),
        (JUMPY, {"monitoring": "continuous", "payment_lag": 0.1}),
        (DIFFUSION, {"monitoring": "daily", "funding_spread": 0.02}),
        (DIFFUSION, {"autocall": None, "issuer_calls": QUARTERS[:-1], "memory": False}),
        (DIFFUSION, {"times": [-0.25, 0, 0.25, 0.5], "past": [(70, 80)]}),
        (LOCAL, {}),
        (PAYING, {"monitoring": QUARTERS}),
    ],
)
def test_the_discounted_payments_add_up_to_the_value(model, terms):
    note = replace(NOTE, **terms)
    found = kx.outcomes(model, note, SPOT)
    due = found.times + terms.get("payment_lag", 0)
    factors = model.discount(due) * np.exp(-terms.get("funding_spread", 0) * due)
    assert found.payments @ factors == pytest.approx(kx.price(model, note, spot=SPOT).value, 2e-4)
    assert 0 < found.loss < 1 - found.called.sum() < 1


@pytest.mark.parametrize("model, monitoring", [(JUMPY, "continuous"), (LOCAL, QUARTERS)])
def test_the_chances_are_the_worth_of_a_premium_and_of_a_digital_loss(model, monitoring):
    note = replace(NOTE, monitoring=monitoring, knocked_in_redemption=0.5, knock_in=0.75)
    found = kx.outcomes(model, note, SPOT)
    base, premium, loss = (
        kx.price(model, replace(note, **terms), spot=SPOT).value
        for terms in ({}, {"call_premium": [0, 0, 0.5, 0]}, {"knocked_in_redemption": 0})
    )
    assert found.called[2] == pytest.approx((premium - base) / 50 / model.discount(0.75), abs=1e-4)
    assert found.loss == pytest.approx((base - loss) / 50 / model.discount(1), abs=1e-4)


def test_a_note_that_is_called_today_or_has_ended():
    today = kx.outcomes(JUMPY, replace(NOTE, times=[-0.25, 0, 0.25, 0.5], past=[SPOT]), (120, 90))
    assert today == kx.Outcomes([0, 0.25, 0.5], [1, 0, 0], [102, 0, 0], 0, 0)
    last = kx.outcomes(JUMPY, replace(NOTE, times=[-3, -2, -1, 0], past=[(90, 70)] * 3), (55, 90))
    assert (last.payments.tolist(), last.loss) == ([pytest.approx(50)], 1)
    ended = kx.outcomes(JUMPY, replace(NOTE, times=[-2, -1, 1, 2], past=[(120, 90)] * 2), SPOT)
    assert (len(ended.times), ended.loss, ended.expected_life) == (0, 0, 0)
    assert ended.plot().get_title() == "The note has ended"


def test_outcomes_are_a_value_with_a_table_and_a_picture():
    found = kx.outcomes(DIFFUSION, NOTE, SPOT)
    copy = pickle.loads(pickle.dumps(found))
    assert copy == found and hash(copy) == hash(found) and not copy.called.flags.writeable
    assert found.to_frame()["called"].tolist() == found.called.tolist()
    assert sum(bar.get_height() for bar in found.plot().patches) == pytest.approx(100)


def test_only_a_note_at_one_spot_has_outcomes():
    with pytest.raises(TypeError, match="note must be"):
        kx.outcomes(JUMPY, kx.Put(100), SPOT)
    with pytest.raises(ValueError, match="spot must be one pair"):
        kx.outcomes(JUMPY, NOTE, [SPOT, SPOT])


def test_the_command_prints_them(command):
    kx.save_model(DIFFUSION, "plain.toml")
    Path("note.toml").write_text("times = [2027-01-04, 2027-07-05]\nfixings = [110, 80]\n")
    line = "price --model plain.toml --note note.toml --spot 108 83 --today 2026-10-01 --outcomes"
    note = kx.Autocallable(kx.years("2026-10-01", ["2027-01-04", "2027-07-05"]), fixings=(110, 80))
    found = kx.outcomes(DIFFUSION, note, SPOT)
    assert json.loads(command(f"{line} --json")[1])["outcomes"]["called"] == found.called.tolist()
    [row] = (x for x in command(line)[1].splitlines() if x.startswith("2027-07-05"))
    assert f"{found.called[1]:.2%}" in row
    option = "price --model plain.toml --put 9 --maturity 1 --spot 9 9 --outcomes"
    assert "--outcomes needs --note" in command(option)[2]


def test_an_issuers_call_on_the_last_date_changes_nothing():
    note = replace(NOTE, autocall=[None, 1, 0.95, None])
    with_call = replace(note, issuer_calls=[note.maturity])
    assert kx.outcomes(JUMPY, with_call, SPOT) == kx.outcomes(JUMPY, note, SPOT)


def test_outcomes_are_checked_when_they_are_made():
    with pytest.raises(TypeError, match="loss must be a real number"):
        kx.Outcomes([1], [0.5], [1], "0.1", 1)
    with pytest.raises(TypeError, match="note must be an Autocallable"):
        kx.outcomes(JUMPY, kx.Put(100), SPOT)
