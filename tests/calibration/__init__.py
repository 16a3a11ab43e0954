"""A known model that stands in for the market, and its quotes."""

import dataclasses

import kouext as kx

SPOT = (100, 80)
LAWS = kx.DoubleExponential(0.4, 5, 6.6667), kx.DoubleExponential(0.6, 5.5556, 7.1429)
MARKET = kx.KouModel(
    (0.12, 0.15), 0.3, 0.05, dividend_yield=(0.01, 0.03), jumps=kx.Jumps(0.5, *LAWS)
)
_OTHER = kx.DoubleExponential(0.5, 10, 10)
START = MARKET.replace({"sigma": (0.3, 0.3), "rho": 0.0, "jumps[0]": kx.Jumps(1, _OTHER, _OTHER)})
WORST_OF = kx.Put(1, "min", fixings=SPOT)


def smiles(model, assets=(0, 1), maturities=(0.25, 1, 2), strikes=(0.8, 0.9, 1, 1.1, 1.2)):
    options = [
        (kx.Put(share * SPOT[asset], f"asset{asset + 1}"), maturity)
        for asset in assets
        for maturity in maturities
        for share in strikes
    ]
    return [kx.Observed(*x, volatility=kx.implied_volatility(model, *x, SPOT)) for x in options]


def priced(model, payoff, maturity, exercise="european", **options):
    value = kx.price(model, payoff, maturity, SPOT, exercise=exercise, **options).value
    return kx.Observed(payoff, maturity, price=value, exercise=exercise)


def bumped(observed, changes):
    """With so much added to the numbers at these places."""
    moved = list(observed)
    for k, change in changes.items():
        name = "price" if moved[k].volatility is None else "volatility"
        moved[k] = dataclasses.replace(moved[k], **{name: getattr(moved[k], name) + change})
    return moved
