"""Workbooks and DataFrames, in and out."""

import csv
import datetime
import io
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest
import xlsxwriter
import xlwt

import kouext as kx
from kouext.books.book_file import read_book

MODEL = kx.KouModel((0.2, 0.3), -0.4, 0.02)
HEAD = ["id", "payoff", "on", "strike", "maturity", "spot1", "spot2", "quantity"]
# As text, none of these numbers would show its decimal mark.
ROWS = [
    [1001, "put", "min", 1.125, datetime.date(2027, 2, 1), 1.085, 1.234, -250],
    ["Zürich", "call", "asset1", 1, 2, 1.085, None, 0],
]
EMPTY = [None] * len(HEAD)
TITLED = [["Book", *EMPTY[1:]], EMPTY, HEAD, ROWS[0], EMPTY, ROWS[1], ["Total", *EMPTY[2:], -250]]
FLAGS = "--model no_jumps.toml --today 2026-12-28 --method fourier --jobs 1"
OPTIONS = {"today": "2026-12-28", "method": "fourier"}


def save(name, rows, sheets=("Trades",)):
    """The rows go to the last sheet, from its second column on."""
    if name.endswith(".xls"):
        book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="dd/mm/yyyy")
        sheet = [book.add_sheet(title) for title in sheets][-1]
        for r, row in enumerate(rows):
            for c, x in enumerate(row, 1):
                sheet.write(r, c, x, *[dated] * isinstance(x, datetime.date))
        return book.save(name)
    with pd.ExcelWriter(name, engine="odf" if name.endswith(".ods") else "xlsxwriter") as writer:
        for title in sheets:
            frame = pd.DataFrame(rows if title == sheets[-1] else [["cover"]])
            frame.to_excel(writer, sheet_name=title, header=False, index=False, startcol=1)


def save_csv(rows):
    with open("clean.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)


@pytest.fixture
def clean(command):
    save_csv([HEAD, *ROWS])
    status, out, _ = command(f"book clean.csv {FLAGS}")
    assert status == 0
    return out


@pytest.mark.parametrize("name", ["b.xlsx", "b.xls", "b.ods"])
def test_a_workbook_with_a_title_and_empty_rows_gives_the_bytes_of_the_csv(command, clean, name):
    save(name, TITLED)
    assert command(f"book {name} {FLAGS}") == (
        0,
        clean,
        "kouext: skipping the totals in row 7\n",
    )


def test_the_first_sheet_is_read_unless_another_is_named(command, clean):
    save("b.xlsx", TITLED, ("Cover", "Trades"))
    assert command(f"book b.xlsx {FLAGS} --sheet trades")[:2] == (0, clean)
    assert "sheet 'Cover' of 'Cover', 'Trades'; --sheet" in command(f"book b.xlsx {FLAGS}")[2]
    assert "no sheet 'x' among 'Cover', 'Trades'" in command(f"book b.xlsx {FLAGS} --sheet x")[2]
    assert "not a workbook" in command(f"book clean.csv {FLAGS} --sheet x")[2]


def test_a_dataframe_gives_the_prices_of_the_csv_on_its_own_index(clean):
    expected = pd.read_csv(io.StringIO(clean), dtype=str).loc[:, "value":"theta"].map(float)
    frame = pd.DataFrame(ROWS, columns=HEAD, index=["x", "x"])
    for book in frame, frame.drop(columns="id").convert_dtypes(), "clean.csv":
        result = kx.price_book(book, "no_jumps.toml", **OPTIONS)
        assert result.loc[:, "value":"theta"].to_numpy().tolist() == expected.to_numpy().tolist()
        assert list(result.index) == ([0, 1] if isinstance(book, str) else ["x", "x"])
        assert list(result["message"]) == ["", ""]
    with pytest.warns(UserWarning, match="totals"):
        result = kx.price_book(pd.DataFrame(TITLED), MODEL, **OPTIONS)
    assert result["value"].dropna().to_dict() == {3: expected["value"][0], 5: 0}
    assert len(result) == len(TITLED)


def test_price_book_keeps_columns_as_they_are_and_warns_of_rows_without_a_price():
    frame = pd.DataFrame(ROWS, columns=HEAD).assign(rho=[0.5, 1], on=["min", "?"])
    with pytest.warns(UserWarning) as caught:
        result = kx.price_book(frame, MODEL, keep_columns=True, sensitivities=True, **OPTIONS)
    assert "ignoring the columns 'rho'" in str(caught[0].message)
    assert "no price for 1 of 2 rows" in str(caught[1].message)
    pd.testing.assert_frame_equal(result.iloc[:, :9], frame.rename(columns={"rho": "book.rho"}))
    risk = kx.sensitivities(MODEL, kx.Put(1.125, "min"), 35 / 365, (1.085, 1.234), method="fourier")
    assert result["rho"][0] == pytest.approx(-250 * risk["rho"], rel=1e-4)
    assert result["value"].isna().tolist() == [False, True] and "column on" in result["message"][1]
    assert kx.price_book(frame[HEAD][:0], MODEL)["value"].dtype == float


def test_a_dataframe_without_ids_may_have_a_title_empty_rows_and_sums():
    rows = [["Book", *EMPTY[2:]], HEAD[1:], ROWS[0][1:], EMPTY[1:], [*EMPTY[2:], -250]]
    with pytest.warns(UserWarning, match="totals in row 6"):
        result = kx.price_book(pd.DataFrame(rows, index=[*"abcde"]), MODEL, **OPTIONS)
    assert [*result["value"].dropna().index] == ["c"] and not any(result["message"])
    assert [*result["id"]] == [*"abcde"]


def test_the_named_levels_of_an_index_count_as_columns():
    frame = pd.DataFrame(ROWS[:1], columns=HEAD).assign(quantity=250, side="sell")
    plain, indexed = (
        kx.price_book(book, MODEL, **OPTIONS) for book in (frame, frame.set_index(["id", "side"]))
    )
    assert [*indexed["value"]] == [*plain["value"]] and plain["value"][0] < 0


def test_price_books_messages_name_its_arguments():
    frame = pd.DataFrame(ROWS, columns=HEAD).assign(maturity=["01/02/2027", "1,500"])
    with pytest.warns(UserWarning, match="pass dates='day-first' or dates='month-first'"):
        result = kx.price_book(frame, MODEL, **OPTIONS)
    assert result["message"][1].endswith("pass decimal='point' or decimal='comma'")
    with pytest.raises(ValueError, match="no model; pass model=, or"):
        kx.price_book(frame)


def test_price_book_names_what_it_needs(monkeypatch):
    with pytest.raises(TypeError, match="DataFrame or a path"):
        kx.price_book([ROWS], MODEL)
    with pytest.raises(TypeError, match="executor must be"):
        kx.price_book(pd.DataFrame(ROWS, columns=HEAD), MODEL, executor=2, **OPTIONS)
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match=r"kouext\[pandas\]"):
        kx.price_book("b.csv", MODEL)


TEXTS = ["=1+1", "+A1", "-A1", "@SUM(A1)", "{=A1}", "<r><t>x</t></r>", "007", "mailto:x", "a\nb"]


def test_users_text_stays_text_in_both_results(command):
    rows = [[text, "put", "min", 1, 0, 1, 1, -2, text] for text in TEXTS]
    save_csv([[*HEAD, "=title"], *rows])
    command(f"book clean.csv {FLAGS} --keep-columns --out p.xlsx")
    with zipfile.ZipFile("p.xlsx") as parts:
        sheet = parts.read("xl/worksheets/sheet1.xml")
    assert b"</f>" not in sheet and b"hyperlink" not in sheet
    result = pd.read_excel("p.xlsx", engine="calamine", dtype=object)
    assert list(result["id"]) == list(result["=title"]) == TEXTS
    out = command(f"book clean.csv {FLAGS} --keep-columns")[1]
    for text, row in zip(TEXTS, csv.DictReader(io.StringIO(out)), strict=True):
        assert row["id"] == row["'=title"] == "'" * (text[0] in "=+-@") + text
        assert row["quantity"] == "-2"


def test_a_workbook_as_result_has_the_csvs_numbers_and_the_books_types(command, clean):
    save("b.xlsx", TITLED)
    assert command(f"book b.xlsx {FLAGS} --keep-columns --out p.xlsx")[0] == 0
    result = pd.read_excel("p.xlsx", engine="calamine")
    assert list(result.iloc[0, :5]) == [1001, "put", "min", 1.125, pd.Timestamp(2027, 2, 1)]
    numbers = pd.read_csv(io.StringIO(clean)).loc[:, "value":"theta"]
    pd.testing.assert_frame_equal(result[numbers.columns], numbers, check_dtype=False, rtol=1e-12)


def test_a_failed_formula_or_a_merged_cell_is_not_taken_for_an_empty_one(command):
    with xlsxwriter.Workbook("b.xlsx") as book:
        book.add_worksheet().hide()
        sheet = book.add_worksheet()
        sheet.activate()
        for k, row in enumerate([HEAD, *[["a", "put", "min", 1, 1, 1, 1]] * 4]):
            sheet.write_row(k, 0, row)
        sheet.write_formula(1, 7, "=NA()", None, "#N/A")
        sheet.write_formula(2, 7, "=1+1", None, "")
        sheet.merge_range(3, 7, 4, 7, 5)
    failed, uncalculated, *merged = read_book(Path("b.xlsx"), MODEL).lines
    assert "quantity: '#N/A' is a formula that failed" in failed.message
    assert "never calculated" in uncalculated.message
    assert [line.quantity for line in merged] == [5, 5]


def test_a_merged_cell_of_an_ods_speaks_for_each_of_its_rows(command):
    from odf.table import TableCell

    rows = [[*HEAD, "side"], *(["a", "put", "min", 1, 1, 1, 1, 2, x] for x in ("sell", None, None))]
    with pd.ExcelWriter("b.ods", engine="odf") as writer:
        pd.DataFrame(rows).to_excel(writer, header=False, index=False, startrow=2, startcol=2)
        cells = writer.book.getElementsByType(TableCell)
        (side,) = (x for x in cells if x.getAttribute("stringvalue") == "sell")
        side.setAttribute("numberrowsspanned", 2)
    assert [line.quantity for line in read_book(Path("b.ods"), MODEL).lines] == [-2, -2, 2]


def test_an_error_in_an_old_workbook_is_not_taken_for_an_empty_cell(command):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Trades")
    for r, row in enumerate([HEAD, *[["a", "put", "min", 1, 1, 1, 1]] * 2]):
        for c, x in enumerate(row):
            sheet.write(r, c, x)
    sheet.row(1).set_cell_error(7, "#N/A!")
    sheet.row(2).set_cell_formula(7, xlwt.Formula("1/0"))
    book.save("b.xls")
    no_result, division_by_zero = b"\3\0\0\0\0\0\xff\xff", b"\2\0\7\0\0\0\xff\xff"
    Path("b.xls").write_bytes(Path("b.xls").read_bytes().replace(no_result, division_by_zero))
    first, second = read_book(Path("b.xls"), MODEL).lines
    assert "column quantity" in first.message and "formula that failed" in second.message


def test_an_error_as_libreoffice_saves_it_is_not_taken_for_an_empty_cell(command):
    save("a.ods", [HEAD, ["a", "put", "min", 1, 1, 1, 1, "#N/A"]])
    error = b'office:string-value="" calcext:value-type="error"'
    with zipfile.ZipFile("a.ods") as old, zipfile.ZipFile("b.ods", "w") as new:
        assert b'office:string-value="#N/A"' in old.read("content.xml")
        for part in old.namelist():
            new.writestr(part, old.read(part).replace(b'office:string-value="#N/A"', error))
    assert "formula that failed" in read_book(Path("b.ods"), MODEL).lines[0].message


def test_a_stray_cell_in_the_last_column_does_no_harm(command):
    with xlsxwriter.Workbook("b.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, HEAD)
        sheet.write_row(1, 0, ["a", "put", "min", 1, 1, 1, 1])
        sheet.write(1, 16_383, "x")
    book = read_book(Path("b.xlsx"), MODEL)
    assert book.lines[0].trade and book.notices == ["ignoring the columns 'number 16384'"]


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on a process's memory")
@pytest.mark.parametrize("corner", [(1_048_575, 16_383), (300_000, 300)])
def test_a_tiny_workbook_with_a_far_away_cell_is_refused(command, corner):
    with xlsxwriter.Workbook("b.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, HEAD)
        sheet.write(*corner, 1)
    status, _, err = command(f"book b.xlsx {FLAGS}")
    assert status == 2 and "limit of 500 MB" in err and "far from the table" in err


def test_a_workbook_that_unpacks_to_too_much_is_refused_unread(command, monkeypatch):
    with zipfile.ZipFile("b.xlsx", "w") as parts:
        parts.writestr("xl/sharedStrings.xml", "")
        parts.filelist[0].file_size = 10**9 + 1
    monkeypatch.delattr("subprocess.Popen")
    assert "limit of 1 GB" in command(f"book b.xlsx {FLAGS}")[2]


def test_another_archive_is_no_workbook(command):
    with zipfile.ZipFile("b.zip", "w") as parts:
        parts.write("book.csv")
    assert "cannot read this as a workbook" in command(f"book b.zip {FLAGS}")[2]
