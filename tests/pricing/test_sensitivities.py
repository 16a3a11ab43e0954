import warnings

import numpy as np
import pytest

import kouext as kx
from kouext.pide import sensitivities
from kouext.schemes.loop import March
from tests.cases import SET1, SET2, SET3
from tests.reference import quantlib

ARGS = kx.Put(100), 1, (104, 97)
ENDS = [
    {"rho": 1},
    {"jumps[0].intensity": 0},
    {"jumps[0].asset1.p_up": 0, "jumps[0].asset2.p_up": 1},
]


def fourier_sensitivity(model, path):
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
    exact = {path: fourier_sensitivity(model, path) for path in model.parameters()}
    assert len(exact) == 13
    for method in ("pide", "fourier"):
        assert kx.sensitivities(model, *ARGS, method=method) == pytest.approx(
            exact, rel=1e-3, abs=1e-7
        )


MARKET = SET1.replace(
    {
        "sigma[0]": kx.Curve([0.3, 0.8, 2], [0.2, 0.25, 0.3]),
        "rho": kx.Curve([0.6, 2], [0.2, 0.5]),
        "rate": kx.Curve([0.5, 1.05, 1.5, 3], [0.03, 0.05, 0.04, 0.02]),
        "jumps[0].intensity": kx.Curve([0.4, 2], [0.8, 0.3]),
        "jumps[0].coupling": 0.4,
        "dividends": ([(0.5, 2), (0.5, 1), (1.2, 3)], [(0.3, 0), (1, 4)]),
    }
)
SOME = ["sigma[0][1]", "rho[0]", "rate[1]", "rate[2]", "dividends[0][0]", "dividends[1]"]
SOME += ["jumps[0].intensity[1]", "jumps[0].asset1.eta_down", "jumps[0].coupling"]
DATES = [0.25, 0.5, 0.75, 1]
NOTE = {"fixings": (100, 95), "coupon": 0.03, "coupon_barrier": 0.8, "knock_in": 0.7}
OUT = {"below": 85, "monitoring": [0, *DATES], "rebate": 5, "rebate_at": "maturity"}
WITH_EVENTS = {
    "european": (kx.Put(100), "european"),
    "bermudan": (kx.Put(100, "min"), [0, *DATES]),
    "bermudan digital": (kx.DigitalCall(115, "asset2"), [0.4]),
    "knock-out": (kx.KnockOut(kx.Call(95, "min"), **OUT), "european"),
    "knock-in": (kx.KnockIn(kx.Put(100, "asset1"), below=90, monitoring=DATES), [0.6]),
    "note": (kx.Autocallable([0.4, 0.7, 1], memory=True, payment_lag=0.1, **NOTE), "european"),
    "called note": (kx.Autocallable(DATES, autocall=None, issuer_calls=[0.5], **NOTE), "european"),
}


@pytest.mark.parametrize("name", WITH_EVENTS)
def test_the_adjoint_gives_what_bumps_do(name, limit, monkeypatch):
    (payoff, exercise), spots = WITH_EVENTS[name], [(104, 97), (84, 97)][: 1 + ("out" in name)]
    size = 100 if name in ("european", "bermudan", "knock-out", "knock-in") else 1
    options = {"exercise": exercise, "tol": 1e-3 * size}
    limit(pide_work=0)  # The first levels will do, for both alike.
    with warnings.catch_warnings(action="ignore", category=kx.AccuracyWarning):
        found = kx.sensitivities(MARKET, payoff, 1, spots, **options)
        monkeypatch.setattr(sensitivities, "by_adjoint", lambda *terms: False)
        bumped = kx.sensitivities(MARKET, payoff, 1, spots, parameters=SOME, **options)
    for path, right in bumped.items():
        unit = 1 if path.startswith("dividends") else 100
        np.testing.assert_allclose(found[path], right, 3e-3, 1e-6 * size * unit, err_msg=path)
    assert not found["rate[3]"].any() and not found["dividends[0][2]"].any()
    assert found["rate[2]"].any() == (name == "note")  # Only the lag reaches past its knot.


@pytest.mark.parametrize(
    "jumps",
    [
        kx.VarianceGamma((0.15, 0.2), (-0.1, -0.15), 0.4, 0.3),
        kx.NormalInverseGaussian((0.15, 0.2), (-0.1, 0.05), -0.3, 0.4),
        kx.CGMY(0.3, 5, 9, 0.6, loadings=(1, 0.5)),
        kx.CGMY(0, 5, 9, 0.6, loadings=(1, 0.5)),
    ],
    ids=repr,
)
def test_infinite_activity_matches_its_exact_exponent(jumps):
    model = kx.KouModel((0.12, 0.15), 0.3, 0.05, jumps=jumps)
    exact = kx.sensitivities(model, *ARGS, method="fourier")
    assert kx.sensitivities(model, *ARGS) == pytest.approx(exact, rel=5e-3, abs=5e-3)


def test_an_asset_that_variance_gamma_leaves_still_has_no_derivatives_in_it():
    model = kx.KouModel((0.12, 0.15), 0.3, 0.05, jumps=kx.VarianceGamma((0.2, 0), (0.1, 0), 0, 0.3))
    unknown = [path for path, x in kx.sensitivities(model, *ARGS).items() if np.isnan(x)]
    assert unknown == ["jumps[0].sigma[1]", "jumps[0].theta[1]"]


@pytest.mark.parametrize(("exercise", "most"), [("european", 1), (DATES, 2)])
def test_their_marches_do_not_grow_with_the_parameters(exercise, most, calls_of):
    model = MARKET.replace({"dividends": ((), ())})
    with calls_of(March.run, March.advance) as for_price:
        kx.price(model, *ARGS, exercise=exercise, tol=1e-2)
    with calls_of(March.run, March.advance) as for_all:
        assert len(kx.sensitivities(model, *ARGS, exercise=exercise, tol=1e-2)) == 21
    assert 0 < len(for_all) <= most * len(for_price)


def test_levels_too_large_to_record_leave_it_to_the_coarser_ones(limit):
    right = kx.sensitivities(SET1, *ARGS, exercise=DATES)
    limit(adjoint_nodes=0)
    found = kx.sensitivities(SET1, *ARGS, exercise=DATES)
    assert found != right and found == pytest.approx(right, rel=5e-3, abs=0.03)


@pytest.mark.parametrize(
    "options", [{}, {"method": "fourier"}, {"exercise": "american", "tol": 0.01}]
)
def test_parameters_picks_paths_and_all_below_them(options):
    every = kx.sensitivities(SET1, *ARGS, **options)
    some = kx.sensitivities(SET1, *ARGS, parameters=["jumps[0].asset2", "sigma"], **options)
    assert some == pytest.approx({k: x for k, x in every.items() if "asset2" in k or "sigma" in k})
    assert len(some) == 5 and kx.sensitivities(SET1, *ARGS, parameters=[], **options) == {}


def test_an_unknown_parameter_is_refused():
    with pytest.raises(ValueError, match="unknown parameter 'sigmas'; did you mean"):
        kx.sensitivities(SET1, *ARGS, parameters=["sigmas"])


@pytest.mark.parametrize("name", ["coupling", "asset2"])
def test_a_term_that_is_none_is_no_parameter(name):
    path = f"jumps[0].{name}"
    with pytest.raises(ValueError, match=rf"unknown parameter 'jumps\[0\].{name}'"):
        kx.sensitivities(SET1.replace({path: None}), *ARGS, parameters=[path])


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
