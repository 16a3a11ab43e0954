"""Books as desks keep them: sides, styles, dates, barriers, notes and totals."""

import csv
import io
import json
import re
from pathlib import Path

import pytest

import kouext as kx
from kouext.books.book_file import read_book

EXAMPLE = Path(__file__).parents[2] / "examples" / "model.toml"
MODEL = kx.KouModel((0.2, 0.3), -0.4, 0.02, jumps=[kx.CGMY(1, 5, 6, 0.5)])
TODAY = "2026-12-28"
ROW = {"id": "a", "payoff": "put", "on": "min", "strike": 100, "maturity": 1}
ROW |= {"spot1": 100, "spot2": 90}
PUT = kx.Put(100, "min")
OUT = {"barrier_type": "down-and-out", "barrier": 70}
NOTE_ROW = {"payoff": "note", "terms": "note.toml", "on": "", "strike": "", "maturity": ""}
NOTE = """\
times = [2026-10-16, 2026-12-28, 2027-03-11, 2027-12-28]
fixings = [110, 95]
autocall = [1.2, 1.1, inf, 0.9]
coupon = [0.02, 0.02, 0.03, 0.04]
coupon_barrier = 0.7
memory = true
knock_in = 0.6
monitoring = [2026-10-16, 2026-12-28, 2027-12-28]
issuer_calls = [2026-10-16, 2026-12-28, 2027-03-11]
knocked_in = false
missed_coupons = 2
"""
LEFT = kx.Autocallable(
    [0, 0.2, 1],
    fixings=(110, 95),
    autocall=[1.1, None, 0.9],
    coupon=[0.02, 0.03, 0.04],
    coupon_barrier=0.7,
    memory=True,
    knock_in=0.6,
    monitoring=[0, 1],
    issuer_calls=[0, 0.2],
    missed_coupons=2,
)


def write(*rows):
    rows = [ROW | row for row in rows]
    with open("b.csv", "w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(name for row in rows for name in row)))
        writer.writeheader()
        writer.writerows(rows)


@pytest.fixture
def read(command):
    Path("note.toml").write_text(NOTE)

    def read(*rows, today=TODAY, **options):
        write(*rows)
        return read_book(Path("b.csv"), MODEL, today=today, **options)

    return read


def trade(payoff=PUT, maturity=1, spot=(100, 90), model=MODEL, **more):
    return kx.Trade(model, payoff, maturity, spot, **more)


@pytest.mark.parametrize(
    "cells, expected",
    [
        ({"payoff": "P", "on": "Worst-of"}, trade()),
        ({"payoff": "c", "on": "best of"}, trade(kx.Call(100, "max"))),
        ({"Style": "American"}, trade(exercise="american")),
        ({"style": "American", "exercise": ""}, trade()),
        ({"style": "vanilla", "side": "client", "terms": "net 30", "rho": 0.9}, trade()),
        ({"on": "asset1", "spot2": ""}, trade(kx.Put(100, "asset1"), spot=(100, 100))),
        (
            {"on": "asset2", "spot1": "n/a", "fixing2": 80},
            trade(kx.Put(100, "asset2", fixings=(80, 80)), spot=(90, 90)),
        ),
        ({"model.rho": "50%", "model.name": "x"}, trade(model=MODEL.replace({"rho": 0.5}))),
        (
            {"Model.Sigma[1]": 0.1, "model.jumps[0].C": 2, "model.rate": ""},
            trade(model=MODEL.replace({"sigma[1]": 0.1, "jumps[0].C": 2})),
        ),
        (OUT, trade(kx.KnockOut(PUT, below=70))),
        (
            OUT | {"barrier_monitoring": "Daily"},
            trade(kx.KnockOut(PUT, below=70, monitoring="daily")),
        ),
        ({"barrier_type": "", "barrier": "-", "barrier_rebate": 0, "Knock-out": "no"}, trade()),
        (
            {"Barrier Type": "Up & In", "barrier": 120, "barrier_on": "max", "barrier_rebate": 2},
            trade(kx.KnockIn(PUT, above=120, on="max", rebate=2)),
        ),
        (
            OUT | {"barrier_type": "down and in", "barrier_monitoring": "0.5 1", "exercise": 0.5},
            trade(kx.KnockIn(PUT, below=70, monitoring=[0.5, 1]), exercise=[0.5]),
        ),
        (
            {"barrier_type": "up-and-out", "barrier": 1.2, "barrier_monitoring": "Maturity"}
            | {"fixing1": 99, "fixing2": 88, "strike": 1},
            trade(
                kx.KnockOut(kx.Put(1, "min", fixings=(99, 88)), above=1.2, monitoring="maturity")
            ),
        ),
        (
            OUT | {"barrier_monitoring": "2026-12-01 2026-12-28 2027-03-11"},
            trade(kx.KnockOut(PUT, below=70, monitoring=[0, 0.2])),
        ),
        (NOTE_ROW, trade(LEFT)),
        (NOTE_ROW | {"payoff": "Autocallable"}, trade(LEFT)),
        (NOTE_ROW | {"on": "worst of", "strike": 1, "maturity": "2027-12-28"}, trade(LEFT)),
        *(
            ({"maturity": date}, trade())
            for date in (
                *("2027-12-28", "2027/12/28", "20271228", "2027-12-28T17:30:00+01:00"),
                *("28.12.2027", "12/28/2027 12:00:00 AM", "28-Dec-27", "December 28th, 2027"),
            )
        ),
        ({"maturity": TODAY}, trade(maturity=0)),
        *(
            ({"exercise": dates}, trade(exercise=[0.2]))
            for dates in (
                "2026-06-30 2027-03-11",
                "30/06/2026,11/03/2027",
                "Jun 30, 2026; Mar 11, 2027",
                "30 Jun 2026, 11 Mar 2027",
            )
        ),
        ({"exercise": "2026-06-30"}, trade()),
    ],
)
def test_a_row_is_the_trade_that_it_describes(read, cells, expected):
    (line,) = read(cells).lines
    assert (line.message, line.trade) == ("", expected)


@pytest.mark.parametrize(
    "cells, message",
    [
        ({"side": "buy", "quantity": -1}, "side: a purchase cannot have the negative"),
        ({"side": "short put"}, "side: unknown name"),
        ({"style": "Bermudan"}, "style: give a Bermudan's times"),
        ({"spot2": ""}, "spot2: a number is needed"),
        (OUT | {"on": "asset1", "barrier_on": "asset2", "spot2": ""}, "spot2: a number is needed"),
        ({"model.roh": 0.5}, "model.roh: .*did you mean 'rho'"),
        ({"model.rho": 50}, "model.rho: .*write 50% as 0.5"),
        ({"model.sigma": 0.5}, "model.sigma: .*pair"),
        *(
            ({title: 80}, f"'{title}': .*not read.*barrier_type, barrier")
            for title in ("knock-out", "Barrier level", "barier", "KO", "KILevel", "Auto-call")
        ),
        (OUT | {"Rebate": 1}, "'Rebate': .*not read"),
        *(
            ({x: 1}, "barrier_type: a barrier needs its type")
            for x in ("barrier", "barrier_rebate")
        ),
        ({"barrier_type": "up-and-in"}, "barrier: a number is needed"),
        (OUT | {"on": "average"}, "barrier_monitoring: .*cannot be monitored continuously"),
        (OUT | {"exercise": "american"}, "cannot have exercise='american'"),
        ({"payoff": ""}, "payoff: a name is needed"),
        ({"exercise": "2027-03-11 2027-12-29"}, "exercise: 2027-12-29 is after the maturity"),
        (OUT | {"barrier_monitoring": "2027-12-29"}, "monitoring: 2027-12-29 is after"),
        ({"payoff": "note"}, "terms: a note needs its file"),
        (NOTE_ROW | {"terms": "gone.toml"}, "terms: gone.toml: cannot read"),
        (NOTE_ROW | {"strike": 100}, "strike: the note's file has 1"),
        (NOTE_ROW | {"fixing2": 90}, "fixing2: the note's file has 95"),
        (NOTE_ROW | {"maturity": 2}, "a note's maturity is its last time"),
        (NOTE_ROW | {"exercise": "american"}, "a note takes no exercise"),
        (NOTE_ROW | OUT, "a note has its barriers in its file"),
        ({"maturity": "2026-12-27"}, "maturity: the trade expired on 2026-12-27"),
        ({"maturity": "9999-12-31"}, "maturity: .* more than 100 years"),
        *(
            ({"maturity": text}, "maturity: .* not a day of the calendar")
            for text in ("2027-02-30", "2027-13-01", "31/31/2027", "Jun-27", "June 2027")
        ),
        ({"exercise": "0.1 2027-03-11"}, "exercise: .*only dates"),
    ],
)
def test_a_row_that_would_mislead_gets_a_message_and_no_trade(read, cells, message):
    bad, good = read(cells, {}).lines
    assert bad.trade is None and re.match(f"row 2.*{message}", bad.message)
    assert good.trade == trade()


@pytest.mark.parametrize(
    "text, expected, lacking",
    [
        (
            "id,payoff,terms,spot1,spot2\na,note,note.toml,100,90\nb,put,,1,1",
            trade(LEFT),
            "maturity",
        ),
        (
            "id,payoff,on,strike,maturity,spot2\na,put,asset2,100,1,90\nb,put,min,100,1,90",
            trade(kx.Put(100, "asset2"), spot=(90, 90)),
            "spot1",
        ),
    ],
)
def test_a_column_is_needed_only_by_the_rows_that_read_it(read, text, expected, lacking):
    Path("b.csv").write_text(text)
    good, bad = read_book(Path("b.csv"), MODEL, today=TODAY).lines
    assert good.trade == expected
    assert (bad.trade, bad.message) == (None, f"row 3 needs the column {lacking}; add it")


def test_the_side_gives_the_sign_and_an_unknown_one_a_message(read):
    sides = [("Sell", 10), ("short", -10), ("BUY", 10), ("long", ""), ("", -3), ("S", 1)]
    *lines, unknown = read(*({"side": side, "quantity": q} for side, q in sides)).lines
    assert [line.quantity for line in lines] == [-10, -10, 10, 1, -3]
    assert unknown.trade is None and "column side" in unknown.message


@pytest.mark.parametrize(
    "other, order, days",
    [
        ("28/12/2027", None, 35),
        ("12/28/2027", None, 5),
        ("2027-12-28", "day-first", 35),
        ("03/03/2027", "month-first", 5),
    ],
)
def test_day_or_month_comes_first_as_the_column_or_the_flag_says(read, other, order, days):
    lines = read({"maturity": "01/02/2027"}, {"maturity": other}, dates=order).lines
    assert lines[0].trade.maturity == days / 365 and lines[1].trade


@pytest.mark.parametrize("others", [["2027-12-28", "03/03/2027"], ["28/12/2027", "12/28/2027"]])
def test_a_date_with_two_readings_gets_a_message(read, others):
    doubtful, *sure = read(*({"maturity": x} for x in ["01/02/2027", *others])).lines
    assert "2027-02-01 or 2027-01-02" in doubtful.message and "--dates" in doubtful.message
    assert all(line.trade for line in sure)


def test_a_date_that_contradicts_the_flag_is_not_swapped(read):
    (line,) = read({"maturity": "12/28/2027"}, dates="day-first").lines
    assert "not a valid date in the order day-first" in line.message


@pytest.mark.parametrize(
    "cells, notice",
    [
        ({"notional": 1e6}, "'notional'; the values are for one unit.*quantity scales"),
        ({"Buy/Sell": "Sell"}, "'Buy/Sell'; a sale needs a negative quantity"),
        ({"side": "S"}, "'side'; a sale needs"),
        ({"maturity": 30}, "from row 2: reading the maturity 30 as years"),
        ({"model.sigma[0]": 8}, r"sigma\[0\] = 8 as 800%"),
        ({"maturity": "12-27-28"}, "as 2028-12-27, with the year last"),
        (OUT | {"barrier_monitoring": "2026-01-01"}, "taking the barrier as not hit"),
    ],
)
def test_a_doubtful_reading_gets_one_notice_for_all_rows(read, cells, notice):
    book = read(cells, cells)
    assert all(line.trade for line in book.lines)
    assert len(book.notices) == 1 and re.search(notice, book.notices[0])


def test_totals_are_passed_over_but_a_trade_called_total_is_not(read):
    empty = dict.fromkeys(ROW, "") | {"quantity": 10}
    totals = empty | {"id": "Total"}, empty | {"on": "Grand total:"}, empty
    book = read({"id": "Total"}, {"id": "Total", "payoff": ""}, empty | {"id": "b"}, *totals)
    assert [bool(line.trade) for line in book.lines] == [True, False, False]
    assert book.notices == [
        "skipping the totals in rows 5, 6, 7",
        "taking the empty quantity as 1 in row 2",
    ]


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("knocked_in = false", "", "must state knocked_in;"),
        ("missed_coupons = 2", "", "must state missed_coupons;"),
        ("[0.02, 0.02, ", "[", "one for each of the 4 times, got 2"),
        ("2027-03-11, 2027-12-28]", "2027-12-28, 2027-03-11]", "times must increase"),
        ("calls = [2026-10-16", "calls = [2026-10-17", "among the note's times"),
        ("memory", "memmory", "did you mean 'memory'"),
        ("true", "True", "Write true"),
        ("inf", "None", "write inf"),
        ("0.6", "60", "write 60% as 0.6"),
        ("0.6", ".6", "write 0.6"),
        ("0.6", '"0.6"', "drop the quotes"),
        ("2027-12-28", "28/12/2027", "dates as 2027-05-20"),
    ],
)
def test_a_fault_in_a_note_file_is_named(read, old, new, message):
    Path("note.toml").write_text(NOTE.replace(old, new, 1))
    assert re.search(f"note.toml: .*{message}", read(NOTE_ROW).lines[0].message)


def test_a_note_needs_today_and_ends(read):
    assert "pass today" in read(NOTE_ROW, today=None).lines[0].message
    ended = read(NOTE_ROW | {"maturity": "2027-12-28"}, today="2027-12-29").lines[0].trade
    assert kx.price_many([ended])[0].value == 0
    assert Path("note.toml") in read(NOTE_ROW).files


@pytest.mark.parametrize(
    "cells, value", [({"quantity": 10, "side": "Sell"}, -38.04), ({"style": "American"}, 4.125)]
)
def test_sides_and_styles_reach_the_price(command, cells, value):
    write({"on": "average", "spot2": 100} | cells)
    status, out, err = command(f"book b.csv --model '{EXAMPLE}' --jobs 1 --tol 1e-3")
    assert (status, err) == (0, "")
    assert float(next(csv.DictReader(io.StringIO(out)))["value"]) == pytest.approx(value, rel=5e-4)


@pytest.mark.parametrize(
    "model, status, said",
    [
        ("sigma = [8, 9.5]\nrho = 0.3\nrate = 0.03", 0, "sigma[0] = 8 as 800%"),
        ("sigma = [0.2, 0.2]\nrho = 0\nrate = -0.618873", 0, "as -61.89%"),
        ("sigma = [.2, .2]\nrho = .3\nrate = .05", 2, "write 0.2"),
        ('sigma = [0.2, 0.2]\nrho = 0.3\nrate = "0.05"', 2, "drop the quotes"),
    ],
)
@pytest.mark.parametrize("line", ["book b.csv --jobs 1", "price --put 1 --maturity 0 --spot 1 1"])
def test_a_doubtful_model_file_gets_one_line(command, line, model, status, said):
    write({"maturity": 0}, {"maturity": 0})
    Path("m.toml").write_text(model)
    found, _, err = command(f"{line} --model m.toml")
    assert found == status and said in err and err.count("\n") == 1


@pytest.mark.parametrize(
    "flags, cells, payoff",
    [
        ("--note note.toml", NOTE_ROW, LEFT),
        (
            "--put 100 --on worst-of --maturity 2027-12-28 --barrier down-and-out 70 "
            "--barrier-on asset2 --barrier-monitoring 2027-03-11 --barrier-rebate 1",
            OUT | {"barrier_on": "asset2", "barrier_monitoring": 0.2, "barrier_rebate": 1},
            kx.KnockOut(PUT, below=70, on="asset2", monitoring=[0.2], rebate=1),
        ),
    ],
)
def test_both_commands_give_the_librarys_barriers_and_notes(read, command, flags, cells, payoff):
    shared = f"--model no_jumps.toml --today {TODAY} --tol 0.05 --sensitivities"
    terms = kx.load_model("no_jumps.toml"), payoff, 1, (100, 90)
    value, risk = kx.price(*terms, tol=0.05).value, kx.sensitivities(*terms, tol=0.05)
    fields = json.loads(command(f"price {shared} {flags} --spot 100 90 --json")[1])
    assert (fields["value"], fields["sensitivities"]) == (value, risk)
    write(cells)
    (row,) = csv.DictReader(io.StringIO(command(f"book b.csv {shared} --jobs 1")[1]))
    assert {x: float(row[x]) for x in ("value", *risk)} == pytest.approx({"value": value, **risk})


@pytest.mark.parametrize(
    "flags, message",
    [
        ("--put 1", "--maturity is required"),
        ("--put 1 --maturity 2026-01-01", "expired"),
        ("--put 1 --maturity 1 --barrier-rebate 0", "needs --barrier"),
        ("--put 1 --maturity 1 --barrier down-and-out 70%", "then a number"),
        ("--put 1 --maturity 1 --barrier down 1", "down-and-in"),
        ("--put 1 --maturity 1 --sensitivities --method monte_carlo", "too noisy"),
        ("--note note.toml --on max", "--on cannot be combined with --note"),
        ("--note note.toml --method fourier", "cannot price"),
    ],
)
def test_flags_that_do_not_fit_are_refused_by_name(read, command, flags, message):
    status, out, err = command(f"price --model model.toml --spot 1 1 --today {TODAY} {flags}")
    assert (status, out) == (2, "") and message in err
