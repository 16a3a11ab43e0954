"""`mark_correlation`, against closed forms and against the moments that `price` gives."""

from dataclasses import replace

import numpy as np
import pytest

import kouext as kx
from tests.cases import SET1
from tests.models.markets import CURVES, MARKET, SKEW, SPOT, TILT

MODEL = SET1.replace({"leverage": (SKEW, TILT)})


def flat(value):
    return kx.Leverage([1], [[100]], [[value]])


def correlation(model, maturity):
    def mean(i, j):
        def moment(*prices):
            x, y = (np.log(np.maximum(s, 1e-9) / s0) for s, s0 in zip(prices, SPOT, strict=True))
            return x**i * y**j

        return kx.price(model, moment, maturity, SPOT, tol=1e-5).value / model.discount(maturity)

    x, y = mean(1, 0), mean(0, 1)
    return (mean(1, 1) - x * y) / np.sqrt((mean(2, 0) - x * x) * (mean(0, 2) - y * y))


@pytest.mark.parametrize(
    ("model", "value", "maturity"),
    [(MODEL, -0.2, 1), (CURVES.replace({"leverage": (SKEW, None)}), 0.8, 1.5)],
)
def test_the_log_prices_get_the_correlation(model, value, maturity):
    marked = kx.mark_correlation(model, value, SPOT, maturity)
    assert correlation(marked, maturity) == pytest.approx(value, abs=3e-4)
    assert marked == model.replace({"rho": marked.rho, "jumps[0].coupling": max(marked.rho, 0)})


def test_without_leverage_it_is_with_total_correlation():
    assert kx.mark_correlation(MARKET, 0.6, SPOT, 2) == MARKET.with_total_correlation(0.6, 2)


@pytest.mark.parametrize("factor", [0.01, 1.7, 10])
def test_a_constant_leverage_is_a_scaled_sigma_and_the_labels_stay(factor):
    plain = replace(SET1, dividends=([(0.5, 3)], []), date="2027-01-01", names=("A", "B"))
    marked = kx.mark_correlation(plain.replace({"leverage[0]": flat(factor)}), 0.2, SPOT)
    right = plain.replace({"sigma[0]": factor * plain.sigma[0]}).with_total_correlation(0.2)
    assert marked.rho == pytest.approx(right.rho, abs=1e-4)
    assert (marked.date, marked.names) == (plain.date, plain.names)


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ((MODEL, 0.99, SPOT), "out of reach.* between -0"),
        ((MODEL.replace({"sigma[0]": 0, "jumps": ()}), 0.5, SPOT), "between 0.0000 and 0.0000"),
        ((MODEL, 1.2, SPOT), "value"),
        ((MODEL, 0.5, (0, 100)), r"spot\[0\]"),
        ((MODEL, 0.5, 100), "spot"),
        ((MODEL, 0.5, SPOT, 0), "maturity"),
        ((SKEW, 0.5, SPOT), "model"),
    ],
)
def test_bad_input_is_refused_with_its_cause(terms, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        kx.mark_correlation(*terms)


def test_a_volatility_that_no_grid_can_follow_is_refused():
    with pytest.raises(kx.ConvergenceError, match="largest values of the leverage"):
        kx.mark_correlation(MODEL.replace({"leverage[0]": flat(100), "sigma[0]": 1}), 0.4, SPOT)


def test_a_rough_leverage_is_marked_though_no_grid_settles_at_a_rho_of_1():
    # A fit to a weekly expiry gives such a narrow valley, and its last row holds for ever.
    valley = kx.Leverage([1], [[96.5, 98.5, 100, 101.5, 103.5]], [[3, 1.5, 1, 1.2, 8]])
    model = kx.KouModel((0.08, 0.08), 0, 0.05, leverage=(valley, valley))
    with pytest.warns(kx.AccuracyWarning, match="marked only to within about 0.0"):
        assert 0.95 < kx.mark_correlation(model, 0.87, (100, 100)).rho < 1
