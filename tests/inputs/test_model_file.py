"""Format version 2 of the model file, and saving."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import kouext as kx
from kouext import Curve
from kouext.cli import main

VERSION2 = Path(__file__).parents[1] / "inputs" / "version2"
TODAY = "2026-12-28"
LAW = kx.DoubleExponential
MARKET = kx.KouModel(
    (0.12, Curve.from_volatilities([1, 2], [0.2, 0.25])),
    Curve([0.2, 1], [0.3, -0.1]),
    Curve.from_zero_rates([0.5, 2], [0.02, 0.03]),
    dividend_yield=(Curve.from_discount_factors([1], [0.98]), 0),
    jumps=kx.Jumps(Curve([0.5, 1], [0.5, 0.25]), LAW(0.4, 5, 6.5), LAW(0.6, 5.5, 7), coupling=0.7),
    dividends=((), [(0.4, 2.8), (1.4, 2.9)]),
)
LEVY = [
    kx.VarianceGamma((0.1, 0.15), (-0.1, -0.2), 0.5, 0.2),
    kx.NormalInverseGaussian((0.2, 0), (-0.15, 0), 0, 0.3),
    kx.CGMY(0.5, 6, 9, 0.7, loadings=(1, -0.5)),
]


@pytest.fixture
def load(tmp_path):
    def load(old, new, today=TODAY):
        text = (VERSION2 / "market.toml").read_text()
        assert old in text
        (tmp_path / "m.toml").write_text(text.replace(old, new))
        return kx.load_model(tmp_path / "m.toml", today=today)

    return load


def test_files_of_format_version_2_are_read(load):
    assert kx.load_model(str(VERSION2 / "market.toml"), today=TODAY) == MARKET
    assert kx.load_model(VERSION2 / "levy.toml") == kx.KouModel((0, 0.1), 0, 0.03, jumps=LEVY)
    assert load("2027-05-23", '"2027-05-23"') == load("05-23", "05-23T17:30:00") == MARKET


def test_what_is_past_is_dropped(load):
    assert load("2026-11-20", TODAY) == MARKET
    assert load("2027-03-11", TODAY).rho == Curve([1], [-0.1])
    assert load("2027-03-11, 2027-12-28", "2025-01-01, 2026-01-01").rho == -0.1


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("zero_rates", "zero_rate", "key in rate: .*did you mean 'zero_rates'"),
        ("zero_rates", "values = [0, 0], zero_rates", "rate must have times and just one of"),
        ("times = [0.5, 2], ", "", "times is missing in rate"),
        ("[0.5, 2]", "[0.5]", "rate: times and zero_rates must be lists of the same length"),
        ("[0.5, 2]", "[2026-06-01, 2]", "rate: zero_rates count from today"),
        ("[0.02, 0.03]", "[2, 3]", "rate: .*write 2% as 0.02"),
        ("[0.2, 0.25]", "[0.2, 0.1]", r"sigma\[1\]: the total variance must not fall"),
        ("2027-12-28], values", "2026-01-01], values", "2027-03-11 is followed by 2026-01-01"),
        ("2027-05-23", "20270523", r"dividends\[1\]\[1\] is 20270523, which looks like a date"),
        ("2027-05-23", '"05/06/2027"', "year-month-day"),
        ("2027-05-23", "-0.1", "must not be negative"),
        ("[1.4, 2.9]", "[1.4, true]", r"dividends\[1\]\[2\] must be a real number"),
        ("[1.4, 2.9]", "1.4, 2.9", r"dividends\[1\] must be a list of pairs"),
        ("coupling = 0.7", "kind = 'variance gamma'", "did you mean 'variance_gamma'"),
        ("coupling = 0.7", "nu = 0.2", r"kind is missing in jumps\[0\]"),
        ("0.7", "70", r"jumps\[0\].coupling .* write 70% as 0.7"),
    ],
)
def test_a_fault_is_named(load, old, new, message):
    with pytest.raises(ValueError, match=f"m.toml: .*{message}"):
        load(old, new)


def drawn(rng):
    def term(low, high):
        count = rng.integers(4)
        values = rng.uniform(low, high, count + 1)
        return Curve(np.cumsum(rng.uniform(0.1, 90, count)), values[1:]) if count else values[0]

    def law():
        return LAW(*rng.uniform((0, 2, 1), (1, 30, 30))) if rng.random() < 0.7 else None

    jumps = [kx.Jumps(term(0, 3), law(), law(), coupling=c) for c in (None, 0, rng.random())] + LEVY
    return kx.KouModel(
        (term(0, 1), term(0, 1e-7)),
        term(-1, 1),
        term(-0.1, 0.1),
        dividend_yield=(term(-0.1, 0.1), term(0, 0)),
        jumps=[jumps[k] for k in rng.integers(len(jumps), size=rng.integers(4))],
        dividends=[
            [(rng.choice([0, 0.1, 200]), rng.random()) for _ in range(n)]
            for n in rng.integers(3, size=2)
        ],
    )


def test_a_saved_model_loads_equal(tmp_path):
    rng, path = np.random.default_rng(12), tmp_path / "m.toml"
    for _ in range(100):
        kx.save_model(model := drawn(rng), path)
        assert kx.load_model(path) == model == kx.load_model(path, today=TODAY)


def test_json_has_null_for_a_sensitivity_that_does_not_exist(tmp_path, capsys):
    kx.save_model(kx.KouModel((0.2, 0.2), 0, 0.03, jumps=LEVY[1]), path := str(tmp_path / "m.toml"))
    flags = "--put 100 --maturity 1 --spot 100 100 --method fourier --sensitivities --json"
    assert main(["price", "--model", path, *flags.split()]) == 0
    risk = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)["sensitivities"]
    assert risk["jumps[0].sigma[1]"] is risk["jumps[0].theta[1]"] is None
    assert risk["jumps[0].sigma[0]"] > 0


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "m.toml").write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(ValueError, match="cannot write .*No space"):
        kx.save_model(MARKET, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_the_commands_need_today_for_dates(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(VERSION2, tmp_path / "desk"))
    Path("b.csv").write_text(
        "id,payoff,on,strike,maturity,spot1,spot2,model\n"
        "a,put,asset2,80,0.5,100,82,\nb,put,asset2,80,0.5,100,82,market.toml\n"
    )
    price = "price --model market.toml --put 80 --on asset2 --maturity .5 --spot 100 82 --json"
    book = "book b.csv --model market.toml --jobs 1"
    value = pytest.approx(kx.price(MARKET, kx.Put(80, "asset2"), 0.5, (100, 82)).value, abs=1e-3)
    for command in price, book, f"{price} --today 28/12/2026":
        assert main(command.split()) == 2
        assert "--today" in capsys.readouterr().err
    assert main(f"{price} --today {TODAY}".split()) == 0
    assert json.loads(capsys.readouterr().out)["value"] == value
    assert main(f"{book} --today {TODAY}".split()) == 0
    rows = capsys.readouterr().out.splitlines()[1:]
    assert [float(row.split(",")[1]) for row in rows] == [value, value]
