import dataclasses
import datetime
import gzip
import io
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import kouext as kx
from tests.chains import DRAWN, FLAT, SPOT, TODAY, drawing, forwards, read, reasons

PLAIN, CBOE = drawing.plain(DRAWN), drawing.cboe(DRAWN)
SMILE = "maturity,strike,implied_vol\n1,1200,0.25\n1,1400,0.21\n1,1600,0.2\n"


def test_a_plain_table_gives_the_forwards_and_the_volatility_of_its_model():
    chain, said = read(PLAIN)
    assert chain.maturities.tolist() == [32 / 365, 172 / 365, 536 / 365]
    assert chain.forwards == pytest.approx(forwards(FLAT, chain), abs=0.1)
    frame = chain.to_frame()
    assert frame["volatility"].to_numpy() == pytest.approx(0.28, abs=0.002)
    assert ((frame["strike"] > frame["forward"]) == (frame["type"] == "call")).all()
    assert chain.exercise == "european" and "reading the options as European" in said
    assert len(chain.observed) + len(chain.dropped) == 2 * len(DRAWN.strikes)
    for row, quote in zip(chain.rows, chain.observed, strict=True):
        expiry, strike, kind, bid, ask = PLAIN.splitlines()[row - 1].split(",")
        payoff = {"call": kx.Call, "put": kx.Put}[kind](float(strike), "asset1")
        assert quote == kx.Observed(payoff, kx.years(TODAY, expiry), bid=float(bid), ask=float(ask))


@pytest.mark.parametrize(
    ("layout", "stated"),
    [
        ("cboe", {"spot": None, "today": None}),
        ("yfinance", {}),
        ("alpha_vantage", {"today": None}),
        ("optionmetrics", {"today": None}),
    ],
)
def test_a_vendors_layout_gives_the_same_as_the_plain_table(layout, stated):
    chain, said = read(getattr(drawing, layout)(DRAWN), **stated)
    assert chain.observed == read(PLAIN)[0].observed and "ignoring" not in said
    assert (chain.name, chain.today, chain.spot) == ("XYZ", TODAY, SPOT)


def test_nses_layout_needs_its_expiry():
    chain, _ = read(drawing.nse(DRAWN), expiry="2027-01-29", name="NIFTY")
    assert chain.observed == tuple(x for x in read(PLAIN)[0].observed if x.maturity < 0.1)
    with pytest.raises(ValueError, match="no column expiry.*expiry="):
        read(drawing.nse(DRAWN))


def test_an_exchanges_volatility_does_not_stand_in_for_a_missing_bid():
    text = drawing.nse(DRAWN) + ',-,-,-,45.1,9.5,-,-,-,-,-,"1,475.00",-,-,-,-,-,-,-,-,-,-,\n'
    assert reasons(read(text, expiry=0.1)[0], 21) == ["no bid", "no bid"]


def test_a_packed_file_a_workbook_and_a_frame_give_the_same():
    Path("c.csv.gz").write_bytes(gzip.compress(CBOE.encode()))
    wide = pd.read_csv(io.StringIO(CBOE), skiprows=3)  # It has the columns Bid and Bid.1.
    long = pd.read_csv(io.StringIO(PLAIN), parse_dates=["expiry"])
    long.to_excel("c.xlsx", index=False)
    indexed = long.set_index(["expiry", "strike"])
    for source in Path("c.csv.gz"), Path("c.xlsx"), wide, indexed:
        assert read(source)[0].observed == read(PLAIN)[0].observed


@pytest.mark.parametrize(
    "heading",
    [
        'XYZ 500,Last: 1420.0000,Change:  2.3\n"Date: December 28 2026, 8:09 PM EST",Bid: 1',
        'XYZ,"Last: 1,420.00",Change: 0\nDate: 28 December 2026 at 16:15 GMT-5,Bid: 1',
        "^XYZ (XYZ TRUST, SERIES 1),1420.00,+0.89,\nDec 28 2026 @ 09:45 ET,Bid,1419,Ask,1421,",
    ],
)
def test_cboes_headings_over_the_years(heading):
    chain, _ = read("\n".join([heading, *CBOE.splitlines()[3:]]), spot=None, today=None)
    assert (chain.today, chain.spot) == (TODAY, SPOT)


@pytest.mark.parametrize(
    ("stamp", "month"),
    [
        ("14 декабря 2026 г. в 13:49 GMT-5", 12),
        ("14 de enero de 2026, 16:15 GMT-5", 1),
        ("14 de outubro de 2026 às 16:15 GMT-4", 10),
        ("14. Mai 2026 um 16:15 GMT-4", 5),
        ("14 juillet 2026 à 16:15 UTC-4", 7),
        ("14 août 2026 à 16:15 UTC-4", 8),
        ("2026年9月14日 GMT-4 16:15", 9),
        ("4/14/2026 4:15 PM", 4),
    ],
)
def test_cboe_writes_the_day_in_the_browsers_language(stamp, month):
    chain, _ = read(CBOE.replace("December 28, 2026 at 4:15 PM EST", stamp), today=None)
    assert chain.today == datetime.date(2026, month, 14)


def test_a_day_that_cannot_be_read_is_asked_for_unless_it_is_only_a_title():
    text = CBOE.replace("December 28, 2026", "28 Rhagfyr 2026")
    with pytest.raises(ValueError, match="Rhagfyr.*cannot be read; pass today="):
        read(text, today=None)
    assert read(text)[0].today == TODAY
    assert read("Date: end of 2026\n" + SMILE, today=None)[0].today is None


def test_an_expiry_of_today_is_dropped_and_an_earlier_one_casts_doubt_on_the_day():
    for days in 0, 4:
        last = TODAY - datetime.timedelta(days)
        expired = DRAWN._replace(strikes=[at._replace(expiry=last) for at in DRAWN.strikes[:3]])
        chain, said = read(CBOE + drawing.cboe(expired).split("\n", 4)[4], today=None)
        assert chain.observed == read(PLAIN)[0].observed and reasons(chain, 59) == ["expired"] * 2
        assert (f"expired on {last}" in said) == bool(days)


def test_symbols_settle_a_column_of_expiries_that_is_unclear_or_counts_days():
    drawn = drawing.draw(FLAT, SPOT, [67], [1300, 1400, 1500])
    resaved = drawing.cboe(drawn).replace("Fri Mar 05 2027", "03/05/2027")
    frame = pd.read_csv(io.StringIO(drawing.yfinance(drawn)))
    for source in resaved, frame.assign(maturity=67, expiration="2027-03-05", IV=0.3):
        chain, said = read(source)
        assert chain.maturities.tolist() == [67 / 365] and "from the symbols" in said
    assert read(frame.assign(maturity=0.183))[0].maturities.tolist() == [0.183]


def test_a_vendors_volatility_does_not_stand_in_for_a_missing_bid():
    chain, _ = read(drawing.yfinance(DRAWN) + "XYZ270129C01475000,,1475,9.5,,,,0.45\n")
    assert chain.observed == read(PLAIN)[0].observed and reasons(chain, 110) == ["no bid"]


def test_nses_row_of_totals_is_passed_over():
    text = drawing.nse(DRAWN)
    chain, said = read(text + ',"1,000",,5' + "," * 16 + '5,,"1,000",\n', expiry=0.1)
    assert chain.observed == read(text, expiry=0.1)[0].observed and "rows 21" in said


def test_roots_belong_to_one_asset_only_if_they_are_its_series():
    def chain(*roots):
        texts = [drawing.yfinance(DRAWN._replace(root=root)).split("\n", 1) for root in roots]
        return read(texts[0][0] + "\n" + "".join(rows for _, rows in texts))[0]

    alone = len(read(PLAIN)[0].observed)
    assert len(chain("XYZW", "XYZPM").observed) == 2 * alone
    merged = chain("XYZ", "AB1")
    assert (merged.name, len(merged.observed)) == ("XYZ", alone)
    with pytest.raises(ValueError, match="options on XYZ, XYZL"):
        chain("XYZ", "XYZL")


def test_optionmetrics_tells_two_roots_apart_by_their_settlement():
    def frame(sigma, strikes, at_open):
        drawn = drawing.draw(FLAT.replace({"sigma[0]": sigma}), SPOT, [32], strikes)
        return pd.read_csv(io.StringIO(drawing.optionmetrics(drawn))).assign(am_settlement=at_open)

    chain, said = read(pd.concat([frame(0.28, range(1200, 1700, 25), 0), frame(0.27, [1400], 1)]))
    assert reasons(chain, 43) == ["at odds with the other root"] and "same option" not in said


def test_a_download_on_a_weekend_holds_fridays_quotes_unless_the_day_is_given():
    text = CBOE.replace("December 28, 2026", "December 27, 2026")
    chain, said = read(text, today=None)
    assert chain.today == datetime.date(2026, 12, 25) and "Friday, 2026-12-25" in said
    assert read(text)[0].today == TODAY


def test_cboes_old_symbols_state_the_strike_and_the_expiry():
    lines = ["Calls,Last Sale,Net,Bid,Ask,Vol,Open Int,Puts,Last Sale,Net,Bid,Ask,Vol,Open Int,"]
    for at in DRAWN.strikes:
        for exchange in "", "-E":
            call, put = (
                f"{at.expiry:%y %b} {at.strike}.00 (XYZ{at.expiry:%y%d}"
                f"{chr(first + at.expiry.month)}{at.strike}{exchange}),0,0,{bid},{ask},0,0,"
                for first, (bid, ask) in ((64, at.call), (76, at.put))
            )
            lines.append(call + put)
    chain, _ = read("\n".join(lines))
    assert chain.observed == read(PLAIN)[0].observed and chain.name == "XYZ"


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("expiry,Call Bid,Call Ask,strike,Put Bid,Put Ask", "call", "put"),
        ("expiry,bid_put,ask_put,strike,bid_call,ask_call", "put", "call"),
        ("expiry,bid,ask,strike,bid,ask", "call", "put"),
        ("expiry,bid,ask,strike,bid,ask", "put", "call"),
    ],
)
def test_calls_and_puts_side_by_side(header, first, second):
    rows = (
        (at.expiry, *getattr(at, first), at.strike, *getattr(at, second)) for at in DRAWN.strikes
    )
    chain, _ = read("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    assert chain.observed == read(PLAIN)[0].observed


def test_symbols_alone_and_indian_types_and_plain_strikes_under_optionmetrics_titles():
    lines = [f"{DRAWN.symbol(at, x[0].upper())},{bid},{ask}" for at, x, bid, ask in DRAWN.options()]
    padded = "\n".join(["symbol,bid,ask", *lines]).replace("XYZ", "XYZ   ")
    indian = PLAIN.replace("call", "CE").replace("put", "PE")
    extract = PLAIN.replace("expiry,strike,type,bid,ask", "exdate,strike_price,cp_flag,bid,ask")
    for text in padded, indian, extract:
        assert read(text)[0].observed == read(PLAIN)[0].observed


def test_a_last_price_serves_only_where_there_is_no_better_column():
    chain, _ = read("expiry,strike,type,open,close\n1,1500,call,90,130\n")
    assert chain.observed == (kx.Observed(kx.Call(1500, "asset1"), 1, price=130),)
    chain, _ = read("expiry,strike,type,close,iv\n1,1500,call,130,0.3\n")
    assert chain.observed == (kx.Observed(kx.Call(1500, "asset1"), 1, volatility=0.3),)


def test_a_second_root_is_kept_unless_it_disagrees_and_an_adjusted_one_is_not():
    def rows(root, sigma):
        model = FLAT.replace({"sigma[0]": sigma})
        drawn = drawing.draw(model, SPOT, [32], [1300, 1400, 1500], root=root)
        return "".join(drawing.cboe(drawn).splitlines(keepends=True)[4:])

    alone = len(read(CBOE)[0].observed)
    chain, said = read(CBOE + rows("XYZW", 0.28) + rows("XYZ1", 0.6))
    assert (chain.name, len(chain.observed)) == ("XYZ", alone + 3) and "same option" not in said
    assert reasons(chain, 62, 63, 64) == ["adjusted contract"] * 6
    chain, _ = read(CBOE + rows("XYZW", 0.29))
    assert len(chain.observed) == alone and {59, 60, 61} <= set(chain.rows)
    assert [x.strike for x in chain.dropped if "other root" in x.reason] == [1300, 1400, 1500]


def test_one_day_and_one_asset_are_chosen_from_a_file_of_several():
    def rows(**changes):
        return drawing.alpha_vantage(DRAWN._replace(**changes)).split("\n", 1)[1]

    text = drawing.alpha_vantage(DRAWN)
    days, assets = text + rows(today=datetime.date(2026, 12, 29)), text + rows(root="ABC")
    for chain, _ in read(days), read(assets, name="XYZ"):
        assert chain.observed == read(PLAIN)[0].observed
    with pytest.raises(ValueError, match="days from 2026-12-28 to 2026-12-29; choose.*today="):
        read(days, today=None)
    with pytest.raises(ValueError, match="options on ABC, XYZ"):
        read(assets)


def test_a_column_of_symbols_in_another_form_names_the_asset_only_if_it_repeats():
    text = "symbol,expiry,strike,iv\n{},1,1400,0.2\n{},1,1500,0.2\n"
    assert read(text.format("SX5E", "SX5E"))[0].name == "SX5E"
    assert read(text.format("C1400", "C1500"))[0].name is None


def test_dates_of_last_trades_do_not_split_a_chain():
    text = "expiry,strike,iv,date\n1,1400,0.2,2026-12-28\n1,1500,0.2,2026-12-21\n"
    for today in TODAY, None:
        chain, _ = read(text, today=today)
        assert (len(chain.observed), chain.today) == (2, today)


@pytest.mark.parametrize(
    "text",
    [
        "expiry,strike,implied_vol\n2027-12-28,1100,0.215\n2027-12-28,1200,0.2\n",
        "maturity,strike,implied_vol\n1,1100,21.5%\n1,1200,20 %\n",
        "Expiration,Strike,IV (%)\n12/28/2027,1100,21.5\n12/28/2027,1200,20\nTotal,2300,41.5\n",
        "Symbol,XYZ,Price,1420\nMaturity Date,Strike,mark_iv\n1,1100,21.5\n1,1200,20\n",
        "Closing quotes\n\nExpiry;Strike;Implied Vol\n28.12.2027;1.100,00;21,5\n"
        "28.12.2027;1.200,00;20,0\nSource: the desk\n",
    ],
)
def test_a_file_as_people_save_it_gives_the_same_quotes(text):
    found = [(x.maturity, x.payoff.strike, x.volatility) for x in read(text)[0].observed]
    assert np.array(found) == pytest.approx(np.array([(1, 1100, 0.215), (1, 1200, 0.2)]))


def test_the_unit_of_volatilities_is_that_of_most_of_them():
    def volatilities(text):
        return [x.volatility for x in read(text)[0].observed]

    assert volatilities("expiry,strike,IV (%)\n1,1400,4.5\n1,1450,4\n") == [0.045, 0.04]
    assert volatilities(SMILE + "1,700,2.6\n") == [2.6, 0.25, 0.21, 0.2]
    chain, said = read(SMILE + "1,1300,45\n")
    assert reasons(chain, 5) == ["absurd"] and "row 5 as absurd" in said


def test_a_chain_is_an_immutable_value():
    chain, _ = read(CBOE)
    again = pickle.loads(pickle.dumps(chain))
    assert again == chain and hash(again) == hash(chain) and again.observed == chain.observed
    assert chain != read(CBOE, rate=0.03)[0] and len(repr(chain)) < 150
    chain.forwards[:], chain.maturities[:] = 0, 0
    assert chain.forwards.all() and chain.maturities.all()
    with pytest.raises(dataclasses.FrozenInstanceError):
        chain.spot = 1


@pytest.mark.parametrize(
    ("text", "terms", "message"),
    [
        ("Termin,Basis,Geld,Brief\n1,2,3,4\n", {}, "expiry and strike, or a symbol"),
        ("Termin,Basis,Geld,Brief\n1,2,3,4\n", {}, "are 'Termin', 'Basis', 'Geld', 'Brief'"),
        ("", {}, "no header"),
        ("expiry,strike,iv\n", {}, "nothing to fit"),
        ("expiry,strike,price\n1,100,5\n", {}, "type with price"),
        ("expiry,strike,type,price\n1,100,,5\n", {}, "row 2, column type"),
        ("expiry,strike,type,price\n1,0,call,5\n", {}, "row 2, column strike"),
        ("expiry,strike,type,price\n1,90,call,five\n", {}, "row 2, column price"),
        ("symbol,bid,ask\nXYZ27C125,1,2\n", {}, "row 2, column symbol: 'XYZ27C125' is no symbol"),
        ("symbol,bid,ask\nXYZ271340C00125000,1,2\n", {}, "not a day of the calendar"),
        (SMILE + "1,90,23\n1,95,22\n", {}, "row 5, column implied_vol: 23 may be 23% or 2300%"),
        ("maturity,strike,implied_vol\n1,90,2.5\n1,95,3\n", {}, "per cent sign"),
        ("expiry,strike,iv\n27-01-29,100,0.2\n", {}, "dates='year-first'"),
        ("Maturity,strike,iv\n3M,100,0.2\n", {}, "row 2, column Maturity: '3M' is a tenor"),
        ("expiry,maturity,strike,iv\n1,1,100,0.2\n", {}, "'expiry' and 'maturity' both"),
        ("expiry,strike,iv,style\n1,1400,0.2,A\n1,1500,0.2,E\n", {}, "both American and European"),
        ("expiry,strike,type,bid,ask\n1,1400,put,0,0\n", {}, "while the market is closed"),
        (PLAIN, {"spot": None}, "does not state the price of the underlying; pass spot="),
        (PLAIN, {"today": None}, "pass today"),
        (PLAIN, {"expiry": "2027-01-29"}, "states its expiries itself"),
        (PLAIN, {"exercise": "bermudan"}, "exercise"),
        (PLAIN, {"rate": 4}, "write 4% as 0.04"),
        (PLAIN, {"spot": 142}, "a yield beyond 100% a year from the spot 142"),
        (PLAIN, {"dividends": [0.5, 2]}, "list of pairs (ex-date, cash)"),
        (PLAIN, {"dividends": [(0.01, 1500)]}, "dividends are worth more than the spot"),
        (SMILE, {"spot": 45}, "strikes are 1200 to 1600, but the spot is 45"),
    ],
    ids=lambda x: x[:30] if isinstance(x, str) else "",
)
def test_what_is_ambiguous_or_wrong_gets_its_cause(text, terms, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(text, **terms)


def test_a_file_that_is_cut_short_is_refused():
    Path("c.csv.gz").write_bytes(gzip.compress(CBOE.encode())[:-30])
    with pytest.raises(ValueError, match="c.csv.gz: cannot unpack"):
        read(Path("c.csv.gz"))
