"""QuantLib's prices without jumps: the references and the rival of the benchmarks and tests."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import QuantLib as ql

import kouext as kx

TODAY = ql.Date(1, 1, 2021)
ql.Settings.instance().evaluationDate = TODAY


def process(spot: float, rate: float, dividend_yield: float, sigma: float) -> Any:
    days = ql.Actual365Fixed()
    yields, rates = (
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, x, days)) for x in (dividend_yield, rate)
    )
    volatility = ql.BlackConstantVol(TODAY, ql.NullCalendar(), sigma, days)
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        yields,
        rates,
        ql.BlackVolTermStructureHandle(volatility),
    )


def with_leverage(plain: Any, sigma: float, leverage: kx.Leverage) -> Any:
    """The process with the local volatility of one year, tabulated finely enough to be exact."""
    knots = [time + side for time in leverage.times if time < 1 for side in (-1e-9, 1e-9)]
    times, prices = np.array([0, *knots, 1]), np.geomspace(1, 10_000, 4000)
    table = ql.Matrix((sigma * leverage(times, prices[:, None])).tolist())
    days = ql.Actual365Fixed()
    surface = ql.FixedLocalVolSurface(TODAY, times.tolist(), prices.tolist(), table, days)
    return ql.GeneralizedBlackScholesProcess(
        plain.stateVariable(),
        plain.dividendYield(),
        plain.riskFreeRate(),
        plain.blackVolatility(),
        ql.LocalVolTermStructureHandle(surface),
    )


def processes(model: kx.KouModel, spot: Sequence[float]) -> list[Any]:
    found = [process(spot[k], model.rate, model.dividend_yield[k], model.sigma[k]) for k in (0, 1)]
    terms = zip(found, model.sigma, model.leverage, strict=True)
    return [with_leverage(plain, sigma, own) if own else plain for plain, sigma, own in terms]


def exercise(maturity: float, american: bool = False) -> Any:
    """`maturity` must be a whole number of days."""
    expiry = TODAY + round(365 * maturity)
    return ql.AmericanExercise(TODAY, expiry) if american else ql.EuropeanExercise(expiry)


def plain(payoff: kx.Put | kx.Call) -> Any:
    kind = ql.Option.Call if isinstance(payoff, kx.Call) else ql.Option.Put
    return ql.PlainVanillaPayoff(kind, payoff.strike)


def american(model: kx.KouModel, payoff: Any, maturity: float, spot: Sequence[float]) -> float:
    """An American option on asset 1, or an exchange option, which is a call in units of asset 2."""
    (a, b), (q1, q2) = model.sigma, model.dividend_yield
    if payoff.on == "spread":
        sigma = math.sqrt(a * a + b * b - 2 * model.rho * a * b)
        payoff, underlying = kx.Call(spot[1]), process(spot[0], q2, q1, sigma)
    else:
        underlying = processes(model, spot)[0]
    option = ql.VanillaOption(plain(payoff), exercise(maturity, american=True))
    engine = ql.QdFpAmericanEngine
    option.setPricingEngine(engine(underlying, engine.highPrecisionScheme()))
    return option.NPV()


def average_by_differences(
    model: kx.KouModel, payoff: Any, spot: Sequence[float], nodes: int, steps: int, american: bool
) -> float:
    """A one-year option on the average, by `Fd2dBlackScholesVanillaEngine`."""
    option = ql.BasketOption(ql.AverageBasketPayoff(plain(payoff), 2), exercise(1, american))
    sizes, scheme, local = (
        (nodes, nodes, steps, 0),
        ql.FdmSchemeDesc.Hundsdorfer(),
        any(model.leverage),
    )
    option.setPricingEngine(
        ql.Fd2dBlackScholesVanillaEngine(*processes(model, spot), model.rho, *sizes, scheme, local)
    )
    return option.NPV()


def barrier(model: kx.KouModel, option: Any, maturity: float, spot: float) -> float:
    """The closed form of a put or call on asset 1, with continuous barriers on that asset."""
    out, terms = isinstance(option, kx.KnockOut), (plain(option.payoff), exercise(maturity))
    underlying = process(spot, model.rate, model.dividend_yield[0], model.sigma[0])
    if option.below and option.above:
        kind = ql.DoubleBarrier.KnockOut if out else ql.DoubleBarrier.KnockIn
        priced = ql.DoubleBarrierOption(kind, option.below, option.above, option.rebate, *terms)
        priced.setPricingEngine(ql.AnalyticDoubleBarrierEngine(underlying))
    else:
        kind = getattr(ql.Barrier, ("Down" if option.below else "Up") + ("Out" if out else "In"))
        priced = ql.BarrierOption(kind, option.below or option.above, option.rebate, *terms)
        priced.setPricingEngine(ql.AnalyticBarrierEngine(underlying))
    return priced.NPV()
