"""A march whose steps differ in size, against the matrix exponential."""

import numpy as np
import pytest
from scipy.linalg import expm

import kouext as kx
from kouext import schemes
from kouext.schemes.loop import March
from kouext.schemes.steps import Condition
from tests import reference
from tests.reference import MODEL, noise

GRID = reference.random_grid(6, 9)
SYSTEM, START = kx.discretize(MODEL, GRID), noise(6, 9)
WEIGHTS = {
    "graded": lambda n: np.diff(np.linspace(0, 1, n + 1) ** 2),
    "growing": lambda n: np.repeat([1.0, 3.0], n // 2),
    "alternating": lambda n: np.tile([1.0, 3.0], n // 2),
}


@pytest.mark.parametrize("condition", [None, Condition()], ids=["replayed", "in Python"])
@pytest.mark.parametrize("scheme", [schemes.MCS(), schemes.MCS2()], ids=repr)
@pytest.mark.parametrize("name", WEIGHTS)
def test_unequal_steps_converge_at_second_order(name, scheme, condition):
    exact = expm(0.2 * reference.system_matrices(MODEL, GRID)["full"]) @ START.ravel()
    march, errors = March(scheme, GRID.shape), []
    for weights in map(WEIGHTS[name], (100, 200, 400)):
        sizes = (0.2 * weights / weights.sum()).tolist()
        errors.append(np.abs(march.run(SYSTEM, START, sizes, condition).ravel() - exact).max())
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx([2, 2], abs=0.1)


class UsersScheme(schemes.MCS2):
    def bind(self, system, dt, work):
        return super().bind(system, dt, work)


@pytest.mark.parametrize("scheme", [schemes.SC2A(), schemes.CNAB(), UsersScheme()], ids=repr)
def test_a_two_step_scheme_that_cannot_take_them_is_refused(scheme):
    with pytest.raises(ValueError, match=f"{type(scheme).__name__}.* needs steps of one size"):
        March(scheme, GRID.shape).run(SYSTEM, START, [0.01, 0.02])
