"""From the options that an exchange lists to the quotes that are worth fitting."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kouext._checks import Array
from kouext.calibration.black import Black, Vanilla
from kouext.calibration.observed import MOST_VOLATILITY, Observed
from kouext.curves import Curve
from kouext.model import KouModel
from kouext.payoffs import Call, Put

_NEAREST = 5  # A forward or an at-the-money volatility is the median over this many strikes.
# Quotes are dropped beyond this many at-the-money standard deviations. Prices end sooner, because
# out there they are a few ticks, and their rounding would distort the fit at the money.
_PRICE_WINGS, _VOLATILITY_WINGS = 3, 5
_PASSES = 4  # The yields are corrected so often. Once is exact, unless there are cash dividends.


class Listed(NamedTuple):
    """One option. It has a price, a volatility, or the reason why it is `dropped`."""

    row: int
    expiry: str  # It is kept as text for messages.
    maturity: float
    strike: float
    sign: int  # 1 for a call, -1 for a put, and 0 if that is not said.
    price: float = math.nan
    volatility: float = math.nan
    dropped: str = ""

    @property
    def terms(self) -> tuple[float, float, int]:
        return self.maturity, self.strike, self.sign


def with_parity(
    model: KouModel, asset: int, chain: Sequence[Listed], spot: Array
) -> KouModel | None:
    """The model whose yields give the forwards of put-call parity, if a strike has both prices."""
    prices = {x.terms: x.price for x in chain if x.price > 0 and not x.dropped}
    pairs = defaultdict(list)
    for (maturity, strike, sign), call in sorted(prices.items()):
        if sign > 0 and (put := prices.get((maturity, strike, -1))):
            pairs[maturity].append(
                (abs(call - put), strike + (call - put) / model.discount(maturity))
            )
    if not pairs:
        return None
    times = np.array(list(pairs))
    forwards = np.array([np.median([f for _, f in sorted(x)[:_NEAREST]]) for x in pairs.values()])
    path, yields = f"dividend_yield[{asset}]", 0 * times
    model = model.replace({path: 0.0})
    for _ in range(_PASSES):
        try:
            with np.errstate(all="ignore"):
                yields = yields + np.log(model.forward(times, spot)[:, asset] / forwards) / times
            model = model.replace({path: Curve.from_zero_rates(times, yields)})
        except ValueError:
            raise ValueError(
                f"put-call parity gives forwards of {forwards.min():.6g} to {forwards.max():.6g}, "
                f"which no yield within 100% a year joins to the spot {spot[asset]:g}; check "
                "--spot and --today, or pass --yield"
            ) from None
    return model


def screened(model: KouModel, asset: int, chain: Sequence[Listed], spot: Array) -> list[Listed]:
    """The same options, with a volatility for each that is kept and a reason for each other."""
    kept = [x for x in chain if not x.dropped]
    if not kept:
        return list(chain)
    maturity, strike, sign, price, volatility = np.transpose(
        [(*x.terms, x.price, x.volatility) for x in kept]
    )
    black = Black(model, Vanilla(asset, sign, strike, 1), maturity, spot)
    listed = {x.terms for x in chain}
    twinned = np.array([(x.maturity, x.strike, -x.sign) in listed for x in kept])
    in_the_money = twinned & (sign == np.where(strike < black.forward, 1, -1))
    volatility = np.where(np.isnan(price), volatility, black.volatility(black.time_value(price)))
    beyond = black.beyond(price) | (volatility == 0) | (volatility > MOST_VOLATILITY)

    distance, far = np.abs(np.log(strike / black.forward)), np.zeros(len(kept), bool)
    wings = np.where(np.isnan(price), _VOLATILITY_WINGS, _PRICE_WINGS)
    for time in np.unique(maturity):
        if (rows := np.flatnonzero((maturity == time) & ~in_the_money & ~beyond)).size:
            central = np.median(volatility[rows[distance[rows].argsort()[:_NEAREST]]])
            far[rows] = distance[rows] > wings[rows] * central * math.sqrt(time)
    reasons = np.select(
        [in_the_money, beyond, far], ["in the money", "beyond the bounds", "far in the wings"], ""
    )
    done = zip(kept, volatility.tolist(), reasons.tolist(), strict=True)
    return [x for x in chain if x.dropped] + [
        x._replace(volatility=v, dropped=why) for x, v, why in done
    ]


def repeats(chain: Sequence[Listed]) -> str:
    """A notice if an option has quotes that differ, as in a file of several assets or days."""
    first: dict[tuple[float, float, int], Listed] = {}
    for option in (x for x in chain if not x.dropped):
        if (other := first.setdefault(option.terms, option)).volatility != option.volatility:
            return (
                f"rows {other.row} and {option.row} quote the same option differently, and all "
                "such rows are fitted; a file should hold one asset on one day"
            )
    return ""


def tally(chain: Sequence[Listed]) -> str:
    """How many options are kept, and why the others are not."""
    counts = Counter(x.dropped for x in chain)
    kept = f"{counts.pop('', 0):,} of {len(chain):,} quotes are used"
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in counts.most_common())
    return f"{kept}; dropped {counts.total():,}: {reasons}" if counts else kept


def observed(option: Listed, asset: int) -> Observed:
    payoff = (Put if option.sign < 0 else Call)(option.strike, f"asset{asset + 1}")
    return Observed(payoff, option.maturity, volatility=option.volatility)
