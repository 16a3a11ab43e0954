from dataclasses import replace

import pytest

import kouext as kx
from kouext.paper import SET1, SETS, Problem, prices
from tests.cases import load


@pytest.mark.parametrize("k", range(3))
def test_a_set_and_its_printed_prices_are_those_of_the_reference_cases(k):
    problem, cases = SETS[k], load("paper_prices")[9 * k : 9 * k + 9]
    assert (problem.model, problem.payoff, problem.maturity) == cases[0].args[:3]
    assert (problem.s_max, problem.tail) == (cases[0].s_max, "zero")
    for row, case in zip(prices(problem, m=(300, 320), steps=150), cases, strict=True):
        assert [row.spot1, row.spot2] == case.spot
        assert row.printed == case.printed
        assert row.value == pytest.approx(case.exact, abs=5e-3)


def test_another_problem_is_priced_and_has_no_printed_price():
    payoff = kx.Call(10, on="spread")
    problem = Problem(SET1.model, payoff, 0.5, strike=50, s_max=1000)
    row = prices(problem, m=(300, 320), steps=50, scheme="sc2a")[6]
    exact = kx.price(SET1.model, payoff, 0.5, (55, 45), method="fourier").value
    assert (row.spot1, row.spot2, row.printed) == (55, 45, None)
    assert row.value == pytest.approx(exact, abs=2e-3)
    assert "paper" not in str(row)
    assert prices(replace(SET1, maturity=2), m=20, steps=5)[0].printed is None


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ({"model": None}, TypeError),
        ({"payoff": kx.Put}, TypeError),
        ({"maturity": 0}, ValueError),
        ({"s_max": 150}, ValueError),
        ({"tail": "flat"}, ValueError),
    ],
)
def test_a_problem_is_checked_when_made(change, error):
    with pytest.raises(error, match=next(iter(change))):
        replace(SET1, **change)
