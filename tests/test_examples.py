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


def test_mertons_jumps_as_a_users_operator_give_the_published_american_put(tmp_path, monkeypatch):
    pytest.importorskip("matplotlib")
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "merton.py"))
    quote = names["solution"].at([(90, 90), (100, 100), (110, 110)])
    assert quote.value == pytest.approx([16.391, 9.620, 5.132], abs=0.01)
    assert (tmp_path / "merton.png").stat().st_size


def test_the_demo_shows_the_example_of_the_readme_and_leaves_no_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    demo = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "demo.py"))
    demo["run_readme"]()
    assert f"```pycon\n{capsys.readouterr().out}\n```" in demo["README"].read_text("utf-8")
    assert list(tmp_path.iterdir()) == []
