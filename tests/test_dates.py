"""`years` turns dates into times, and elsewhere no date or duration passes for a number."""

import datetime

import numpy as np
import pytest

import kouext as kx
from tests.reference import LAW1, MODEL

PUT, SPOT = kx.Put(100), (100, 90)
GRID = kx.Grid.around_strike((8, 6), 100, 400)
SYSTEM, ONES = kx.discretize(MODEL, GRID), np.ones(GRID.shape)
CONTRACT = {"model": MODEL, "payoff": PUT, "maturity": 2}
QUOTED = CONTRACT | {"spot": SPOT, "exercise": [0.5, 1], "tol": 1}
STUDY = {"problem": kx.paper.SET1, "schemes": "mcs", "n": [2, 3], "reference_steps": 20}
SCALARS = {"scheme": "mcs", "z0": 0, "z1": [-1, -2], "z2": -1, "w0": 0}

# Valid arguments of each function. Every number and list among them is spoiled in turn.
CALLS = [
    (kx.DoubleExponential, {"p_up": 0.5, "eta_up": 3, "eta_down": 3}),
    (kx.Jumps, {"intensity": 1, "asset1": LAW1}),
    (kx.KouModel, {"sigma": (0.2, 0.3), "rho": 0, "rate": 0, "dividend_yield": (0, 0)}),
    (lambda value: MODEL.replace({"jumps[0].intensity": value}), {"value": 1}),
    (kx.Put, {"strike": 1, "on": (1, 1), "fixings": (1, 1)}),
    (kx.Grid, {"s1": [0, 0.5], "s2": [0, 1]}),
    (kx.Grid.around_strike, {"m": 4, "strike": 1, "s_max": 5}),
    (kx.paper.SET1.solve, {"m": (4, 5), "steps": 2}),
    (kx.price, QUOTED | {"seed": 1, "threads": 1}),
    (kx.Trade, QUOTED),
    (kx.sensitivities, QUOTED),
    (kx.solve, CONTRACT | {"grid": GRID, "steps": 2, "exercise": [0.5, 1], "threads": 1}),
    (kx.solve(**CONTRACT, grid=GRID, steps=2).at, {"spot": SPOT}),
    (kx.discretize, {"model": MODEL, "grid": GRID, "threads": 1}),
    (kx.march, {"system": SYSTEM, "v0": ONES, "maturity": 1, "steps": 2}),
    (SYSTEM.axis1.resolvent, {"c": 1}),
    (kx.schemes.MCS, {"theta": 1}),
    (kx.schemes.CNFI, {"iterations": 1, "half_steps": 2}),
    (kx.stability.coefficients, SCALARS),
    (kx.stability.spectral_radius, SCALARS),
    (kx.stability.region, {"scheme": "mcs", "gamma": 0, "w0": 0, "extent": 1, "points": 2}),
    (kx.paper.Problem, CONTRACT | {"strike": 1, "s_max": 5}),
    (kx.paper.convergence, STUDY | {"m": 12}),
    (kx.paper.mesh_dependence, STUDY | {"m": [12, 14]}),
    (kx.paper.intensity_dependence, STUDY | {"m": 12, "intensities": [0, 1]}),
    (kx.paper.jump_timing, {"problem": kx.paper.SET1, "m": [4, 5]}),
]
DATES = [
    np.timedelta64(1, "M"),
    np.timedelta64(1, "D"),
    np.timedelta64(1, "ns"),
    np.timedelta64("NaT", "ns"),
    np.datetime64("2030-01-01"),
    np.array(1, "m8[ns]"),
    np.array(1, "M8[ns]"),
    np.array([np.timedelta64(1, "Y")], object).reshape(()),
    datetime.timedelta(days=1),
    datetime.date(2030, 1, 1),
    datetime.datetime(2030, 1, 1),
]
MESSAGE = "date or duration.*years from today"


def spoiled(value):
    if not np.ndim(value):
        return DATES
    mixed = [[value[0], date] for date in DATES]
    whole = [np.array([0, 1], dtype) for dtype in ("m8[M]", "m8[ns]", "M8[ns]")]
    return [*mixed, *whole, np.array([value[0], np.timedelta64(1, "ns")], object)]


@pytest.mark.parametrize(
    ("function", "arguments", "name"),
    [
        pytest.param(function, arguments, name, id=f"{function.__name__}-{name}")
        for function, arguments in CALLS
        for name, value in arguments.items()
        if isinstance(value, int | float | list | tuple)
    ],
)
def test_a_date_or_duration_is_refused_in_every_argument(function, arguments, name):
    for value in spoiled(arguments[name]):
        with pytest.raises(TypeError, match=MESSAGE):
            function(**arguments | {name: value})


def test_a_row_of_nanoseconds_among_rows_of_floats_is_refused():
    with pytest.raises(TypeError, match=f"spot .*{MESSAGE}"):
        kx.price(MODEL, PUT, 1, [[100.0, 90.0], np.array([100, 90], "m8[ns]")])


def test_a_duration_divided_by_a_year_is_a_number():
    years = np.timedelta64(6, "M") / np.timedelta64(1, "Y")
    assert kx.Trade(MODEL, PUT, years, SPOT).maturity == 0.5


@pytest.mark.parametrize("date", [np.timedelta64(2, "M"), np.datetime64(2, "ns")])
def test_a_date_or_duration_is_no_factor_of_an_operator_and_no_start_of_a_march(date):
    for call in (
        lambda: date * SYSTEM.full,
        lambda: SYSTEM.axis1 * date,
        lambda: kx.march(SYSTEM, np.full(GRID.shape, date), 1, 1),
    ):
        with pytest.raises(TypeError, match=MESSAGE):
            call()


LEAP_DAY = [
    "2028-02-29",
    " 2028-02-29T23:59:00-08:00",
    datetime.date(2028, 2, 29),
    datetime.datetime(2028, 2, 29, 0, 1, tzinfo=datetime.timezone(datetime.timedelta(hours=9))),
    np.datetime64("2028-02-29"),
    np.datetime64("2028-02-29T23:59", "ns"),
]


@pytest.mark.parametrize("date", LEAP_DAY)
def test_years_counts_whole_calendar_days(date):
    assert kx.years("2027-02-28T18:00", date) == 366 / 365
    assert kx.years(date, "2028-01-30", "ACT/360") == -30 / 360
    assert type(kx.years(date, date)) is float
    assert kx.years("2028-02-28", np.array([[date], [date]])).tolist() == [[1 / 365]] * 2


def test_years_takes_a_mixed_or_empty_list():
    assert kx.years("2028-02-28", LEAP_DAY).tolist() == [1 / 365] * len(LEAP_DAY)
    assert kx.years("2028-02-28", []).shape == (0,)


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_years_takes_the_dates_of_pandas(zone):
    pd = pytest.importorskip("pandas")
    dates = pd.date_range("2027-01-01 01:00", periods=2, tz=zone)
    for many in dates, pd.Series(dates):
        assert kx.years(dates[0], many).tolist() == [0, 1 / 365]
    with pytest.raises(ValueError, match="when is missing"):
        kx.years(dates[0], pd.NaT)


@pytest.mark.parametrize(
    "arguments, message",
    [
        (("01/02/2027", "2027-03-01"), "today must be a day .* year-month-day"),
        (("2027-01-01", "2027-02-30"), "when must be a day of the calendar"),
        (("2027-01-01", np.datetime64("2027-05")), "when must be a day of the calendar"),
        (("2027-01-01", ["2027-03-01", np.datetime64("NaT", "D")]), r"when\[1\] is missing"),
        (("2027-01-01", 20270301), "when must be a date"),
        (("2027-01-01", np.timedelta64(3, "D")), "when must be a date"),
        ((["2027-01-01"], "2027-03-01"), "today must be a date"),
        (("2027-01-01", "2027-03-01", "30/360"), "unknown day_count"),
    ],
)
def test_years_refuses_what_is_not_a_day(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        kx.years(*arguments)


def test_the_refusal_of_a_date_names_years():
    with pytest.raises(TypeError, match=r"kouext\.years\("):
        kx.price(MODEL, PUT, datetime.date(2027, 1, 1), SPOT)


@pytest.mark.parametrize("when", ["2027-01-01", ["2027-01-01"]])
def test_the_refusal_of_a_written_date_names_years(when):
    with pytest.raises(TypeError, match=r"kouext\.years\("):
        MODEL.discount(when)
