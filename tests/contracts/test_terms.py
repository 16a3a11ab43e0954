import copy
import datetime
import math
import pickle
from functools import partial

import numpy as np
import pytest

import kouext as kx
from tests.models import JUMPY

PUT = kx.Put(100, on="min")
make_note = partial(kx.Autocallable, times=(0.5, 1), fixings=(100, 90))
CONTRACTS = [
    kx.KnockOut(PUT, below=80, rebate=1, rebate_at="maturity"),
    kx.KnockIn(5, on=[0.3, 0.7], below=80, above=120, monitoring=np.array([0.5, 1])),
    make_note(coupon=[0.01, 0.02], knock_in=0.6, monitoring=[0.2], issuer_calls=[0.5]),
    make_note(autocall=[None, 1]),
    make_note(autocall=None),
]
REFUSED = TypeError, ValueError


@pytest.mark.parametrize("kind", [kx.KnockOut, kx.KnockIn])
@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"below": None}, "give below, above or both"),
        ({"above": 70}, "below must be less than above"),
        ({"above": 80}, "below must be less than above"),
        ({"below": math.nan}, "below"),
        ({"below": "80"}, "below"),
        ({"payoff": 1}, "needs the argument on"),
        ({"payoff": np.minimum}, "needs the argument on"),
        ({"payoff": "put"}, "payoff"),
        ({"payoff": math.inf, "on": "min"}, "payoff"),
        ({"payoff": CONTRACTS[0]}, "around a KnockOut"),
        ({"payoff": CONTRACTS[2]}, "Autocallable"),
        ({"on": "worst"}, "unknown on 'worst'"),
        ({"on": "average"}, "cannot be monitored continuously"),
        ({"on": "max"}, "cannot be monitored continuously"),
        ({"above": 120}, "cannot be monitored continuously"),
        ({"fixings": (0, 1)}, "fixings"),
        ({"monitoring": "hourly"}, "monitoring"),
        ({"monitoring": 12}, "monitoring must be .* a sequence of times"),
        ({"monitoring": [-0.1, 1]}, "must not be negative"),
        ({"monitoring": [datetime.date(2027, 1, 1)]}, "monitoring.*years"),
        ({"monitoring": np.linspace(0, 1, 10_001)}, "at most 10,000"),
        ({"rebate": math.nan}, "rebate"),
    ],
)
def test_terms_of_a_barrier_that_cannot_be_meant_are_refused(kind, terms, message):
    with pytest.raises(REFUSED, match=message):
        kind(**{"payoff": PUT, "below": 80} | terms)


def test_a_rebate_is_paid_at_the_hit_or_at_maturity():
    with pytest.raises(ValueError, match=r"rebate_at.*'hit'.*'maturity'"):
        kx.KnockOut(PUT, below=80, rebate_at="end")


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        *(
            ({name: 60}, f"{name} .*write 60% as 0.6")
            for name in ("autocall", "coupon_barrier", "knock_in", "strike")
        ),
        *(
            ({name: [0.9] * 3}, f"{name} .*each of the 2 times, got 3")
            for name in ("autocall", "coupon_barrier", "coupon")
        ),
        ({"autocall": [1, 95]}, r"autocall\[1\]"),
        ({"autocall": math.nan}, "autocall"),
        ({"coupon": 2.5}, "coupon"),
        ({"coupon": -0.01}, "coupon"),
        ({"strike": 0}, "strike"),
        ({"times": []}, "times must hold at least one"),
        ({"times": [-0.1, 1]}, "so the note needs past"),
        ({"times": [1, 0.5]}, "times must increase"),
        ({"times": [1, 1 + 1e-13]}, "times must increase"),
        ({"times": 4}, "sequence of times"),
        ({"fixings": 100}, "fixings"),
        ({"issuer_calls": [0.75]}, "issuer_calls must be among.*0.75"),
        ({"issuer_calls": [2]}, "issuer_calls must be among"),
        ({"knock_in": 0.6, "monitoring": [1.5]}, "between 0 and the maturity 1"),
        ({"knock_in": 0.6, "monitoring": "continuous", "on": "average"}, "a list of times"),
        ({"payment_lag": -1}, "payment_lag"),
        ({"payment_lag": 5}, "payment_lag is in years, so 5 days are 0.0137"),
        ({"notional": 0}, "notional"),
        ({"memory": "no"}, "memory"),
        ({"knocked_in": "no"}, "knocked_in"),
        ({"missed_coupons": 1}, "needs memory=True"),
        ({"missed_coupons": 0.05, "memory": True}, "missed_coupons"),
    ],
)
def test_terms_of_a_note_that_cannot_be_meant_are_refused(terms, message):
    with pytest.raises(REFUSED, match=message):
        make_note(**terms)


@pytest.mark.parametrize(
    ("contract", "asked", "message"),
    [
        (CONTRACTS[0], {}, "maturity is needed"),
        (CONTRACTS[0], {"maturity": 1, "exercise": "american"}, "american"),
        (CONTRACTS[1], {"maturity": 0.9}, "monitoring times must lie between 0 and the maturity"),
        (CONTRACTS[2], {"maturity": 2}, "its last time"),
        (CONTRACTS[2], {"maturity": (100, 90), "spot": None}, "spot="),
        (CONTRACTS[2], {"exercise": [0.5]}, "takes no exercise"),
        (CONTRACTS[2], {"exercise": "american"}, "takes no exercise"),
    ],
)
def test_arguments_that_contradict_a_contract_are_refused(contract, asked, message):
    with pytest.raises(REFUSED, match=message):
        kx.price(JUMPY, contract, **{"spot": (100, 90)} | asked)


def test_times_within_rounding_coincide():
    note = make_note(times=[0.1 * 3, 1], issuer_calls=[0.3], monitoring=[1 + 1e-13])
    assert (note.issuer_calls, note.monitoring) == ((0.1 * 3,), (1,))


@pytest.mark.parametrize("contract", CONTRACTS)
def test_a_contract_is_a_value(contract):
    written = eval(repr(contract), vars(kx) | {"inf": math.inf})
    copies = [written, pickle.loads(pickle.dumps(contract)), copy.deepcopy(contract)]
    assert {contract, *copies} == {contract}
    assert CONTRACTS.count(contract) == 1
    for name in ("fixings", "new"):
        with pytest.raises(AttributeError):
            setattr(contract, name, (1, 2))


def test_a_knock_in_is_not_the_knock_out_of_the_same_terms():
    assert kx.KnockIn(PUT, below=80) != kx.KnockOut(PUT, below=80)
