import functools

import numpy as np
import pytest

import kouext as kx
from kouext.schemes import Workspace
from tests import reference
from tests.reference import SEVERAL, assert_close, noise

GRID = reference.random_grid(19, 27)
SYSTEM = kx.discretize(SEVERAL, GRID)
MATRICES = reference.system_matrices(SEVERAL, GRID)
LINES = SYSTEM.axis1.resolvent(0.02) @ SYSTEM.axis2.resolvent(0.01)


@functools.cache
def inverse(name, c):
    return np.linalg.inv(np.eye(19 * 27) - c * MATRICES[name])


BOTH = inverse("axis1", 0.02) @ inverse("axis2", 0.01)


@pytest.mark.parametrize("name", ["diffusion", "jump", "full"])
@pytest.mark.parametrize("solves", ["both axes", "one axis", "diffusion"])
@pytest.mark.parametrize("aliased", ["nothing", "x", "inner", "add"])
@pytest.mark.parametrize("awkward", ["nothing", "x", "inner", "add", "out"])
def test_a_stage_matches_dense_matrices(name, solves, aliased, awkward):
    solve, matrix = {
        "both axes": (-2 * LINES, -2 * BOTH),
        "one axis": (SYSTEM.axis2.resolvent(0.01), inverse("axis2", 0.01)),
        "diffusion": (SYSTEM.diffusion.resolvent(0.01), inverse("diffusion", 0.01)),
    }[solves]
    stage = Workspace(GRID.shape, float).stage(solve, getattr(SYSTEM, name))
    for weight in None, 0.3:
        arrays = dict(zip(("x", "inner", "add", "out", "nothing"), noise(5, 19, 27), strict=True))
        arrays[awkward] = np.asfortranarray(arrays[awkward])
        x, inner, add, out, _ = arrays.values()
        expected = matrix @ (MATRICES[name] @ x.ravel() + inner.ravel())
        expected = expected.reshape(GRID.shape) + (weight or 0) * add
        out = out if aliased == "nothing" else arrays[aliased]
        assert stage.apply(x, inner, out=out, add=weight and ((weight, add),)) is out
        assert_close(out, expected, 1e-11)


def test_a_stage_refuses_what_does_not_fit():
    x, work = noise(*GRID.shape), Workspace(GRID.shape, float)
    other = kx.discretize(SEVERAL, reference.random_grid(27, 19))
    with pytest.raises(ValueError, match="one size and grid"):
        work.stage(LINES, other.diffusion)
    for out in np.empty((2, 19, 27)), np.empty((27, 19)):
        for add in None, x:
            with pytest.raises(ValueError, match="must have the shape"):
                work.stage(LINES, SYSTEM.diffusion).apply(x, out=out, add=add)
