"""An object of each public kind that release 0.3.0 added or extended, and its numbers."""

import dataclasses
from functools import cache, partial
from pathlib import Path

import numpy as np

import kouext as kx
from tests.release import objects
from tests.release.objects import MODEL, PUT, SPOT, attributes
from tests.release.v0_2_0.calls import TODAY
from tests.release.v0_2_0.kinds import constants, fresh_and_used

LATER = "2027-04-01"
LEVERAGE = kx.Leverage(
    [0.5, 2], [[60, 100, 140], [40, 70, 100, 150]], [[1.5, 1, 0.8], [1.6, 1.3, 1, 0.9]]
)
LOCAL = dataclasses.replace(
    MODEL,
    rate=kx.Curve([0.2, 1], [0.02, 0.04]),
    dividends=([(0.1, 1)], []),
    leverage=(LEVERAGE, None),
    date=TODAY,
    names=("ONE", "TWO"),
)
CONTRACTS = {
    "note_snowball": kx.Autocallable(
        [-0.1, 0.1, 0.3],
        fixings=(110, 100),
        autocall=1.03,
        call_premium=[0.02, 0.04, 0.06],
        knock_in=0.75,
        monitoring="daily",
        redemption=1.06,
        knocked_in_redemption=[(0, 0.7), (0.7, 0.7), (1, 1), (2, 1)],
        notional=100,
        past=[(100, 90)],
    ),
    "note_buffered": kx.Autocallable(
        [-0.01, 0, 0.75],
        fixings=(110, 100),
        on="average",
        autocall=[1, 1, None],
        coupon=0.02,
        redemption=[(0, 0.2), (0.8, 1), (1, 1), (2, 2.5)],
        payment_times=[0.01, 0.02, 0.8],
        funding_spread=kx.Curve([0.5, 1], [0.01, 0.02]),
        notional=100,
        past=[(100, 90)],
    ),
    "knock_out_daily": kx.KnockOut(PUT, below=80, monitoring="daily"),
}


def chain(name="one"):
    path = Path(__file__).with_name("files") / f"{name}_quotedata.csv"
    return kx.read_chain(path, rate=0.03, exercise="european")


@cache
def _fit():
    return kx.calibrate_chains(chain("one"), chain("two"), correlation=0.6)


def fit():
    return dataclasses.replace(_fit())  # The copy has cached nothing.


def text(*things):
    return list(" ".join(map(str, things)).encode())


def priced(model, contract, maturity=None):
    """A new price, which has to agree with the stored one only within their errors."""
    quote = kx.price(model, contract, maturity, SPOT, rtol=1e-4)
    return {"price.value": quote.value, "price.error": quote.error}


def use_leverage(leverage):
    values = [leverage(t, np.array([30, 85, 120, 200])) for t in (0.2, 1, 3)]
    return {"times": leverage.times, "values": values}


def use_model(model):
    return priced(model.rolled("2027-05-03"), PUT, 0.75) | {
        "labels": text(model.date, *model.names),
        "parameters": list(model.parameters().values()),
    }


def use_contract(contract):
    maturity = None if isinstance(contract, kx.Autocallable) else 0.2
    return priced(MODEL, dataclasses.replace(contract), maturity)


def use_observed(quote):
    return attributes(quote, "maturity", "bid", "ask", "weight")


def use_outcomes(chances):
    return attributes(chances, "times", "called", "payments", "loss", "expected_life")


def use_chain(chain):
    return attributes(chain, "spot", "rate", "maturities", "forwards", "rows") | {
        "labels": text(chain.name, chain.today, chain.exercise),
        "observed": [(x.payoff.strike, x.maturity, x.bid, x.ask) for x in chain.observed],
        "dropped": [(x.row, x.maturity, x.strike) for x in chain.dropped],
        "reasons": text(*((x.type, x.reason) for x in chain.dropped)),
    }


def use_fit(fit):
    vegas = fit.vegas(kx.Put(100, "asset1"), 0.75)
    return attributes(fit, "residuals", "inside", "jump_share", "spot") | {
        "labels": text(fit.model.date, *fit.model.names, *fit.on_limits),
        "parameters": list(fit.model.parameters().values()),
        "expiries": list(vegas),
        "vegas": list(vegas.values()),
    }


KINDS = {
    use_leverage: fresh_and_used({"leverage": lambda: dataclasses.replace(LEVERAGE)}, use_leverage),
    use_model: fresh_and_used({"model_local": lambda: LOCAL.replace({})}, use_model)
    | {"model_rolled": partial(LOCAL.rolled, LATER)},
    use_contract: constants(CONTRACTS),
    use_observed: {"observed_spread": partial(kx.Observed, kx.Put(90, "asset1"), 1, bid=3, ask=4)},
    objects.use_trade: {"trade_rtol": partial(kx.Trade, LOCAL, PUT, 0.75, SPOT, rtol=1e-4)},
    use_outcomes: {"outcomes": partial(kx.outcomes, MODEL, CONTRACTS["note_buffered"], SPOT)},
    use_chain: fresh_and_used({"chain": chain}, use_chain),
    use_fit: {"fit_local": lambda: objects.used(fit(), use_fit)},
}
