import csv
import io
import re
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import kouext as kx
from kouext.books.book_file import read_book
from kouext.files.numerals import Numerals
from kouext.inputs.model_file import load_model

VERSION1 = Path(__file__).parents[1] / "inputs" / "version1"
BOOK = (VERSION1 / "book.csv").read_text("utf-8")
TOML = (VERSION1 / "model.toml").read_text("utf-8")
LAW = kx.DoubleExponential
MODEL = kx.KouModel(
    (0.12, 0.15),
    0.3,
    0.05,
    dividend_yield=(0.01, -0.02),
    jumps=[kx.Jumps(0.5, LAW(0.4, 5, 6.5), LAW(0.6, 5.5, 7)), kx.Jumps(0.1, None, LAW(0, 10, 4))],
)
NO_JUMPS = kx.KouModel((0.2, 0.3), -0.4, 0.02)
WORST = kx.Put(1, "min", fixings=(4500, 82))
BEST = kx.DigitalCall(110, "max")
LINES = [
    ("Zürich", 1, kx.Trade(MODEL, kx.Put(100), 1, (100, 104.125))),
    ("spread", -250, kx.Trade(NO_JUMPS, kx.Call(-5, "spread"), 0.5, (100, 104.5))),
    ("worst", 1e6, kx.Trade(MODEL, WORST, 1.5, (4410.25, 84.1), exercise=[0.5, 1.25])),
    ("basket", 40, kx.Trade(MODEL, kx.DigitalPut(250, (0.7, -0.2)), 0.75, (1020.5, 2310))),
    ("basket", 5000, kx.Trade(MODEL, BEST, 0.25, (100, 104.5), exercise="american")),
]
HEAD = "id,payoff,on,strike,maturity,spot1,spot2"
ENCODINGS = "utf-8-sig", "utf-16", "utf-32", "cp1252"
SEEDED = settings(
    derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)


@pytest.fixture
def read(tmp_path):
    for source in VERSION1.glob("*.toml"):
        (tmp_path / source.name).write_bytes(source.read_bytes())

    def read(content, mark=None):
        (tmp_path / "b.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_book(tmp_path / "b.csv", MODEL, decimal={".": "point", ",": "comma"}.get(mark))

    return read


@pytest.fixture
def load(tmp_path):
    def load(content):
        (tmp_path / "m.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_model(tmp_path / "m.toml")

    return load


def contents(book):
    return [(line.id, line.quantity, line.trade or line.message) for line in book.lines]


def saved(cell=str, row=list, **dialect):
    text = io.StringIO()
    rows = (row([cell(x) for x in line.split(",")]) for line in BOOK.splitlines())
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


def local(group, mark):
    def number(found):
        return f"{float(found[0]):,.15g}".translate({44: group, 46: mark, 45: "\u2212"})

    return lambda cell: cell if re.search("[a-z]", cell) else re.sub(r"\S+", number, cell)


FORMS = {
    "semicolons": saved(delimiter=";"),
    "tabs": saved(delimiter="\t"),
    "all quoted": saved(quoting=csv.QUOTE_ALL),
    "English": saved(local(",", ".")),
    "German": saved(local(".", ","), delimiter=";"),
    "decimal commas in quotes": saved(local("", ",")),
    "times as typed": saved(local("", ","), delimiter=";").replace("0,5 1,25", "0.5, 1.25"),
    "French": saved(local("\u202f", ","), delimiter="\t"),
    "Swiss": saved(local("\u2019", "."), delimiter=";"),
    "accounting": BOOK.replace("-250", "(250)").replace("-5", "5-"),
    "weights in per cent": BOOK.replace("0.7,-0.2", "70%,-20 %"),
    **{name: BOOK.encode(name) for name in ENCODINGS},
    "CR": saved(lineterminator="\r"),
    "no last line end": BOOK.rstrip(),
    "spaces": saved(lambda cell: f" {cell}\u00a0"),
    "letter case": BOOK.replace("spot", "Spot ")
    .replace("digital_", "Digital ")
    .replace("am", "AM"),
    "wrapped header": BOOK.replace("spot1", '"spot\n1"'),
    "reversed": saved(row=reversed),
    "title": 'Book, "as of; today\n\n,,,\n' + BOOK,
    "sep line": "sep=;\r\n" + saved(delimiter=";"),
    "empty rows": BOOK.replace("\n", "\n\n,,,\n \n"),
    "extra columns": saved(row=lambda cells: ["", 'a "b",\nc', *cells, "desk", ""]),
    "separator after each row": saved(delimiter=";").replace("\r", ";").replace(";\n", "\n", 1),
    "spaces in numbers": BOOK.replace("-250", "( 250 )").replace("-5", "\u2212 5"),
    "NA": BOOK.replace("european,,,,", "european,NA,NA,-,-"),
    "remarks in the header": BOOK.replace("maturity", "Maturity (years)").replace(
        "exercise", "exercise (optional)"
    ),
    "a note with commas": saved(row=lambda cells: [*cells, "Resets:\nJan,Feb,Mar,Apr,May,Jun,Jul"]),
    "header repeated, padded": BOOK.replace("worst", BOOK.split("\n")[0] + ",,\nworst"),
    "header repeated": BOOK.replace("worst", BOOK.split("\n")[0] + "\nworst"),
}


def test_files_of_format_version_1_are_read():
    assert contents(read_book(VERSION1 / "book.csv", load_model(VERSION1 / "model.toml"))) == LINES


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_book_gives_the_same_trades(read, form):
    assert contents(read(FORMS[form])) == LINES


@pytest.mark.parametrize(
    "separator, strike, other, mark, expected",
    [
        (",", "1.234", "1", None, 1.234),
        (",", '"1,234"', "0.5", None, 1234),
        (",", '"1,234"', '"0,5"', None, 1.234),
        (",", '"1,234"', "1", None, None),
        (",", '"1,234"', "1.125", None, None),
        (",", "1.234", '"0,5"', None, None),
        (";", "1.234", "0,5", None, 1234),
        (";", "1.234", "0.125", None, 1.234),
        (";", "1.234", "1", None, None),
        (";", "1,234", "1", None, None),
        (";", "1,234", "1", ",", 1.234),
        (";", "1,234", "1", ".", 1234),
        (";", "1,5", "1", ".", None),
        (";", "1,23,456", "1", None, 123456),
    ],
)
def test_a_doubtful_number_follows_the_file_or_gets_a_message(
    read, separator, strike, other, mark, expected
):
    text = f"{HEAD}\na,put,min,{{}},1,9,8\nb,put,min,1,{{}},9,8".replace(",", separator)
    line = read(text.format(strike, other), mark).lines[0]
    if expected:
        assert line.trade.payoff.strike == expected
    else:
        assert not line.trade and line.message.startswith("row 2, column strike: '1")


@pytest.mark.parametrize("stray", ["b;put;min;100;0,5;9;8", "Total;;;3,14;2,5;;"])
def test_a_stray_row_does_not_scale_the_others_by_a_thousand(read, stray):
    line = read(f"{HEAD.replace(',', ';')}\na;put;min;1.085;1;1.082;1.091\n{stray}").lines[0]
    assert not line.trade and "--decimal" in line.message


def test_thousands_that_rest_on_other_numbers_are_noted(read):
    book = read(f"{HEAD.replace(',', ';')}\na;put;min;4.500;0,5;4.410;4.620")
    assert book.lines[0].trade.spot == (4410, 4620)
    assert book.notices[0].startswith("reading '4.620' as 4620 because of '0,5'")
    assert read(BOOK).notices == ["taking the empty quantity as 1 in row 2"]


def test_weights_in_per_cent_have_the_files_decimal_mark(read):
    (line,) = read(f"{HEAD},weight1,weight2\na,put,weights,1,1,9,8,33.125%,66.875%").lines
    assert line.trade.payoff.on == (0.33125, 0.66875)


def test_a_column_without_a_name_is_not_dropped_in_silence(read):
    book = read(f"{HEAD},quantity,\na,put,min,1,1,9,8,1,000\nb,put,min,1,1,9,8,2,call back")
    assert not book.lines[0].trade and book.lines[1].quantity == 2
    assert book.notices == ["ignoring the columns 'number 9'"]


def test_exercise_times_do_not_settle_a_doubtful_number(read):
    (line,) = read(f"{HEAD},exercise\n".replace(",", ";") + "a;put;min;1,125;1;9;8;0.2 0.5").lines
    assert "may be 1125 or 1.125" in line.message


@pytest.mark.parametrize(
    "cells, message",
    [
        ({"strike": "95%"}, "strike: '95%' does not say"),
        ({"strike": ""}, "strike: a number is needed"),
        *(({"strike": x}, "strike: .* not a number") for x in ("nan", "1_0", "$5", "1,2,3", "10²")),
        ({"strike": "1e999"}, "strike: .* too large"),
        *(
            ({"maturity": date}, "maturity: .* date 2027-06-30; pass today")
            for date in ("2027-06-30", "30.06.2027", "6/30/27", "30-Jun-27")
        ),
        *(({"maturity": x}, "maturity: .* looks like a date") for x in ("46568", "365")),
        ({"spot2": "-1"}, "spot2: spot2 must not be negative"),
        ({"payoff": "putt"}, "payoff: .*did you mean 'put'"),
        ({"payoff": "-put"}, "payoff: unknown"),
        ({"on": ""}, "on: a name is needed"),
        ({"on": "weights", "weight1": "1"}, "weight2: a number is needed"),
        ({"weight1": "0.7", "weight2": "0.3"}, "weight1: 'average' takes no weights"),
        ({"fixing1": "90"}, "fixing2: a number is needed"),
        ({"exercise": "Bermudan"}, "exercise: give a Bermudan's times"),
        ({"exercise": "1,2", "maturity": "3"}, "exercise: .* one time or between two"),
        *(({"exercise": x}, "exercise: .* one time or between") for x in ("0.5, 1,2", "1,2, 3")),
        ({"exercise": "0.5 2"}, "exercise times must lie between"),
        ({"model": "gone.toml"}, "model: .*gone.toml: cannot read"),
    ],
)
def test_a_bad_cell_gets_a_message_with_its_row_and_column(read, cells, message):
    row = (
        dict(zip(HEAD.split(","), ["a", "put", "average", "100", "1", "100", "90"], strict=True))
        | cells
    )
    (line,) = read(f"Title\n{';'.join(row)}\n\n{';'.join(row.values())}").lines
    assert line.trade is None and re.match(f"row 4(, column|:) {message}", line.message)


@pytest.mark.parametrize(
    "row, message",
    [
        ("a,put,min,100,0,5,100,90,2,", "10 cells, but the header has 9"),
        ("a,put,min,100,100,90,2,7", "8 cells, but the header has 9"),
        ('a,put,min,100,1,100,90,2,"5 inch', "not closed"),
    ],
)
def test_a_row_whose_cells_may_have_slipped_fails_alone(read, row, message):
    good = 'b,put,min,100,1,100,90,2,"fine"'
    bad, *others = read("\n".join([f"{HEAD},quantity,note", row, good, good])).lines
    assert bad.trade is None and message in bad.message
    assert [line.trade.spot for line in others] == [(100, 90)] * 2


@pytest.mark.parametrize(
    "columns, ends",
    [
        ("exercise,quantity", [",", "american,", "0.25 0.5,", ",2"]),
        ("quantity,note", ["2,", "3,", "4,call back"]),
        ("note", ["", "", "call back"]),
    ],
)
def test_rows_may_leave_out_empty_cells_at_their_end(read, columns, ends):
    rows = [f"{HEAD},{columns}", *(f"a,put,min,100,1,100,90,{end}" for end in ends)]
    full = read("\n".join(rows))
    assert all(line.trade for line in full.lines)
    assert contents(read("\n".join(row.rstrip(",") for row in rows))) == contents(full)


@pytest.mark.parametrize("columns", ["quantity", "exercise", "ticket", "quantity,note", "note"])
def test_no_row_is_priced_that_lost_a_cell_in_the_middle(read, columns):
    cells = {"quantity": "2", "exercise": "american", "ticket": "7", "note": "call back"}
    full = ["a", "put", "min", "100", "1", "100", "90", *map(cells.get, columns.split(","))]
    rows = [full, *(full[:k] + full[k + 1 :] for k in range(7))]
    good, *bad = read("\n".join([f"{HEAD},{columns}", *map(",".join, rows)])).lines
    assert good.trade and not any(line.trade for line in bad)


@pytest.mark.parametrize(
    "text, times",
    [
        *((x, (0.25, 0.5)) for x in ("0.25,0.5", "0.25, 0.5", "0.25;0.5", "0,25; 0,5", "0,25;0,5")),
        ("0,5", (0.5,)),
        ("0.5 ,1,", (0.5, 1)),
        ("0,5, 1,5", (0.5, 1.5)),
        ("1,5 2,5", (1.5, 2.5)),
        ("1,2,2.5", (1, 2, 2.5)),
    ],
)
def test_exercise_times_that_have_one_reading_are_read(read, text, times):
    (line,) = read(f'{HEAD},exercise\na,put,min,100,9,100,90,"{text}"').lines
    assert line.trade.exercise == times


def test_words_that_are_no_typos_are_ignored_as_columns(read):
    titles = ["Mode", "Model ID", "Exercised", "Fixing date", "Pricing model", "Quality"]
    book = read(f"{HEAD},{','.join(titles)}\na,put,min,100,1,100,90,live,7,no,,,")
    assert book.lines[0].trade and book.notices == [f"ignoring the columns {str(titles)[1:-1]}"]


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "no header found"),
        (HEAD.replace("spot2", "spot_b") + "\na,put,min,1,1,1,1", "has no column spot2"),
        (HEAD + ",Strike", "strike is there twice"),
        *((f"{HEAD},{x}", "looks like quantity") for x in ("Qty", "quantiy", "qauntity")),
        *((f"{HEAD},{x}", "looks like quantity") for x in ("Quantity (lots)", "SignedQty")),
        *(
            (f"{HEAD},{x}", "looks like exercise")
            for x in ("excercise", "Excercise Style", "Exercise Dates", "exercise,Exercise times")
        ),
        *((f"{HEAD},{x}", "looks like fixing1") for x in ("Fixing 1 (EUR)", "INITIAL_FIXING_1")),
        (HEAD + ",Model (file)", "looks like model"),
        (HEAD.replace("maturity", "maturity (days)") + "\na,put,min,1,1,1,1", "no column maturity"),
        (HEAD.replace("id", "trade").replace("payoff", "type"), "has no column id, payoff"),
        (HEAD + ",fixing1,fixng2", "looks like fixing2"),
        (f"{HEAD}\n{HEAD.replace('strike,maturity', 'maturity,strike')}", "second header"),
        (b"PK\x03\x04", "cannot read the workbook"),
        (b"\x81\x8d", "not text"),
        (HEAD + "\nx" * 4, "at most 3 rows"),
    ],
)
def test_a_book_that_would_mislead_is_refused(read, content, message, limit):
    limit(table_rows=3)
    with pytest.raises(ValueError, match=f"b.csv: .*{message}"):
        read(content)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_model_file_is_read_in_any_encoding(load, encoding):
    assert (
        load(f"# Zürich\n{TOML}".replace("\n", "\r\n").replace("-", "–").encode(encoding)) == MODEL
    )


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("sigma", "sigmas", "did you mean 'sigma'"),
        ("eta_up = 10", "etaup = 10", r"jumps\[1\].asset2.*did you mean 'eta_up'"),
        ("eta_up = 10", "eta_up = 0.1", r"jumps\[1\].asset2.eta_up must exceed 1"),
        ("rho = 0.3", "", "rho is missing"),
        ("rho = 0.3", "rho = 30", "write 30% as 0.3"),
        ("rho = 0.3", "rho = '0.3'", "rho must be a real number"),
        ("rho = 0.3", "rho = 0,3", "'rho = 0,3'.*decimal point"),
        ("intensity = 0.1", "intensity = 0.1\nrate = 0", "move it above"),
        pytest.param("0.3", "[" * 5000, "nested too deeply", id="deep"),
        pytest.param("#", "#" * 50 * 10**6, "limit of 50 MB", id="large"),
    ],
)
def test_a_fault_in_a_model_file_is_named(load, old, new, message):
    with pytest.raises(ValueError, match=f"m.toml: .*{message}"):
        load(TOML.replace(old, new))


@st.composite
def damaged(draw, text):
    data = text.encode()
    pieces = st.text('0123456789,.;"\n\t\0 -e%[]{}=', max_size=4).map(str.encode)
    for _ in range(draw(st.integers(1, 4))):
        at, cut = draw(st.integers(0, len(data))), draw(st.integers(0, 6))
        data = data[:at] + draw(pieces | st.binary(max_size=3)) + data[at + cut :]
    return data


@SEEDED
@given(damaged(BOOK) | st.binary())
def test_any_book_gives_trades_or_messages(read, data):
    try:
        lines = read(data).lines
    except ValueError as error:
        assert "b.csv: " in str(error)
    else:
        for line in lines:
            assert bool(line.trade) != line.message.startswith(f"row {line.row}")


@SEEDED
@given(damaged(TOML) | st.binary())
def test_any_model_file_gives_a_model_or_a_message(load, data):
    try:
        assert isinstance(load(data), kx.KouModel)
    except ValueError as error:
        assert "m.toml: " in str(error)


@SEEDED
@given(
    st.lists(st.decimals(-(10**7), 10**7, places=3).map(float), min_size=1, max_size=3),
    st.sampled_from([("", "."), (",", "."), ("'", "."), ("", ","), (".", ","), (" ", ",")]),
    st.sampled_from(",;"),
)
def test_a_number_is_read_rightly_or_not_at_all(values, style, separator):
    texts = [local(*style)(repr(value)) for value in values]
    numerals = Numerals.learn([texts], separator if style[0] != "." else ";")
    assert [Numerals(style[1]).read(text) for text in texts] == values
    for text, value in zip(texts, values, strict=True):
        try:
            assert numerals.read(text) == value
        except ValueError as error:
            assert "--decimal" in str(error)
