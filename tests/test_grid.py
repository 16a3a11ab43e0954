import pickle

import numpy as np
import pytest

from kouext import Grid


def test_the_papers_mesh_is_uniform_to_twice_the_strike_and_stretched_beyond():
    grid = Grid.around_strike((200, 90), strike=50, s_max=1500)
    assert grid.shape == (201, 91)
    for s in grid.s1, grid.s2:
        assert (s[0], s[-1]) == (0, 1500)
        xi = np.where(s <= 100, s / 5, 20 + np.arcsinh((s - 100) / 5))
        np.testing.assert_allclose(np.diff(xi), xi[-1] / (len(s) - 1))


def test_each_axis_may_have_its_own_strike_and_end():
    grid = Grid.around_strike((30, 40), strike=(2.25, 72), s_max=np.array([20, 900]))
    assert grid == Grid(Grid.around_strike(30, 2.25, 20).s1, Grid.around_strike(40, 72, 900).s2)


def test_a_grid_is_an_immutable_value():
    nodes = np.array([0.0, 1, 3])
    grid = Grid(nodes, [-0.0, 2])
    nodes[1] = 2
    copy = pickle.loads(pickle.dumps(grid))
    assert {copy, Grid([0, 1, 3], [0, 2])} == {grid}
    assert grid != Grid([0, 2], [0, 1, 3])
    for frozen in grid, copy:
        with pytest.raises(ValueError, match="read-only"):
            frozen.s1[1] = 2


def test_repr_gives_the_shape_and_the_domain():
    assert repr(Grid([0, 1, 3], [0, 2])) == "<Grid of 3 x 2 nodes on [0, 3] x [0, 2]>"


@pytest.mark.parametrize(
    ("nodes", "error", "message"),
    [
        ([1, 2], ValueError, "s2 must start at 0"),
        ([0, 2, 2], ValueError, "2 is followed by 2"),
        ([0], ValueError, "at least 2 nodes"),
        ([[0, 1], [2, 3]], ValueError, r"shape \(2, 2\)"),
        ([0, np.inf], ValueError, "s2 must be finite"),
        (["0", "1"], TypeError, "real numbers"),
        (np.arange(5001), ValueError, "25 million"),
    ],
)
def test_bad_nodes_are_refused_by_name(nodes, error, message):
    with pytest.raises(error, match=message):
        Grid(np.arange(5000), nodes)


@pytest.mark.parametrize(
    ("args", "error", "message"),
    [
        ((0, 100, 500), ValueError, "m must lie between"),
        ((10.5, 100, 500), TypeError, "m must be an integer"),
        (((4, 5, 6), 100, 500), ValueError, "a pair"),
        ((10**6, 100, 500), ValueError, "25 million"),
        ((10, 0, 500), ValueError, "strike must be positive"),
        ((10, (2, -1), 500), ValueError, r"strike\[1\] must be positive"),
        ((10, (2, 72), 100), ValueError, "twice the strike, 144"),
        ((10, 100, (500, 600, 700)), ValueError, "s_max must be a pair"),
        ((10, 100, 150), ValueError, "twice the strike, 200"),
    ],
)
def test_a_bad_mesh_is_refused_by_name(args, error, message):
    with pytest.raises(error, match=message):
        Grid.around_strike(*args)
