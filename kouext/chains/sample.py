"""Made-up option chains in Cboe's layout, for trying kouext without market data."""

import datetime
import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kouext.files.text import output
from kouext.leverage import Leverage
from kouext.model import DoubleExponential, Jumps, KouModel
from kouext.payoffs import Call, Put
from kouext.pricing.chain import price_chain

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
    model: KouModel,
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
        price_chain(model, kind(1, "asset1"), *terms, exercise=exercise, method="auto").value
        for kind in (Call, Put)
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


def index(spot: float, sigma: float, dividend_yield: float) -> KouModel:
    """A stock index: it jumps down, and its volatility rises as it falls."""
    times, moneyness = np.array([0.15, 0.5, 1.5, 3]), np.linspace(-1.5, 1, 11)
    slopes = 1.1 / times**0.35
    skews = np.exp(-0.6 * np.tanh(np.outer(slopes, moneyness) / 0.6))
    leverage = Leverage(times, [spot * np.exp(moneyness)] * len(times), skews)
    return KouModel(
        (sigma, sigma),
        0,
        RATE,
        dividend_yield=(dividend_yield, 0),
        jumps=Jumps(0.4, DoubleExponential(0.05, 25, 8), None),
        leverage=(leverage, None),
    )


def sample_chains(folder: str | os.PathLike[str]) -> tuple[Path, Path]:
    """Write the option chains of two made-up indices into a folder, and return their paths.

    They let you try `read_chain` and `calibrate_chains` without market data. The files have the
    layout of a download from Cboe: broad_quotedata.csv resembles the S&P 500's chain, and
    tech_quotedata.csv the Nasdaq 100's. Their options are European, their day is 2026-12-28, and
    their rate is 0.03. Every call draws the same quotes.

    Raises
    ------
    ValueError
        If the folder cannot be written, or already holds a different file of either name.
    """
    texts = {}
    for root, spot, step, sigma, dividend_yield in (
        ("BROAD", 4512.35, 100, 0.15, 0.015),
        ("TECH", 15870.6, 400, 0.2, 0.007),
    ):
        strikes = (step * np.arange(round(0.4 * spot / step), round(1.6 * spot / step))).tolist()
        model = index(spot, sigma, dividend_yield)
        chain = draw(model, spot, DAYS, strikes, root=root, tick=0.05, spread=0.02, seed=step)
        texts[Path(folder, f"{root.lower()}_quotedata.csv")] = cboe(chain)
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        for path, text in texts.items():
            if path.exists() and path.read_bytes().splitlines() != text.encode().splitlines():
                raise ValueError(f"{path} exists and differs; delete it, or choose another folder")
    except OSError as error:
        raise ValueError(f"cannot write the chains into {folder}: {error.strerror}") from None
    for path, text in texts.items():
        with output(path) as file:
            file.write(text)
    broad, tech = texts
    return broad, tech
