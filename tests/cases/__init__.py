"""Inputs with their right values.

paper_prices and european come from Fourier inversion (good to 1e-7, and 1e-9 of `scale`), edges
from that or a closed form, and early_exercise from extrapolated finite differences or Fourier time
stepping (good to 1e-4, as is the American put with two boundaries in edges). paths and paths_drawn
hold barrier options and notes, and path_edges their corners; each states its own `accuracy`.
So do terms and terms_drawn, whose `note` holds the arguments of a note, and some of which store
its `outcomes`. terms_new has such notes on their first day, under a strong correlation.
So do jumps and jumps_drawn, and levy_prices, whose `printed` is from
arXiv:2511.02700. local holds contracts of every kind under local volatility, from cosine
collocation for two assets and Crank-Nicolson for one; its `local` is each asset's leverage.

In a file, `lam`, `p`, `eta_up`, `eta_down` and `coupling` belong to the clock that moves both
assets, `own` adds a clock for each, and `levy` replaces them all. A count of dates spreads them
evenly up to maturity. `exact` and `scale` are those of the whole `notional`, and `accuracy` is a
share of `scale`.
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
LEVY = {"vg": "VarianceGamma", "nig": "NormalInverseGaussian", "cgmy": "CGMY"}
DEFAULTS = {"exercise": "european", "fixings": (1, 1), "notional": 1, "accuracy": 0}


def build_model(raw):
    return kx.KouModel(
        [_term(sigma) for sigma in raw["sigma"]],
        _term(raw["rho"]),
        _term(raw["r"]),
        dividend_yield=[_term(q) for q in raw["q"]],
        jumps=_jumps(raw),
        **_given(raw, "dividends"),
        **({"leverage": [x and kx.Leverage(**x) for x in raw["local"]]} if "local" in raw else {}),
    )


def build_case(raw):
    """`args` are the positional arguments of `price`, in whose units the numbers are.

    Those numbers are `exact`, `scale`, and `accuracy`, which bounds the error of `exact`.
    """
    case = SimpleNamespace(**DEFAULTS | raw)
    case.model = build_model(case.model)
    if "note" in raw:
        case.payoff = _note(case)
    else:
        case.payoff = _option(case)
        case.exact, case.scale = case.exact / case.notional, case.scale / case.notional
    case.accuracy *= case.scale
    case.args = case.model, case.payoff, raw.get("maturity"), case.spot
    return case


def load(name, having=None):
    """The cases of one file, or only those that have the key `having`."""
    rows = enumerate(json.loads(Path(__file__).with_name(f"{name}.json").read_text()))
    return [build_case({"name": str(k), **raw}) for k, raw in rows if not having or having in raw]


def _given(raw, *keys):
    return {key: raw[key] for key in keys if key in raw}


def _term(raw):
    return kx.Curve(**raw) if isinstance(raw, dict) else raw


def _dates(raw, maturity):
    return [maturity * k / raw for k in range(1, raw + 1)] if isinstance(raw, int) else raw


def _jumps(raw):
    if "levy" in raw:
        terms = dict(raw["levy"])
        return [getattr(kx, LEVY[terms.pop("kind")])(**terms)]
    laws = map(kx.DoubleExponential, raw["p"], raw["eta_up"], raw["eta_down"])
    jumps = [kx.Jumps(_term(raw["lam"]), *laws, **_given(raw, "coupling"))]
    for asset, own in zip(("asset1", "asset2"), raw.get("own", ()), strict=False):
        if own:
            intensity, *law = own
            jumps.append(kx.Jumps(_term(intensity), **{asset: kx.DoubleExponential(*law)}))
    return jumps


def _option(case):
    payoff = 1.0
    if case.payoff != "cash":
        payoff = PAYOFFS[case.payoff](case.strike, case.on, fixings=case.fixings)
    if not hasattr(case, "barrier"):
        return payoff
    raw = case.barrier
    terms = _given(raw, "on", "rebate") | {
        "below": raw.get("lower"),
        "above": raw.get("upper"),
        "fixings": case.fixings,
        "monitoring": _dates(raw["monitoring"], case.maturity),
    }
    if raw["kind"] == "in":
        return kx.KnockIn(payoff, **terms)
    return kx.KnockOut(payoff, **terms, **_given(raw, "rebate_at"))


def _note(case):
    raw = case.note
    if "times" in raw:
        return kx.Autocallable(**raw, fixings=case.fixings, notional=case.notional)
    times = _dates(raw["dates"], case.maturity)
    callable_on = zip(times, raw.get("issuer_call", ()), strict=False)
    return kx.Autocallable(
        times,
        fixings=case.fixings,
        notional=case.notional,
        monitoring=_dates(raw["monitoring"], case.maturity),
        issuer_calls=[time for time, allowed in callable_on if allowed],
        **_given(raw, "autocall", "coupon", "coupon_barrier", "memory", "strike", "knock_in"),
    )


SET1, SET2, SET3 = (case.model for case in load("paper_prices")[::9])
