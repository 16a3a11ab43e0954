"""Which of the listed options are worth fitting."""

from collections import Counter

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kouext.calibration.observed import MOST_VOLATILITY
from kouext.chains.market import REASONS, Market, Options, by_expiry, drop, is_kept

_NEAREST = 5  # The volatility at the money, or around a strike, is the median of so many quotes.
# Quotes are dropped beyond this many at-the-money standard deviations. Prices end sooner, because
# out there they are a few ticks, and their rounding would distort the fit at the money.
_PRICE_WINGS, _VOLATILITY_WINGS = 3, 5
_ABSURD = 3  # No smile differs by this factor from the median of its neighbours.
# A price is stale if it is below this share of its intrinsic value, by that share of the forward.
_STALE, _STALE_MARGIN = 0.9, 0.005
# Two roots disagree if their spreads overlap by less than the first share. At most the second share
# of the quotes is dropped for that, so that the chain still speaks for both.
_LEAST_SHARED, _MOST_AT_ODDS = 0.35, 0.09
_NOT_LISTED = "another asset", "another day", "adjusted contract"  # These belong to other chains.
_ROWS_NAMED = 10


def drop_in_the_money(market: Market, options: Options) -> None:
    """Where a strike lists both types, the one out of the money is the more liquid."""
    listed = ~np.isin(options["reason"], [*map(REASONS.index, _NOT_LISTED)])
    terms = options["maturity"] + 1j * options["strike"]
    calls, puts = (terms[listed & (options["sign"] == sign)] for sign in (1, -1))
    forward = market.forward(np.maximum(options["maturity"], 0))
    outside = np.where(options["strike"] < forward, -1, 1)
    inside = np.isin(terms, np.intersect1d(calls, puts)) & (options["sign"] == -outside)
    discount = market.carry.discount(np.maximum(options["maturity"], 0))
    least = discount * (_STALE * np.abs(forward - options["strike"]) - _STALE_MARGIN * forward)
    drop(options, inside & (np.fmax(options["ask"], options["price"]) < least), "stale")
    drop(options, inside, "in the money")
    options["sign"] = np.where(options["sign"], options["sign"], outside)


def screen(market: Market, options: Options) -> None:
    """Give each European that is kept its volatility, and drop those that would harm a fit."""
    kept = is_kept(options)
    own = options[kept]
    black, price = market.black(own), own["price"]
    priced = ~np.isnan(price)
    implied = black.volatility(black.time_value(price))
    own["volatility"] = volatility = np.where(priced, implied, own["volatility"])
    beyond = black.beyond(price) | (volatility == 0) | (volatility > MOST_VOLATILITY)
    drop(own, beyond, "beyond the bounds")

    distance, wings = np.abs(np.log(own["strike"] / black.forward)), np.zeros(len(own))
    ratio, live = np.ones(len(own)), np.flatnonzero(~beyond)
    live = live[np.argsort(own["strike"][live], kind="stable")]
    for places in by_expiry(own["maturity"][live]):
        smile = live[places]
        central = np.median(volatility[smile[distance[smile].argsort()[:_NEAREST]]])
        wings[smile] = distance[smile] / (central * black.root_time[smile])
        if len(smile) >= _NEAREST:
            around = np.median(sliding_window_view(volatility[smile], _NEAREST), axis=1)
            ratio[smile] = volatility[smile] / np.pad(around, _NEAREST // 2, "edge")
    drop(own, wings > np.where(priced, _PRICE_WINGS, _VOLATILITY_WINGS), "far in the wings")
    drop(own, (ratio > _ABSURD) | (ratio < 1 / _ABSURD), "absurd")
    options[kept] = own


def drop_earlier_root(options: Options) -> None:
    """Where two roots disagree about one option, keep the one with the longer name.

    SPX settles at the open and SPXW at the close, so near expiry no model can price both within
    their spreads. Maturities count whole days, which is right for the later one. The gap is widest
    at the first expiries, so those come first.
    """
    kept, keys = np.flatnonzero(is_kept(options)), ("root", "sign", "strike", "maturity")
    kept = kept[np.lexsort([options[key][kept] for key in keys])]
    first, second = options[kept[:-1]], options[kept[1:]]
    twins = np.logical_and.reduce([first[key] == second[key] for key in keys[1:]])
    shared = np.minimum(first["ask"], second["ask"]) - np.maximum(first["bid"], second["bid"])
    lacking = _LEAST_SHARED * (second["ask"] - second["bid"]) - shared
    apart = np.flatnonzero(twins & (first["root"] < second["root"]) & (lacking > 0))
    worst = apart[np.argsort(first["maturity"][apart], kind="stable")]
    at_odds = np.zeros(len(options), bool)
    at_odds[kept[worst[: int(_MOST_AT_ODDS * len(kept))]]] = True
    drop(options, at_odds, "at odds with the other root")


def named(options: Options) -> str:
    """A notice with the rows whose quotes cannot be right, which the user may want to mend."""
    parts = []
    for reason in "absurd", "stale", "beyond the bounds":
        rows = np.unique(options["row"][options["reason"] == REASONS.index(reason)]).tolist()
        if rows:
            parts.append(f"{rows_named([*map(str, rows)])} as {reason}")
    return f"dropping {'; '.join(parts)}" if parts else ""


def rows_named(rows: list[str]) -> str:
    more = f" and {len(rows) - _ROWS_NAMED:,} more" * (len(rows) > _ROWS_NAMED)
    return f"row{'s' * (len(rows) > 1)} {', '.join(rows[:_ROWS_NAMED])}{more}"


def repeats(options: Options) -> str:
    """A notice if a contract has quotes that differ, as in a file of several assets or days."""
    kept, keys = options[is_kept(options)], ("sign", "root", "strike", "maturity")
    kept = kept[np.lexsort([kept[key] for key in keys])]
    same = np.logical_and.reduce([np.diff(kept[key]) == 0 for key in keys])
    for k in np.flatnonzero(same & (np.diff(kept["volatility"]) != 0))[:1]:
        return (
            f"rows {kept['row'][k]} and {kept['row'][k + 1]} quote the same option differently, "
            "and all such rows are fitted; a file should hold one asset on one day"
        )
    return ""


def tally(options: Options) -> str:
    """How many options are kept, and why the others are not."""
    counts = Counter(REASONS[k] for k in options["reason"].tolist())
    kept = f"{counts.pop('', 0):,} of {len(options):,} quotes are used"
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in counts.most_common())
    return f"{kept}; dropped {counts.total():,}: {reasons}" if counts else kept
