"""Books and commands count every date from one day, and roll their models to it."""

import csv
import dataclasses
import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import kouext as kx
from kouext.cli import main

DATE, LATER, EXPIRY = "2026-12-28", "2027-03-11", "2027-12-28"  # These are 0, 0.2 and 1 year.
MODEL = kx.KouModel((kx.Curve([0.4, 1], [0.4, 0.15]), 0.3), 0.5, 0, date=DATE, names=("SPX", None))
PUT = f"--put 100 --on asset1 --maturity {EXPIRY} --spot 100 80"
ROW = {"payoff": "put", "on": "asset1", "strike": 100, "maturity": EXPIRY, "spot1": 100}


def black(variance):
    """An at-the-money put on 100, without interest."""
    return pytest.approx(100 * (2 * norm.cdf(np.sqrt(variance) / 2) - 1), abs=1e-3)


ON_DATE, ROLLED = black(0.4 * 0.4**2 + 0.6 * 0.15**2), black(0.2 * 0.4**2 + 0.6 * 0.15**2)
NOT_ROLLED = black(0.4 * 0.4**2 + 0.4 * 0.15**2)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command beside three equal models: of the first day, the later day, and no day."""
    monkeypatch.chdir(tmp_path)
    for name, date in {"first": DATE, "later": LATER, "undated": None}.items():
        kx.save_model(dataclasses.replace(MODEL, date=date), f"{name}.toml")
    return lambda line: (main(line.split()), *capsys.readouterr())


def book(*models):
    frame = pd.DataFrame([ROW | {"id": k, "model": name} for k, name in enumerate(models)])
    frame.to_csv("book.csv", index=False)
    return frame


def values(out):
    return [float(row["value"] or "nan") for row in csv.DictReader(io.StringIO(out))]


def test_a_saved_fit_keeps_its_curves_and_dividends_on_a_later_day(run):
    # The first dividend is paid before the later day. The second falls after the option's expiry.
    paid = [(0.1, 4), (1.1, 4)]
    market = MODEL.replace({"dividends[1]": paid})
    kx.save_model(market.replace({"sigma[0]": 0.2}), "start.toml")
    year = np.sqrt(0.4 * 0.4**2 + 0.6 * 0.15**2)
    Path("quotes.csv").write_text(
        f"expiry,strike,implied_vol\n2027-05-23,100,0.4\n{EXPIRY},100,{year}\n"
    )
    line = "calibrate --asset1 quotes.csv --spot 100 80 --model start.toml --out fit.toml"
    status, _, said = run(f"{line} --parametric")
    assert status == 0 and f"model's date, {DATE}, as today" in said
    fit = kx.load_model("fit.toml", today=DATE)
    assert fit.names == MODEL.names
    for on in "asset1", "asset2":  # With one chain, the second asset gets the first's volatility.
        put = f"--put 100 --on {on} --maturity {EXPIRY} --spot 100 100"
        _, out, _ = run(f"price --model fit.toml {put} --today {LATER} --json")
        assert json.loads(out)["value"] == ROLLED


def test_a_fit_has_the_day_of_its_quotes(run):
    Path("quotes.csv").write_text("maturity,strike,implied_vol\n1,80,0.25\n1,100,0.21\n")
    line = f"calibrate --asset1 quotes.csv --spot 100 --rate 0 --today {LATER} --out fit.toml"
    for start in "", "--model first.toml", "--model undated.toml":
        assert run(f"{line} {start}")[0] == 0
        assert Path("fit.toml").read_text().startswith(f"date = {LATER}\n")


def test_price_takes_the_models_date_and_shows_its_names(run):
    status, out, said = run(f"price --model first.toml {PUT}")
    table = dict(line.split() for line in out.splitlines())
    assert (status, float(table["value"]), table["asset1"]) == (0, ON_DATE, "SPX")
    assert "asset2" not in table and f"model's date, {DATE}, as today; pass --today" in said
    _, out, said = run(f"price --model first.toml {PUT} --today {LATER} --json")
    assert (json.loads(out)["value"], said) == (ROLLED, "") and "SPX" not in out
    status, _, said = run(f"price --model later.toml {PUT} --today {DATE}")
    assert status == 2 and "later.toml" in said and "rolled back" in said


def test_a_notes_dates_count_from_the_models_date(run):
    Path("note.toml").write_text(f"times = [{EXPIRY}]\nfixings = [100, 80]\n")
    line = "price --model later.toml --note note.toml --spot 100 80 --tol 0.001 --json"
    status, out, _ = run(line)
    assert (status, out) == (0, run(f"{line} --today {LATER}")[1])
    Path("book.csv").write_text("id,payoff,terms,spot1,spot2\n1,note,note.toml,100,80\n")
    _, table, _ = run("book book.csv --model later.toml --tol 0.001")
    assert values(table) == [pytest.approx(json.loads(out)["value"])]


def test_equal_models_of_different_dates_need_a_day_and_then_differ(run):
    frame = book("", "later.toml", "undated.toml", "first.toml")
    status, out, said = run("book book.csv --model first.toml")
    assert (status, out) == (2, "") and f"later.toml of {LATER}; pass --today" in said
    with pytest.raises(ValueError, match="different dates.*pass today="):
        kx.price_book(frame, MODEL)
    expected = [ROLLED, NOT_ROLLED, NOT_ROLLED, ROLLED]
    assert values(run(f"book book.csv --model first.toml --today {LATER}")[1]) == expected
    for default in MODEL, "first.toml":
        assert kx.price_book(frame, default, today=LATER)["value"].tolist() == expected


def test_the_one_date_of_the_models_in_use_serves_the_whole_book(run):
    Path("dates.toml").write_text(
        f"rho = 0\nrate = 0\nsigma = [{{times = [2027-05-23, {EXPIRY}], values = [0.4, 0.15]}}, 1]"
    )
    frame = book("dates.toml", "undated.toml", "first.toml", "missing.toml")
    status, out, said = run("book book.csv --model later.toml")  # No row takes this default.
    assert (status, values(out)[:3], said.count(DATE)) == (1, [ON_DATE] * 3, 1)
    assert "row 5, column model: missing.toml" in said
    with pytest.warns(UserWarning, match=f"{DATE}, as today; pass today=") as caught:
        assert kx.price_book(frame[:3])["value"].tolist() == [ON_DATE] * 3
    assert len(caught) == 1


def test_a_model_from_after_today_fails_only_its_own_rows(run):
    book("first.toml", "later.toml")
    status, out, said = run(f"book book.csv --today {DATE}")
    assert (status, values(out)[0]) == (1, ON_DATE)
    assert "row 3, column model: later.toml" in said and "rolled back" in said


def test_a_column_replaces_a_parameter_of_the_rolled_model():
    frame = pd.DataFrame([ROW | {"model.sigma[0][0]": 0.3}])
    assert kx.price_book(frame, MODEL, today="2027-08-04")["value"][0] == black(0.4 * 0.3**2)
