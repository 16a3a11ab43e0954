import subprocess
import sys

import numpy as np
import pytest

import kouext as kx
from tests.cases import SET2

pyplot = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture(autouse=True)
def no_windows():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def solution():
    grid = kx.Grid(np.linspace(0, 300, 21), np.linspace(0, 240, 25))
    return kx.solve(SET2, kx.Put(100, on=(0.7, 0.4)), 1.0, grid=grid, steps=20, exercise="american")


@pytest.mark.parametrize(
    ("what", "field", "index"),
    [
        ("value", "values", ()),
        ("delta1", "delta", (0,)),
        ("Delta2", "delta", (1,)),
        ("gamma11", "gamma", (0, 0)),
        ("gamma22", "gamma", (1, 1)),
        ("gamma12", "gamma", (0, 1)),
        ("theta", "theta", ()),
        ("exercise_region", "exercise_region", ()),
    ],
)
def test_a_plot_has_the_first_price_across_and_the_second_up(solution, what, field, index):
    ax = pyplot.subplots()[1]
    assert solution.plot(what, ax=ax) is ax
    expected = getattr(solution, field)[..., *index]
    assert expected.any()
    np.testing.assert_array_equal(ax.collections[0].get_array(), expected.T)
    assert (ax.get_xlim(), ax.get_ylim()) == ((0, 300), (0, 240))


def test_s_max_limits_the_view_and_the_colours(solution):
    ax = solution.plot(s_max=(90, 50))
    assert (ax.get_xlim(), ax.get_ylim()) == ((0, 90), (0, 50))
    assert ax.collections[0].get_clim()[0] == solution.values[6, 5]


def test_a_spike_at_the_origin_does_not_set_the_colours():
    grid = kx.Grid.around_strike(100, 100, 1000)
    exchange = kx.solve(SET2, kx.Call(0, on="spread"), 1, grid=grid, steps=10)
    [mesh] = exchange.plot("gamma11").collections
    at_the_money = exchange.at((100, 100)).gamma[0, 0]
    assert at_the_money < mesh.get_clim()[1] < 5 * at_the_money < mesh.get_array().max() / 2
    assert mesh.colorbar.extend in ("max", "both")


@pytest.mark.parametrize("what", ["value", "delta1", "gamma11"])
def test_a_put_in_the_corner_of_a_wide_view_is_no_spike(what):
    grid = kx.Grid(np.linspace(0, 2000, 101), np.linspace(0, 2400, 91))
    model = kx.KouModel((0.12, 0.15), 0.3, 0.05)
    [mesh] = kx.solve(model, kx.Put(100), 1, grid=grid, steps=5).plot(what).collections
    assert mesh.get_clim() == (mesh.get_array().min(), mesh.get_array().max())


def test_the_exercise_boundary_has_a_smooth_line_and_a_key_for_each_time():
    grid, put = kx.Grid.around_strike((90, 70), 100, 500), kx.Put(100, on=(0.7, 0.5))
    solution = kx.solve(SET2, put, 1, grid=grid, steps=20, exercise="american", keep=[0.75, 1])
    ax = solution.plot("exercise_boundary")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["0", "0.75", "1"]
    today, later, last = (line.get_xydata()[:-1] @ put.on for line in ax.lines)
    assert today.max() < later.max() < last.min()
    # At maturity it is where the put is at the money. The stairs of the nodes are off by 1.
    assert last[3:-3] == pytest.approx(100, abs=0.6)


def test_a_european_has_no_exercise_boundary_to_draw():
    with pytest.raises(ValueError, match="no exercise boundary"):
        kx.paper.SET1.solve(10, 5).plot("exercise_boundary")
    assert not pyplot.get_fignums()


def test_the_far_cells_of_the_papers_mesh_are_left_out():
    assert 250 < kx.paper.SET3.solve(100, 20).plot().get_xlim()[1] < 350


def test_three_dimensional_axes_get_a_surface(solution):
    ax = solution.plot(ax=pyplot.figure().add_subplot(projection="3d"))
    assert ax.zz_dataLim.intervalx == pytest.approx([solution.values.min(), solution.values.max()])


def test_the_stability_plot_of_crank_nicolson_colours_the_left_half_plane():
    ax = kx.plotting.stability_region("cnfe", extent=4)
    [mesh] = ax.collections
    edges = mesh.get_coordinates()[..., 0]
    x = (edges[1:, 1:] + edges[:-1, :-1]) / 2
    assert x.min() == pytest.approx(-4)
    np.testing.assert_array_equal(mesh.get_array().mask, x > 1e-9)


def test_an_error_curve_is_drawn_against_n():
    [curve] = kx.paper.convergence(kx.paper.SET2, "cnab", m=10, n=(4, 8), reference_steps=100)
    [line] = curve.plot(color="red").lines
    np.testing.assert_array_equal(line.get_data(), [(4, 8), curve.errors])
    assert (line.get_label(), line.get_color()) == ("CNAB", "red")
    assert [text.get_text() for text in line.axes.get_legend().get_texts()] == ["CNAB"]


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"what": "delta"}, ValueError, "choose from 'value', 'delta1'"),
        ({"s_max": -1}, ValueError, "s_max must be positive"),
        ({"ax": "left"}, TypeError, "ax must be"),
    ],
)
def test_bad_input_is_named_and_leaves_no_figure(solution, arguments, error, message):
    with pytest.raises(error, match=message):
        solution.plot(**arguments)
    assert not pyplot.get_fignums()


def test_without_matplotlib_the_error_says_what_to_install(solution, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    for draw in (solution.plot, lambda: kx.plotting.stability_region("mcs")):
        with pytest.raises(ImportError, match=r"kouext\[plot\]"):
            draw()


def test_importing_kouext_does_not_import_matplotlib():
    code = "import sys, kouext.cli.paper; sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
