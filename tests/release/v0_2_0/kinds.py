"""An object of each public kind that release 0.2.0 added, and its numbers."""

import dataclasses
from functools import partial

import numpy as np

import kouext as kx
from tests.release import objects
from tests.release.objects import (
    FIELD,
    GRID,
    LAW1,
    LAW2,
    MODEL,
    PLAIN,
    PUT,
    SPOT,
    SPOTS,
    attributes,
    capped,
    solve,
    used,
)
from tests.release.v0_1_0.kinds import operator

CURVE = kx.Curve([0.25, 0.5, 2], [0.2, 0.3, 0.25])
COUPLED = kx.Jumps(0.7, LAW1, LAW2, coupling=0.6)
VG = kx.VarianceGamma((0.1, 0.15), (-0.1, -0.2), 0.5, 0.2)
NIG = kx.NormalInverseGaussian((0.2, 0.1), (-0.15, 0.05), -0.3, 0.3)
CGMY = kx.CGMY(0.5, 6, 9, 0.7, loadings=(1, -0.5))
LINKED = MODEL.replace({"jumps": [COUPLED]})
LEVY = {
    name: PLAIN.replace({"jumps": [x]}) for name, x in {"vg": VG, "nig": NIG, "cgmy": CGMY}.items()
}
CURVES = kx.KouModel(
    (CURVE, kx.Curve.from_volatilities([0.5, 1], [0.3, 0.28])),
    kx.Curve([0.5, 1], [0.3, -0.1]),
    kx.Curve.from_zero_rates([0.5, 2], [0.02, 0.03]),
    dividend_yield=(kx.Curve.from_discount_factors([1], [0.98]), 0.01),
    jumps=kx.Jumps(kx.Curve([0.5, 1], [0.5, 0.25]), LAW1, LAW2, coupling=0.7),
)
DIVIDENDS = PLAIN.replace({"dividends": ([(0.3, 1.5)], [(0.4, 2.8), (1.4, 2.9)])})
MARKET = CURVES.replace({"dividends": DIVIDENDS.dividends})

# The levels of the continuous barriers are nodes of GRID.
BARRIERS = {
    "out": kx.KnockOut(kx.Put(100, "asset1"), below=55, above=190, rebate=2),
    "out_late": kx.KnockOut(PUT, below=70, on="asset2", rebate=3, rebate_at="maturity"),
    "out_on_dates": kx.KnockOut(kx.Call(1, "max", fixings=(110, 90)), above=1.3, monitoring=[0.3]),
    "out_of_cash": kx.KnockOut(1, on=(0.3, 0.6), below=70, monitoring="maturity"),
    "in": kx.KnockIn(kx.Put(100, "min"), on="asset1", below=75, rebate=1),
    "in_of_a_function": kx.KnockIn(capped, on="min", below=0.8, fixings=SPOT, monitoring=[0, 0.5]),
}
TIMES = 0.25, 0.5, 0.75
NOTES = {
    "plain": kx.Autocallable(TIMES, fixings=SPOT, coupon=0.04, knock_in=0.6, notional=100),
    "running": kx.Autocallable(
        TIMES,
        fixings=(110, 90),
        on="average",
        autocall=[None, 1.1, 0.95],
        coupon=[0.02, 0.03, 0.04],
        coupon_barrier=[0.8, 0.75, 0.7],
        memory=True,
        strike=0.9,
        knock_in=0.6,
        monitoring=[0.1, 0.5],
        payment_lag=0.02,
        notional=1000,
        knocked_in=True,
        missed_coupons=2,
    ),
    "callable": kx.Autocallable(
        TIMES, fixings=SPOT, autocall=None, coupon=0.05, issuer_calls=[0.5]
    ),
    "continuous": kx.Autocallable(
        TIMES, fixings=(110, 80), on="asset1", coupon=0.03, knock_in=0.5, monitoring="continuous"
    ),
}
CONTRACTS = {f"knock_{k}": x for k, x in BARRIERS.items()} | {
    f"note_{k}": x for k, x in NOTES.items()
}
OBSERVED = {
    "observed_volatility": kx.Observed(kx.Put(90, "asset1"), 0.5, volatility=0.21, weight=2),
    "observed_price": kx.Observed(kx.Call(100, "asset2"), 1, price=8.5),
    "observed_american": kx.Observed(kx.Put(100, "asset1"), 1, price=7, exercise="american"),
    "observed_bermudan": kx.Observed(PUT, 1, price=6, exercise=[0.5], weight=0),
    "observed_note": kx.Observed(NOTES["plain"], price=99),
}
SMILE = [
    kx.Observed(kx.Put(strike, "asset1"), maturity, volatility=volatility)
    for maturity, smile in ((0.5, (0.252, 0.25, 0.247, 0.6)), (1, (0.273, 0.27, 0.268, 0.267)))
    for strike, volatility in zip((90, 100, 110, 120), smile, strict=True)
]


@dataclasses.dataclass(frozen=True)
class Douglas(kx.schemes.Scheme):
    """A user's scheme, on all that the manual shows of a workspace. Its pickle refers to it."""

    theta: float = 0.5
    order = 1

    def bind(self, system, dt, work):
        [known], c = work.arrays(1), self.theta * dt
        lines = work.resolvent(system.axis2, c) @ work.resolvent(system.axis1, c)
        stage = work.stage(lines, dt * system.diffusion)

        def step(state, out):
            known[...] = dt * (state.jump + (0 if state.source is None else state.source))
            stage.apply(state.values, inner=known, out=out, add=state.values)

        return step


def fine(payoff=PUT, model=MODEL, **options):
    """A solve with enough steps for jumps of infinite activity."""
    return kx.solve(model, payoff, 0.75, grid=GRID, steps=80, **options)


def fit():
    return kx.calibrate(PLAIN, SMILE, SPOT, curves=["sigma"])


def trades():
    def faulty(s1, s2):
        return np.where(s1 > 250, np.nan, s1)

    return [kx.Trade(MARKET, PUT, 0.5, SPOT, tol=0.02), kx.Trade(PLAIN, faulty, 4, SPOT)]


def use_curve(curve):
    return attributes(curve, "times", "values") | use_market(PLAIN.replace({"sigma[0]": curve}))


def use_market(model):
    return {
        "parameters": list(model.parameters().values()),
        "volatility": model.total_volatility,
        "correlation": model.total_correlation,
        "turned": model.with_total_correlation(0).rho,
        "discount": model.discount([0.3, 3]),
        "forward": model.forward([0.35, 2], SPOT),
        "values": fine(model=model).values,
    }


def use_source(jumps):
    return use_market(PLAIN.replace({"jumps": [dataclasses.replace(jumps)]}))


def use_contract(contract):
    return {
        "values": solve(contract).values,
        "replaced": solve(dataclasses.replace(contract), MARKET).values,
    }


def use_observed(quote):
    numbers = quote.maturity, quote.price, quote.volatility, quote.weight
    values = solve(quote.payoff, maturity=quote.maturity, exercise=quote.exercise).values
    return {"numbers": np.array(numbers, float), "values": values}


def use_fit(fit):
    return attributes(fit, "residuals", "rms", "outliers", "converged", "spot") | {
        "parameters": list(fit.model.parameters().values()),
        "undetermined": list(" ".join(fit.undetermined).encode()),
        "observed": [quote.maturity for quote in fit.observed],
        "risk": fit.risk(kx.Put(100, "asset1"), 0.75),
    }


def use_surfaces(solution):
    return objects.use_solution(solution) | {"theta": solution.theta} | use_later(solution.later)


def use_later(later):
    # A time is found within rounding.
    uses = {time: use_surfaces(later[time + 1e-14]) for time in later}
    return {f"{time}.{name}": x for time, found in uses.items() for name, x in found.items()}


def use_sensitivities(slopes):
    return slopes


def use_results(results):
    quote, error = results
    assert isinstance(error, ValueError)
    return objects.use_quote(quote) | objects.use_exception(error)


def use_solve_of_system(system):
    values = kx.solve(system, PUT, 0.75, grid=GRID, steps=80).values
    x = FIELD.ravel()
    return {"values": values, "adjoint": system.full.H @ x, "diagonal": system.full.diagonal()}


def fresh_and_used(makers, use):
    return makers | {f"{k}_used": lambda make=make: used(make(), use) for k, make in makers.items()}


def constants(things):
    return {name: lambda thing=thing: thing for name, thing in things.items()}


RAYS = LEVY | {"coupled": LINKED}
SOLUTIONS = {f"solution_{name}": partial(solve, x) for name, x in CONTRACTS.items()} | {
    "solution_knock_in_bermudan": partial(solve, BARRIERS["in"], exercise=[0, 0.3]),
    "solution_knock_out_at_maturity": partial(solve, BARRIERS["out"], maturity=0),
    "solution_knock_out_kept": partial(solve, BARRIERS["out"], LINKED, keep=[0.3, 0.75]),
    "solution_note_kept": partial(solve, NOTES["running"], MARKET, keep=[0.25, 0.6]),
    "solution_kept": partial(solve, PUT, MARKET, exercise="american", keep=[0.3, 0.75]),
    "solution_vg": partial(fine, model=LEVY["vg"]),
    "solution_cgmy": partial(fine, model=LEVY["cgmy"]),
    "solution_of_a_system": lambda: solve(NOTES["plain"], own_system()),
}


def own_system():
    parts = kx.discretize(PLAIN, GRID)
    return kx.System(parts.mixed, parts.axis1, parts.axis2, -0.02 * np.eye(FIELD.size))


KINDS = {
    use_curve: constants({"term_curve": CURVE}),
    use_source: constants({"jumps_coupled": COUPLED, "vg": VG, "nig": NIG, "cgmy": CGMY}),
    use_market: fresh_and_used(
        {"model_of_a_market": lambda: MARKET.replace({}), "model_nig": lambda: LEVY["nig"]},
        use_market,
    ),
    use_contract: constants(CONTRACTS),
    use_observed: constants(OBSERVED),
    use_fit: fresh_and_used({"fit": fit}, use_fit),
    objects.use_trade: {
        "trade_note": partial(kx.Trade, PLAIN, NOTES["running"], spot=SPOT, tol=1),
        "trade_barrier": partial(kx.Trade, DIVIDENDS, BARRIERS["out"], 0.5, SPOT, tol=0.02),
        "trade_auto": partial(kx.Trade, CURVES, PUT, 1, SPOT, method="auto"),
    },
    use_surfaces: fresh_and_used(SOLUTIONS, use_surfaces),
    use_later: {"later": lambda: SOLUTIONS["solution_kept"]().later},
    objects.use_quote: {
        "quote_of_a_chain": partial(kx.price_chain, PLAIN, PUT, [0.5, 1], SPOT, strikes=[90, 100]),
        "quote_drawn": partial(kx.price, PLAIN, PUT, 1, SPOTS, method="monte_carlo", tol=1, seed=1),
    },
    use_results: {"results": lambda: kx.price_many(trades(), errors="return")},
    use_sensitivities: {"slopes": partial(kx.sensitivities, CURVES, PUT, 1, SPOT, tol=0.02)},
    use_solve_of_system: fresh_and_used(
        {f"rays_{name}": partial(kx.discretize, x, GRID) for name, x in RAYS.items()},
        use_solve_of_system,
    ),
    objects.use_operator: {
        "operator_rays": operator(lambda s: s.jump, model=LINKED, tail="zero"),
        "operator_adjoint_rays": operator(lambda s: s.jump.H, model=LEVY["vg"]),
        "operator_rays_gmres": operator(lambda s: s.full.resolvent(0.1), model=LINKED),
    },
    objects.use_scheme: {"scheme_of_a_user": partial(Douglas, 0.6)},
}
