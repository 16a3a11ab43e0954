"""Fits of local volatility to drawn quotes."""

import dataclasses
import pickle

import numpy as np
import pytest

import kouext as kx

SPOT = 100.0, 2500.0
TIMES = 0.1, 0.3, 0.6, 1.0, 2.0
SKEWS = (
    kx.Leverage([1], [[40, 70, 100, 130, 200]], [[1.9, 1.45, 1.0, 0.8, 0.85]]),
    kx.Leverage([0.3, 2], [[1500, 2500, 3500]] * 2, [[1.5, 1.0, 0.9], [1.3, 1.1, 0.8]]),
)
JUMPS = kx.Jumps(0.6, kx.DoubleExponential(0.2, 20, 9), kx.DoubleExponential(0.3, 14, 7))
TRUE = kx.KouModel(
    (0.17, 0.24), 0.6, 0.03, dividend_yield=(0.01, 0.02), jumps=JUMPS, leverage=SKEWS
)
HELD = {"free": [], "local": True, "jump_share": 1}


def options(model, asset, times=TIMES, count=11, reach=2.0):
    """Options out of the money, with their maturities and the model's prices."""
    for time in times:
        forward = model.forward(time, SPOT)[asset]
        strikes = forward * np.exp(np.linspace(-reach, 0.7 * reach, count) * 0.22 * time**0.5)
        on, tol = f"asset{asset + 1}", 1e-6 * SPOT[asset]
        for kind, own in (kx.Put, strikes < forward), (kx.Call, strikes >= forward):
            prices = kx.price_chain(model, kind(1, on), time, SPOT, strikes[own], tol=tol).value
            yield from ((kind(k, on), time, x) for k, x in zip(strikes[own], prices, strict=True))


def volatilities(model, assets=(0, 1), **terms):
    return [
        kx.Observed(x, t, volatility=kx.implied_volatility(model, x, t, SPOT, price=price))
        for asset in assets
        for x, t, price in options(model, asset, **terms)
    ]


def plain(model):
    return model.replace({"leverage": (None, None)})


@pytest.fixture(scope="module")
def quotes():
    return volatilities(TRUE)


@pytest.fixture(scope="module")
def fit(quotes):
    return kx.calibrate(plain(TRUE), quotes, SPOT, **HELD)


def test_a_known_leverage_is_recovered(fit):
    assert fit.converged and fit.rms < 1e-4 and not fit.outliers and not fit.on_limits
    assert plain(fit.model) == plain(TRUE)
    for asset, spot in enumerate(SPOT):
        for time in 0.2, 0.5, 0.8, 1.5:
            prices = spot * np.exp(np.linspace(-0.25, 0.15, 9) * time**0.5)
            found = fit.model.leverage[asset](time, prices)
            assert found == pytest.approx(SKEWS[asset](time, prices), rel=0.04)


def shifted(quotes, asset, time, shift):
    def moved(x):
        own = x.maturity == time and x.payoff.on == f"asset{asset + 1}"
        return dataclasses.replace(x, volatility=x.volatility + shift) if own else x

    return [*map(moved, quotes)]


def test_vegas_agree_with_a_new_fit(fit, quotes):
    trade = kx.Put(0.9, fixings=SPOT), 0.8
    vegas = fit.vegas(*trade)
    assert list(vegas) == [(asset, time) for asset in (0, 1) for time in TIMES]
    for asset, time in (0, 0.6), (1, 1.0), (1, 0.3):
        models = [
            kx.calibrate(fit.model, shifted(quotes, asset, time, x), SPOT, **HELD).model
            for x in (0.002, -0.002)
        ]
        up, down = (kx.price(model, *trade, SPOT).value for model in models)
        assert vegas[asset, time] == pytest.approx(
            (up - down) / 0.4, abs=0.02 * max(vegas.values())
        )


@pytest.mark.parametrize(("shift", "kept"), [(0.01, True), (0.1, False)])
def test_a_new_fit_keeps_the_knots_unless_the_volatilities_move_far(fit, quotes, shift, kept):
    moved = [dataclasses.replace(x, volatility=x.volatility + shift) for x in quotes[:55]]
    new = kx.calibrate(fit.model, moved, SPOT, **HELD)
    widths = (np.diff(np.log(x.model.leverage[0].prices[2])).min() for x in (fit, new))
    assert np.isclose(*widths, rtol=1e-9) == kept and new.rms < 3e-4
    assert new.model.leverage[1] == fit.model.leverage[1]


def test_vegas_are_the_risk_summed_by_expiry_with_prices_moved_by_blacks_vega(fit, quotes):
    def black(quote, shift=0):
        flat = plain(TRUE).replace({"sigma": (quote.volatility + shift,) * 2, "jumps": ()})
        return kx.price(flat, quote.payoff, quote.maturity, SPOT, method="fourier", tol=1e-9).value

    own, trade = quotes[:55], (kx.Put(85, "asset1"), 0.8)
    priced = [kx.Observed(x.payoff, x.maturity, price=black(x)) for x in own]
    by_price = kx.calibrate(plain(TRUE), priced, SPOT, **HELD)
    per_point = [(black(x, 1e-4) - black(x, -1e-4)) * 50 for x in own]
    sums = (by_price.risk(*trade) * per_point).reshape(len(TIMES), -1).sum(axis=1)
    assert list(by_price.vegas(*trade).values()) == pytest.approx(sums, rel=1e-4, abs=1e-8)
    assert list(fit.vegas(*trade).values())[:5] == pytest.approx(sums, abs=1e-4)


def test_a_quoted_options_vega_is_blacks_and_falls_on_its_own_expiry(fit, quotes):
    quote = quotes[28]
    flat = plain(TRUE).replace({"sigma": (quote.volatility,) * 2, "jumps": ()})
    black = kx.sensitivities(flat, quote.payoff, quote.maturity, SPOT)["sigma[0]"] / 100
    vegas = fit.vegas(quote.payoff, quote.maturity)
    assert vegas.pop((0, quote.maturity)) == pytest.approx(black, rel=0.02)
    assert max(map(abs, vegas.values())) < 0.02 * black


def test_a_parametric_fit_has_vegas_too():
    observed = volatilities(plain(TRUE), [0], times=(0.3, 1), count=5)
    fit = kx.calibrate(plain(TRUE), observed, SPOT, free=["sigma[0]"], curves="sigma")
    trade = kx.Put(90, "asset1"), 0.7
    sums = fit.risk(*trade).reshape(2, -1).sum(axis=1) / 100
    assert fit.vegas(*trade) == pytest.approx({(0, 0.3): sums[0], (0, 1): sums[1]})
    assert fit.jump_share == 1 and np.isnan(fit.inside)


@pytest.mark.parametrize("share", [0, 0.3, 0.5])
def test_the_share_of_the_fitted_jumps_is_kept(share):
    observed = volatilities(plain(TRUE), [0])
    start = plain(TRUE).replace({"sigma[0]": 0.3, "jumps[0].intensity": 2})
    fit = kx.calibrate(start, observed, SPOT, local=True, jump_share=share)
    assert fit.jump_share == share and fit.rms < 2e-4 and fit.model.leverage[1] is None
    kept = [0.6 * share] if share else []
    assert [jumps.intensity for jumps in fit.model.jumps] == pytest.approx(kept, rel=1e-3)


def test_the_share_is_lowered_if_the_quotes_leave_no_room(quotes):
    heavy = plain(TRUE).replace({"jumps[0].intensity": 4.0})
    fit = kx.calibrate(heavy, quotes[:55], SPOT, **HELD)
    assert fit.jump_share in (1 / 4, 1 / 8) and fit.rms < 3e-4
    assert fit.model.jumps[0].intensity == 4 * fit.jump_share


def test_a_quiet_first_expiry_lowers_only_the_first_jumps():
    quiet = TRUE.replace({"jumps[0].intensity": kx.Curve([0.01, 1], [0.01, 1.5])})
    observed = volatilities(quiet, [0], times=(0.01, 0.1, 0.25, 0.5, 1), count=25)
    fit = kx.calibrate(plain(TRUE), observed, SPOT, local=True)
    first, *_, last = fit.model.jumps[0].intensity.values
    assert fit.jump_share >= 0.25 and fit.rms < 3e-4 and first < last / 4


def two_way(model, half, seed=0, **terms):
    """Quotes whose spreads hold the model's prices, but not in their middles."""
    draw = np.random.default_rng(seed).uniform
    return [
        kx.Observed(x, t, bid=price - half * (1 + off), ask=price + half * (1 - off))
        for x, t, price in options(model, 0, **terms)
        for off in [draw(-0.8, 0.8)]
    ]


def within(model, quote):
    value = kx.price(model, quote.payoff, quote.maturity, SPOT, tol=1e-4).value
    return quote.bid <= value <= quote.ask


def test_vegas_agree_with_a_new_fit_where_wide_spreads_leave_errors():
    observed = two_way(TRUE, 0.1, times=(0.5, 0.55, 1), reach=1.5)
    fit, trade = kx.calibrate(plain(TRUE), observed, SPOT, **HELD), (kx.Put(115, "asset1"), 0.55)

    def moved(quote, shift):
        own = quote.payoff, quote.maturity, SPOT
        sigma = kx.implied_volatility(TRUE, *own, price=quote.mid) + shift
        flat = plain(TRUE).replace({"sigma[0]": sigma, "jumps": ()})
        change = kx.price(flat, *own, method="fourier").value - quote.mid
        return dataclasses.replace(quote, bid=quote.bid + change, ask=quote.ask + change)

    def value(shift):
        new = [moved(x, shift) if x.maturity == 0.55 else x for x in observed]
        return kx.price(kx.calibrate(fit.model, new, SPOT, **HELD).model, *trade, SPOT).value

    assert fit.vegas(*trade)[0, 0.55] == pytest.approx(10 * (value(5e-4) - value(-5e-4)), rel=0.02)


@pytest.mark.parametrize("local", [True, False])
def test_inside_is_the_share_that_the_model_prices_within_the_spread(local):
    observed = two_way(TRUE, 0.02, times=(0.3, 1))
    fit = kx.calibrate(plain(TRUE), observed, SPOT, free="sigma", local=local)
    assert fit.inside == np.mean([within(fit.model, quote) for quote in observed])
    assert fit.inside == 1 if local else fit.inside < 0.5


@pytest.mark.parametrize("local", [True, False])
def test_a_tight_quote_is_trusted_more_than_a_wide_one(local):
    start, put = kx.KouModel((0.3, 0.3), 0, 0), kx.Put(100, "asset1")
    observed = [kx.Observed(put, 1, bid=7.95, ask=8.05), kx.Observed(put, 1, bid=7.6, ask=9.4)]
    fit = kx.calibrate(start, observed, SPOT, local=local)
    assert kx.price(fit.model, put, 1, SPOT).value == pytest.approx(8, abs=0.02)


@pytest.mark.parametrize("place", [0, 16, 27, 54])
@pytest.mark.parametrize("error", [0.06, -0.08, 2])
def test_an_outlier_is_left_out_alone(fit, quotes, place, error):
    own = quotes[:55]
    own[place] = dataclasses.replace(own[place], volatility=own[place].volatility + error)
    found = kx.calibrate(plain(TRUE), own, SPOT, **HELD)
    assert found.outliers == (place,) and found.converged
    assert np.abs(np.delete(found.residuals, place)).max() < 5e-4


@pytest.mark.parametrize(("place", "error"), [(12, -0.08), (7, 2)])
def test_an_outlier_is_found_among_few_strikes(place, error):
    own = volatilities(TRUE, [0], count=5)
    own[place] = dataclasses.replace(own[place], volatility=own[place].volatility + error)
    found = kx.calibrate(plain(TRUE), own, SPOT, local=True, jump_share=0)
    assert found.outliers == (place,) and np.abs(np.delete(found.residuals, place)).max() < 5e-4


def test_quotes_of_weight_0_are_only_compared(fit, quotes):
    ignored = [
        kx.Observed(kx.Put(90, "asset1"), time, volatility=0.5, weight=0) for time in (0.05, 0.8, 3)
    ] + [dataclasses.replace(quotes[60], weight=0)]
    found = kx.calibrate(plain(TRUE), quotes[:55] + ignored, SPOT, **HELD)
    assert found.model.leverage[0].times == TIMES and found.model.leverage[1] is None
    for quote, residual in zip(ignored, found.residuals[55:], strict=True):
        own = kx.implied_volatility(found.model, quote.payoff, quote.maturity, SPOT)
        assert residual == pytest.approx(own - quote.volatility, abs=2e-4)
    assert not found.outliers and not found.risk(kx.Put(90, "asset1"), 0.8)[55:].any()


MARKETS = {
    "cash dividends": {"dividends[0]": [(0.05, 1), (0.3, 1.5), (0.8, 2)]},
    "curves": {
        "rate": kx.Curve([0.2, 0.7, 3], [0.01, 0.06, 0.03]),
        "sigma[0]": kx.Curve([0.45, 1], [0.15, 0.2]),
        "jumps[0].intensity": kx.Curve([0.2, 1], [1.0, 0.4]),
    },
    "a high yield": {"dividend_yield[0]": kx.Curve([0.01, 1], [1.0, 0.15])},
    "a high volatility": {"sigma[0]": 1.2},
}


@pytest.mark.parametrize("changes", MARKETS.values(), ids=MARKETS)
def test_the_fitted_model_prices_its_quotes_again(changes):
    true = TRUE.replace(changes)
    observed = volatilities(true, [0], times=(1 / 365, 4 / 365, 0.3, 1), count=7)
    fit = kx.calibrate(plain(true), observed, SPOT, **HELD)
    again = volatilities(fit.model, [0], times=(1 / 365, 4 / 365, 0.3, 1), count=7)
    errors = [new.volatility - old.volatility for new, old in zip(again, observed, strict=True)]
    assert np.abs(errors).max() < 1e-3 and errors == pytest.approx(fit.residuals, abs=2e-4)


def test_expiries_share_rows_if_there_are_very_many():
    times = np.linspace(0.02, 2, 150)
    observed = [kx.Observed(kx.Put(100, "asset1"), t, volatility=0.2 + t / 50) for t in times]
    fit = kx.calibrate(plain(TRUE), observed, SPOT, local=True, jump_share=0)
    assert len(fit.model.leverage[0].times) <= 80 and fit.rms < 1e-4
    assert fit.vega_map.expiries == [(0, t) for t in times]


def test_rho_is_fitted_under_a_fitted_leverage(fit):
    worst = kx.Put(1, fixings=SPOT)
    quote = kx.Observed(worst, 0.5, price=kx.price(TRUE, worst, 0.5, SPOT).value)
    found = kx.calibrate(fit.model.replace({"rho": 0.2}), [quote], SPOT, free="rho")
    assert found.model.rho == pytest.approx(0.6, abs=0.005)
    assert found.model.leverage == fit.model.leverage


def test_a_fit_keeps_its_vegas_through_a_pickle(fit):
    vega_map = fit.vega_map
    copy = pickle.loads(pickle.dumps(fit))
    assert len(repr(copy)) < 200
    assert copy == fit and hash(copy) == hash(fit) and copy.vega_map == vega_map


def test_the_paths_on_a_limit_are_named():
    observed = [kx.Observed(kx.Put(100, "asset1"), 1, volatility=0.03)]
    assert kx.calibrate(kx.KouModel((0.2, 0.2), 0, 0), observed, SPOT).on_limits == ("sigma[0]",)
    fit = kx.calibrate(kx.KouModel((0.2, 0.2), 0, 0), observed, SPOT, local=True)
    assert fit.on_limits == () and fit.rms < 1e-5


PUT = kx.Observed(kx.Put(100, "asset1"), 1, volatility=0.2)


@pytest.mark.parametrize(
    ("changes", "quote", "terms", "cause"),
    [
        ({}, kx.Observed(kx.Put(100), 1, price=9), {}, r"only puts and calls.*observed\[1\]"),
        ({}, dataclasses.replace(PUT, exercise="american"), {}, r"observed\[1\] has early"),
        (
            {"jumps": [kx.VarianceGamma((0.2, 0.2), (0, 0), rho=0, nu=0.2)]},
            PUT,
            {},
            "VarianceGamma",
        ),
        ({"sigma[0]": 0.0}, PUT, {"free": []}, r"sigma\[0\] is 0"),
        ({}, PUT, {"jump_share": 50}, "jump_share"),
    ],
)
def test_what_does_not_go_with_a_local_fit_is_refused_by_name(changes, quote, terms, cause):
    with pytest.raises(ValueError, match=cause):
        kx.calibrate(plain(TRUE).replace(changes), [PUT, quote], SPOT, local=True, **terms)


def test_the_picture_of_many_expiries_shows_a_few_smiles_their_spreads_and_the_local_volatility():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    observed = two_way(TRUE, 0.005, times=np.geomspace(0.1, 2, 12), count=5)
    ax = kx.calibrate(plain(TRUE), observed, SPOT, **HELD).plot()
    assert len(ax.get_legend().texts) == len(ax.collections) == 8
    titles = [panel.get_title() for panel in ax.figure.axes[:3]]
    assert "8 of 12" in titles[0] and "errors" in titles[1] and "local volatility" in titles[2]
    pyplot.close(ax.figure)
