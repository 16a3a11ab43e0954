"""The sweep along rays of every instruction set that this CPU has, on awkward arrays."""

import itertools

import numpy as np
import pytest

from kouext import _kernels
from tests.kernels.test_loops import assert_written, scattered
from tests.reference import noise, random_axis

# The smallest grids, and both sides of every vector width once the ghost is counted.
SHAPES = [(2, 2), (2, 3), (3, 2), (4, 7), (7, 8), (3, 15), (5, 16), (2, 33), (33, 4)]
SHAPES += np.random.default_rng(0).integers(2, (8, 30), (6, 2)).tolist()
QUADRANTS = [sides for sides in itertools.product((-1, 0, 1), repeat=2) if any(sides)]


@pytest.fixture(params=_kernels.RUNNABLE)
def add(request):
    return _kernels.load(request.param)["rays"].add


def axis_matrices(s, side, tail, knocked_out):
    """The mean over a cell and -side s d/ds across it, for the nodes and then the ghost."""
    n = len(s)
    mean, slope = np.eye(n + 1), np.zeros((n + 1, n + 1))
    for i in range(1, n) if side else ():
        if i + side < n:
            cell = [i, i + side]
            mean[i, cell] = 0.5
            slope[i, cell] = np.array([1, -1]) * s[cell].mean() / np.ptp(s[cell])
        elif tail:
            slope[i:, n] = -1
        else:
            slope[i, i] = 1e30  # This holds the node at 0.
    mean[knocked_out], slope[knocked_out] = np.eye(n + 1)[knocked_out], 0
    return mean, slope


def dense_sweep(axes, sides, tail, knocked_out, reach, corner, rays):
    (m1, d1), (m2, d2) = map(axis_matrices, axes, sides, (tail, tail), knocked_out)
    eyes = [np.eye(len(s)) for s in axes]
    ghosts = [np.vstack([e, r * (e[-1] - e[-2])]) for e, r in zip(eyes, reach, strict=True)]
    extend = np.kron(*ghosts)
    extend[-1] *= corner
    restrict = np.kron(*(np.eye(len(s), len(s) + 1) for s in axes))
    means, total = np.kron(m1, m2), 0
    for weight, a, b in rays:
        box = means + a * np.kron(d1, m2) + b * np.kron(m1, d2)
        pivots = box.diagonal()[:, None]
        total += weight * restrict @ np.linalg.solve(box / pivots, means @ extend / pivots)
    return total


@pytest.mark.parametrize("sides", QUADRANTS, ids=str)
def test_a_sweep_and_its_adjoint_add_the_product_with_the_dense_matrix(add, sides):
    rng = np.random.default_rng(np.add(sides, 1))
    for shape in SHAPES:
        axes, (tail, corner) = [random_axis(rng, n) for n in shape], (rng.random(2) < 0.6).tolist()
        knocked_out = [rng.integers(0, n, rng.integers(0, 2)).tolist() for n in shape]
        reach = (tail * rng.uniform(1, 5, 2)).tolist()
        rays = rng.uniform(0.01, 0.45, (rng.integers(1, 4), 3)) * np.abs([1, *sides])
        matrix = dense_sweep(axes, sides, tail, knocked_out, reach, corner, rays)
        tables = list(map(_kernels.tables.ray, axes, sides, (tail, tail), knocked_out))
        x, start = rng.standard_normal((2, *shape))
        for adjoint, sign in (False, 1), (True, -1):
            given, out = scattered(rng, x), scattered(rng, start)
            how = sign * sides[0] < 0, sign * sides[1] < 0, *reach, corner, adjoint
            assert add(*tables, *how, scattered(rng, rays), -0.7, given, out)
            assert_written(out, start - 0.7 * (matrix @ x.ravel()).reshape(shape))
            assert_written(given, x)
            tables, matrix = list(map(_kernels.tables.ray_transposed, tables, sides)), matrix.T


def table(n):
    return _kernels.tables.ray(np.arange(float(n)), -1, True, [])


def read_only(array):
    array.flags.writeable = False
    return array


UNSUITABLE = {
    "a list": lambda out: {"x": noise(5, 6).tolist()},
    "single precision": lambda out: {"x": noise(5, 6).astype("f4")},
    "complex": lambda out: {"x": noise(5, 6) * 1j},
    "flat": lambda out: {"x": noise(30)},
    "another shape": lambda out: {"x": noise(5, 7)},
    "column major": lambda out: {"x": noise(6, 5).T},
    "every other column": lambda out: {"x": noise(5, 12)[:, ::2]},
    "in place": lambda out: {"x": out},
    "read-only": lambda out: {"out": read_only(out)},
    "one row": lambda out: {"x": noise(1, 6), "out": out[:1]},
    "one column": lambda out: {"x": noise(5, 1), "out": out[:, :1]},
    "another first table": lambda out: {"first": table(200)},
    "another second table": lambda out: {"second": table(200)},
    "a short table": lambda out: {"second": table(6)[:-1]},
    "short rays": lambda out: {"rays": np.ones((2, 2))},
    "rays in the result": lambda out: {"rays": out[:2, :3]},
}


@pytest.mark.parametrize("fault", UNSUITABLE)
def test_an_unsuitable_array_is_refused_and_nothing_is_written(add, fault):
    out = np.ones((5, 6))
    sound = {"first": table(5), "second": table(6), "rays": np.full((2, 3), 0.2), "x": noise(5, 6)}
    sound |= {"downward": True, "rightward": True, "corner": True, "adjoint": False}
    sound |= {"reach1": 4.0, "reach2": 5.0, "scale": 1.0}
    assert add(**sound, out=out.copy())
    assert not add(**sound | {"out": out} | UNSUITABLE[fault](out))
    assert (out == 1).all()


def test_a_table_needs_two_nodes():
    with pytest.raises(ValueError, match="at least 2 nodes"):
        table(1)
