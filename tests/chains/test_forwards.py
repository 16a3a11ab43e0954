import numpy as np
import pytest

import kouext as kx
from tests.chains import DAYS, DRAWN, FLAT, SPOT, STRIKES, TODAY, drawing, forwards, read, reasons

PLAIN = drawing.plain(DRAWN)


def test_stale_strikes_with_equal_calls_and_puts_do_not_move_the_forward():
    strikes = [at._replace(call=at.put) if at.strike < 1250 else at for at in DRAWN.strikes]
    chain, said = read(drawing.plain(DRAWN._replace(strikes=strikes)))
    assert chain.forwards == pytest.approx(forwards(FLAT, chain), abs=0.15)
    assert reasons(chain, 38, 40, 42) == ["stale"] * 3 and "38, 40, 42" in said


def test_the_fresh_strikes_give_the_forward_even_if_most_are_stale():
    drawn = drawing.draw(FLAT, SPOT, [536], range(700, 1700, 25), spread=0.002)
    gains = iter(np.random.default_rng(0).uniform(20, 300, len(drawn.strikes)).round(2))
    strikes = [
        at._replace(call=tuple(np.subtract(at.call, next(gains)))) if at.strike < 1325 else at
        for at in drawn.strikes
    ]
    chain, _ = read(drawing.plain(drawn._replace(strikes=strikes)))
    assert chain.forwards == pytest.approx(forwards(FLAT, chain), abs=0.15)
    assert chain.exercise == "european"


def test_an_expiry_whose_only_pair_is_stale_takes_its_forward_from_the_others():
    chain, _ = read(PLAIN + "2027-09-17,1200,call,41,42\n2027-09-17,1200,put,41,42\n")
    assert len(chain.maturities) == 4
    assert chain.forwards == pytest.approx(forwards(FLAT, chain), abs=0.15)


@pytest.mark.parametrize("rate", [0.02, 0.06])
def test_a_rate_that_is_off_changes_neither_the_forwards_nor_the_exercise(rate):
    chain, _ = read(PLAIN, rate=rate)
    assert chain.forwards == pytest.approx(forwards(FLAT, chain), abs=0.15)
    assert chain.exercise == "european"


@pytest.mark.parametrize("exercise", ["european", "american"])
def test_a_spot_that_is_a_little_off_is_named_and_does_no_harm(exercise):
    strikes = np.arange(1380, 1470, 10).tolist()
    drawn = drawing.draw(FLAT, SPOT, (1, 11, 81), strikes, exercise=exercise)
    chain, said = read(drawing.plain(drawn), spot=1428)
    assert (chain.spot, chain.exercise) == (1428, exercise) and "imply a spot of 1420," in said
    assert chain.forwards == pytest.approx(forwards(FLAT, chain), abs=0.05)
    assert chain.to_frame()["volatility"].to_numpy() == pytest.approx(0.28, abs=0.002)
    assert "imply a spot" not in read(drawing.plain(drawn))[1]


def test_a_given_yield_sets_the_forwards():
    rate = kx.Curve.from_zero_rates([0.5, 2], [0.03, 0.045])
    chain, _ = read(PLAIN, rate=rate, dividend_yield=0.02)
    market = FLAT.replace({"rate": rate, "dividend_yield[0]": 0.02})
    assert chain.forwards == pytest.approx(forwards(market, chain))
    assert (chain.rate, chain.dividend_yield) == (rate, 0.02)


def test_each_faulty_quote_is_dropped_for_its_reason():
    faulty = {
        "2026-12-28,1400,call,1,2": "expired",
        "2027-06-18,1510,call,0,0.05": "no bid",
        "2027-06-18,1520,call,20,10": "no ask, or one below the bid",
        "2027-06-18,1530,call,1500,1501": "beyond the bounds",
        "2027-06-18,1540,call,700,701": "absurd",
        "2027-06-18,3000,call,0.05,0.1": "far in the wings",
    }
    chain, _ = read(PLAIN + "\n".join(faulty))
    assert reasons(chain, *range(110, 116)) == list(faulty.values())
    assert chain.observed == read(PLAIN)[0].observed


def test_every_quote_out_of_the_money_with_a_bid_within_three_deviations_is_kept():
    wanted = set()
    for at, kind, bid, _ in DRAWN.options():
        t = kx.years(TODAY, at.expiry)
        distance = np.log(at.strike / FLAT.forward(t, (SPOT, SPOT))[0]) / (0.28 * np.sqrt(t))
        if bid and 0 < distance * (1 if kind == "call" else -1) < 3:
            wanted.add((t, at.strike))
    assert {(x.maturity, x.payoff.strike) for x in read(PLAIN)[0].observed} == wanted


@pytest.mark.parametrize(
    ("changes", "dividends"),
    [
        ({"dividend_yield[0]": 0.0}, []),
        ({"dividend_yield[0]": 0.08}, []),
        ({"dividend_yield[0]": 0.0}, [("2027-01-27", 14), ("2027-06-18", 14), (1.1, 16)]),
    ],
)
def test_american_quotes_are_recognised_and_become_the_models_europeans(changes, dividends):
    paid = [(kx.years(TODAY, t) if isinstance(t, str) else t, cash) for t, cash in dividends]
    market = FLAT.replace(changes | {"dividends[0]": paid})
    drawn = drawing.draw(market, SPOT, DAYS, STRIKES[::2], exercise="american", spread=0.001)
    chain, said = read(drawing.yfinance(drawn), dividends=[("2026-11-02", 14), *dividends])
    assert chain.exercise == "american" and "reading the options as American" in said
    assert chain.dividends == tuple(paid) and len(chain.observed) >= 24
    assert chain.forwards == pytest.approx(forwards(market, chain), rel=2e-4)
    for quote in chain.observed:
        value = kx.price(market, quote.payoff, quote.maturity, (SPOT, SPOT), method="auto").value
        assert quote.exercise == "european" and quote.mid == pytest.approx(value, abs=2e-4 * SPOT)
    as_european, _ = read(drawing.yfinance(drawn), dividends=dividends, exercise="european")
    assert as_european.forwards != pytest.approx(chain.forwards, rel=2e-3)


def test_a_column_states_the_exercise_and_a_price_that_is_its_exercise_value_is_dropped():
    text = "expiry,strike,type,exercise,price\n1,1400,put,American,129.4\n1,2500,put,American,1080"
    chain, said = read(text, dividend_yield=0)
    assert chain.exercise == "american" and "reading the options" not in said
    assert reasons(chain, 3) == ["mostly early exercise"]


def test_an_americans_volatility_is_its_sigma_beside_the_dividends():
    market = kx.KouModel((0.3, 0.3), 0, 0.04, dividends=([(0.9, 100)], ()))
    text = "expiry,strike,iv\n1,1300,0.3\n"
    chain, _ = read(text, exercise="american", dividends=[(0.9, 100)])
    black = kx.implied_volatility(market, kx.Put(1300, "asset1"), 1, (SPOT, SPOT))
    assert black > 0.31 and chain.observed[0].volatility == pytest.approx(black, abs=2e-4)
