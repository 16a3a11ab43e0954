"""The objects that all releases share, and for each kind the numbers that show that it works.

The stored numbers came from these functions, so add new ones and leave these as they are.
"""

import dataclasses

import numpy as np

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
