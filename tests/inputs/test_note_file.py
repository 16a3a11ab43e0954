"""Note files with the terms of real term sheets, and with a past."""

import csv
import io
import json
from pathlib import Path

import pytest

import kouext as kx

DATES = ["2026-06-01", "2026-12-01", "2027-06-01"]
PAID = ["2026-06-08", "2026-12-08", "2027-06-08"]
PAST = "past = [[80, 90], [115, 99], [1, 1]]\n"
NOTE = f"""\
times = [{", ".join(DATES)}]
payment_times = [{", ".join(PAID)}]
fixings = [110, 95]
notional = 100
coupon = [0.01, 0.02, 0.03]
coupon_barrier = 0.8
memory = true
call_premium = [0.02, 0.04, 0.06]
knock_in = 0.6
redemption = 1.06
knocked_in_redemption = [[0, 0.2], [0.8, 1], [1, 1]]
funding_spread = {{ times = [2026-12-03, 2028-01-01], values = [0.01, 0.02] }}
"""
SUMMARY = "knocked_in = false\nmissed_coupons = 1\n"
MODEL = kx.KouModel((0.2, 0.3), 0.4, 0.03)


@pytest.fixture
def run(command):
    kx.save_model(MODEL, "plain.toml")

    def run(text, today, flags=""):
        Path("note.toml").write_text(text)
        line = f"price --model plain.toml --note note.toml --spot 112 97 --today {today} --json"
        status, out, err = command(f"{line} {flags}")
        return err if status else json.loads(out)

    return run


def note_on(today):
    times, change = kx.years(today, DATES), kx.years(today, "2026-12-03")
    spread = kx.Curve([change, kx.years(today, "2028-01-01")], [0.01, 0.02]) if change > 0 else 0.02
    return kx.Autocallable(
        times,
        payment_times=kx.years(today, PAID),
        fixings=(110, 95),
        notional=100,
        coupon=[0.01, 0.02, 0.03],
        coupon_barrier=0.8,
        memory=True,
        call_premium=[0.02, 0.04, 0.06],
        knock_in=0.6,
        redemption=1.06,
        knocked_in_redemption=[(0, 0.2), (0.8, 1), (1, 1)],
        funding_spread=spread,
        past=[(80, 90), (115, 99), (1, 1)][: sum(times < 0)],
    )


@pytest.mark.parametrize("today", ["2026-01-05", *DATES, "2026-06-03", "2026-12-02", "2028-01-01"])
def test_one_file_values_a_note_on_any_day_in_both_commands(run, command, today):
    quote = kx.price(MODEL, note_on(today), spot=(112, 97))
    risk = kx.sensitivities(MODEL, note_on(today), spot=(112, 97))
    expected = pytest.approx((quote.value, quote.theta, risk["rate"]), rel=1e-8)
    found = run(NOTE + PAST, today, "--sensitivities")
    assert (found["value"], found["theta"], found["sensitivities"]["rate"]) == expected
    Path("b.csv").write_text(
        f"id,payoff,terms,maturity,spot1,spot2\na,note,note.toml,{DATES[2]},112,97"
    )
    out = command(f"book b.csv --model plain.toml --today {today} --jobs 1 --sensitivities")[1]
    (row,) = csv.DictReader(io.StringIO(out))
    assert tuple(float(row[name]) for name in ("value", "theta", "rate")) == expected


def test_a_summary_describes_the_note_before_todays_observation(run):
    text = NOTE.replace("[0.01, 0.02, 0.03]", "0.02")
    found = run(text + SUMMARY, DATES[1])["value"]
    assert found == run(text + PAST, DATES[1])["value"] == pytest.approx(108, abs=0.1)


@pytest.mark.parametrize(
    "past, missed", [("[[80, 90], [80, 90]]", 2), ("[[100, 90], [80, 90]]", 1)]
)
def test_each_missed_coupon_of_a_summary_is_worth_its_own_amount(run, past, missed):
    summary = run(f"{NOTE}missed_coupons = {missed}", "2027-01-04")
    assert summary["value"] == pytest.approx(run(f"{NOTE}past = {past}", "2027-01-04")["value"])


def test_years_before_today_are_negative(run):
    text = "times = [-0.1, 1]\nfixings = [110, 95]\npast = [[120, 99]]\npayment_lag = 0.1001"
    assert run(text, DATES[0])["value"] == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    "more, today, message",
    [
        (SUMMARY, "2026-12-02", "fixed on 2026-12-01 is not yet paid, so the note needs past, "
         "with the two prices on each of 2026-06-01, 2026-12-01"),
        ("", "2026-07-01", "Or give past, with the two prices on 2026-06-01"),
        ("past = [[80, 90]]", "2027-06-02", "add those of 2026-12-01, 2027-06-01"),
        ("past = [80, 90]", "2026-07-01", "past must hold a pair for each date"),
        ("past = 80", "2026-07-01", "past must be a list of pairs"),
        (PAST + SUMMARY, "2026-07-01", "missed_coupons cannot be combined with past"),
        (PAST + 'monitoring = "daily"', "2026-07-01", "must state knocked_in"),
        (PAST + 'monitoring = "continuous"', "2026-07-01", "must state knocked_in"),
        (PAST + "monitoring = [2026-06-15]", "2026-07-01", "must state knocked_in"),
        ('missed_coupons = 0\nmonitoring = "daily"', "2026-07-01", "must state knocked_in"),
    ],
)  # fmt: skip
def test_a_past_that_is_not_known_is_refused(run, more, today, message):
    assert message in run(NOTE + more, today)


def test_monitoring_on_past_observations_is_settled_by_their_prices(run):
    text = NOTE + PAST.replace("80", "60") + "monitoring = [2026-06-01, 2027-06-01]\n"
    hit = run(text, "2026-07-01")["value"]
    assert hit == run(NOTE + PAST + "knocked_in = true", "2026-07-01")["value"]
    assert hit < run(text.replace("60, ", "80, "), "2026-07-01")["value"] - 1


def test_a_payment_before_its_observation_is_named_by_its_date(run):
    said = run(NOTE.replace("2026-12-08", "2026-11-08"), "2026-01-05")
    assert "payment_times[1] is 2026-11-08, before its observation on 2026-12-01" in said


@pytest.mark.parametrize(
    "more, message",
    [
        ("issuer_calls = [2026-12-02]", "but 2026-12-02 is not; the nearest is 2026-12-01"),
        ("monitoring = [2027-06-02]", "end by the last of times, 2027-06-01, got 2027-06-02"),
    ],
)
def test_a_stray_call_or_monitoring_time_is_named_by_its_date(run, more, message):
    assert message in run(NOTE + more, "2026-01-05")


def test_a_note_that_has_paid_everything_needs_no_summary_of_its_past(run):
    text = NOTE + 'monitoring = "daily"'
    assert run(text, PAID[-1])["value"] == 0
    assert "is not yet paid" in run(text, "2027-06-07")


def test_the_command_takes_a_daily_barrier(run, command):
    line = "price --model plain.toml --put 100 --maturity 0.1 --spot 100 90 --json --tol 0.01"
    out = command(f"{line} --barrier down-and-out 85 --barrier-monitoring daily")[1]
    option = kx.KnockOut(kx.Put(100), below=85, monitoring="daily")
    assert json.loads(out)["value"] == kx.price(MODEL, option, 0.1, (100, 90), tol=0.01).value
