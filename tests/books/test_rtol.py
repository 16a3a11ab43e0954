"""`rtol` is a tolerance as a share of each contract's size, wherever `tol` is taken."""

import csv
import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import kouext as kx

MODEL = kx.KouModel((0.2, 0.3), 0.4, 0)
LOCAL = MODEL.replace({"leverage[0]": kx.Leverage([1], [[80, 120]], [[1.0, 1.0]])})
PUT, SPOT = kx.Put(100, "asset1"), (100, 70)
ROW = {"payoff": "put", "on": "asset1", "maturity": 1}


def black(strike, spot=100):
    d = np.log(spot / np.asarray(strike)) / 0.2 + 0.1
    return strike * norm.cdf(0.2 - d) - spot * norm.cdf(-d)


@pytest.mark.parametrize("method", ["pide", "fourier", "monte_carlo"])
def test_it_is_tol_over_the_size(method):
    terms = {"spot": SPOT, "method": method, "seed": 1}
    relative = kx.price(MODEL, PUT, 1, rtol=2**-11, **terms)
    absolute = kx.price(MODEL, PUT, 1, tol=100 * 2**-11, **terms)
    assert (relative.value, relative.error) == (absolute.value, absolute.error)


def test_sensitivities_take_it():
    found = kx.sensitivities(MODEL, PUT, 1, SPOT, rtol=2**-8)
    assert found == kx.sensitivities(MODEL, PUT, 1, SPOT, tol=100 * 2**-8)
    assert found != kx.sensitivities(MODEL, PUT, 1, SPOT)


@pytest.mark.parametrize("model", [MODEL, LOCAL], ids=["by scaling", "by the forward equation"])
def test_each_strike_meets_its_own_share(model):
    strikes = np.array([70.0, 100, 160])
    chain = kx.price_chain(model, PUT, 1, SPOT, strikes, rtol=1e-8)
    trades = [kx.Trade(model, kx.Put(k, "asset1"), 1, SPOT, rtol=1e-8) for k in strikes]
    many = np.array([(quote.value, quote.error) for quote in kx.price_many(trades)]).T
    for values, errors in (chain.value, chain.error), many:
        assert (errors <= 1e-8 * np.maximum(strikes, 100)).all()
        assert values == pytest.approx(black(strikes), abs=2e-6)


def test_a_cell_overrides_the_argument():
    sizes = np.array([1, 1e4, 100])
    book = pd.DataFrame(ROW | {"strike": sizes, "spot1": sizes, "rtol": ["", "", "0.1%"]})
    result = kx.price_book(book, MODEL, rtol=1e-9)
    assert ((result["error"] / sizes <= 1e-9) == [True, True, False]).all()
    assert (abs(result["value"] - black(sizes, sizes)) <= [1e-9, 1e-5, 0.1]).all()


@pytest.mark.parametrize(
    ("cell", "options", "cause"),
    [
        (1e-4, {"tol": 0.1}, "cannot be combined with tol="),
        (0, {}, "rtol must be"),
        ("x", {}, "'x'"),
    ],
)
def test_a_bad_cell_fails_only_its_row(cell, options, cause):
    book = pd.DataFrame(ROW | {"strike": 100, "spot1": 100, "rtol": [None, cell]})
    with pytest.warns(UserWarning, match=f"1 of 2 rows.*row 3, column rtol: .*{cause}"):
        result = kx.price_book(book, MODEL, **options)
    assert result["value"].notna().tolist() == [True, False]


@pytest.mark.parametrize(
    "call",
    [
        lambda **both: kx.price(MODEL, PUT, 1, SPOT, **both),
        lambda **both: kx.sensitivities(MODEL, PUT, 1, SPOT, **both),
        lambda **both: kx.price_chain(LOCAL, PUT, 1, SPOT, [90, 100], **both),
        lambda **both: kx.Trade(MODEL, PUT, 1, SPOT, **both),
        lambda **both: kx.price_book(pd.DataFrame([ROW | {"spot1": 1}]), MODEL, **both),
    ],
)
def test_both_together_and_bad_values_are_refused(call):
    with pytest.raises(ValueError, match="either tol.* or rtol"):
        call(tol=1e-3, rtol=1e-3)
    with pytest.raises(ValueError, match="rtol must be"):
        call(rtol=-1)


def test_the_commands_take_it(command):
    price = "price --model model.toml --put 100 --maturity 1 --spot 100 100 --json"
    loose, tight = (json.loads(command(f"{price} --rtol {x}")[1])["error"] for x in (1e-3, 1e-8))
    assert tight <= 1e-6 < loose <= 0.1
    book = "book book.csv --model model.toml"
    loose, tight = (
        float(next(csv.DictReader(io.StringIO(command(f"{book} --rtol {x}")[1])))["error"])
        for x in (1e-2, 1e-5)
    )
    assert tight < loose
    for line in price, book:
        status, _, errors = command(f"{line} --tol 1 --rtol 1e-3")
        assert status == 2
        assert "--rtol: not allowed with argument --tol" in errors
