"""Users' letters come out as they went in."""

import csv
import io
from pathlib import Path

import pandas as pd
import pytest

import kouext as kx

BOOK = "id,payoff,on,strike,maturity,spot1,spot2\n{},put,min,2,0,1,1\n"
BOOK_COMMAND = "book b.csv --model no_jumps.toml --jobs 1"


def ids(out):
    return [row["id"] for row in csv.DictReader(io.StringIO(out, newline=""))]


@pytest.mark.parametrize(
    "name, encoding",
    [("Сделка", "cp1251"), ("Łódź", "cp1250"), ("取引", "shift_jis"), ("Zürich", "utf-16-le")],
)
def test_a_named_encoding_is_used_without_a_notice(command, name, encoding):
    Path("b.csv").write_text(BOOK.format(name), encoding)
    status, out, err = command(f"{BOOK_COMMAND} --encoding {encoding}")
    assert (status, ids(out), err) == (0, [name], "")
    assert [*kx.price_book("b.csv", "no_jumps.toml", encoding=encoding)["id"]] == [name]


def test_windows_1252_gets_one_notice_that_names_the_flag(command):
    Path("b.csv").write_text(BOOK.format("Zürich €"), "cp1252")
    _, out, err = command(BOOK_COMMAND)
    assert ids(out) == ["Zürich €"] and err.count("Windows-1252") == 1 and "--encoding" in err
    assert command(f"{BOOK_COMMAND} --encoding cp1252") == (0, out, "")
    with pytest.warns(UserWarning, match="Windows-1252.*encoding='cp1251'"):
        kx.price_book("b.csv", "no_jumps.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("flag", ["", "--encoding cp1251"])
def test_a_byte_order_mark_names_the_encoding(command, encoding, flag):
    Path("b.csv").write_text("\ufeff" + BOOK.format("Сделка"), encoding)
    _, out, err = command(f"{BOOK_COMMAND} {flag}")
    assert (ids(out), err) == (["Сделка"], "")


@pytest.mark.parametrize(
    "saved, flag, message",
    [
        ("utf-16-le", "", "not text in UTF-8 or Windows-1252; name its encoding, as in --encoding"),
        ("cp1251", "--encoding utf-8", "not text in utf-8"),
        ("utf-8", "--encoding cyrilic", "must name an encoding"),
        ("utf-8", "--encoding hex", "must name an encoding"),
    ],
)
def test_a_wrong_encoding_is_refused(command, saved, flag, message):
    Path("b.csv").write_text(BOOK.format("Сделка"), saved)
    status, _, err = command(f"{BOOK_COMMAND} {flag}")
    assert status == 2 and message in err


def test_a_stray_zero_byte_is_no_other_encoding(command):
    Path("b.csv").write_text(BOOK.format("a\0b"))
    assert ids(command(BOOK_COMMAND)[1]) == ["a\0b"]


def test_quotes_take_an_encoding_too(command):
    Path("q.csv").write_text("expiry,strike,iv,Объём\n1,100,0.2,5", "cp1251")
    line = "calibrate --asset1 q.csv --spot 100 --model no_jumps.toml --out m.toml"
    assert "q.csv: reading the file as Windows-1252" in command(line)[2]
    status, _, err = command(f"{line} --encoding cp1251")
    assert status == 0 and "'Объём'" in err and "1252" not in err


def test_a_carriage_return_does_not_split_a_row_of_the_result(command):
    frame = pd.read_csv(io.StringIO(BOOK.format("a"))).assign(id="a\r=1+1", **{"x\ry": "c\rd"})
    frame.to_excel("b.xlsx", index=False, engine="xlsxwriter")
    assert command("book b.xlsx --model no_jumps.toml --keep-columns --out p.csv")[0] == 0
    with open("p.csv", newline="") as file:
        (row,) = csv.DictReader(file)
    assert (row["id"], row["x\ry"], row["value"]) == ("a\r=1+1", "c\rd", "1.0")


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_line_break_in_a_quoted_cell_stays_as_it_is(tmp_path, end):
    ids = ["a\rb", "c\r\nd", "e\nf"]
    rows = ["id,payoff,on,strike,maturity,spot1,spot2", *(f'"{x}",put,min,2,0,1,1' for x in ids)]
    (tmp_path / "b.csv").write_bytes(end.join(rows).encode())
    frame = kx.price_book(tmp_path / "b.csv", kx.KouModel((0.2, 0.3), 0.5, 0.03))
    assert list(frame["id"]) == ids and list(frame["value"]) == [1, 1, 1]
