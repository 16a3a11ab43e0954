"""A loop over a dict or a DataFrame gives its keys, which must never pass for the terms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import kouext as kx

NOTE = kx.Autocallable([0.5, 1], fixings=(110, 80), knock_in=0.7)
MODEL = kx.KouModel((0.2, 0.3), 0.4, 0.03)


@pytest.mark.parametrize(
    "name, given",
    [
        *((name, {0.5: 0.05, 1: 0.1}) for name in ("call_premium", "coupon", "coupon_barrier")),
        *((name, {0.5: 1.02, 1: 1.04}) for name in ("autocall", "payment_times", "issuer_calls")),
        *((name, {0.5: 0.7, 1: 0.6}) for name in ("times", "monitoring")),
        ("redemption", {0: 0.2, 0.8: 1}),
        ("autocall", {1, 0.9}),
        ("past", set()),
    ],
)
def test_a_dict_or_a_set_is_no_list_of_terms(name, given):
    with pytest.raises(TypeError, match=f"{name} must be a list .* not a {type(given).__name__}"):
        replace(NOTE, **{name: given})


def test_a_dict_of_exercise_times_is_refused():
    with pytest.raises(TypeError, match="exercise must be a list"):
        kx.Trade(MODEL, kx.Put(100), 1, (100, 100), exercise={0.5: 105})


def test_the_views_of_a_dict_and_a_set_of_times_are_read():
    premiums, points = {0.5: 0.05, 1: 0.1}, {0: 0.2, 0.8: 1, 1: 1}
    note = replace(
        NOTE,
        times=premiums.keys(),
        call_premium=premiums.values(),
        knocked_in_redemption=points.items(),
        monitoring={1, 0.25},
    )
    assert (note.times, note.call_premium, note.monitoring) == ((0.5, 1), (0.05, 0.1), (0.25, 1))
    assert note.knocked_in_redemption == ((0, 0.2), (0.8, 1), (1, 1))


def test_a_dataframe_gives_its_rows():
    points, prices, values = ((0, 0.2), (0.8, 1), (1, 1)), [[80, 120]] * 2, [[1.3, 0.9], [1.2, 1]]
    assert replace(NOTE, redemption=pd.DataFrame(points)).redemption == points
    surface = kx.Leverage([1, 2], pd.DataFrame(prices), pd.DataFrame(values, columns=prices[0]))
    assert surface == kx.Leverage([1, 2], prices, values)
    paying = replace(MODEL, dividends=(pd.DataFrame({"time": [0.5], "cash": [2]}), []))
    assert paying.dividends == (((0.5, 2),), ())


def test_the_labels_of_a_dataframe_are_not_its_numbers():
    row = pd.DataFrame(np.array([[0.2, 0.3]]))
    with pytest.raises(TypeError, match="sigma must be a pair"):
        replace(MODEL, sigma=row)
    with pytest.raises(TypeError, match=r"coupon\[0\] must be a real number"):
        replace(NOTE, coupon=row)
    with pytest.raises(ValueError, match="monitoring must be a flat sequence"):
        replace(NOTE, monitoring=row)
