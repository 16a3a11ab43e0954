import runpy
from dataclasses import replace
from pathlib import Path

import pytest

import kouext as kx


def test_the_example_note_is_worth_par_with_its_fair_coupon(tmp_path, monkeypatch):
    pytest.importorskip("matplotlib")
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "note.py"))
    fair = replace(names["note"], coupon=names["fair_coupon"])
    quote = kx.price(names["model"], fair, spot=names["spot"], method="monte_carlo", seed=1)
    assert abs(quote.value - 100) < quote.error < abs(names["quote"].value - 100)
    assert (tmp_path / "note.png").stat().st_size
