"""An object of each public kind, and the numbers that show that it works."""

import dataclasses
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import kouext as kx

LAW1, LAW2 = kx.DoubleExponential(0.35, 4.5, 2.5), kx.DoubleExponential(0.6, 7, 5.5)
JUMPS = kx.Jumps(0.7, LAW1, LAW2)
PLAIN = kx.KouModel((0.25, 0.15), 0.5, 0.06, dividend_yield=(0.03, 0))
MODEL = kx.KouModel((0.2, 0.35), -0.45, 0.04, dividend_yield=(0.01, 0.06), jumps=JUMPS)
SEVERAL = kx.KouModel(
    (0.3, 0.15), 0.6, 0.05, jumps=[JUMPS, kx.Jumps(0.5, LAW2), kx.Jumps(1.1, None, LAW1)]
)
GRID = kx.Grid([0, 30, 55, 75, 92, 108, 130, 190, 400], [0, 40, 70, 96, 115, 160, 350])
FIELD = np.cos(np.add.outer(GRID.s1 / 50, GRID.s2 / 80))
PUT, SPOT, SPOTS = kx.Put(100), (103, 95), [(103, 95), (35, 45), (140, 80)]


def capped(s1, s2):
    """A user's payoff. The pickles refer to it by its module and name."""
    return np.clip(120 - 0.7 * s1 - 0.4 * s2, 0, 45)


def solve(payoff=PUT, model=MODEL, maturity=0.75, **options):
    return kx.solve(model, payoff, maturity, grid=GRID, steps=7, **options)


def used(thing, use):
    """`thing` with all that it caches."""
    use(thing)
    return thing


def attributes(thing, *names):
    return {name: getattr(thing, name) for name in names}


def use_quote(quote):
    return attributes(quote, "value", "error", "delta", "gamma", "theta")


def use_solution(solution):
    at = {f"at.{name}": x for name, x in use_quote(solution.at(SPOTS)).items()}
    return at | attributes(solution, "values", "exercise_region", "delta", "gamma")


def use_model(model):
    bumped = model.replace({"sigma[1]": 0.4})
    return {
        "parameters": list(model.parameters().values()),
        "volatility": model.total_volatility,
        "correlation": model.total_correlation,
        "values": solve(model=model).values,
        "bumped": solve(model=bumped).values,
        "fourier": kx.price(model, PUT, 1, SPOT, method="fourier").value,
    }


def use_jumps(jumps):
    return use_model(kx.KouModel((0.2, 0.3), 0.1, 0.03, jumps=jumps))


def use_law(law):
    return {"kappa": law.kappa} | use_jumps(kx.Jumps(1, None, law))


def use_payoff(payoff):
    return {
        "paid": payoff(GRID.s1[:, None], GRID.s2),
        "values": solve(payoff).values,
        "replaced": solve(dataclasses.replace(payoff, strike=1.1 * payoff.strike)).values,
        "fourier": kx.price(MODEL, payoff, 1, SPOT, method="fourier").value,
    }


def use_grid(grid):
    return {"values": kx.solve(MODEL, PUT, 1, grid=grid, steps=3).values}


def use_trade(trade):
    return attributes(kx.price_many([trade])[0], "value", "error")


def use_operator(operator):
    x = FIELD.ravel()
    return {
        "product": operator @ x,
        "adjoint": operator.H @ x,
        "apply": operator.apply(x, out=np.empty(x.size, operator.dtype), add=((0.5, x),)),
        "composed": (2 * operator + operator @ operator) @ x,
    }


def use_system(system):
    parts = attributes(system, "mixed", "axis1", "axis2", "jump", "diffusion", "full")
    marches = {s: kx.march(system, FIELD.ravel(), 0.5, 4, scheme=s) for s in ("mcs2", "cnab")}
    return marches | {name: part @ FIELD.ravel() for name, part in parts.items()}


def use_scheme(scheme):
    return {
        "march": kx.march(kx.discretize(MODEL, GRID), FIELD, 0.5, 4, scheme=scheme),
        "american": solve(scheme=dataclasses.replace(scheme), exercise="american").values,
        "radius": kx.stability.spectral_radius(scheme, 0.1, -1 + 1j, -2, 0.05),
    }


def use_region(region):
    return attributes(region, "gamma", "w0", "z", "radius", "stable")


def use_problem(problem):
    return {"values": dataclasses.replace(problem, maturity=0.5).solve((9, 7), 4).values}


def use_curve(curve):
    return attributes(curve, "intensity", "m", "n", "steps", "errors", "order")


def use_price(price):
    return attributes(price, "spot1", "spot2", "value", "printed")


def use_timing(timing):
    return attributes(timing, "m", "steps", "seconds")


def use_state(state):
    return attributes(state, "values", "jump", "source")


def use_exception(exception):
    return {"message": list(str(exception).encode())}


def matrices():
    n = FIELD.size
    band = sp.diags_array([0.5, -2, 1.0], offsets=[-1, 0, 1], shape=(n, n))
    return kx.System(0.1 * band.T, band, 2 * band.T, np.tri(n, k=-60) / 5)


def operator(compose, **options):
    return lambda: compose(kx.discretize(**{"model": MODEL, "grid": GRID} | options))


# Each kind, by the function that uses it, and a function that makes each of its objects.
KINDS = {
    use_law: {"law": lambda: LAW1},
    use_jumps: {"jumps": lambda: JUMPS, "jumps_of_one_asset": lambda: kx.Jumps(1.1, None, LAW1)},
    use_model: {
        "model": lambda: MODEL,
        "model_without_jumps": lambda: PLAIN,
        "model_with_several_jumps": lambda: SEVERAL,
    },
    use_payoff: {
        "put": lambda: PUT,
        "put_on_min": partial(kx.Put, 1, "min", fixings=(110, 90)),
        "call_on_spread": partial(kx.Call, 5, "spread"),
        "call_on_weights": partial(kx.Call, 95, (0.3, 0.6)),
        "digital_put": partial(kx.DigitalPut, 90, "asset2"),
        "digital_call": partial(kx.DigitalCall, 110, "max"),
    },
    use_grid: {"grid": lambda: GRID},
    use_quote: {
        "quote": lambda: solve().at(SPOT),
        "quote_of_spots": lambda: solve().at(SPOTS),
        "quote_of_price": partial(kx.price, MODEL, PUT, 0, (80, 95)),
    },
    use_trade: {
        "trade": partial(kx.Trade, MODEL, PUT, 1, SPOT),
        "trade_fourier": partial(kx.Trade, SEVERAL, kx.Call(5, "max"), 1, SPOT, method="fourier"),
        "trade_american": partial(kx.Trade, PLAIN, PUT, 1, SPOT, exercise="american", tol=0.01),
        "trade_bermudan": partial(kx.Trade, MODEL, PUT, 1, SPOT, exercise=[0, 0.4], tol=0.01),
        "trade_of_a_function": partial(kx.Trade, PLAIN, capped, 1, SPOT, tol=0.01),
    },
    use_solution: {
        "solution": solve,
        "solution_used": lambda: used(solve(), use_solution),
        "solution_american": partial(solve, exercise="american"),
        "solution_american_used": lambda: used(solve(exercise="american"), use_solution),
        "solution_bermudan": partial(solve, exercise=[0.3]),
        "solution_bermudan_today": partial(solve, exercise=[0, 0.3]),
        "solution_bermudan_used": lambda: used(solve(exercise=[0, 0.3]), use_solution),
        "solution_at_maturity": partial(solve, maturity=0, exercise="american"),
        "solution_at_maturity_used": lambda: used(solve(maturity=0), use_solution),
        "solution_of_a_function": partial(solve, capped, exercise="american"),
    },
    use_system: {
        "system": partial(kx.discretize, SEVERAL, GRID),
        "system_used": lambda: used(kx.discretize(MODEL, GRID, tail="zero"), use_system),
        "system_without_jumps": partial(kx.discretize, PLAIN, GRID),
        "system_of_matrices": matrices,
    },
    use_operator: {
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
    use_scheme: {
        "cnfe": kx.schemes.CNFE,
        "cnfi": partial(kx.schemes.CNFI, iterations=3, solver="direct"),
        "ietr": partial(kx.schemes.IETR, solver="ilu"),
        "cnab": partial(kx.schemes.CNAB, half_steps=4),
        "mcs": partial(kx.schemes.MCS, 0.4),
        "mcs2": kx.schemes.MCS2,
        "sc2a": kx.schemes.SC2A,
    },
    use_state: {"state": partial(kx.schemes.State, FIELD[0], FIELD[1], source=FIELD[2])},
    use_region: {"region": partial(kx.stability.region, "mcs2", gamma=0.5, w0=0.1j, points=4)},
    use_problem: {
        "problem_of_the_paper": lambda: kx.paper.SET2,
        "problem": partial(kx.paper.Problem, MODEL, capped, 1, strike=90, s_max=500, name="Cap"),
    },
    use_price: {"price": lambda: kx.paper.prices(kx.paper.SET1, m=12, steps=4)[1]},
    use_curve: {
        "curve": lambda: kx.paper.convergence(
            kx.paper.SET1, "mcs", m=12, n=(2, 4), reference_steps=20
        )[0]
    },
    use_timing: {"timing": partial(kx.paper.Timing, "Set 1", "MCS2", 100, 75, 0.25)},
    use_exception: {
        "error": partial(kx.ConvergenceError, "take more steps"),
        "warning": partial(kx.AccuracyWarning, "tol was not reached"),
    },
}
OBJECTS = {name: (make, use) for use, makers in KINDS.items() for name, make in makers.items()}
