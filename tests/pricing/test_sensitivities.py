import numpy as np
import pytest

import kouext as kx
from kouext.schemes.loop import March
from tests.cases import SET1, SET2, SET3
from tests.reference import quantlib

ARGS = kx.Put(100), 1, (104, 97)
ENDS = [
    {"rho": 1},
    {"jumps[0].intensity": 0},
    {"jumps[0].asset1.p_up": 0, "jumps[0].asset2.p_up": 1},
]


def fourier_slope(model, path):
    """A one-sided difference of second order."""
    value = model.parameters()[path]
    h = -1e-4 if value == 1 else 1e-4
    v = [
        kx.price(model.replace({path: value + k * h}), *ARGS, method="fourier").value
        for k in range(3)
    ]
    return (4 * v[1] - 3 * v[0] - v[2]) / (2 * h)


@pytest.mark.parametrize("model", [SET1, SET2, SET3, *map(SET1.replace, ENDS)])
def test_all_thirteen_match_differences_of_the_fourier_price(model):
    exact = {path: fourier_slope(model, path) for path in model.parameters()}
    assert len(exact) == 13
    for method in ("pide", "fourier"):
        assert kx.sensitivities(model, *ARGS, method=method) == pytest.approx(
            exact, rel=1e-3, abs=1e-7
        )


def test_they_take_fewer_solves_than_thirty_prices(monkeypatch):
    solves, solve = [], March.run
    monkeypatch.setattr(March, "run", lambda *args: solves.append(1) or solve(*args))
    kx.price(SET1, *ARGS)
    one = len(solves)
    kx.sensitivities(SET1, *ARGS)
    assert len(solves) - one <= 14 * one


def test_an_american_put_matches_differences_of_quantlib():
    model = kx.KouModel((0.25, 0.4), 0.3, 0.05, dividend_yield=(0.02, 0.07))
    args = kx.Put(100, "asset1"), 1, (96, 50)
    for path, slope in kx.sensitivities(model, *args, exercise="american").items():
        up, down = (model.replace({path: model.parameters()[path] + h}) for h in (1e-4, -1e-4))
        exact = (quantlib.american(up, *args) - quantlib.american(down, *args)) / 2e-4
        assert slope == pytest.approx(exact, rel=5e-3, abs=1e-5)


def test_a_function_at_many_spots_has_its_closed_form():
    spots = np.array([[(80, 90), (100, 40)]])
    risk = kx.sensitivities(SET1, lambda s1, s2: 2 * s1 - s2 + 3, 2, spots)
    np.testing.assert_allclose(risk["dividend_yield[0]"], -4 * spots[..., 0], rtol=1e-5)
    np.testing.assert_allclose(risk["rate"], [[-6 * np.exp(-0.1)] * 2], atol=1e-3)
    np.testing.assert_allclose(risk["jumps[0].intensity"], [[0, 0]], atol=1e-4)


def test_without_volatility_they_are_those_of_the_forward():
    risk = kx.sensitivities(kx.KouModel((0, 0), 0, 0.05), kx.Put(100), 1, (80, 90))
    assert list(risk.values()) == pytest.approx([0, 0, 0, -100 * np.exp(-0.05), 40, 45], abs=1e-2)


def test_nothing_matters_at_maturity():
    assert kx.sensitivities(SET1, kx.Put(100), 0, (90, 95)) == dict.fromkeys(SET1.parameters(), 0)


def test_a_missed_tolerance_warns(small_budget):
    with pytest.warns(kx.AccuracyWarning):
        kx.sensitivities(SET1, *ARGS, tol=1e-12)


def test_monte_carlo_is_refused():
    with pytest.raises(ValueError, match="method='pide'"):
        kx.sensitivities(SET1, *ARGS, method="monte_carlo")


def test_a_bermudans_sensitivities_do_not_feel_its_boundary_pass_a_node():
    args, options = (kx.Put(100), 1, (99, 93)), {"exercise": np.arange(1, 50) / 50}
    low, high = (
        kx.price(SET1.replace({"rate": rate}), *args, **options).value for rate in (0.045, 0.055)
    )
    found = kx.sensitivities(SET1, *args, **options)["rate"]
    assert found == pytest.approx((high - low) / 0.01, rel=5e-3)
