"""Contracts whose levels can agree by chance still hold their `error`."""

import pytest

import kouext as kx
from tests.reference import one_dividend


@pytest.mark.parametrize(
    ("sigma", "rate", "ex_date", "cash", "strike", "maturity"),
    [
        (0.310461, 0.054874, 0.653462, 3.086722, 98.237159, 0.656202),
        (0.347003, 0.044167, 0.502361, 2.073917, 99.161341, 0.505101),
        (0.254159, 0.04351, 0.262324, 8.345661, 90.428989, 0.617554),
        (0.581448, 0.024802, 0.709773, 2.368372, 108.566678, 0.712512),
        (0.148817, 0.03323, 0.836341, 14.996721, 98.255683, 0.966588),
        (0.485823, 0.057885, 0.968932, 1.980489, 114.54407, 0.971672),
        (0.478104, 0.074149, 0.499285, 14.173297, 96.59228, 0.728737),
        (0.42041, 0.041375, 0.014068, 17.176417, 97.932572, 0.204407),
    ],
)
def test_an_american_call_with_a_large_or_late_dividend(
    sigma, rate, ex_date, cash, strike, maturity
):
    model = kx.KouModel((sigma, 0.2), 0.3, rate, dividends=([(ex_date, cash)], []))
    quote = kx.price(model, kx.Call(strike, "asset1"), maturity, (100, 100), exercise="american")
    assert (
        abs(quote.value - one_dividend.american_call(model, strike, maturity, 100)) <= quote.error
    )


@pytest.mark.parametrize(
    ("payoff", "sigma", "rho", "rate", "yields", "maturity", "spot"),
    [
        (
            kx.Call(107.6988, "min"),
            (0.3444, 0.589),
            -0.8392,
            0.0556,
            (0.0355, 0.024),
            0.1480,
            (107.2761, 121.7413),
        ),
        (
            kx.Put(94.6925, "min"),
            (0.3305, 0.5997),
            -0.8209,
            0.0575,
            (0.0337, 0.0065),
            0.7953,
            (90.1701, 95.0871),
        ),
        (
            kx.Put(88.8385, "min"),
            (0.3109, 0.3624),
            -0.8960,
            0.0357,
            (0.0239, 0.0346),
            1.5993,
            (106.5831, 88.0617),
        ),
    ],
)
def test_a_european_on_the_minimum_of_opposed_assets(
    payoff, sigma, rho, rate, yields, maturity, spot
):
    args = kx.KouModel(sigma, rho, rate, dividend_yield=yields), payoff, maturity, spot
    quote = kx.price(*args)
    assert abs(quote.value - kx.price(*args, method="fourier").value) <= quote.error


def test_a_call_whose_dividend_is_too_small_to_exercise_for_is_european():
    model = kx.KouModel((0.3, 0.2), 0, 0.08, dividends=([(0.3, 2)], []))
    european = kx.price(model, kx.Call(100, "asset1"), 1, (100, 100))
    assert abs(one_dividend.american_call(model, 100, 1, 100) - european.value) <= european.error
