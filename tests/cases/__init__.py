"""Inputs with their right values.

paper_prices and european come from Fourier inversion (good to 1e-7, and 1e-9 of `scale`), edges
from that or a closed form, and early_exercise from extrapolated finite differences or Fourier time
stepping (good to 1e-4, as is the American put with two boundaries in edges).
"""

import json
from pathlib import Path
from types import SimpleNamespace

import kouext as kx

PAYOFFS = {
    "put": kx.Put,
    "call": kx.Call,
    "digital_put": kx.DigitalPut,
    "digital_call": kx.DigitalCall,
}


def build_model(raw):
    laws = map(kx.DoubleExponential, raw["p"], raw["eta_up"], raw["eta_down"])
    jumps = [kx.Jumps(raw["lam"], *laws)]
    for asset, (intensity, *law) in zip(("asset1", "asset2"), raw.get("own", ()), strict=False):
        jumps.append(kx.Jumps(intensity, **{asset: kx.DoubleExponential(*law)}))
    return kx.KouModel(raw["sigma"], raw["rho"], raw["r"], dividend_yield=raw["q"], jumps=jumps)


def load(name):
    """The cases of one file. `case.args` holds the positional arguments of `price`."""
    cases = []
    for k, raw in enumerate(json.loads(Path(__file__).with_name(f"{name}.json").read_text())):
        case = SimpleNamespace(**{"name": str(k), "exercise": "european", "fixings": (1, 1), **raw})
        case.model = build_model(case.model)
        case.payoff = PAYOFFS[case.payoff](case.strike, case.on, fixings=case.fixings)
        case.args = case.model, case.payoff, case.maturity, case.spot
        cases.append(case)
    return cases


SET1, SET2, SET3 = (case.model for case in load("paper_prices")[::9])
