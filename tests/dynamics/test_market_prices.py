"""Without jumps, against finite differences with dividends on sloped curves."""

import numpy as np
import pytest

import kouext as kx
from tests.models.markets import SPOT

ql = pytest.importorskip("QuantLib")
quantlib = pytest.importorskip("tests.reference.quantlib")

DAYS, FACTORS, VOLATILITIES = [73, 219, 365], [0.998, 0.98, 0.95], [0.3, 0.25, 0.27]
PUT, CALL = kx.Put(100, "asset1"), kx.Call(100, "asset1")
USUAL, LARGE = [(146, 2), (292, 3)], [(146, 12)]


def model(paid):
    times = np.divide(DAYS, 365)
    return kx.KouModel(
        (kx.Curve.from_volatilities(times, VOLATILITIES), 0.2),
        0.3,
        kx.Curve.from_discount_factors(times, FACTORS),
        dividends=([(day / 365, cash) for day, cash in paid], []),
    )


def check(quote, option, engine, paid):
    """QuantLib's own error is taken to be at most twice its change from a coarser grid."""
    today, count = quantlib.TODAY, ql.Actual365Fixed()
    dates = [today + day for day in DAYS]
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(SPOT[0])),
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, count)),
        ql.YieldTermStructureHandle(ql.DiscountCurve([today, *dates], [1, *FACTORS], count)),
        ql.BlackVolTermStructureHandle(ql.BlackVarianceCurve(today, dates, VOLATILITIES, count)),
    )
    dividends = ql.DividendVector([today + day for day, _ in paid], [cash for _, cash in paid])
    values = []
    for size in (365, 1460):
        option.setPricingEngine(engine(process, dividends, size, size))
        values.append(option.NPV())
    coarse, fine = values
    assert abs(fine - coarse) < 0.01
    assert abs(quote.value - fine) <= quote.error + 2 * abs(fine - coarse), (quote.value, values)


@pytest.mark.parametrize("exercise", ["european", "american"])
@pytest.mark.parametrize("payoff, paid", [(PUT, USUAL), (CALL, USUAL), (CALL, LARGE)])
def test_puts_and_calls_match(payoff, paid, exercise):
    option = ql.VanillaOption(quantlib.plain(payoff), quantlib.exercise(1, exercise == "american"))
    quote = kx.price(model(paid), payoff, 1, SPOT, exercise=exercise)
    check(quote, option, ql.FdBlackScholesVanillaEngine, paid)


def test_exercise_just_before_a_large_dividend_is_worth_much():
    american = kx.price(model(LARGE), CALL, 1, SPOT, exercise="american")
    assert american.value > kx.price(model(LARGE), CALL, 1, SPOT).value + 1


@pytest.mark.parametrize(
    "kind, payoff, level, rebate, paid",
    [
        ("DownOut", CALL, 85, 0, USUAL),
        ("DownOut", CALL, 90, 0, LARGE),  # The dividend takes the spot through the barrier.
        ("DownOut", CALL, 90, 2, LARGE),
        ("DownIn", CALL, 90, 0, LARGE),
        ("UpOut", PUT, 115, 0, LARGE),
        ("UpOut", PUT, 115, 2, USUAL),
    ],
)
def test_continuous_barriers_match(kind, payoff, level, rebate, paid):
    option = ql.BarrierOption(
        getattr(ql.Barrier, kind), level, rebate, quantlib.plain(payoff), quantlib.exercise(1)
    )
    contract = kx.KnockOut if kind.endswith("Out") else kx.KnockIn
    side = "below" if kind.startswith("Down") else "above"
    quote = kx.price(model(paid), contract(payoff, rebate=rebate, **{side: level}), 1, SPOT)
    check(quote, option, ql.FdBlackScholesBarrierEngine, paid)
