"""A date is read only in a listed form, and only if it has one reading."""

import datetime
from pathlib import Path

import pandas as pd
import pytest

import kouext as kx
from kouext.books.book_file import read_book

MODEL = kx.KouModel((0.2, 0.3), -0.4, 0.02)
TODAY = datetime.date(2026, 12, 28)
TERMS = {"payoff": "put", "on": "min", "strike": 1, "spot1": 1, "spot2": 1}


def read(*texts, dates=None):
    """The maturity of each row as an ISO date, or else its message."""
    book = read_book(pd.DataFrame({"maturity": texts, **TERMS}), MODEL, today=TODAY, dates=dates)
    return [
        str(TODAY + datetime.timedelta(round(365 * x.trade.maturity))) if x.trade else x.message
        for x in book.lines
    ]


@pytest.mark.parametrize(
    "text",
    [
        *("2027-06-30", "2027/6/30", "2027.06.30", "20270630", "2027-06-30T16:00:00Z"),
        *("30-Jun-27", "30JUN27", "30 June 2027", "30th June, 2027", "30. Jun. 2027", "30 Jun '27"),
        *("June 30, 2027", "Jun 30 27", "Jun-30-2027", "2027-Jun-30", "June 30, 2027 4:00 PM"),
        *("Wed Jun 30 2027", "Wednesday, 30 June 2027", "30/06/2027", "6/30/27", "06-30-27"),
    ],
)
def test_a_listed_form_is_read(text):
    assert read(text) == ["2027-06-30"]


@pytest.mark.parametrize(
    "text",
    [
        *("3rd Friday June 2027", "Friday 3 June 2027", "45-Jun-27", "31-Jun-27", "Jun-27"),
        *(
            "June 2027",
            "Jun2027",
            "27 30 Jun",
            "30 Junk 2027",
            "30-Jun-7",
            "2027-30-06",
            "45-13-27",
        ),
    ],
)
def test_no_date_is_guessed(text):
    assert read(text)[0].startswith(f"row 2, column maturity: {text!r} is not a day")


@pytest.mark.parametrize("mark", "-/.")
def test_a_column_that_may_have_its_year_first_gives_both_readings(mark):
    texts = [text.replace("-", mark) for text in ("27-01-29", "27-03-19", "27-06-30")]
    messages = read(*texts)
    assert "may be 2029-01-27 or 2027-01-29" in messages[0]
    assert all("--dates day-first or --dates year-first" in message for message in messages)
    assert read(*texts, dates="year-first") == ["2027-01-29", "2027-03-19", "2027-06-30"]
    assert read(*texts, dates="day-first")[::2] == ["2029-01-27", "2030-06-27"]


@pytest.mark.parametrize("mark", "-/.")
def test_old_trades_do_not_put_the_year_last(mark):
    texts = [text.replace("/", mark) for text in ("24/12/27", "24/06/28", "27/06/30", "16/12/28")]
    messages = read(*texts)
    assert "may be 2030-06-27 or 2027-06-30" in messages[2]
    assert all("--dates day-first or --dates year-first" in message for message in messages)


@pytest.mark.parametrize("mark", "-/.")
@pytest.mark.parametrize("witness", ["27/02/30", "27/01/45", "16/12/27", "30/06/2027"])
def test_a_date_that_cannot_start_with_its_year_puts_the_year_last(mark, witness):
    assert read(*(text.replace("/", mark) for text in ("27/01/29", witness)))[0] == "2029-01-27"


@pytest.mark.parametrize("stray", ["45/13/27", "99/12/31", "2027/06/30", "15-06-27"])
def test_a_slip_or_another_form_does_not_put_the_year_last(stray):
    assert "--dates year-first" in read("27/01/29", stray)[0]


def test_a_date_that_is_the_same_either_way_needs_no_flag():
    assert read("27/06/27") == ["2027-06-27"]


def test_the_year_precedes_a_month_name_only_on_request():
    assert read("27-Jun-30") == ["2030-06-27"]
    assert read("27-Jun-30", "45JUN27", dates="year-first") == ["2027-06-30", "2045-06-27"]


def test_a_mistyped_day_does_not_put_the_year_first():
    assert all("--dates" in message for message in read("31-06-27", "30-06-27"))


def test_a_column_whose_years_cannot_be_first_needs_no_flag():
    assert read("15/12/27", "19/03/27", "30/06/27") == ["2027-12-15", "2027-03-19", "2027-06-30"]
    assert read("12-17-27", "03-19-27", "01-02-27") == ["2027-12-17", "2027-03-19", "2027-01-02"]


def test_a_form_that_contradicts_year_first_gets_a_message():
    iso, *others = read("2027-06-30", "Jun 30 27", "30/06/2027", dates="year-first")
    assert iso == "2027-06-30" and all(
        "not a valid date in the order year-first" in x for x in others
    )


def test_exercise_dates_and_quotes_follow_the_same_rule(command):
    frame = pd.DataFrame({"maturity": [5], "exercise": "27-01-29 27-06-30", **TERMS})
    assert "--dates year-first" in read_book(frame, MODEL, today=TODAY).lines[0].message
    (line,) = read_book(frame, MODEL, today=TODAY, dates="year-first").lines
    assert line.trade.exercise == (32 / 365, 184 / 365)
    Path("q.csv").write_text("expiry,strike,iv\n27-01-29,100,0.2\n27-06-30,100,0.2")
    line = f"calibrate --asset1 q.csv --spot 100 --model no_jumps.toml --today {TODAY} --out m.toml"
    status, _, err = command(line)
    assert status == 2 and "2029-01-27 or 2027-01-29" in err and "--dates" in err
    status, out, _ = command(f"{line} --dates year-first")
    assert status == 0 and "2027-01-29" in out and "2027-06-30" in out


def test_a_week_is_no_day():
    assert kx.years(TODAY, "2027-W01-1") == 7 / 365
    with pytest.raises(ValueError, match="day of the calendar"):
        kx.years(TODAY, "2027-W01")
