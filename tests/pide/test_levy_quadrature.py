"""The error of the rays that stand in for infinite activity, where it is most of `error`."""

import math

import numpy as np
import pytest

import kouext as kx
from kouext.lowering import dynamics_of
from kouext.pide import levy_quadrature
from tests.models.jumps import JUMPS
from tests.reference import stepping

SPOT, NODES, WIDTH = (100, 100), 2**12, 8
PUT = kx.Put(105, "asset1")


def no_touch(dates, level):
    def knock(values, s1, s2):
        return values * stepping.above(s1, level, WIDTH / NODES)

    times = np.arange(1, dates + 1) / dates
    terms = {"payoff": kx.KnockOut(1, below=level, on="asset1", monitoring=times), "tol": 3e-3}
    return (
        terms,
        1,
        lambda m: stepping.value(m, lambda *s: 1, 1, SPOT, dates, knock, (NODES, 1), WIDTH),
    )


def exercisable(dates, exercise):
    terms = {"payoff": PUT, "exercise": exercise, "tol": 0.03}
    return terms, PUT.strike, lambda m: stepping.bermudan(m, PUT, 1, SPOT, dates, (NODES, 1), WIDTH)


CONTRACTS = {
    "near barrier": no_touch(4, 100 * math.exp(-1 / 32)),
    "far barrier": no_touch(24, 100 * math.exp(-1 / 4)),
    "bermudan": exercisable(2, (0.5, 1)),
    "american": exercisable(100, "american"),
}


@pytest.mark.parametrize("contract", CONTRACTS)
@pytest.mark.parametrize("kind", ["vg", "nig", "cgmy"])
def test_the_estimate_covers_what_the_rays_change(kind, contract, calls_of, monkeypatch):
    model = kx.KouModel((0.1, 0), 0, 0.05, jumps=JUMPS[kind])
    terms, size, by_stepping = CONTRACTS[contract]
    with calls_of(levy_quadrature.choose) as chosen:
        quote = kx.price(model, maturity=1, spot=SPOT, **terms)
    quadrature, error = chosen[-1]
    rays = dynamics_of(model, 0, 1, quadrature)
    exact = by_stepping(model)
    monkeypatch.setattr(stepping, "exponent", lambda _, *z: rays.exponent(*np.broadcast_arrays(*z)))
    assert 0 < abs(by_stepping(model) - exact) <= error * size <= quote.error


def test_a_distant_barrier_meets_its_tolerance_without_a_diffusion():
    model, (terms, _, by_stepping) = (
        kx.KouModel((0, 0), 0, 0.05, jumps=JUMPS["vg"]),
        no_touch(4, 100 * math.exp(-3 / 8)),
    )
    quote = kx.price(model, maturity=1, spot=SPOT, **terms)
    assert abs(quote.value - by_stepping(model)) <= quote.error <= terms["tol"]


def test_a_dividend_that_takes_the_price_to_a_barrier_makes_it_near(calls_of):
    model = kx.KouModel((0.02, 0), 0, 0.05, jumps=JUMPS["vg"])
    option = kx.KnockOut(1, below=70, on="asset1", monitoring=[0.1])
    nodes = []
    for dividends in [], [(0.05, 30)]:
        with calls_of(levy_quadrature.choose) as chosen:
            kx.price(model.replace({"dividends": (dividends, [])}), option, 0.1, SPOT, tol=1e-2)
        nodes.append(chosen[-1][0].nodes)
    assert nodes[1] > nodes[0]


def test_a_levy_measure_that_no_quadrature_resolves_comes_with_the_warning():
    model = kx.KouModel((0, 0), 0, 0.05, jumps=JUMPS["vg"])
    with pytest.warns(kx.AccuracyWarning, match="was not reached"):
        quote = kx.price(model, kx.DigitalPut(100, "asset1"), 0.02, SPOT)
    assert quote.error > 1e-3
