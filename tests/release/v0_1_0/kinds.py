"""An object of each public kind of release 0.1.0."""

from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import kouext as kx
from tests.release import objects
from tests.release.objects import (
    FIELD,
    GRID,
    JUMPS,
    LAW1,
    MODEL,
    PLAIN,
    PUT,
    SEVERAL,
    SPOT,
    SPOTS,
    capped,
    solve,
    used,
)


def matrices():
    n = FIELD.size
    band = sp.diags_array([0.5, -2, 1.0], offsets=[-1, 0, 1], shape=(n, n))
    return kx.System(0.1 * band.T, band, 2 * band.T, np.tri(n, k=-60) / 5)


def operator(compose, **options):
    return lambda: compose(kx.discretize(**{"model": MODEL, "grid": GRID} | options))


# Each kind, by the function that uses it, and a function that makes each of its objects.
KINDS = {
    objects.use_law: {"law": lambda: LAW1},
    objects.use_jumps: {
        "jumps": lambda: JUMPS,
        "jumps_of_one_asset": lambda: kx.Jumps(1.1, None, LAW1),
    },
    objects.use_model: {
        "model": lambda: MODEL,
        "model_without_jumps": lambda: PLAIN,
        "model_with_several_jumps": lambda: SEVERAL,
    },
    objects.use_payoff: {
        "put": lambda: PUT,
        "put_on_min": partial(kx.Put, 1, "min", fixings=(110, 90)),
        "call_on_spread": partial(kx.Call, 5, "spread"),
        "call_on_weights": partial(kx.Call, 95, (0.3, 0.6)),
        "digital_put": partial(kx.DigitalPut, 90, "asset2"),
        "digital_call": partial(kx.DigitalCall, 110, "max"),
    },
    objects.use_grid: {"grid": lambda: GRID},
    objects.use_quote: {
        "quote": lambda: solve().at(SPOT),
        "quote_of_spots": lambda: solve().at(SPOTS),
        "quote_of_price": partial(kx.price, MODEL, PUT, 0, (80, 95)),
    },
    objects.use_trade: {
        "trade": partial(kx.Trade, MODEL, PUT, 1, SPOT),
        "trade_fourier": partial(kx.Trade, SEVERAL, kx.Call(5, "max"), 1, SPOT, method="fourier"),
        "trade_american": partial(kx.Trade, PLAIN, PUT, 1, SPOT, exercise="american", tol=0.01),
        "trade_bermudan": partial(kx.Trade, MODEL, PUT, 1, SPOT, exercise=[0, 0.4], tol=0.01),
        "trade_of_a_function": partial(kx.Trade, PLAIN, capped, 1, SPOT, tol=0.01),
    },
    objects.use_solution: {
        "solution": solve,
        "solution_used": lambda: used(solve(), objects.use_solution),
        "solution_american": partial(solve, exercise="american"),
        "solution_american_used": lambda: used(solve(exercise="american"), objects.use_solution),
        "solution_bermudan": partial(solve, exercise=[0.3]),
        "solution_bermudan_today": partial(solve, exercise=[0, 0.3]),
        "solution_bermudan_used": lambda: used(solve(exercise=[0, 0.3]), objects.use_solution),
        "solution_at_maturity": partial(solve, maturity=0, exercise="american"),
        "solution_at_maturity_used": lambda: used(solve(maturity=0), objects.use_solution),
        "solution_of_a_function": partial(solve, capped, exercise="american"),
    },
    objects.use_system: {
        "system": partial(kx.discretize, SEVERAL, GRID),
        "system_used": lambda: used(kx.discretize(MODEL, GRID, tail="zero"), objects.use_system),
        "system_without_jumps": partial(kx.discretize, PLAIN, GRID),
        "system_of_matrices": matrices,
    },
    objects.use_operator: {
        "operator_axis": operator(lambda s: s.axis2),
        "operator_stencil": operator(lambda s: s.diffusion),
        "operator_jump": operator(lambda s: s.jump),
        "operator_zero": operator(lambda s: s.jump, model=PLAIN),
        "operator_sum": operator(lambda s: s.full, model=SEVERAL),
        "operator_product": operator(lambda s: s.mixed @ s.jump),
        "operator_multiple": operator(lambda s: (1 + 2j) * s.full),
        "operator_power": operator(lambda s: s.axis1**2),
        "operator_adjoint_stencil": operator(lambda s: s.diffusion.H),
        "operator_adjoint_jump": operator(lambda s: s.jump.T),
        "operator_lines": operator(lambda s: s.axis1.resolvent(0.1)),
        "operator_both_lines": operator(lambda s: s.axis2.resolvent(0.1) @ s.axis1.resolvent(0.1)),
        "operator_bicgstab": operator(lambda s: s.diffusion.resolvent(0.1)),
        "operator_ilu": operator(lambda s: s.diffusion.resolvent(0.1, "ilu")),
        "operator_direct": operator(lambda s: s.diffusion.resolvent(0.1, "direct")),
        "operator_gmres": operator(lambda s: s.full.resolvent(0.1)),
        "operator_dense_inverse": lambda: matrices().jump.resolvent(0.1),
        "operator_with_scipys": operator(lambda s: s.axis1 + aslinearoperator(sp.eye(FIELD.size))),
    },
    objects.use_scheme: {
        "cnfe": kx.schemes.CNFE,
        "cnfi": partial(kx.schemes.CNFI, iterations=3, solver="direct"),
        "ietr": partial(kx.schemes.IETR, solver="ilu"),
        "cnab": partial(kx.schemes.CNAB, half_steps=4),
        "mcs": partial(kx.schemes.MCS, 0.4),
        "mcs2": kx.schemes.MCS2,
        "sc2a": kx.schemes.SC2A,
    },
    objects.use_state: {"state": partial(kx.schemes.State, FIELD[0], FIELD[1], source=FIELD[2])},
    objects.use_region: {
        "region": partial(kx.stability.region, "mcs2", gamma=0.5, w0=0.1j, points=4)
    },
    objects.use_problem: {
        "problem_of_the_paper": lambda: kx.paper.SET2,
        "problem": partial(kx.paper.Problem, MODEL, capped, 1, strike=90, s_max=500, name="Cap"),
    },
    objects.use_price: {"price": lambda: kx.paper.prices(kx.paper.SET1, m=12, steps=4)[1]},
    objects.use_curve: {
        "curve": lambda: kx.paper.convergence(
            kx.paper.SET1, "mcs", m=12, n=(2, 4), reference_steps=20
        )[0]
    },
    objects.use_timing: {"timing": partial(kx.paper.Timing, "Set 1", "MCS2", 100, 75, 0.25)},
    objects.use_exception: {
        "error": partial(kx.ConvergenceError, "take more steps"),
        "warning": partial(kx.AccuracyWarning, "tol was not reached"),
    },
}
