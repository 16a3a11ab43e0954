import datetime
import runpy
from pathlib import Path

import numpy as np
import pytest

import kouext as kx
from kouext.cli import main
from tests.calibration import LAWS, MARKET, SPOT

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
2027-12-28,105,call,60,61
"""
    status, said = command(exchange(market) + faulty)
    assert status == 0 and "11 of 29 quotes are used" in said
    reasons = (
        "12 in the money",
        "2 far in the wings",
        "1 expired",
        "1 no bid",
        "1 no ask",
        "1 beyond",
    )
    for phrase in *reasons, "rows 30 (", "put-call parity", "same parameters", "rho = 0":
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


def test_a_given_yield_a_start_and_a_correlation_reach_the_model_file(command):
    kx.save_model(MARKET.replace({"jumps": (kx.CGMY(0.5, 4, 9, 0.6),)}), "start.toml")
    text = SMILE + "1,90,0\n"
    status, said = command(text, "--model start.toml --yield 0.02 --correlation 0.95")
    model = kx.load_model("out.toml", today=TODAY)
    assert status == 0 and "1 a volatility of 0" in said and "rho = 0" not in said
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
    assert main(["calibrate", *flags, *(f"--{flag}={path}" for flag, path in paths.items())]) == 0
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
