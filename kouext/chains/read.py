"""`read_chain`: from a table to forwards and European quotes."""

import datetime
import numbers
import os
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kouext import _checks as check
from kouext.chains import american, parity, screening
from kouext.chains.chain import Chain
from kouext.chains.listing import Listing
from kouext.chains.market import Market, is_kept
from kouext.curves import Curve
from kouext.dates import day
from kouext.files.notation import Notation, naming_arguments
from kouext.files.table import with_named_index
from kouext.files.toml_file import time_of
from kouext.model import KouModel

if TYPE_CHECKING:
    from pandas import DataFrame

EXERCISES = "european", "american"


def read_chain(
    source: "DataFrame | str | os.PathLike[str]",
    *,
    rate: float | Curve,
    spot: float | None = None,
    today: Any = None,
    expiry: Any = None,
    exercise: str | None = None,
    dividends: Iterable[Sequence[Any]] = (),
    dividend_yield: float | Curve | None = None,
    name: str | None = None,
    sheet: str | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Chain:
    """One asset's option chain as a vendor delivers it, with its forwards and its usable quotes.

    Warnings say what was inferred, such as the kind of exercise, and name the absurd quotes.

    Parameters
    ----------
    source
        A DataFrame, or the path of a text file or a workbook. The path may end in ``.gz``.
    rate
        Continuously compounded: a number or a `Curve`.
    spot, today, name
        They come from the file unless they are given. `today` and `name` also choose among the
        days and the assets of a file that has several.
    expiry
        A date or years, for a file of one expiry that does not state it.
    exercise
        ``"european"`` or ``"american"``. If the file does not say either, it is the reading that
        agrees better with put-call parity.
    dividends
        Pairs of an ex-date, as a date or in years, and the cash.
    dividend_yield
        If it is given, the forwards follow from it, and not from put-call parity.
    sheet, dates, decimal, encoding
        As in `price_book`.

    Examples
    --------
    >>> import pandas as pd
    >>> quotes = pd.DataFrame({"type": ["call", "put"], "bid": [9.3, 7.4], "ask": [9.5, 7.6]})
    >>> quotes = quotes.assign(expiry=1, strike=100, exercise="european")
    >>> read_chain(quotes, rate=0.05, spot=100).forwards.round(2).tolist()
    [102.0]
    """
    if isinstance(source, str | os.PathLike):
        table, where = Path(source), f"{source}: "
    elif hasattr(source, "columns") and hasattr(source, "index"):
        table, where = with_named_index(source), ""
    else:
        raise TypeError(f"source must be a DataFrame or a path, got {type(source).__name__}")
    notation = Notation.checked(decimal, dates, sheet, encoding)
    spot = None if spot is None else check.positive("spot", spot)
    today = None if today is None else day("today", today)
    expiry = None if expiry is None else date_or_years("expiry", expiry)
    exercise = None if exercise is None else check.choice("exercise", exercise, EXERCISES)
    name = None if name is None else check.instance("name", name, str)
    try:
        listing = Listing(table, notation, spot=spot, today=today, expiry=expiry, name=name)
        chain = chain_of(listing, rate, dividends, dividend_yield, exercise)
    except ValueError as error:
        raise ValueError(where + naming_arguments(str(error))) from None
    for notice in filter(None, listing.notices):
        warnings.warn(where + naming_arguments(notice), stacklevel=2)
    return chain


def chain_of(
    listing: Listing,
    rate: float | Curve,
    dividends: Iterable[Sequence[Any]],
    dividend_yield: float | Curve | None,
    exercise: str | None,
    usual_yield: float | Curve = 0,
) -> Chain:
    """The listed options in this market. It adds to the listing's notices and reasons.

    `usual_yield` serves if there is neither a `dividend_yield` nor a strike with two prices.
    """
    yields = 0 if dividend_yield is None else dividend_yield, 0
    paid = ahead(dividends, listing.today), ()
    carry = KouModel((0, 0), 0, rate, dividend_yield=yields, dividends=paid)
    options, notices = listing.options, listing.notices
    pairs = parity.pairs_of(options)
    if dividend_yield is None and not len(pairs.calls):
        carry = carry.replace({"dividend_yield[0]": usual_yield})
        dividend_yield = usual_yield or None
        notices.append(
            f"taking the dividend yield as {'that of --model' if usual_yield else 0}, since there "
            "is no --yield and no put-call parity"
        )
    market = Market(carry, listing.spot)
    if (market.forward(options["maturity"][is_kept(options)]) <= 0).any():
        raise ValueError(f"the dividends are worth more than the spot {market.spot:g}")

    european, _ = parity.implied_market(market, pairs)
    exercise = exercise or _exercise(listing, market, european, pairs)
    if dividend_yield is None:
        implied = european
        if exercise == "american" and len(pairs.calls):
            implied = american.implied_market(market, european, pairs)
        notices.append(parity.check_spot(market, implied))
        market = implied
    screening.drop_in_the_money(market, options)
    if exercise == "american":
        american.make_european(market, options)
    screening.screen(market, options)
    screening.drop_earlier_root(options)
    if not is_kept(options).any():
        raise ValueError(_nothing_left(listing))
    notices += [screening.named(options), screening.repeats(options)]

    forwards = market.forward(np.unique(options["maturity"][is_kept(options)]))
    return Chain(
        listing.name,
        listing.today,
        listing.spot,
        exercise,
        carry.rate,
        carry.dividends[0],
        None if dividend_yield is None else carry.dividend_yield[0],
        _listed=options.tobytes(),
        _forwards=forwards.astype("<f8").tobytes(),
    )


def date_or_years(name: str, given: Any) -> datetime.date | float:
    return check.number(name, given) if isinstance(given, numbers.Real) else day(name, given)


def ahead(dividends: Any, today: datetime.date | None) -> list[tuple[float, float]]:
    """The dividends that are still to come, with their ex-dates in years."""
    pairs = list(dividends) if np.iterable(dividends) else [dividends]
    if not all(isinstance(x, tuple | list | np.ndarray) and len(x) == 2 for x in pairs):
        raise ValueError(
            "dividends must be a list of pairs (ex-date, cash), as in [('2027-02-10', 0.7)], got "
            f"{dividends!r:.100}"
        )
    ahead = []
    for when, cash in pairs:
        when = date_or_years("an ex-date", when)
        time = time_of(when, "an ex-date", today) if isinstance(when, datetime.date) else when
        ahead.append((time, check.nonnegative("a dividend", cash)))
    return sorted(paid for paid in ahead if paid[0] > 0)


def _exercise(listing: Listing, given: Market, european: Market, pairs: parity.Pairs) -> str:
    """The kind of exercise that the file states, or else the one that parity shows."""
    if len(listing.styles) > 1:
        raise ValueError(
            "the table holds both American and European options; keep the rows of one kind, or "
            "pass --exercise to read them all alike"
        )
    if listing.styles:
        return listing.styles[0]
    if not (listing.options["price"] > 0).any():  # A volatility means the same for both kinds.
        return "european"
    if not len(pairs.calls):
        found, why = "european", "since no strike has the two prices that would tell"
    elif american.is_american(given, european, pairs):
        found, why = "american", "which agrees better with put-call parity"
    else:
        found, why = "european", "since early exercise would not improve put-call parity"
    other = EXERCISES[found == "european"]
    listing.notices.append(
        f"reading the options as {found.title()}, {why}; if that is wrong, pass --exercise {other}"
    )
    return found


def _nothing_left(listing: Listing) -> str:
    message = f"there is nothing to fit: {screening.tally(listing.options)}"
    strikes, spot = listing.options["strike"], listing.spot
    if (listing.options["bid"] == 0).any() and not (listing.options["bid"] > 0).any():
        message += (
            ". Some vendors clear their bids while the market is closed, so download the chain "
            "in trading hours"
        )
    if len(strikes) and not strikes.min() <= spot <= strikes.max():
        message += (
            f". The strikes are {strikes.min():g} to {strikes.max():g}, but the spot is {spot:g}"
        )
    return message
