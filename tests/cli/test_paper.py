import argparse
import csv
import re
import sys
from dataclasses import replace

import pytest

from kouext.cli import paper as command
from kouext.cli import report
from kouext.paper import SET3, convergence
from tests.cases import load

TABLES = {
    *("prices", "convergence", "mesh_dependence", "intensity_dependence", "greek_errors"),
    *("stability", "jump_timing", "scheme_timing", "levy_prices"),
}
FIGURES = {
    *("mesh", "payoff", "values", "convergence", "mesh_dependence", "intensity_dependence"),
    *("greeks", "greek_errors", "stability", "timing"),
}


@pytest.fixture(autouse=True)
def small(limit, monkeypatch, tmp_path):
    sizes = report.Sizes(
        price_m=100,
        levy_tol=0.05,
        surface_m=16,
        error_m=12,
        error_n=(20, 40),
        greek_m=12,
        greek_n=(4, 8),
        mesh_m=(10, 12),
        mesh_n=(4, 8),
        intensities=(0, 1),
        stability_points=7,
        jump_m=(10, 20),
        march_m=(10, 20),
        ilu_m=(10,),
    )
    monkeypatch.setattr(report, "QUICK", sizes)
    monkeypatch.setattr(report, "FULL", replace(sizes, jump_m=(30, 40)))
    limit(timing_seconds=0)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)


def run(*words):
    parser = argparse.ArgumentParser()
    command.add_arguments(parser)
    return command.run(parser.parse_args(words))


def read(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_one_command_writes_every_table_and_figure(tmp_path, capsys, monkeypatch):
    layout = pytest.importorskip("matplotlib.layout_engine").ConstrainedLayoutEngine
    monkeypatch.setattr(layout, "execute", lambda *_: None)  # Placing the panels takes most time.
    assert run() == 0
    folder = tmp_path / "paper-results"
    assert {path.stem for path in folder.glob("*.csv")} == TABLES
    assert {path.stem for path in folder.glob("*.png")} == FIGURES

    rows = read(folder / "prices.csv") + read(folder / "levy_prices.csv")
    for row, case in zip(rows, load("paper_prices") + load("levy_prices"), strict=True):
        assert [float(row["spot1"]), float(row["spot2"])] == case.spot
        assert float(row["printed"]) == case.printed
        assert float(row["value"]) == pytest.approx(case.exact, abs=0.05)
    [curve], last = (
        convergence(SET3, "sc2a", m=12, n=(20, 40)),
        read(folder / "convergence.csv")[-1],
    )
    assert [last[key] for key in ("problem", "scheme", "n", "steps")] == [
        "Set 3",
        "SC2A",
        "40",
        "80",
    ]
    assert float(last["error"]) == curve.errors[-1]

    printed = capsys.readouterr()
    orders = re.search(r"Fitted orders.*\n.*\nCNFE(.*)\n(?:.*\n){4}MCS2(.*)", printed.out)
    found = [float(word) for line in orders.groups() for word in line.split()]
    assert found == pytest.approx([1, 1, 1, 2, 2, 2], abs=0.1)
    assert "%|" in printed.err


def test_without_matplotlib_the_tables_are_still_written(no_matplotlib, tmp_path, capsys):
    assert run("--out", "a/b") == 0
    assert {path.name for path in (tmp_path / "a/b").iterdir()} == {f"{t}.csv" for t in TABLES}
    assert capsys.readouterr().err.count("kouext[plot]") == 1


def test_one_study_runs_alone_and_full_changes_its_sizes(no_matplotlib, tmp_path):
    run("timing", "--full", "--out", ".")
    assert {path.stem for path in tmp_path.iterdir()} == {"jump_timing", "scheme_timing"}
    assert [row["m"] for row in read(tmp_path / "jump_timing.csv")] == ["30", "40"]


def test_a_folder_that_cannot_be_made_fails_before_any_study(tmp_path, capsys):
    (tmp_path / "taken").touch()
    with pytest.raises(ValueError, match="cannot write taken"):
        run("--out", "taken")
    assert not capsys.readouterr().out
