"""A table past the limit is refused before its cells are read."""

import zipfile
from pathlib import Path

import pandas as pd
import pytest

import kouext as kx
from kouext.books.book_file import read_book

MODEL = kx.KouModel((0.2, 0.3), -0.4, 0.02)
HEAD, ROW = "id,payoff,on,strike,maturity,spot1,spot2", "a,put,min,1,1,1,1"


def test_a_long_text_is_refused_before_a_fault_in_its_second_row_is_seen(command):
    Path("b.csv").write_text(f"{HEAD}\npayoff,id,spot1\n" + f"{ROW}\n" * 1_000_000)
    status, _, err = command("book b.csv --model no_jumps.toml")
    assert status == 2 and "at most 1,000,000 rows" in err


def test_a_long_sheet_is_refused_before_its_xml_is_parsed(command):
    pd.DataFrame().to_excel("a.xlsx", engine="xlsxwriter")
    rows = b"<broken" + b"<row><c><v>1</v></c></row>" * 1_000_002
    with zipfile.ZipFile("a.xlsx") as old, zipfile.ZipFile("b.xlsx", "w") as new:
        for part in old.namelist():
            new.writestr(part, rows if part.endswith("sheet1.xml") else old.read(part))
    assert "at most 1,000,000 rows" in command("book b.xlsx --model no_jumps.toml")[2]


def test_a_long_dataframe_is_refused_before_its_header_is_sought():
    with pytest.raises(ValueError, match="at most 1,000,000 rows"):
        kx.price_book(pd.DataFrame({"x": range(1_000_001)}), MODEL)


@pytest.mark.parametrize("name", ["b.csv", "b.xlsx", "b.ods", None])
def test_the_limit_counts_only_rows_with_content(command, limit, name):
    limit(table_rows=3)

    def read(count):
        rows = [["a\nb", *ROW.split(",")[1:]], [""] * 7] * count
        frame = pd.DataFrame(rows, columns=HEAD.split(","))
        if name:
            (frame.to_csv if name == "b.csv" else frame.to_excel)(name, index=False)
        return read_book(Path(name) if name else frame, MODEL)

    assert len(read(3).lines) == 3
    with pytest.raises(ValueError, match="at most 3 rows"):
        read(4)
