"""What a table quotes for each option: a bid and an ask, a price, or a volatility in its unit."""

import math
from typing import Any

import numpy as np

from kouext import _checks as check
from kouext.chains.columns import Columns
from kouext.chains.market import Options, drop, is_kept

_ZERO = 1e-4  # Some vendors write a volatility that they could not find as 0.00001.
# Bare volatilities are fractions if their median and their largest are at most these, and in per
# cent if their median and their least are above those. Single ones of 260% do occur.
_FRACTIONS, _PER_CENT = (1.5, 5), (5, 1)
_MOST_ABSURD = 0.25  # If a larger share of them does not fit the unit, the column mixes units.


def read_quotes(columns: Columns, options: Options) -> None:
    """Take each option's bid and ask, or else its price, or else its volatility."""
    live = is_kept(options)
    spread = live & (columns.filled("bid") | columns.filled("ask"))
    priced = spread | (live & columns.filled("price"))
    for k in np.flatnonzero(priced & (options["sign"] == 0))[:1].tolist():
        field = "type" if "type" in columns else "symbol"
        raise columns.fault(k, field, "a price needs its type; write call or put in a column type")
    bid, ask = columns.numbers("bid", spread), columns.numbers("ask", spread)
    options["bid"], options["ask"] = bid, ask
    price = columns.numbers("price", priced & ~spread)
    options["price"] = np.where(spread, (bid + ask) / 2, price)
    drop(options, spread & ~(bid > 0), "no bid")
    drop(options, spread & ~(ask >= bid), "no ask, or one below the bid")
    quoted = live & ~priced & columns.filled("implied_vol")
    if columns.layout.vendors and spread.any():
        quoted[:] = False  # Where there is no quote, a vendor's volatility is that of an old trade.
    drop(options, ~priced & ~quoted, "no bid" if "bid" in columns else "no quote")
    _read_volatilities(columns, options, np.flatnonzero(quoted))
    if len(columns.layout.sides) > 1 and not columns.layout.labelled:
        _orient(columns, options)


def _read_volatilities(columns: Columns, options: Options, entries: Any) -> None:
    def read(text: str) -> float:
        value = columns.numerals.read(text.removesuffix("%").rstrip())
        return check.nonnegative("the volatility", value) / (100 if "%" in text else 1)

    texts, values = columns.texts("implied_vol"), options["volatility"]
    values[:] = math.nan
    values[entries] = columns.each("implied_vol", read, entries.tolist())
    bare = (values > _ZERO) & np.array(["%" not in text for text in texts], bool)
    if bare.any():
        middle = np.median(values[bare])
        per_cent = middle > (_FRACTIONS if "%" in columns.title("implied_vol") else _PER_CENT)[0]
        absurd = bare & (values <= _PER_CENT[1] if per_cent else values > _FRACTIONS[1])
        unsure = not per_cent and middle > _FRACTIONS[0]
        if unsure or absurd.sum() > _MOST_ABSURD * bare.sum():
            k = int(np.where(bare, -values if per_cent else values, -math.inf).argmax())
            raise columns.fault(
                k,
                "implied_vol",
                f"{values[k]:g} may be {values[k]:g}% or {100 * values[k]:g}%, where the "
                f"column's median is {middle:g}; write it with a per cent sign",
            )
        if per_cent:
            columns.notices.append(
                f"reading the volatilities in per cent, {middle:g} as {middle:g}%"
            )
            values[bare] /= 100
        drop(options, absurd, "absurd")
    drop(options, values <= _ZERO, "a volatility of 0")


def _orient(columns: Columns, options: Options) -> None:
    """Calls are usually on the left. They are on the right if those prices rise with strike."""
    left, right = np.split(options, 2)
    both = is_kept(left) & is_kept(right) & (left["price"] > 0) & (right["price"] > 0)
    excess, strikes = (left["price"] - right["price"])[both], left["strike"][both]
    rises = np.sign(np.diff(excess)) * np.sign(np.diff(strikes))
    if rises.sum() > 0:
        options["sign"] *= -1
        columns.notices.append("reading the puts on the left and the calls on the right")
