"""European solves on the user's grid."""

import pickle
import signal
import tracemalloc

import numpy as np
import pytest

import kouext as kx
from kouext.payoffs import shape_of
from tests.cases import SET1, SET3, load
from tests.reference import MODEL, NO_JUMPS, SEVERAL, assert_close, random_grid
from tests.reference.baseline import Baseline, put_on_average

GRID = kx.Grid.around_strike((60, 47), 100, 1500)


def test_the_papers_prices_round_to_the_printed_ones_and_the_greeks_are_exact():
    """`kouext paper` does the other two sets at this size."""
    cases = [case for case in load("paper_prices") if case.name == "set 3"]
    grid = kx.Grid.around_strike(1000, 100, cases[0].s_max)
    solution = kx.solve(*cases[0].args[:3], grid=grid, steps=500, tail="zero", threads=1)
    quote = solution.at([case.spot for case in cases])
    assert len(cases) == 9
    assert quote.value.round(4).tolist() == [case.printed for case in cases]
    for greek, tol in ("delta", 2e-5), ("gamma", 2e-6), ("theta", 1e-3):
        expected = [getattr(case, greek) for case in cases]
        np.testing.assert_allclose(getattr(quote, greek), expected, rtol=0, atol=tol)


def test_the_set_3_call_converges_to_its_value_only_with_the_linear_tail():
    [put] = (c for c in load("paper_prices") if c.name == "set 3" and c.spot == [100, 100])
    exact = put.exact + 100 - 100 * np.exp(-SET3.rate)

    def value(m, tail="linear"):
        grid = kx.Grid.around_strike((m, m + m // 10), 100, put.s_max)
        solution = kx.solve(SET3, kx.Call(100), 1, grid=grid, steps=m // 2, tail=tail, threads=1)
        return solution.at((100, 100)).value

    coarse, fine = value(200), value(400)
    assert exact == pytest.approx(33.89, abs=0.005)
    assert (coarse - exact) / (fine - exact) == pytest.approx(4, abs=0.5)
    assert fine == pytest.approx(exact, abs=0.003)
    assert value(200, "zero") < exact - 3


def test_solve_is_the_baselines_march_from_the_papers_cell_averages():
    solution = kx.solve(MODEL, kx.Put(97), 0.7, grid=GRID, steps=9, tail="zero", scheme="SC2A")
    expected = Baseline(MODEL, GRID).march(put_on_average(GRID, 97), 0.7, 9, "sc2a")
    assert_close(solution.values, expected)
    assert solution.grid == GRID
    assert pickle.loads(pickle.dumps(solution)).at((90, 120)) == solution.at((90, 120))
    assert not solution.exercise_region.any()


@pytest.mark.parametrize("model", [SEVERAL, NO_JUMPS], ids=["several jumps", "no jumps"])
@pytest.mark.parametrize(
    "payoff",
    [
        kx.Put(100, "min"),
        kx.Call(100, "max"),
        kx.Call(5, "spread"),
        kx.Put(1, (0.3, 0.8), fixings=(90, 120)),
        kx.DigitalCall(95, "asset2"),
        kx.DigitalPut(105, "max"),
    ],
    ids=repr,
)
def test_other_payoffs_and_models_match_fourier_inversion(payoff, model):
    grid, spot = kx.Grid.around_strike((260, 300), 100, 3000), [(95, 108), (120, 90)]
    quote = kx.solve(model, payoff, 0.75, grid=grid, steps=40, threads=1).at(spot)
    exact = kx.price(model, payoff, 0.75, spot, method="fourier")
    for name, tol in ("value", 2e-3), ("delta", 5e-3), ("gamma", 1e-2), ("theta", 1e-2):
        assert_close(getattr(quote, name), getattr(exact, name), tol)


def midpoint_means(payoff, grid, count=300):
    """The mean over each cell between midpoints, for all nodes off the two axes."""
    edges = (np.r_[(s[:-1] + s[1:]) / 2, s[-1]] for s in (grid.s1, grid.s2))
    x, y = (
        (e[:-1, None] + np.diff(e)[:, None] * (np.arange(n) + 0.5) / n)
        for e, n in zip(edges, (count, count + 1), strict=True)
    )
    return payoff(x[:, None, :, None], y[:, None, :]).mean(axis=(2, 3))


@pytest.mark.parametrize("as_function", [False, True], ids=["built in", "function"])
@pytest.mark.parametrize("on", ["average", "spread", "min", "max", "asset2", (0.9, -0.3)], ids=str)
@pytest.mark.parametrize("kind", [kx.Put, kx.Call, kx.DigitalPut, kx.DigitalCall])
def test_cells_that_a_kink_crosses_are_averaged_and_others_keep_the_nodes_value(
    kind, on, as_function
):
    grid, payoff = random_grid(5, 6), kind(61, on, fixings=(1.3, 0.9))
    means = shape_of(payoff.__call__ if as_function else payoff).cell_means(grid.s1, grid.s2)
    means = means[1:, 1:]
    expected, nodes = midpoint_means(payoff, grid, 200), payoff(grid.s1[1:, None], grid.s2[1:])
    # Where the payoff is linear, its mean is also the mean at the four corners.
    x, y = (np.r_[(s[:-1] + s[1:]) / 2, s[-1]] for s in (grid.s1, grid.s2))
    corners = np.lib.stride_tricks.sliding_window_view(payoff(x[:, None], y), (2, 2))
    crossed = np.abs(corners.mean(axis=(2, 3)) - expected) > 1e-9
    assert 0 < crossed.sum() < crossed.size
    assert np.abs(means - np.where(crossed, expected, nodes)).max() < 3e-3


def test_a_function_is_never_called_with_a_negative_price_and_prices_like_the_built_in():
    def put(s1, s2):
        assert min(s1.min(), s2.min()) >= 0
        return np.maximum(100 - np.minimum(s1, s2), 0)

    function, built_in = (
        kx.solve(MODEL, payoff, 1, grid=GRID, steps=10) for payoff in (put, kx.Put(100, "min"))
    )
    assert_close(function.values, built_in.values, 1e-6)


@pytest.mark.parametrize(
    "grid", [kx.Grid([0, 200], [0, 150]), random_grid(3, 4), random_grid(30, 9)]
)
def test_a_bilinear_payoff_has_its_exact_value_and_greeks_on_any_grid(grid):
    solution = kx.solve(NO_JUMPS, lambda s1, s2: s1 * s2 - 7 * s1, 2, grid=grid, steps=200)
    q1, q2 = NO_JUMPS.dividend_yield
    growth = NO_JUMPS.rate - q1 - q2 + NO_JUMPS.rho * np.prod(NO_JUMPS.sigma)
    a, b = np.exp(2 * growth), -7 * np.exp(-2 * q1)
    nodes = np.stack(np.meshgrid(grid.s1, grid.s2, indexing="ij"), axis=-1)
    quote = solution.at(0.9 * nodes)
    for values, result, spots in (
        (solution.values, solution, nodes),
        (quote.value, quote, 0.9 * nodes),
    ):
        s1, s2 = spots[..., 0], spots[..., 1]
        assert_close(values, a * s1 * s2 + b * s1, 1e-7)
        assert_close(result.delta, np.stack([a * s2 + b, a * s1], axis=-1), 1e-7)
        assert_close(result.gamma, np.broadcast_to([[0, a], [a, 0]], (*grid.shape, 2, 2)), 1e-7)
    assert_close(quote.theta, -growth * a * s1 * s2 + q1 * b * s1, 1e-6)
    assert np.isnan(quote.error).all()


def test_the_greek_surfaces_match_fourier_inversion():
    grid = kx.Grid.around_strike((200, 240), 100, 2000)
    solution = kx.solve(MODEL, kx.Put(100, (0.3, 0.7)), 1, grid=grid, steps=50, threads=1)
    i, j = [60, 85, 110], [115, 90, 80]
    spots = np.c_[grid.s1[i], grid.s2[j]]
    exact = kx.price(MODEL, kx.Put(100, (0.3, 0.7)), 1, spots, method="fourier")
    assert_close(solution.delta[i, j], exact.delta, 1e-3)
    assert_close(solution.gamma[i, j], exact.gamma, 1e-3)


def test_at_maturity_the_solution_is_the_payoff():
    solution = kx.solve(MODEL, kx.Put(100), 0, grid=GRID, steps=5)
    assert_close(solution.values, np.maximum(100 - np.add.outer(GRID.s1, GRID.s2) / 2, 0))
    quote = solution.at((99, 100))
    assert (quote.value, *quote.delta) == (0.5, -0.5, -0.5)


HARD_MODELS = {
    "30 years": (SET1, 30),
    "negative rates": (MODEL.replace({"rate": -0.1, "dividend_yield[0]": -0.12}), 30),
    "high rates": (NO_JUMPS.replace({"rate": 0.15}), 10),
    "high volatility": (MODEL.replace({"sigma[0]": 1.5, "sigma[1]": 2.5, "rho": 0.6}), 2),
    "heavy tails": (SET3.replace({"jumps[0].asset1.eta_up": 2.5}), 1),
}
ODD_GRIDS = [
    kx.Grid.around_strike((70, 50), 100, 1e5),
    kx.Grid(np.linspace(0, 900, 61), np.r_[0, np.geomspace(0.01, 1e4, 70)]),
    kx.Grid(4 * random_grid(50, 60).s1, np.r_[0:900:15.0, 900, 903]),
]


@pytest.mark.parametrize("grid", ODD_GRIDS, ids=["wide", "uniform by geometric", "ragged"])
@pytest.mark.parametrize(("model", "maturity"), HARD_MODELS.values(), ids=list(HARD_MODELS))
def test_sound_solves_of_growing_payoffs_raise_no_alarm(model, maturity, grid):
    def values(payoff):
        return kx.solve(model, payoff, maturity, grid=grid, steps=300).values

    (d1, d2), discount = (
        np.exp(-maturity * np.array(model.dividend_yield)),
        np.exp(-maturity * model.rate),
    )
    forward = np.add.outer(d1 * grid.s1, d2 * grid.s2) / 2 - 100 * discount
    assert_close(values(kx.Call(100)) - values(kx.Put(100)), forward, 0.02)
    digitals = values(kx.DigitalCall(100, "max")) + values(kx.DigitalPut(100, "max"))
    assert_close(digitals, np.full(grid.shape, discount), 0.02)
    product = values(np.multiply)
    assert_close(
        product / product[-1, -1], np.outer(grid.s1 / grid.s1[-1], grid.s2 / grid.s2[-1]), 1e-6
    )


def test_a_call_whose_kink_runs_into_the_far_corner_raises_no_alarm_in_30_years():
    grid, call = kx.Grid.around_strike((140, 120), 100, 1e6), kx.Call(100, "max")
    value = kx.solve(SET1, call, 30, grid=grid, steps=200).at((100, 90)).value
    exact = kx.price(SET1, call, 30, (100, 90), method="fourier").value
    assert value == pytest.approx(exact, rel=0.01)


def test_an_mcs2_solve_peaks_below_eight_grids():
    grid = kx.Grid.around_strike((900, 1000), 100, 2000)
    for payoff in kx.Put(100), lambda s1, s2: np.maximum(100 - (s1 + s2) / 2, 0):
        tracemalloc.start()
        try:
            solution = kx.solve(SEVERAL, payoff, 0.01, grid=grid, steps=3, threads=1)
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
        assert 3 < peak / solution.values.nbytes < 8


def test_the_progress_bar_counts_the_steps_and_shows_only_on_request(capsys):
    quiet = kx.solve(MODEL, kx.Put(100), 1, grid=GRID, steps=13)
    assert capsys.readouterr() == ("", "")
    shown = kx.solve(MODEL, kx.Put(100), 1, grid=GRID, steps=13, progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "13/13" in err
    np.testing.assert_array_equal(shown.values, quiet.values)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a POSIX timer")
@pytest.mark.parametrize("scheme", ["mcs2", "cnab"])
def test_ctrl_c_stops_a_long_solve_in_its_march(scheme):
    """Python's own handler of Ctrl-C is run by a timer, wherever in the loop that falls."""

    def interrupt(number, frame):
        while frame and frame.f_code.co_name != "run":
            frame = frame.f_back
        if frame and 0 < frame.f_locals.get("taken", 0) < 10**5:
            signal.default_int_handler(number, frame)

    previous = signal.signal(signal.SIGVTALRM, interrupt)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.02, 0.02)
    try:
        with pytest.raises(KeyboardInterrupt):
            kx.solve(MODEL, kx.Put(100), 1, grid=GRID, steps=10**5, scheme=scheme)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"model": None}, TypeError, "model must be a KouModel"),
        ({"payoff": kx.Put}, TypeError, r"such as Put\(100\)"),
        ({"payoff": lambda s1, s2: max(s1, s2)}, ValueError, "use np.maximum"),
        ({"payoff": lambda s1, s2: np.log(s1)}, ValueError, r"finite, got -inf at \(0, 0\)"),
        ({"maturity": -0.5}, ValueError, "maturity must not be negative, got -0.5"),
        ({"grid": 200}, TypeError, "grid must be a Grid"),
        ({"steps": 10**6 + 1}, ValueError, "steps must lie between 1 and 1,000,000"),
        ({"scheme": "euler"}, ValueError, "unknown scheme 'euler'.*'sc2a'"),
        ({"tail": None}, TypeError, "'linear', 'zero'"),
        ({"threads": -1}, ValueError, "threads must lie between"),
    ],
)
def test_solve_refuses_bad_input(change, error, message):
    good = {"model": MODEL, "payoff": kx.Put(100), "maturity": 1, "grid": GRID, "steps": 2}
    with pytest.raises(error, match=message):
        kx.solve(**good | change)


def test_a_spot_outside_the_grid_is_refused():
    solution = kx.solve(MODEL, kx.Put(100), 1, grid=GRID, steps=5)
    assert solution.at((1500, 0)).value == pytest.approx(solution.values[-1, 0], abs=1e-12)
    with pytest.raises(ValueError, match=r"\(90.0, 1501.0\) lies outside the grid"):
        solution.at([(100, 100), (90, 1501)])
    with pytest.raises(ValueError, match="spot must not be negative"):
        solution.at((-1, 100))


def test_a_quote_shows_six_significant_digits():
    gamma = np.array([[1 / 3e7, -0.0], [0, 2]])
    quote = kx.Quote(1000 / 7, np.nan, np.array([-2 / 3, 1e7 / 3]), gamma, -0.5, "pide")
    assert repr(quote) == (
        "Quote(value=142.857, error=nan, delta=[-0.666667, 3.33333e+06], "
        "gamma=[[3.33333e-08, 0], [0, 2]], theta=-0.5, method='pide')"
    )


def test_too_few_steps_for_infinite_activity_warn_and_the_advice_mends_it():
    model = kx.KouModel((0.1, 0.1), 0.3, 0.05, jumps=kx.CGMY(1, 5, 9, 0.7, loadings=(1, 0.8)))
    args, grid = (model, kx.Put(100), 1), kx.Grid.around_strike(80, 100, 1000)
    with pytest.warns(kx.AccuracyWarning, match="20 steps are too few.*take 219"):
        kx.solve(*args, grid=grid, steps=20)
    right = kx.price(*args, (100, 100), method="fourier").value
    assert kx.solve(*args, grid=grid, steps=219).at((100, 100)).value == pytest.approx(right, 2e-3)
