import datetime
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import kouext as kx
from kouext.cli import main
from tests.calibration import LAWS, MARKET, SPOT
from tests.chains import drawing

EXAMPLES = Path(__file__).parents[2] / "examples"
TODAY = datetime.date(2026, 12, 28)
SMILE = "maturity,strike,implied_vol\n1,80,0.25\n1,100,0.21\n1,120,0.2\n"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(text, flags="--rate 0.05"):
        Path("quotes.csv").write_text(text)
        line = f"calibrate --asset1 quotes.csv --spot 100 --today {TODAY} --out out.toml {flags}"
        return main(line.split()), "".join(capsys.readouterr())

    return command


def exchange(model):
    """A chain as an exchange lists it, with both prices at each strike."""
    lines = ["expiry,strike,type,bid,ask"]
    for expiry in "2027-06-28", "2027-12-28":
        for strike in 15, 80, 90, 100, 110, 120:
            for name, kind in ("call", kx.Call), ("put", kx.Put):
                terms = kind(strike, "asset1"), kx.years(TODAY, expiry), SPOT
                value = kx.price(model, *terms, method="fourier").value
                lines.append(f"{expiry},{strike},{name},{0.99 * value:.9f},{1.01 * value:.9f}")
    return "\n".join(lines) + "\n"


def test_bids_and_asks_give_the_forwards_and_the_model_and_each_drop_has_its_reason(command):
    market = MARKET.replace({"dividend_yield[0]": kx.Curve([182 / 365, 1], [0.04, -0.01])})
    faulty = """\
2026-12-28,100,call,1,2
2027-06-28,150,call,0,0.05
2027-06-28,151,call,0.2,0.1
2027-06-28,152,call,101,102
2027-12-28,105,call,15,16
"""
    status, said = command(exchange(market) + faulty, "--rate 0.05 --parametric")
    assert status == 0 and "11 of 29 quotes are used" in said
    reasons = (
        "12 in the money",
        "2 far in the wings",
        "1 expired",
        "1 no bid",
        "1 no ask",
        "1 beyond",
    )
    for phrase in (
        *reasons,
        "left out of the fit: row 30 (",
        "as European",
        "same parameters",
        "rho = 0",
    ):
        assert phrase in said
    model = kx.load_model("out.toml", today=TODAY)
    assert model.dividend_yield[0].values == pytest.approx([0.04, -0.01], abs=1e-6)
    assert model.sigma[0].values == pytest.approx([0.12, 0.12], rel=1e-3)
    assert model.sigma[0] == model.sigma[1] and model.jumps[0].asset1 == model.jumps[0].asset2


def test_a_chain_in_ticks_with_wide_spreads_is_fitted_at_the_money(command):
    """As an index's: a steep skew, a week to two years, and wings whose bids are 0."""
    jumps = kx.Jumps(0.5, kx.DoubleExponential(0.05, 20, 5), None)
    market, tick = MARKET.replace({"jumps": (jumps,)}), 0.005
    maturities, strikes = [0.02, 0.25, 2], np.arange(40, 150, 2.5)
    lines, rng = ["maturity,strike,type,bid,ask"], np.random.default_rng(15)
    for name, kind in ("call", kx.Call), ("put", kx.Put):
        chain = kx.price_chain(market, kind(1, "asset1"), maturities, SPOT, strikes, method="auto")
        for (i, k), value in np.ndenumerate(chain.value):
            below, above = rng.uniform(0.8, 1.2, 2) * min(0.03 * abs(value), 0.15)
            bid, ask = np.floor((value - below) / tick), np.ceil((value + above) / tick)
            lines += [
                f"{maturities[i]},{strikes[k]},{name},{max(bid, 0) * tick:.3f},{ask * tick:.3f}"
            ]
    status, said = command("\n".join(lines))
    assert status == 0 and "no bid" in said and "wings" in said and "outlier" not in said
    model, put = kx.load_model("out.toml", today=TODAY), kx.Put(100, "asset1")
    for t in maturities:
        assert model.forward(t, SPOT)[0] == pytest.approx(market.forward(t, SPOT)[0], abs=0.02)
        found, true = (kx.implied_volatility(x, put, t, SPOT) for x in (model, market))
        assert found == pytest.approx(true, abs=0.002)


def test_two_downloads_need_only_a_rate_and_a_correlation(tmp_path, capsys):
    first, second = kx.sample_chains(tmp_path)
    line = f"--asset1 {first} --asset2 {second} --rate 0.03 --correlation 0.9 --out {tmp_path}/m"
    assert main(["calibrate", *line.split()]) == 0
    out = capsys.readouterr().out
    model = kx.load_model(tmp_path / "m", today=TODAY)
    assert (model.date, model.names) == (TODAY, ("BROAD", "TECH")) and all(model.leverage)
    assert "asset2 (TECH): European options on 2026-12-28, spot 15870.6" in out
    assert float(re.search(r"([\d.]+)% of the quotes with a bid and an ask", out)[1]) > 97
    spot, put = (4512.35, 15870.6), kx.Put(13200, "asset2")
    truth = kx.price(
        drawing.index(spot[1], 0.2, 0.007), kx.Put(13200, "asset1"), 354 / 365, spot[::-1]
    )
    assert kx.price(model, put, 354 / 365, spot).value == pytest.approx(truth.value, rel=0.01)


def test_an_american_chain_with_dividends_and_a_curve_of_rates_gives_back_its_sigma(command):
    rate = kx.Curve.from_zero_rates([0.5, 1], [0.03, 0.05])
    market = kx.KouModel((0.25, 0.25), 0, rate, dividends=([(44 / 365, 1.5), (0.7, 1.5)], ()))
    drawn = drawing.draw(market, 100, [172, 354], range(80, 130, 10), exercise="american")
    flags = "--rate 0.5:0.03 2027-12-28:0.05 --dividends1 2027-02-10 1.5 0.7 1.5 --jump-share 0"
    status, said = command(drawing.plain(drawn), flags)
    model = kx.load_model("out.toml", today=TODAY)
    assert status == 0 and "American options" in said and "jump share" not in said
    assert (model.rate, model.dividends, model.jumps) == (rate, market.dividends, ())
    for put in kx.Put(90, "asset1"), kx.Put(110, "asset1"):
        found, true = (kx.price(x, put, 0.9, SPOT, exercise="american") for x in (model, market))
        assert found.value == pytest.approx(true.value, abs=0.03)


def test_each_file_takes_its_own_spot_expiry_and_exercise(command):
    drawn = drawing.draw(MARKET, 1000, [81], range(850, 1200, 50))
    Path("nse.csv").write_text(drawing.nse(drawn))
    flags = "--asset2 nse.csv --spot - 1000 --expiry - 2027-03-19 --exercise american european"
    status, said = command(drawing.cboe(drawn), f"--rate 0.05 --correlation 0.5 {flags}")
    assert status == 0 and "asset1 (XYZ): American" in said and "asset2: European" in said


def test_a_files_day_goes_before_that_of_the_start(tmp_path, capsys):
    rate = kx.Curve([10 / 365, 1], [0.09, 0.05])
    kx.save_model(kx.KouModel((0.3, 0.3), 0, rate, date="2026-12-18"), tmp_path / "start")
    (tmp_path / "q").write_text(drawing.cboe(drawing.draw(MARKET, 100, [81], [90, 100, 110])))
    line = f"calibrate --asset1 {tmp_path}/q --model {tmp_path}/start --out {tmp_path}/m"
    assert main(line.split()) == 0 and "model's date" not in capsys.readouterr().err
    assert kx.load_model(tmp_path / "m", today=TODAY).rate.values == (0.05,)


def test_one_chain_gives_the_second_asset_the_same_smile_at_its_own_spot(command):
    command(SMILE, "--rate 0.05 --spot 100 40 --yield 0.02 0.02 --correlation 0.5")
    model = kx.load_model("out.toml", today=TODAY)
    for put in kx.Put(80, "asset1"), kx.Put(32, "asset2"):
        assert kx.implied_volatility(model, put, 1, (100, 40)) == pytest.approx(0.25, abs=0.002)


def test_a_given_yield_a_start_and_a_correlation_reach_the_model_file(command):
    kx.save_model(MARKET.replace({"jumps": (kx.CGMY(0.5, 4, 9, 0.6),)}), "start.toml")
    text = SMILE + "1,90,0\n"
    status, said = command(text, "--model start.toml --yield 0.02 --correlation 0.95")
    model = kx.load_model("out.toml", today=TODAY)
    assert status == 0 and "1 a volatility of 0" in said and "rho = 0" not in said
    assert "CGMY cannot be combined with local volatility" in said
    assert (model.rate, model.dividend_yield) == (0.05, (0.02, 0.02))
    assert model.total_correlation == pytest.approx(0.95)
    found = kx.implied_volatility(model, kx.Put(80, "asset2"), 1, (100, 100))
    assert found == pytest.approx(0.25, abs=1e-5)


def test_two_chains_keep_the_correlation_of_the_start(command):
    kx.save_model(kx.KouModel((0.3, 0.3), 0.55, 0.05), "start.toml")
    status, _ = command(SMILE, "--asset2 quotes.csv --spot 100 100 --model start.toml")
    assert (status, kx.load_model("out.toml", today=TODAY).rho) == (0, 0.55)


def test_the_command_and_the_example_agree_on_two_chains(tmp_path, capsys):
    pytest.importorskip("matplotlib")
    names = runpy.run_path(str(EXAMPLES / "calibrate.py"))
    flags = f"--spot 4500 82 --rate 0.03 --yield 0.02 --today {TODAY} --correlation 0.6".split()
    paths = {"asset1": EXAMPLES / "index.csv", "asset2": EXAMPLES / "stock.csv"}
    paths |= {"out": tmp_path / "model.toml", "plot": tmp_path / "fit.png"}
    flags += [f"--{flag}={path}" for flag, path in paths.items()]
    assert main(["calibrate", "--parametric", *flags]) == 0
    with pytest.warns(UserWarning, match="the model's date, 2026-12-28"):
        model = kx.load_model(paths["out"])
    quote = kx.price(model, names["note"], spot=names["SPOT"], tol=0.01)
    assert quote.value == pytest.approx(names["quote"].value, abs=0.05)
    assert paths["plot"].stat().st_size and "same parameters" not in capsys.readouterr().err


def test_an_option_that_is_quoted_differently_twice_is_pointed_out(command):
    _, said = command(SMILE + "1,80,0.25\n1,100,0.22\n")
    assert "rows 3 and 6 quote the same option" in said


def test_jumps_of_the_second_asset_alone_give_way_to_the_first_assets_parameters(command):
    kx.save_model(MARKET.replace({"jumps": (kx.Jumps(1, None, LAWS[1]),)}), "start.toml")
    assert (
        command(SMILE, "--model start.toml")[0] == 0
        and kx.load_model("out.toml", today=TODAY).jumps == ()
    )


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("expiry,strike,implied_vol\n01/02/2027,100,0.2\n", "", "--dates"),
        ("expiry,strike,implied_vol\n2020-01-02,100,0.2\n", "", "nothing to fit: 0 of 1"),
        ("expiry,strike,type,price\n0.1,500,C,9\n0.1,500,P,9\n", "", "check --spot"),
        ("expiry,strike,type,price\n1,90,P,400\n1,70,P,500\n", "", "2 beyond the bounds"),
        (SMILE, "--spot 4500", "strikes are 80 to 120, but the spot is 4500"),
        (SMILE, "--asset2 quotes.csv", "one price for each file"),
        (SMILE, "--asset2 quotes.csv --spot 100 100", "as in --correlation 0.6, or a --model"),
        (SMILE, "--out quotes.csv", "overwrite an input"),
        (SMILE, "--correlation 60", "write 60% as 0.6"),
        (SMILE, "--rate 0.01 0.02", "times and zero rates"),
        (SMILE, "--rate 2:0.01 1:0.02", "--rate: times"),
        (SMILE, "--dividends1 2027-02-10", "ex-dates and cash in turn"),
        (SMILE, "--dividends1 10.2.2027 0.7", "--dividends1 must be a day"),
        (SMILE, "--exercise bermudan", "--exercise"),
        (SMILE, "--jump-share 50", "write 50% as 0.5"),
        (SMILE, "--spot -", "does not state the price of the underlying; pass --spot"),
        (SMILE, "--rate 3", "write 3% as 0.03"),
    ],
)
def test_what_is_ambiguous_or_wrong_gets_its_cause_and_no_model(command, text, flags, message):
    status, said = command(text, f"--rate 0.05 {flags}")
    assert status == 2 and message in said and not Path("out.toml").exists()
