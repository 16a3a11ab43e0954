"""A book with sensitivities takes its values and Greeks from the same solves."""

import json

import numpy as np
import pandas as pd
import pytest

import kouext as kx
from kouext.pide.level import Level

JUMPS = kx.Jumps(0.4, kx.DoubleExponential(0.3, 9, 6), kx.DoubleExponential(0.4, 8, 7))
MODEL = kx.KouModel((0.2, 0.3), 0.4, 0.03, jumps=JUMPS)
LOCAL = MODEL.replace({"leverage[0]": kx.Leverage([1], [[70, 100, 130]], [[1.3, 1, 0.9]])})
OPTION = {"payoff": "put", "on": "min", "strike": 95, "maturity": 0.5, "spot1": 100, "spot2": 110}
NOTE = "times = [0.25, 0.5]\nfixings = [105, 112]\nnotional = 100\ncoupon = 0.02\nknock_in = 0.8\n"
ROWS = [
    OPTION,
    OPTION | {"strike": 105, "quantity": -3},
    OPTION | {"on": "asset1"},
    OPTION | {"on": "asset1", "maturity": 0.25},
    OPTION | {"on": "asset1", "exercise": "american"},
    OPTION | {"on": "asset2", "barrier_type": "down-and-in", "barrier": 85},
    OPTION | {"maturity": 0, "strike": 104},
    {"payoff": "note", "terms": "note.toml", "spot1": 100, "spot2": 110},
]
GREEKS = ["delta1", "delta2", "gamma11", "gamma22", "gamma12", "theta"]


@pytest.mark.parametrize(("model", "method"), [(MODEL, "pide"), (MODEL, "auto"), (LOCAL, "pide")])
def test_the_values_and_greeks_are_those_without(model, method, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "note.toml").write_text(NOTE)
    book = pd.DataFrame(ROWS).assign(quantity=lambda rows: rows["quantity"].fillna(1))
    plain = kx.price_book(book, model, method=method)
    risk = kx.price_book(book, model, method=method, sensitivities=True)
    assert (abs(risk["value"] - plain["value"]) <= np.maximum(risk["error"], plain["error"])).all()
    assert np.allclose(risk[GREEKS], plain[GREEKS], rtol=2e-3, atol=1e-6)
    assert not risk["message"].any()
    assert not [title for title in risk if title.startswith("leverage")]
    own = kx.sensitivities(model, kx.Put(105, "min"), 0.5, (100, 110), parameters=["rho"])
    assert risk["rho"][1] == pytest.approx(-3 * own["rho"], rel=1e-3)


def test_a_row_is_solved_once(calls_of):
    with calls_of(Level.solve) as alone:
        kx.sensitivities(MODEL, kx.Put(95, "min"), 0.5, (100, 110))
    with calls_of(Level.solve) as in_book:
        kx.price_book(pd.DataFrame([OPTION]), MODEL, sensitivities=True)
    assert len(alone) == len(in_book) > 0


def test_the_price_command_solves_once(command, calls_of):
    line = "price --model model.toml --put 100 --maturity 1 --spot 100 100 --json"
    with calls_of(Level.solve) as without:
        plain = json.loads(command(line)[1])
    with calls_of(Level.solve) as solves:
        risk = json.loads(command(f"{line} --sensitivities")[1])
    assert len(solves) == len(without) > 0
    assert risk["value"] == pytest.approx(plain["value"], abs=plain["error"])
    assert risk["delta"] == pytest.approx(plain["delta"], rel=1e-4)
