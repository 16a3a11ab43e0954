"""The calls whose results are stored."""

from functools import partial

import kouext as kx
from tests.release.objects import MODEL, PLAIN, PUT, SEVERAL, SPOT, SPOTS, capped

GRID = kx.Grid.around_strike((13, 10), 100, 600)
PAYOFFS = {
    "put": PUT,
    "call_on_spread": kx.Call(5, "spread"),
    "put_on_min": kx.Put(1, "min", fixings=(110, 90)),
    "call_on_max": kx.Call(105, "max"),
    "digital_put": kx.DigitalPut(90, "asset2"),
    "digital_call": kx.DigitalCall(100, (0.3, 0.6)),
    "function": capped,
}
EXERCISES = {
    "european": "european",
    "american": "american",
    "bermudan": (0.2, 0.55),
    "bermudan_today": (0, 0.2, 0.55),
}
ADI, IMEX = ("mcs", "mcs2", "sc2a"), ("cnfe", "cnfi", "ietr", "cnab")


def _solves():
    solve = partial(kx.solve, maturity=0.75, grid=GRID, steps=9)
    for style, exercise in EXERCISES.items():
        for name, payoff in PAYOFFS.items():
            yield f"{style}-{name}", partial(solve, MODEL, payoff, exercise=exercise)
        for scheme in ADI + IMEX:
            options = {"exercise": exercise, "scheme": scheme, "tail": "zero"}
            yield f"{style}-{scheme}", partial(solve, SEVERAL, PUT, **options)
        options = {"exercise": exercise, "scheme": kx.schemes.CNAB(solver="direct")}
        yield f"{style}-direct", partial(solve, PLAIN, PUT, **options)


def _prices():
    price = partial(kx.price, maturity=0.75, spot=SPOT)
    for name, payoff in PAYOFFS.items():
        yield f"pide-{name}", partial(price, MODEL, payoff)
        yield f"monte_carlo-{name}", partial(price, MODEL, payoff, method="monte_carlo", seed=1)
        if payoff is not capped:
            yield f"fourier-{name}", partial(price, SEVERAL, payoff, method="fourier")
    for style, exercise in EXERCISES.items():
        options = {"exercise": exercise, "tol": 5e-3}
        yield f"{style}-spots", partial(price, SEVERAL, PUT, spot=SPOTS, **options)
        for name in "call_on_max", "digital_put":
            yield f"{style}-{name}", partial(price, PLAIN, PAYOFFS[name], **options)


SOLVES, PRICES = dict(_solves()), dict(_prices())
SENSITIVITIES = {
    "pide": partial(kx.sensitivities, MODEL, PUT, 0.75, SPOT),
    "fourier": partial(kx.sensitivities, SEVERAL, PUT, 0.75, SPOT, method="fourier"),
    "american": partial(kx.sensitivities, PLAIN, PUT, 0.75, SPOT, exercise="american"),
    "bermudan": partial(kx.sensitivities, MODEL, PUT, 0.75, SPOT, exercise=[0.4]),
}
