"""`Leverage` as a term of the model: its spline, its checks, its paths, its file and its plot."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import kouext as kx
from tests.cases import SET1
from tests.models.markets import SKEW, TILT

MODEL = SET1.replace({"leverage": (SKEW, TILT)})
STEEP = kx.Leverage([0.5, 1], [[100], [50, 99.99, 100, 200]], [[1], [1, 1, 2, 1]])
SWINGING = SET1.replace({"leverage[1]": STEEP})
PLAIN = "sigma = [0.2, 0.3]\nrho = 0.4\nrate = 0.03\n"
ROW = "[[leverage]]\ntimes = [1]\nprices = [[70, 120]]\nvalues = [[1.5, 0.9]]\n"


@pytest.mark.parametrize("count", [2, 3, 4, 9, 200])
def test_a_row_is_scipys_clamped_spline_of_the_logs(count):
    rng = np.random.default_rng(count)
    knots, logs = 3 + np.cumsum(rng.uniform(1, 3, count)) / count, rng.uniform(-1, 1, count)
    x = np.r_[knots, rng.uniform(2, 7, 300)]
    right = CubicSpline(knots, logs, bc_type="clamped")(x.clip(knots[0], knots[-1]))
    leverage = kx.Leverage([1], [np.exp(knots)], [np.exp(logs)])
    np.testing.assert_allclose(leverage(0.5, np.exp(x)), np.exp(right), rtol=1e-11)


def test_a_row_holds_up_to_its_time_and_the_last_for_ever():
    steps = kx.Leverage([1, 2], [[100], [100]], [[2], [3]])
    found = steps([[0], [1], [1.001], [50]], [0, 1e9])
    np.testing.assert_allclose(found, [[2, 2], [2, 2], [3, 3], [3, 3]])
    assert isinstance(steps(0, 100), float)


@pytest.mark.parametrize(
    ("times", "prices", "values", "cause"),
    [
        ([1, 1], [[1], [1]], [[1], [1]], "times must increase"),
        ([0], [[1]], [[1]], "times"),
        ([], [], [], "times"),
        ([1], [[2, 2]], [[1, 1]], r"prices\[0\] must increase"),
        ([1], [[0, 2]], [[1, 1]], r"prices\[0\]\[0\]"),
        ([1], [[1, np.inf]], [[1, 1]], r"prices\[0\]"),
        ([1], [[1, 2]], [[1, np.nan]], r"values\[0\]"),
        ([1], [[1, 2]], [[1, 0.009]], r"values\[0\]\[1\] must lie between 0.01 and 100"),
        ([1], [[1, 2]], [[101, 1]], r"values\[0\]\[0\] must lie between"),
        ([1], [[1, 2]], [[1]], "same length"),
        ([1], [1, 2], [1, 1], "a list of numbers for each time"),
        ([1], 100, [[1]], "a list of numbers for each time"),
        ([1, 2], [[1]], [[1]], "a row for each of the 2 times"),
        ([1], [[]], [[]], "1 to 200 values"),
        ([1], [range(1, 202)], [[1] * 201], "1 to 200 values"),
        (range(1, 1002), [[1]] * 1001, [[1]] * 1001, "at most 1,000 rows"),
    ],
)
def test_a_bad_surface_is_refused_with_its_cause(times, prices, values, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        kx.Leverage(times, prices, values)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: SKEW(-1, 100), "t must"),
        (lambda: SKEW(1, -100), "s must"),
        (lambda: replace(SET1, leverage=SKEW), "for each asset"),
        (lambda: replace(SET1, leverage=(1.2, None)), r"leverage\[0\]"),
        (lambda: replace(MODEL, jumps=kx.CGMY(1, 5, 9, 0.5)), "cannot be combined with CGMY"),
        (lambda: MODEL.replace({"leverage[0][1][2]": 0}), r"leverage\[0\].values\[1\]\[2\]"),
        (lambda: kx.price(SWINGING, kx.Put(9), 1, (9, 9)), "steeply between the prices 99.99 and"),
        (lambda: MODEL.total_volatility, "total_volatility.*mark_correlation"),
        (lambda: MODEL.total_correlation, "total_correlation.*mark_correlation"),
        (lambda: MODEL.with_total_correlation(0.5), "with_total_correlation.*mark_correlation"),
        (lambda: kx.discretize(MODEL, kx.Grid.around_strike(8, 100, 800)), "has 2 rows"),
        (lambda: kx.price(MODEL, kx.Put(9), 1, (9, 9), method="fourier"), "leverage"),
        (lambda: kx.price(MODEL, kx.Put(9), 1, (9, 9), method="monte_carlo"), "leverage"),
        (
            lambda: kx.calibrate(
                MODEL, [kx.Observed(kx.Put(9), 1, price=1)], (9, 9), free="leverage"
            ),
            "leverage.*local=True",
        ),
    ],
)
def test_what_does_not_go_with_a_leverage_is_refused_by_name(call, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        call()


def test_it_is_a_value_that_pickles_without_its_splines():
    fresh = kx.Leverage(np.array(SKEW.times), map(np.array, SKEW.prices), SKEW.values)
    before = pickle.dumps(fresh)
    fresh(0.5, 90)
    assert pickle.dumps(fresh) == before
    assert {pickle.loads(before), fresh, SKEW} == {SKEW} != {TILT}
    assert {pickle.loads(pickle.dumps(MODEL))} == {MODEL} != {SET1}
    assert "Leverage of 2 rows up to 1, at prices from 50 to 150" in repr(MODEL)
    assert "leverage" not in repr(SET1)


def test_each_value_has_a_path():
    own = {path: x for path, x in MODEL.parameters().items() if path not in SET1.parameters()}
    assert list(own.values()) == [1.6, 1, 0.8, 1.8, 1.2, 0.9, 1, 1.5, 0.9]
    assert own["leverage[0][1][2]"] == 0.9
    changed = MODEL.replace({"leverage[0][1][2]": 2, "leverage[1]": None})
    assert changed.leverage == (replace(SKEW, values=[SKEW.values[0], [1.8, 1.2, 2, 1]]), None)


@pytest.mark.parametrize("days", [73, 146, 200, 1000])
def test_rolling_keeps_the_calendar_dates_of_the_rows(days):
    today = np.datetime64("2027-01-01")
    later, _ = replace(MODEL, date=today).rolled(today + days).leverage
    times, prices = np.array([[0.01], [0.19], [0.21], [3]]), [55, 90, 130]
    np.testing.assert_array_equal(later(times, prices), SKEW(times + days / 365, prices))
    assert len(later.times) == 1 + (days < 146)


@pytest.mark.parametrize("assets", [(1, 1), (1, 0), (0, 1)])
def test_a_file_holds_it_exactly_with_a_line_for_each_row(assets, tmp_path):
    numbers = np.random.default_rng(0).uniform(0.01, 3, (3, 40, 20)).cumsum(axis=-1)
    large = kx.Leverage(numbers[0, :, 0].cumsum(), 1e-6 * numbers[1], numbers[2])
    model = SET1.replace({"leverage": [large if has else None for has in assets]})
    kx.save_model(model, path := tmp_path / "model.toml")
    assert kx.load_model(path) == model
    assert len(path.read_text().splitlines()) < 30 + 90 * sum(assets)


def test_a_file_may_give_dates_and_its_past_rows_are_dropped(tmp_path):
    rows = "prices = [[100], [90], [80]]\nvalues = [[1], [2], [3]]\n"
    times = "times = [2027-01-01, 2027-03-15, 2028-01-01]\n"
    (path := tmp_path / "model.toml").write_text(
        f"{PLAIN}[[leverage]]\n[[leverage]]\n{times}{rows}"
    )
    right = kx.Leverage([0.2, 1], [[90], [80]], [[2], [3]])
    assert kx.load_model(path, today="2027-01-01").leverage == (None, right)
    assert kx.load_model(path, today="2030-01-01").leverage[1].values == ((3,),)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ROW, "leverage needs two tables"),
        (ROW.replace("[[leverage]]", "[leverage]"), "leverage needs two tables"),
        (ROW + ROW.replace("values", "value"), r"leverage\[1\].*'values'"),
        (ROW + ROW.replace("0.9", "0"), r"leverage\[1\]: values\[0\]\[1\] must lie between"),
        (ROW + ROW.replace("[1]", "[1, 2]"), r"leverage\[1\]: .* same length"),
        (ROW + ROW.replace("[1]", "[2027-01-01]"), r"leverage\[1\].times\[0\] is the date"),
        (ROW + ROW + "dividend_yield = [0, 0]", "move it above"),
        (ROW + "[[leverage]]\ntimes = []\nprices = []\nvalues = []", r"leverage\[1\]"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(text, cause, tmp_path):
    (path := tmp_path / "model.toml").write_text(PLAIN + text)
    with pytest.raises(ValueError, match=cause):
        kx.load_model(path)


@pytest.mark.parametrize(
    "line",
    [
        "price --put 100 --on asset1 --maturity 1 --spot 100 95 --json --model {} --sensitivities",
        "book small.csv --model {} --sensitivities",
    ],
)
def test_the_commands_list_no_sensitivity_for_each_value(line, command):
    kx.save_model(MODEL, "local.toml")
    with open("small.csv", "w") as book:
        book.write("id,payoff,on,strike,maturity,spot1,spot2\n")
        book.writelines(f"{k},put,asset1,{k},1,100,95\n" for k in (80, 90, 100))
        book.write("both,put,average,100,1,100,95\n")
    status, out, _ = command(line.format("local.toml"))
    assert status == 0 and "leverage" not in out
    risk = kx.sensitivities(MODEL, kx.Put(100, "asset1"), 1, (100, 95))
    for path in SET1.parameters():
        assert path in out and repr(risk[path])[:5] in out


def test_the_plot_shows_each_row_over_its_interval():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    [mesh] = SKEW.plot(ax=figure.add_subplot()).collections
    prices, times = mesh.get_coordinates().data.transpose(2, 0, 1)
    assert times[:, 0].tolist() == [0, 0.4, 0.4, 1]
    np.testing.assert_allclose(mesh.get_array(), SKEW([[0.2], [0.2], [0.7], [0.7]], prices))
    assert SKEW.plot(ax=figure.add_subplot(projection="3d")).collections


def test_times_and_prices_that_do_not_broadcast_are_named():
    with pytest.raises(ValueError, match=r"t of shape \(3,\) .* s of shape \(2,\)"):
        SKEW([1, 2, 3], [80, 100])


def test_an_unknown_path_does_not_list_every_value_of_a_surface():
    surface = kx.Leverage(range(1, 41), [range(50, 80)] * 40, np.ones((40, 30)))
    with pytest.raises(ValueError, match="did you mean 'rho'") as refusal:
        SET1.replace({"leverage[0]": surface}).replace({"roh": 0.5})
    message = str(refusal.value)
    assert "'sigma[0]', 'sigma[1]'" in message and len(message) < 500
    assert message.endswith("'leverage[0][0][0]' to 'leverage[0][39][29]'")
