"""A model's date and names, and the same market seen from a later day."""

import dataclasses
import datetime
import pickle

import numpy as np
import pytest

import kouext as kx

DATE, NAMES, SPOT = datetime.date(2026, 12, 28), ("SPX", "ALV"), (100, 80)
LAW = kx.DoubleExponential(0.3, 12, 8)
MODEL = kx.KouModel(
    (kx.Curve([0.1, 0.5, 1], [0.5, 0.3, 0.2]), 0.25),
    kx.Curve([0.05, 0.15], [0.1, 0.4]),
    kx.Curve([0.2, 0.7123, 2], [0.01, 0.03, 0.05]),
    dividend_yield=(0.01, kx.Curve([0.3, 1], [0.0, 0.02])),
    jumps=kx.Jumps(kx.Curve([0.4, 1], [2, 1]), LAW, LAW),
    dividends=([(0.6, 1), (0.1, 3)], [(0.2, 2), (0.9, 2.5)]),
    date=DATE,
    names=NAMES,
)
BARE = dataclasses.replace(MODEL, date=None, names=None)


def after(days):
    return DATE + datetime.timedelta(days)


def test_labels_take_no_part_in_equality_parameters_or_prices():
    assert (BARE, hash(BARE), BARE.parameters()) == (MODEL, hash(MODEL), MODEL.parameters())
    assert "date" not in repr(BARE) and repr(MODEL).endswith("names=('SPX', 'ALV'))")
    first, second = (kx.price(x, kx.Put(90), 0.3, SPOT, tol=0.01).value for x in (MODEL, BARE))
    assert first == second


def test_every_copy_keeps_the_labels():
    start = kx.KouModel((0.2, 0.3), 0.5, 0.01, date=DATE, names=NAMES)
    quotes = [kx.Observed(kx.Put(100, "asset1"), 1, volatility=0.25)]
    for copy in (
        MODEL.replace({"sigma[0][1]": 0.1, "jumps[0].asset1.p_up": 0.2}),
        MODEL.with_total_correlation(0.5),
        pickle.loads(pickle.dumps(MODEL)),
        kx.calibrate(start, quotes, SPOT, curves=["sigma"]).model,
    ):
        assert (copy.date, copy.names) == (DATE, NAMES)


def test_rolling_drops_what_has_ended_and_keeps_the_calendar_dates():
    later = MODEL.rolled(after(73))  # That is 0.2 years, on a knot and on an ex-date.
    assert (later.date, later.names, later.rho) == (after(73), NAMES, 0.4)
    assert later.rate.values == (0.03, 0.05) and later.rate.times == pytest.approx((0.5123, 1.8))
    assert later.jumps[0].intensity == kx.Curve([0.2, 0.8], [2, 1])
    assert later.sigma[0].values == (0.3, 0.2)
    assert later.dividends == (((0.4, 1),), ((pytest.approx(0.7), 2.5),))
    assert MODEL.rolled(DATE) == MODEL


@pytest.mark.parametrize("days", [1, 36, 37, 73, 200, 900])
def test_todays_forwards_grow_into_the_same_forwards_under_the_rolled_model(days):
    later, gone, ahead = MODEL.rolled(after(days)), days / 365, np.linspace(0.003, 2, 40)
    assert later.discount(ahead) == pytest.approx(
        MODEL.discount(gone + ahead) / MODEL.discount(gone)
    )
    assert later.forward(ahead, MODEL.forward(gone, SPOT)) == pytest.approx(
        MODEL.forward(gone + ahead, SPOT)
    )


def test_a_date_stays_exact_when_it_is_rolled_day_by_day():
    ex_date = after(100)
    model = BARE.replace({"dividends": ([(kx.years(DATE, ex_date), 1)], [])})
    model = dataclasses.replace(model, date=DATE)
    for today in map(after, range(100)):
        model = model.rolled(today)
        assert model.dividends[0] == ((kx.years(today, ex_date), 1),)
    assert model.rolled(ex_date).dividends == ((), ())


def test_an_earlier_day_and_a_model_without_a_date_are_refused():
    with pytest.raises(ValueError, match="date is 2026-12-28.*back to 2026-12-27"):
        MODEL.rolled("2026-12-27")
    with pytest.raises(ValueError, match="has no date"):
        BARE.rolled(DATE)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"date": "28/12/2026"}, "date must be a day of the calendar"),
        ({"date": 0.5}, "date must be a date"),
        ({"names": "AB"}, "names must be a pair"),
        ({"names": {"A", "B"}}, "names must be a pair"),
        ({"names": ["A"]}, "one name for each"),
        ({"names": ["A", 7203]}, r"names\[1\] must be text"),
        ({"names": ["A\nvalue 1", "B"]}, r"names\[0\] must be one line"),
    ],
)
def test_a_wrong_label_is_named(labels, message):
    with pytest.raises((TypeError, ValueError), match=message):
        kx.KouModel((0.2, 0.3), 0, 0, **labels)


@pytest.mark.parametrize("names", [NAMES, ("7203", "0.5"), (None, 'Nestlé – “N” \\ "x"'), None])
def test_a_file_keeps_the_labels_and_rolls(tmp_path, names):
    kx.save_model(dataclasses.replace(MODEL, names=names), path := tmp_path / "model.toml")
    with pytest.warns(UserWarning, match="model's date, 2026-12-28, as today; pass today="):
        loaded = kx.load_model(path)
    assert (loaded, loaded.date, loaded.names) == (MODEL, DATE, names)
    later = kx.load_model(path, today=after(50))
    assert (later, later.date, later.names) == (MODEL.rolled(after(50)), after(50), names)
    with pytest.raises(ValueError, match="model.toml: .*rolled back"):
        kx.load_model(path, today=after(-1))


@pytest.mark.filterwarnings("error")
def test_a_file_without_a_date_counts_from_the_day_on_which_it_is_loaded(tmp_path):
    kx.save_model(BARE, path := tmp_path / "model.toml")
    assert kx.load_model(path).date is None
    loaded = kx.load_model(path, today=after(50))
    assert (loaded, loaded.date) == (BARE, after(50))


def test_zero_rates_count_from_the_files_own_date(tmp_path):
    (path := tmp_path / "model.toml").write_text(
        "date = 2026-12-28\nsigma = [0.2, 0.3]\nrho = 0\n"
        "rate = { times = [2027-12-28, 2], zero_rates = [0.02, 0.03] }\n"
    )
    assert kx.load_model(path, today="2027-12-29").discount(0.5) == pytest.approx(np.exp(-0.02))
