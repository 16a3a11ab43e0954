import json

import numpy as np
import pytest

import kouext as kx
from kouext import cli
from tests.cases import SET1

SPOT = 95, 103
CLOSE = kx.KouModel((0.3, 0.28), 0.999, 0.05)
PAYING = kx.KouModel((0.2, 0.3), 0.3, 0.05, dividends=([(0.5, 4)], []))
QUIET = SET1.replace({"sigma": (0.01, 0.01)})
CASES = {
    "plain": ("fourier", SET1, kx.Put(100), "european"),
    "calendar spread": ("fourier", CLOSE, kx.Call(-8, "spread"), "european"),
    "too many nodes": ("pide", QUIET, kx.Put(100), "european"),
    "function": ("pide", SET1, np.maximum, "european"),
    "Bermudan": ("pide", SET1, kx.Put(100), [0.5]),
    "barrier": ("pide", SET1, kx.KnockOut(kx.Put(100, "asset1"), below=70), "european"),
    "dividend": ("pide", PAYING, kx.Put(100), "european"),
}


@pytest.mark.parametrize(("method", "model", "payoff", "exercise"), CASES.values(), ids=CASES)
def test_the_quote_is_that_of_the_method_which_it_names(method, model, payoff, exercise):
    args, options = (model, payoff, 1, SPOT), {"exercise": exercise, "tol": 0.01}
    assert kx.price(*args, method="auto", **options) == kx.price(*args, method=method, **options)


def test_a_greek_that_fourier_withholds_sends_it_to_the_pide():
    model = SET1.replace({"jumps[0].asset1.eta_up": 1.5})
    assert kx.price(model, kx.Call(100, "asset1"), 1, (0, 50), method="auto").method == "pide"


def test_a_trade_stays_automatic_and_its_quote_names_the_method():
    trades = [
        kx.Trade(SET1, kx.Put(100), 1, SPOT, exercise=exercise, tol=0.01, method="auto")
        for exercise in ("european", [0.5])
    ]
    assert trades[0].method == "auto"
    assert [quote.method for quote in kx.price_many(trades)] == ["fourier", "pide"]


def test_a_chain_names_each_method_that_it_used():
    terms = PAYING, kx.Put(1, "asset1"), [0.25, 1], SPOT, [90, 100]
    auto, pide = (kx.price_chain(*terms, method=method, tol=1e-3) for method in ("auto", "pide"))
    assert auto.method == "fourier and pide"
    assert (np.abs(auto.value - pide.value) <= auto.error + pide.error).all()


@pytest.mark.parametrize(
    ("method", "model", "payoff"),
    [("fourier", CLOSE, kx.Call(-8, "spread")), ("pide", SET1, kx.Put(100))],
)
def test_sensitivities_take_fourier_only_if_all_its_bumps_are_quicker(method, model, payoff):
    args = model, payoff, 1, SPOT
    assert kx.sensitivities(*args, method="auto") == kx.sensitivities(*args, method=method)


def test_the_command_line_prints_the_method_that_was_used(tmp_path, capsys):
    kx.save_model(SET1, path := tmp_path / "model.toml")
    flags = ["--put", "100", "--maturity", "1", "--spot", "95", "103", "--method", "auto", "--json"]
    assert cli.main(["price", "--model", str(path), *flags]) == 0
    assert json.loads(capsys.readouterr().out)["method"] == "fourier"
