import dataclasses
import pickle

import numpy as np
import pytest

import kouext as kx
from kouext.calibration.comparison import Comparison
from kouext.calibration.quotes import Quotes
from tests.calibration import LAWS, MARKET, SPOT, START, WORST_OF, bumped, priced, smiles
from tests.reference import dax

BOTH = smiles(MARKET)
FIRST = BOTH[:15]
SECOND_ASSET = {"sigma[1]", *(f"jumps[0].asset2.{x}" for x in ("p_up", "eta_up", "eta_down"))}
INFINITE = {
    kx.VarianceGamma((0.2, 0.1), (-0.2, 0.1), 0.5, 0.4): kx.VarianceGamma(
        (0.4, 0.1), (0.1, 0.1), 0.5, 1
    ),
    kx.NormalInverseGaussian((0.2, 0.1), (-0.2, 0.1), 0.5, 0.4): kx.NormalInverseGaussian(
        (0.1, 0.1), (0, 0.1), 0.5, 0.1
    ),
    kx.CGMY(0.5, 4, 9, 0.6): kx.CGMY(1, 10, 10, 0),
}


def assert_found(fit, market, start=START, rel=0.01):
    expected = market.parameters() | {path: start.parameters()[path] for path in fit.undetermined}
    assert fit.converged
    assert fit.model.parameters() == pytest.approx(expected, rel=rel)


def test_thirty_volatilities_and_a_worst_of_give_every_parameter():
    fit = kx.calibrate(START, [*BOTH, priced(MARKET, WORST_OF, 1, method="fourier")], SPOT)
    assert (fit.undetermined, fit.outliers) == ((), ())
    assert_found(fit, MARKET, rel=1e-3)


def test_without_the_worst_of_rho_and_the_coupling_are_undetermined_and_unchanged():
    start = START.replace({"rho": -0.25, "jumps[0].coupling": 0.4})
    fit = kx.calibrate(start, BOTH, SPOT)
    assert fit.undetermined == ("rho", "jumps[0].coupling")
    assert (fit.model.rho, fit.model.jumps[0].coupling) == (-0.25, 0.4)
    assert_found(fit, MARKET, start, rel=1e-5)


@pytest.mark.parametrize(
    "terms",
    [(1.5, 20, 0.95, 1.6, 1), (0.01, 0, 0.5, 90, 90), (0, 0.01, 0, 3, 50), (0.5, 90, 1, 300, 0.2)],
)
def test_it_gets_there_from_a_poor_start(terms):
    sigma, intensity, *law = terms
    jumps = kx.Jumps(intensity, kx.DoubleExponential(*law), LAWS[1])
    start = START.replace({"sigma[0]": sigma, "jumps[0]": jumps})
    fit = kx.calibrate(start, FIRST, SPOT)
    assert set(fit.undetermined) == {"rho", *SECOND_ASSET}
    assert_found(fit, MARKET, start)


def test_curves_fit_the_dax_to_072_points():
    start = START.replace({"rate": dax.RATE, "dividend_yield": (0, 0)})
    observed, spot = dax.observed(), (dax.SPOT, 1)
    fit = kx.calibrate(start, observed, spot, curves=("sigma", "intensity"))
    assert fit.rms < 0.0072 and fit.converged and not fit.outliers
    sigma = fit.model.sigma[0]
    assert sigma.times == fit.model.jumps[0].intensity.times == tuple(dax.MATURITIES)
    assert (min(sigma.values), fit.model.sigma[1]) == (0.05, 0.3)
    for quote, residual in zip(observed[::50], fit.residuals[::50], strict=True):
        price = kx.price(fit.model, quote.payoff, quote.maturity, spot).value  # By the PIDE.
        own = kx.implied_volatility(fit.model, quote.payoff, quote.maturity, spot, price=price)
        assert residual == pytest.approx(own - quote.volatility, abs=1e-4)


def test_each_asset_gets_knots_at_its_own_maturities():
    market = MARKET.replace(
        {"sigma": (kx.Curve([0.5, 1], [0.1, 0.2]), kx.Curve([0.7, 2], [0.3, 0.15]))}
    )
    observed = smiles(market, [0], (0.5, 1)) + smiles(market, [1], (0.7, 2))
    assert_found(kx.calibrate(START, observed, SPOT, curves="sigma"), market)


def test_outliers_are_named_and_do_not_drag():
    outliers = {0: 2.3, 7: -0.08, 21: 0.05}
    fit = kx.calibrate(START, bumped(BOTH, outliers), SPOT)
    assert fit.outliers == tuple(outliers)
    assert -fit.residuals[list(outliers)] == pytest.approx(list(outliers.values()), abs=1e-6)
    assert_found(fit, MARKET, rel=1e-5)


@pytest.mark.parametrize("terms", [{"price": 0}, {"volatility": 0.01}])
def test_a_far_option_without_time_value_is_an_outlier_and_does_not_thin_the_tail(terms):
    fit = kx.calibrate(START, [*FIRST, kx.Observed(kx.Put(50, "asset1"), 0.25, **terms)], SPOT)
    assert fit.outliers == (15,)
    assert_found(fit, MARKET, rel=1e-5)


def test_small_jumps_are_told_from_a_large_sigma():
    law = kx.DoubleExponential(0.5, 35, 25)
    market = MARKET.replace({"sigma[0]": 0.4, "jumps[0].intensity": 2.0, "jumps[0].asset1": law})
    assert_found(kx.calibrate(START, smiles(market, [0]), SPOT), market)


def test_an_intensity_can_be_free_alone():
    start = MARKET.replace({"jumps[0].intensity": 1.0})
    assert_found(kx.calibrate(start, FIRST, SPOT, free=["jumps[0].intensity"]), MARKET, rel=1e-6)


def test_a_weight_multiplies_the_residual():
    put, flat = kx.Put(100, "asset1"), kx.KouModel((0.3, 0.3), 0, 0)
    terms = (0.2, 1), (0.21, 2), (0.9, 0)
    fit = kx.calibrate(flat, [kx.Observed(put, 1, volatility=v, weight=w) for v, w in terms], SPOT)
    assert fit.residuals == pytest.approx([0.008, -0.002, -0.692], abs=1e-7)
    assert not fit.outliers


@pytest.mark.parametrize(("start", "floor"), [(0.3, 0.05), (0.03, 0.03)])
def test_sigma_stays_above_its_floor_or_its_start(start, floor):
    observed = smiles(MARKET.replace({"sigma[0]": 0.01}), [0])
    fit = kx.calibrate(START.replace({"sigma[0]": start}), observed, SPOT)
    assert fit.model.sigma[0] == floor


def test_the_size_of_jumps_that_never_happen_is_undetermined():
    market = MARKET.replace({"jumps[0].asset1.p_up": 0.0})
    fit = kx.calibrate(START, smiles(market, [0]), SPOT)
    assert set(fit.undetermined) == {"rho", "jumps[0].asset1.eta_up", *SECOND_ASSET}
    assert fit.model.jumps[0].asset1.eta_up == 10 and fit.rms < 1e-6


def test_two_quotes_pin_two_parameters():
    fit = kx.calibrate(START, [FIRST[7], FIRST[12]], SPOT)
    before, after = START.parameters(), fit.model.parameters()
    moved = {path for path in after if after[path] != before[path]}
    assert fit.rms < 1e-6 and len(moved) == 2
    assert len(fit.undetermined) == 8 and moved.isdisjoint(fit.undetermined)


@pytest.mark.parametrize("jumps", INFINITE, ids=lambda jumps: type(jumps).__name__)
def test_jumps_of_infinite_activity_are_found_again(jumps):
    market, start = (START.replace({"jumps": (x,)}) for x in (jumps, INFINITE[jumps]))
    market = market.replace({"sigma[0]": 0.1})
    assert_found(kx.calibrate(start, smiles(market, [0]), SPOT), market, start)


def test_the_jacobian_is_that_of_the_volatilities():
    jumps = kx.Jumps(kx.Curve([0.5, 1], [0.3, 2]), *LAWS, coupling=0.5), *INFINITE
    model = MARKET.replace({"sigma[1]": kx.Curve([0.1, 3], [0.3, 0.1]), "jumps": jumps})
    model = model.replace({"jumps[3].loadings[1]": 0.5})
    terms = [1], (2,), (0.8,)
    at = Comparison(Quotes(smiles(model, *terms), np.array(SPOT), model), model)
    values = model.parameters()
    paths = [path for path in values if not path.startswith(("rate", "dividend"))]
    for path, column in zip(paths, at.jacobian(paths).T, strict=True):
        up, down = (smiles(model.replace({path: values[path] + h}), *terms) for h in (1e-5, -1e-5))
        slopes = [(a.volatility - b.volatility) / 2e-5 for a, b in zip(up, down, strict=True)]
        assert column == pytest.approx(slopes, abs=1e-7), path


@pytest.mark.parametrize(
    ("market", "options"),
    [
        (MARKET, [(kx.Put(k, "asset1"), 0.5, "american") for k in (85, 105)]),
        (
            MARKET.replace({"dividends": ([(0.2, 4)], [])}),
            [(kx.Call(k, "asset1"), 0.5) for k in (95, 120)],
        ),
        (MARKET, [(kx.Call(20, "spread"), 1), (kx.Put(65), 0.5)]),
        (
            MARKET,
            [
                (kx.KnockOut(kx.Call(100, "asset1"), below=85, monitoring=[0.5]), 1),
                (kx.DigitalPut(75, "asset1"), 0.5),
            ],
        ),
    ],
    ids=["americans", "cash dividends", "spread and basket", "barrier and digital"],
)
def test_any_quote_that_price_can_value_is_fitted(market, options):
    start = market.replace({"sigma[0]": 0.2, "jumps[0].intensity": 1.0})
    observed = [priced(market, *option) for option in options]
    fit = kx.calibrate(start, observed, SPOT, free=["sigma[0]", "jumps[0].intensity"])
    assert not fit.undetermined
    assert_found(fit, market)


def test_a_price_that_no_correlation_reaches_is_an_outlier():
    observed = [*FIRST, kx.Observed(kx.Call(0, "spread"), 1, price=1)]
    fit = kx.calibrate(MARKET, observed, SPOT, free=["rho"])
    assert (fit.outliers, fit.undetermined, fit.model) == ((15,), ("rho",), MARKET)


def test_a_two_asset_residual_is_over_the_vega_to_both():
    quote = priced(MARKET, WORST_OF, 1)
    fit = kx.calibrate(MARKET, bumped([quote], {0: 0.001}), SPOT, free=[])
    vega = sum(kx.sensitivities(MARKET, WORST_OF, 1, SPOT, parameters=["sigma"]).values())
    assert fit.model == MARKET and fit.residuals == pytest.approx([-0.001 / vega], rel=1e-4)


def test_prices_of_calls_and_puts_give_a_free_yield():
    payoffs = [kind(k, "asset1") for kind in (kx.Call, kx.Put) for k in (70, 100, 110)]
    observed = [priced(MARKET, payoff, 1, method="fourier") for payoff in payoffs]
    start = MARKET.replace({"sigma[0]": 0.3, "dividend_yield[0]": -0.04})
    fit = kx.calibrate(start, observed, SPOT, free=["sigma[0]", "dividend_yield[0]"])
    assert not fit.undetermined and not fit.outliers
    assert_found(fit, MARKET, rel=1e-4)


def test_a_fit_is_a_value_and_the_same_on_every_run(capsys):
    observed = bumped(FIRST, {3: 0.004})
    fit = kx.calibrate(START, observed, SPOT)
    assert not capsys.readouterr().err
    again = kx.calibrate(START, iter(observed), SPOT, progress=True)
    assert "points" in capsys.readouterr().err
    assert len({fit, again, pickle.loads(pickle.dumps(fit))}) == 1
    assert repr(fit).startswith("Fit(rms=0.000")
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.model = START


def test_a_lone_price_that_no_model_comes_near_is_warned_of():
    quote = kx.Observed(kx.DigitalPut(100, "asset1"), 1, price=45)
    with pytest.warns(kx.AccuracyWarning, match=r"misses observed\[0\].*units"):
        kx.calibrate(START, [quote], SPOT, free=["sigma[0]"])


def test_a_fit_that_does_not_converge_warns(limit):
    limit(fit_rounds=0)
    with pytest.warns(kx.AccuracyWarning, match="did not converge"):
        assert not kx.calibrate(START, FIRST, SPOT).converged


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"observed": []}, "at least one"),
        ({"observed": [FIRST[0], 0.2]}, r"observed\[1\] must be"),
        ({"observed": FIRST[:1] * 100_001}, "100,000"),
        (
            {"observed": [FIRST[0], kx.Observed(kx.Call(50, "asset1"), 1, price=40)]},
            r"\[1\].*51\.44",
        ),
        ({"observed": [kx.Observed(kx.Put(90), 1, price=-3)]}, "-3 is below 0"),
        (
            {"observed": [kx.Observed(kx.Put(130, "asset1"), 1, price=28, exercise="american")]},
            "28 is below 30",
        ),
        ({"observed": [kx.Observed(kx.Put(50, "asset1"), 1, price=0)]}, "enough time value"),
        (
            {
                "model": START.replace({"sigma[0]": kx.Curve([0.1, 3], [0.2, 0.3])}),
                "curves": ["sigma"],
                "free": ["sigma[0][1]"],
            },
            "free as a whole",
        ),
        ({"free": ["sigmas"]}, "did you mean"),
        ({"curves": ["rho"]}, "unknown curves"),
        ({"curves": ["intensity"], "free": ["sigma"]}, "no intensity that is free"),
        ({"spot": 100}, "pair"),
        ({"spot": (0, 80)}, "positive forward"),
    ],
)
def test_bad_input_is_refused_by_name(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        kx.calibrate(**{"model": START, "observed": FIRST, "spot": SPOT} | changes)


def test_the_plot_has_market_and_model_for_each_expiry():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    fit = kx.calibrate(MARKET, bumped(BOTH, {0: 2, 16: 0.01}), SPOT, free=[])
    first, second = fit.plot().figure.axes
    model, market = (line.get_ydata() for line in second.lines[:2])
    assert market - model == pytest.approx([0, 1, 0, 0, 0], abs=1e-6)
    assert (len(first.lines), len(second.lines)) == (7, 6) and first.get_ylim()[1] < 50
    with pytest.raises(ValueError, match="choose asset"):
        fit.plot(ax=first)
    pyplot.close("all")


def test_an_american_put_may_be_priced_above_its_discounted_strike_but_not_above_its_strike():
    market, put = kx.KouModel((0.4, 0.2), rho=0, rate=0.1), kx.Put(SPOT[0] * 1.5, "asset1")
    quote, start = priced(market, put, 12, "american"), market.replace({"sigma[0]": 0.45})
    assert quote.price > put.strike * market.discount(12)
    fit = kx.calibrate(start, [quote], SPOT, free=["sigma[0]"])
    assert fit.model.sigma[0] == pytest.approx(0.4, abs=1e-3)
    with pytest.raises(ValueError, match="is above 150, which"):
        kx.calibrate(start, [dataclasses.replace(quote, price=151)], SPOT, free=["sigma[0]"])
    with pytest.raises(ValueError, match="give its price instead"):
        kx.calibrate(start, [dataclasses.replace(quote, price=None, volatility=0.4)], SPOT)
