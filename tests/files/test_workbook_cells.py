"""Formulas and merged cells must not turn into a wrong quantity."""

import sys
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import xlsxwriter
import xlwt
from odf.table import TableCell

import kouext as kx
from kouext.books.book_file import read_book

MODEL = kx.KouModel((0.2, 0.3), -0.4, 0.02)
HEAD = ["id", "payoff", "on", "strike", "maturity", "spot1", "spot2"]
ROW = ["a", "put", "min", 1, 1, 1, 1]
NEVER = "this formula was never calculated"


def outcomes(name):
    return [x.quantity if x.trade else x.message for x in read_book(Path(name), MODEL).lines]


def cell_of(writer, number):
    cells = writer.book.getElementsByType(TableCell)
    return next(x for x in cells if x.getAttribute("value") == str(number))


def sheet_of(book, count, *titles):
    sheet = book.add_worksheet()
    for k, row in enumerate([[*HEAD, *titles], *[ROW] * count]):
        sheet.write_row(k, 0, row)
    return sheet


@pytest.mark.parametrize("engine", ["xlsxwriter", "openpyxl"])
@pytest.mark.parametrize("column", ["quantity", "side", "strike", "maturity", "model.rho"])
def test_a_formula_that_pandas_saved_gets_a_message(command, engine, column):
    frame = pd.DataFrame([ROW], columns=HEAD).assign(**{column: "=-5*40"})
    frame.to_excel("b.xlsx", index=False, engine=engine)
    assert outcomes("b.xlsx")[0].startswith(f"row 2, column {column}: {NEVER}")


@pytest.mark.parametrize("mode", ["auto", "manual"])
def test_only_the_formulas_without_a_result_get_a_message(command, mode):
    with xlsxwriter.Workbook("b.xlsx") as book:
        book.set_calc_mode(mode)
        sheet = sheet_of(book, 5, "quantity")
        sheet.write_array_formula("H2:H3", "{=D2:D3}")
        sheet.write("H4", 0)
        sheet.write_formula("H5", "=-5*40", None, -200)
        sheet.write_formula("E6", "=TODAY()+9", book.add_format({"num_format": "yyyy-mm-dd"}))
        sheet.write_formula("H7", "=SUM(H2:H6)")  # A total, which is passed over.
    first, second, zero, given, dated = outcomes("b.xlsx")
    assert all(NEVER in x for x in (first, second, dated)) and (zero, given) == (0, -200)


@pytest.mark.parametrize(
    "usual, other",
    [
        (b"", b""),
        (b'<family val="2"/>', b'<family val="34"/>'),  # A font that the standard does not allow.
        (b"schemas.openxmlformats.org/spreadsheetml/2006", b"purl.oclc.org/ooxml/spreadsheetml"),
    ],
)
def test_a_formula_that_a_spreadsheet_calculated_may_be_zero_or_empty(command, usual, other):
    with xlsxwriter.Workbook("a.xlsx") as book:
        sheet = sheet_of(book, 3, "quantity")
        for row, value in enumerate([0, "nothing", "#DIV/0!"], 1):
            sheet.write_formula(row, 7, "=X1", None, value)
    with zipfile.ZipFile("a.xlsx") as old, zipfile.ZipFile("b.xlsx", "w") as new:
        for part in old.namelist():
            content = old.read(part).replace(b' fullCalcOnLoad="1"', b"").replace(usual, other)
            new.writestr(part, content.replace(b"<v>nothing</v>", b"<v></v>"))
    zero, empty, failed = outcomes("b.xlsx")
    assert (zero, empty) == (0, 1) and "'#DIV/0!' is a formula that failed" in failed


def test_a_formula_without_a_result_gets_a_message_in_xls_and_ods(command):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Trades")
    for r, row in enumerate([[*HEAD, "quantity"], [*ROW, xlwt.Formula("-5*40")], [*ROW, ""]]):
        for c, x in enumerate(row):
            sheet.write(r, c, x)
    book.save("b.xls")
    with pd.ExcelWriter("b.ods", engine="odf") as writer:
        pd.DataFrame([ROW] * 2, columns=HEAD).assign(quantity=[7, 1]).to_excel(writer, index=False)
        old = cell_of(writer, 7)
        old.parentNode.addElement(TableCell(formula="of:=-5*40"))
        old.parentNode.removeChild(old)
    for name in "b.xls", "b.ods":
        formula, plain = outcomes(name)
        assert NEVER in formula and plain == 1


def test_a_quote_that_was_never_calculated_is_refused(command):
    quotes = {"expiry": 1, "strike": [90, 100], "type": "put", "bid": [3, "=2*3"], "ask": 7}
    pd.DataFrame(quotes).to_excel("q.xlsx", index=False, engine="xlsxwriter")
    status, _, err = command("calibrate --asset1 q.xlsx --spot 100 --rate 0 --out m.toml")
    assert status == 2 and f"row 3, column bid: {NEVER}" in err


def test_a_cell_that_is_merged_across_columns_leaves_its_neighbour_empty(command):
    with xlsxwriter.Workbook("b.xlsx") as book:
        sheet = sheet_of(book, 3, "quantity")
        sheet.merge_range("G2:H3", 90)
        sheet.write("H2", 90)  # Some programs keep a value under the merged cell.
        sheet.write("H4", -2)
    with pd.ExcelWriter("b.ods", engine="odf") as writer:
        frame = pd.DataFrame([ROW] * 3, columns=HEAD).assign(spot2=[90, 1, 1], quantity=[9, 9, -2])
        frame.to_excel(writer, index=False)
        spot = cell_of(writer, 90)
        spot.setAttribute("numberrowsspanned", 2)
        spot.setAttribute("numbercolumnsspanned", 2)
    for name in "b.xlsx", "b.ods":
        book = read_book(Path(name), MODEL)
        assert [(x.trade.spot[1], x.quantity) for x in book.lines] == [(90, 1), (90, 1), (1, -2)]
        assert book.notices == ["taking the empty quantity as 1 in rows 2, 3"]


def test_a_book_without_any_quantity_gets_no_notice():
    assert not read_book(pd.DataFrame([ROW], columns=HEAD).assign(quantity=None), MODEL).notices


def test_a_binary_workbook_is_refused_whatever_its_name(command):
    with zipfile.ZipFile("b.xlsx", "w") as parts:
        parts.writestr("xl/workbook.bin", b"\x83\x01\x00")
    with pytest.raises(ValueError, match=r"\(xlsb\).*save it as xlsx"):
        outcomes("b.xlsx")


def test_the_faults_of_another_sheet_do_not_count(command):
    book = openpyxl.Workbook()
    for sheet, quantity in (book.active, "#N/A"), (book.create_sheet("Good & new"), 3):
        sheet.append([*HEAD, "quantity"])
        sheet.append([*ROW, quantity])
    book.save("b.xlsx")
    assert "'#N/A'" in outcomes("b.xlsx")[0]
    assert read_book(Path("b.xlsx"), MODEL, sheet="good & new").lines[0].quantity == 3


def test_a_path_object_in_sys_path_harms_neither_the_reader_nor_the_workers(command, monkeypatch):
    pd.DataFrame([ROW] * 2, columns=HEAD).assign(strike=[1, 2]).to_excel("b.xlsx", index=False)
    line = "book b.xlsx --model no_jumps.toml --method fourier --jobs 2"
    expected = command(line)
    monkeypatch.setattr("sys.path", [Path.cwd(), *sys.path])
    assert command(line) == expected and expected[0] == 0


@pytest.mark.parametrize("result, said", [(0, "never calculated"), ("#REF!", "the error #REF!")])
@pytest.mark.parametrize("place", [1, 7])
def test_a_title_without_a_result_refuses_the_book(command, place, result, said):
    with xlsxwriter.Workbook("b.xlsx") as book:
        sheet = sheet_of(book, 1)
        sheet.write_formula(0, place, '="quantity"', None, result)
        sheet.write(1, 7, -5)
    with pytest.raises(ValueError, match=f"header in row 1, column number {place + 1}, .*{said}"):
        outcomes("b.xlsx")


def test_a_title_without_a_result_refuses_the_quotes(command):
    pd.DataFrame({"expiry": [1], "strike": 100, "iv": 0.2, '="type"': "put"}).to_excel("q.xlsx")
    status, _, err = command("calibrate --asset1 q.xlsx --spot 100 --model no_jumps.toml --out m")
    assert status == 2 and "never calculated" in err and "#" not in err


def test_an_id_without_a_result_gets_a_message_and_no_mark_is_shown(command):
    with xlsxwriter.Workbook("b.xlsx") as book:
        sheet = sheet_of(book, 2, "desk")
        sheet.write_formula("A2", '="a"')
        sheet.write_formula("H3", '="b"')
    first, second = read_book(Path("b.xlsx"), MODEL).lines
    assert first.message.startswith(f"row 2, column id: {NEVER}") and second.trade
    assert (first.id, first.cells[0], second.cells[7]) == ("", "", "")
