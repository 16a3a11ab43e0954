"""A timeline is traced once, and every level runs the program that results."""

import pytest

import kouext as kx
from kouext.contracts.contract import lower
from kouext.engines.mesh import Mesh
from kouext.engines.program import Program
from kouext.engines.trace import Tracer
from tests.models import JUMPY, QUARTERS

NOTE = {"fixings": (100, 95), "coupon": 0.02, "knock_in": 0.7}
CONTRACTS = {
    "european": (kx.Put(100), "european"),
    "bermudan": (kx.Put(100), QUARTERS),
    "american": (kx.Put(100), "american"),
    "note": (kx.Autocallable(QUARTERS, **NOTE), "european"),
    "continuous note": (kx.Autocallable(QUARTERS, monitoring="continuous", **NOTE), "european"),
}


@pytest.mark.parametrize("name", CONTRACTS)
def test_all_levels_of_a_leg_run_one_program(name, calls_of):
    payoff, exercise = CONTRACTS[name]
    with calls_of(Tracer.program, Mesh.run) as seen:
        kx.price(JUMPY, payoff, 1, (100, 95), exercise=exercise, tol=1e-2)
    traced = sum(isinstance(each, Program) for each in seen)
    assert traced == len(lower(payoff, 1, exercise).legs)  # Each leg has grids of its own.
    assert len(seen) - traced >= 3 * traced
