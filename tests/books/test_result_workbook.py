"""The workbook is formatted for a trader, and its first sheet stays what programs read."""

import dataclasses
import io

import openpyxl
import pandas as pd
import pytest

import kouext as kx

MODEL = kx.KouModel((0.2, 0.3), 0.4, 0.03, names=("SPX", "NDX"))
ROW = {"id": "a", "payoff": "put", "on": "min", "strike": 1, "maturity": 1, "quantity": 1e6}
ROW |= {"spot1": 4500, "spot2": 15000, "fixing1": 4400, "fixing2": 14000}


@pytest.fixture
def run(command):
    """Prices rows under models with these names: the workbook, its totals, and the CSV result."""

    def run(rows, *names, flags=""):
        for k, own in enumerate(names):
            kx.save_model(dataclasses.replace(MODEL, names=own), f"{k}.toml")
        pd.DataFrame(rows).to_csv("b.csv", index=False)
        line = f"book b.csv --model 0.toml --method fourier --jobs 1 {flags}"
        command(f"{line} --out p.xlsx")
        totals = pd.read_excel("p.xlsx", "totals", index_col=0, engine="calamine")
        return openpyxl.load_workbook("p.xlsx"), totals, pd.read_csv(io.StringIO(command(line)[1]))

    return run


def shown(cell):
    """The text that a spreadsheet shows for a title."""
    code = cell.number_format
    return cell.value + (code[2::2] if code.startswith("@") else "")


def test_the_first_sheet_has_the_cells_of_the_csv_and_shows_the_names(run):
    rows = [ROW, ROW | {"id": "a rather long name for a trade", "strike": 0.9, "quantity": -2e6}]
    book, totals, table = run(rows, MODEL.names, flags="--sensitivities")
    first = pd.read_excel("p.xlsx", engine="calamine")
    pd.testing.assert_frame_equal(first, table, check_dtype=False, rtol=1e-12)
    sheet = book.active
    assert (sheet.title, sheet.freeze_panes) == ("prices", "B2")
    assert [shown(cell) for cell in sheet[1][1:8]] == [
        *("value", "error", "delta1 (SPX)", "delta2 (NDX)"),
        *("gamma11 (SPX)", "gamma22 (NDX)", "gamma12 (NDX / SPX)"),
    ]
    assert sheet.column_dimensions["A"].width > len(rows[1]["id"])
    assert (sheet["B2"].number_format, sheet["C2"].number_format) == ("#,##0.00", "0.0E+00")
    gamma, decimals = sheet["G2"].value, len(sheet["G2"].number_format.partition(".")[2])
    assert gamma < 0.01 and round(gamma, decimals) == pytest.approx(gamma, rel=1e-3)
    for label, title in {"value": "value", "delta NDX": "delta2", "rho": "rho"}.items():
        assert totals["total"][label] == pytest.approx(table[title].sum())
    assert totals["rows left out"].isna().all()


def test_totals_add_only_the_same_asset_and_count_the_rows_that_they_lack(run):
    rows = [ROW, ROW | {"model": "1.toml"}, ROW | {"model": "2.toml"}, ROW | {"strike": "x"}]
    book, totals, table = run(rows, MODEL.names, ("RTY", "SPX"), None, flags="--sensitivities")
    assert shown(book.active["D1"]) == "delta1"
    assert totals["total"]["delta SPX"] == pytest.approx(table["delta1"][0] + table["delta2"][1])
    assert totals["total"]["value"] == pytest.approx(table["value"].sum())
    assert not {"delta1", "rho"} & {*totals.index}
    assert (totals["rows left out"] == 1).all()


def test_a_name_stays_text(run):
    book, totals, _ = run([ROW], ('=A1";[Red]0', "<r>&"))
    assert shown(book.active["D1"]) == 'delta1 (=A1";[Red]0)'
    assert {'delta =A1";[Red]0', "delta <r>&"} <= {*totals.index}


def test_a_book_without_any_price_is_written(run):
    book, totals, _ = run([ROW | {"strike": "x"}], None)
    assert "column strike" in book.active["J2"].value
    assert totals.empty
