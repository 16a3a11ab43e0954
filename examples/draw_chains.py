"""Draw option chains from a model, in the layouts in which vendors deliver them.

    python examples/draw_chains.py DIR

writes two chains of made-up indices in Cboe's layout: broad_quotedata.csv, which resembles the
S&P 500's, and tech_quotedata.csv, which resembles the Nasdaq 100's. Read them with `rate=0.03`.
"""

import datetime
import math
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

import kouext as kx

TODAY, RATE = datetime.date(2026, 12, 28), 0.03
DAYS = 18, 53, 81, 109, 172, 263, 354, 445, 536, 718, 900, 1089  # Each expiry is a Friday.


class Strike(NamedTuple):
    """The bids and asks of a call and a put."""

    expiry: datetime.date
    strike: float
    call: tuple[float, float]
    put: tuple[float, float]


class Drawn(NamedTuple):
    root: str
    today: datetime.date
    spot: float
    strikes: list[Strike]

    def symbol(self, at: Strike, letter: str) -> str:
        return f"{self.root}{at.expiry:%y%m%d}{letter}{round(1000 * at.strike):08}"

    def options(self) -> Iterator[tuple[Strike, str, float, float]]:
        """Each option, with its type, its bid and its ask."""
        for at in self.strikes:
            yield at, "call", *at.call
            yield at, "put", *at.put


def draw(
    model: kx.KouModel,
    spot: float,
    days: Sequence[int],
    strikes: Sequence[float],
    *,
    root: str = "XYZ",
    today: datetime.date = TODAY,
    exercise: str = "european",
    tick: float = 0.01,
    spread: float = 0.01,
    seed: int = 0,
) -> Drawn:
    """Quotes on the model's first asset. A spread is about the share `spread` of the time value."""
    terms = np.divide(days, 365), (spot, spot), strikes
    calls, puts = (
        kx.price_chain(model, kind(1, "asset1"), *terms, exercise=exercise, method="auto").value
        for kind in (kx.Call, kx.Put)
    )
    rng = np.random.default_rng(seed)

    def quote(value: float, time_value: float) -> tuple[float, float]:
        below, above = rng.uniform(0.8, 1.2, 2) * spread * (0.9 * time_value + 0.1 * value) / 2
        bid, ask = math.floor((value - below) / tick), math.ceil((value + above) / tick)
        return round(max(bid, 0) * tick, 8), round(max(ask, 1) * tick, 8)

    drawn = []
    for (i, k), call in np.ndenumerate(calls):
        expiry, least = today + datetime.timedelta(days[i]), min(call, puts[i, k])
        drawn.append(Strike(expiry, strikes[k], quote(call, least), quote(puts[i, k], least)))
    return Drawn(root, today, spot, drawn)


def cboe(chain: Drawn) -> str:
    side = "Last Sale,Net,Bid,Ask,Volume,IV,Delta,Gamma,Open Interest"
    stamp = f"{chain.today:%B} {chain.today.day}, {chain.today.year} at 4:15 PM EST"
    lines = [
        "",
        f"{chain.root} Index,Last: {chain.spot},Change:  0",
        f'"Date: {stamp}",Bid: 0,Ask: 0,Size: 0*0,Volume: 0',
        f"Expiration Date,Calls,{side},Strike,Puts,{side}",
    ]
    for at in chain.strikes:
        call, put = (
            f"{chain.symbol(at, letter)},0,0,{bid},{ask},0,0,0,0,0"
            for letter, (bid, ask) in (("C", at.call), ("P", at.put))
        )
        lines.append(f"{at.expiry:%a %b %d %Y},{call},{at.strike:.2f},{put}")
    return "\n".join([*lines, ""])


def nse(chain: Drawn) -> str:
    """The first expiry. The file states neither that, nor the day, nor the spot."""
    side = ["OI", "CHNG IN OI", "VOLUME", "IV", "LTP", "CHNG"]
    book = ["BID QTY", "BID", "ASK", "ASK QTY"]
    lines = ["CALLS,,PUTS", ",".join(["", *side, *book, "STRIKE", *book, *side[::-1], ""])]
    for at in (at for at in chain.strikes if at.expiry == chain.strikes[0].expiry):
        call, put = (
            ["65", *(f'"{x:,.2f}"' if x else "-" for x in prices), '"1,07,445"']
            for prices in (at.call, at.put)
        )
        lines.append(",".join(["", *"-" * 6, *call, f'"{at.strike:,.2f}"', *put, *"-" * 6, ""]))
    return "\n".join([*lines, ""])


def yfinance(chain: Drawn) -> str:
    """The expiry and the type are only in the symbol."""
    lines = ["contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,volume,impliedVolatility"]
    for at, kind, bid, ask in chain.options():
        terms = f"{chain.symbol(at, kind[0].upper())},{chain.today} 19:53:51+00:00,{at.strike}"
        lines.append(f"{terms},{2 * ask},{bid},{ask},,1e-05")
    return "\n".join([*lines, ""])


def alpha_vantage(chain: Drawn) -> str:
    lines = ["contractID,symbol,expiration,strike,type,last,mark,bid,bid_size,ask,ask_size,date"]
    for at, kind, bid, ask in chain.options():
        terms = f"{chain.symbol(at, kind[0].upper())},{chain.root},{at.expiry},{at.strike:.2f}"
        lines.append(f"{terms},{kind},0.00,{(bid + ask) / 2:.2f},{bid},10,{ask},10,{chain.today}")
    return "\n".join([*lines, ""])


def optionmetrics(chain: Drawn) -> str:
    """Strikes are in thousandths."""
    lines = ["secid,date,exdate,cp_flag,strike_price,best_bid,best_offer,ss_flag,ticker"]
    for at, kind, bid, ask in chain.options():
        terms = f"{chain.today:%Y%m%d},{at.expiry:%Y%m%d},{kind[0].upper()},{1000 * at.strike:.0f}"
        lines.append(f"900001,{terms},{bid},{ask},0,{chain.root}")
    return "\n".join([*lines, ""])


def plain(chain: Drawn) -> str:
    rows = (f"{at.expiry},{at.strike},{kind},{bid},{ask}" for at, kind, bid, ask in chain.options())
    return "\n".join(["expiry,strike,type,bid,ask", *rows, ""])


def index(spot: float, sigma: float, dividend_yield: float) -> kx.KouModel:
    """A stock index: it jumps down, and its volatility rises as it falls."""
    times, moneyness = np.array([0.15, 0.5, 1.5, 3]), np.linspace(-1.5, 1, 11)
    slopes = 1.1 / times**0.35
    skews = np.exp(-0.6 * np.tanh(np.outer(slopes, moneyness) / 0.6))
    leverage = kx.Leverage(times, [spot * np.exp(moneyness)] * len(times), skews)
    return kx.KouModel(
        (sigma, sigma),
        0,
        RATE,
        dividend_yield=(dividend_yield, 0),
        jumps=kx.Jumps(0.4, kx.DoubleExponential(0.05, 25, 8), None),
        leverage=(leverage, None),
    )


def write_indices(folder: Path) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    for root, spot, step, sigma, dividend_yield in (
        ("BROAD", 4512.35, 100, 0.15, 0.015),
        ("TECH", 15870.6, 400, 0.2, 0.007),
    ):
        strikes = (step * np.arange(round(0.4 * spot / step), round(1.6 * spot / step))).tolist()
        model = index(spot, sigma, dividend_yield)
        chain = draw(model, spot, DAYS, strikes, root=root, tick=0.05, spread=0.02, seed=step)
        paths.append(folder / f"{root.lower()}_quotedata.csv")
        paths[-1].write_text(cboe(chain))
    return paths


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    print(*write_indices(Path(sys.argv[1])), sep="\n")
