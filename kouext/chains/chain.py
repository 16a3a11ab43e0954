"""One asset's option chain, ready to be fitted."""

import datetime
import math
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kouext._checks import Array
from kouext.calibration.observed import Observed
from kouext.chains.market import OPTION, REASONS, Options, is_kept
from kouext.curves import Curve
from kouext.payoffs import Call, Put

if TYPE_CHECKING:
    from pandas import DataFrame

_TYPES = {1: "call", -1: "put"}


class Dropped(NamedTuple):
    """An option that is left out. Rows are numbered as a spreadsheet shows them."""

    row: int
    maturity: float
    strike: float
    type: str
    reason: str


@dataclass(frozen=True, repr=False)
class Chain:
    """The quotes of one asset on one day, as `read_chain` returns them.

    Attributes
    ----------
    name, today, spot, rate, dividend_yield
        As they were given, or as the file states them. The yield is None unless it was given.
    exercise
        How the listed options were read: ``"european"`` or ``"american"``.
    dividends
        Pairs of an ex-date in years and the cash.
    maturities, forwards
        The expiries that have a quote in `observed`, in years, and the forward of each.
    observed
        The quotes that are kept, as European options on ``"asset1"``, by expiry and strike. The
        prices of American options are without the worth of early exercise.
    rows
        The row of each of those in the table.
    dropped
        The other options, each with its `row`, `maturity`, `strike`, `type` and `reason`.
    """

    name: str | None
    today: datetime.date | None
    spot: float
    exercise: str
    rate: float | Curve
    dividends: tuple[tuple[float, float], ...]
    dividend_yield: float | Curve | None
    # The arrays are held as bytes, which cannot change and have a hash.
    _listed: bytes = field(kw_only=True)
    _forwards: bytes = field(kw_only=True)

    def __repr__(self) -> str:
        expiries = f"{len(self.maturities)} expiries" if len(self.maturities) > 1 else "1 expiry"
        return (
            f"Chain(name={self.name!r}, today={self.today and str(self.today)!r}, "
            f"spot={self.spot:.10g}, exercise={self.exercise!r}, {expiries}, "
            f"{len(self._kept):,} of {len(self._options):,} quotes kept)"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {x.name: getattr(self, x.name) for x in fields(self)}

    @property
    def maturities(self) -> Array:
        return np.unique(self._kept["maturity"])

    @property
    def forwards(self) -> Array:
        return np.frombuffer(self._forwards, "<f8").copy()

    @property
    def rows(self) -> tuple[int, ...]:
        return tuple(self._kept["row"].tolist())

    @cached_property
    def observed(self) -> tuple[Observed, ...]:
        names = ["sign", "strike", "maturity", "bid", "ask", "price", "volatility"]
        payoffs: dict[tuple[int, float], Call | Put] = {}
        quotes = []
        for sign, strike, maturity, bid, ask, price, volatility in self._kept[names].tolist():
            if (sign, strike) not in payoffs:
                payoffs[sign, strike] = (Call if sign > 0 else Put)(strike, "asset1")
            # The numbers were checked as arrays. `Observed` would take far longer to do it again.
            quote, spread, priced = object.__new__(Observed), ask >= bid, not math.isnan(price)
            vars(quote).update(
                payoff=payoffs[sign, strike],
                maturity=maturity,
                price=price if priced and not spread else None,
                volatility=None if priced else volatility,
                exercise="european",
                weight=1.0,
                bid=bid if spread else None,
                ask=ask if spread else None,
            )
            quotes.append(quote)
        return tuple(quotes)

    @cached_property
    def dropped(self) -> tuple[Dropped, ...]:
        others = self._options[~is_kept(self._options)]
        terms = others[["row", "maturity", "strike", "sign", "reason"]].tolist()
        return tuple(
            Dropped(row, maturity, strike, _TYPES[sign], REASONS[reason])
            for row, maturity, strike, sign, reason in sorted(terms)
        )

    def to_frame(self) -> "DataFrame":
        """The quotes of `observed`, with their rows, forwards and Black's volatilities."""
        try:
            import pandas as pd
        except ImportError:
            raise ImportError("to_frame needs pandas: pip install 'kouext[pandas]'") from None
        kept = self._kept
        columns = {name: kept[name] for name in ("row", "maturity", "strike")}
        columns["type"] = [_TYPES[sign] for sign in kept["sign"].tolist()]
        columns |= {name: kept[name] for name in ("bid", "ask", "price", "volatility")}
        columns["forward"] = self.forwards[self.maturities.searchsorted(kept["maturity"])]
        return pd.DataFrame(columns)

    @property
    def _options(self) -> Options:
        return np.frombuffer(self._listed, OPTION)

    @cached_property
    def _kept(self) -> Options:
        kept = self._options[is_kept(self._options)]
        return kept[np.lexsort([kept["strike"], kept["maturity"]])]
