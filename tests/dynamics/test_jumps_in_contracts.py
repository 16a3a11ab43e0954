"""Each kind of jump with each kind of contract, against Fourier time stepping."""

import math

import numpy as np
import pytest

import kouext as kx
from tests.models.jumps import MODELS, SPOT, each_model
from tests.models.markets import agree
from tests.reference import stepping

QUARTERS = 0.25, 0.5, 0.75, 1.0
PUT, PUT1 = kx.Put(100), kx.Put(100, "asset1")
LEVEL = SPOT[0] * math.exp(-1 / 4)
SHARE2 = kx.Call(0, "asset2")  # Under a barrier on asset 1, its value needs the joint law.


def limit(values, ratios):
    """Of values whose error has a term that shrinks by each of these ratios."""
    for ratio in ratios:
        values = np.add(values[1:], np.diff(values) / (ratio - 1))
    return values.item()


def share2_unless_hit(model, maturity, dates):
    terms = model, maturity, SPOT, dates, LEVEL
    return limit([stepping.share2_unless_hit(*terms, nodes) for nodes in (2**11, 2**12)], [4])


def tolerance(model, tol):
    """Infinite activity is dear, and gets ten times as much."""
    return tol if model is MODELS["coupled"] else 10 * tol


@each_model
def test_a_bermudan_matches(model):
    quote = kx.price(model, PUT, 1, SPOT, exercise=QUARTERS, tol=tolerance(model, 1e-3))
    agree(quote, stepping.bermudan(model, PUT, 1, SPOT, 4, (512, 512)), 2e-4)


@each_model
def test_an_american_matches_the_limit_of_bermudans(model):
    quote = kx.price(model, PUT, 0.5, SPOT, exercise="american", tol=tolerance(model, 2e-3))
    values = [stepping.bermudan(model, PUT, 0.5, SPOT, n, (256, 256), 6) for n in (6, 12)]
    agree(quote, limit(values, [2]), 1e-3)


@each_model
def test_a_barrier_on_dates_matches(model):
    option = kx.KnockOut(SHARE2, below=LEVEL, on="asset1", monitoring=QUARTERS)
    quote = kx.price(model, option, 1, SPOT, tol=tolerance(model, 3e-3))
    agree(quote, share2_unless_hit(model, 1, 4), 2e-4)


@pytest.mark.parametrize("name, tol", [("coupled", 3e-3), ("vg", 0.1), ("nig", 0.5), ("cgmy", 0.1)])
def test_a_continuous_barrier_matches_the_limit_of_those_on_dates(name, tol):
    option = kx.KnockOut(SHARE2, below=LEVEL, on="asset1")
    values = [share2_unless_hit(MODELS[name], 0.5, dates) for dates in (16, 32, 64, 128)]
    agree(
        kx.price(MODELS[name], option, 0.5, SPOT, tol=tol), limit(values, [2**0.5, 2, 2**1.5]), 2e-3
    )


@each_model
def test_a_note_matches(model):
    levels = {"coupon_barrier": math.exp(-1 / 4), "knock_in": math.exp(-3 / 8)}
    note = kx.Autocallable((0.5, 1), fixings=SPOT, coupon=0.04, **levels)
    right = limit([stepping.note(model, note, nodes) for nodes in (256, 512)], [4])
    agree(kx.price(model, note, spot=SPOT, tol=tolerance(model, 1e-5)), right, 2e-6)


@each_model
def test_cash_dividends_match(model):
    def drop(values, s1, s2):
        order = s1[:, 0].argsort()
        return np.interp(s1 - 3, s1[order, 0], values[order, 0])

    paying = model.replace({"dividends": ([(0.5, 3), (1, 3)], [(0.3, 1)])})
    right = stepping.value(model, PUT1, 1, SPOT, 2, drop, (2**15, 1), 10)
    agree(kx.price(paying, PUT1, 1, SPOT), right)


@each_model
def test_a_european_on_curves_is_that_of_their_means(model):
    curves = {"rate": kx.Curve([0.5, 1], [0.02, 0.08]), "rho": kx.Curve([0.25, 1], [0.9, 0.1])}
    quote = kx.price(model.replace(curves), PUT, 1, SPOT, tol=tolerance(model, 3e-4))
    agree(quote, kx.price(model, PUT, 1, SPOT, method="fourier").value)
