"""What `kouext calibrate` prints about its chains and its fit."""

import datetime
import math
import sys

import numpy as np

from kouext._checks import Array
from kouext.calibration import Fit
from kouext.chains import Chain, screening
from kouext.chains.market import Market, by_expiry
from kouext.cli.notices import say
from kouext.dates import years
from kouext.model import KouModel


def print_chain(chain: Chain, asset: int) -> None:
    day = f" on {chain.today}" if chain.today else ""
    print(f"{_title(chain, asset)}: {chain.exercise.title()} options{day}, spot {chain.spot:.10g}")
    print(f"  {screening.tally(chain._options)}")
    sys.stdout.flush()  # The fit follows, and may take a while.


def print_fit(fit: Fit, chains: list[Chain], wanted_share: float) -> None:
    first = 0
    for asset, chain in enumerate(chains):
        last = first + len(chain.observed)
        points = 100 * fit.residuals[first:last]
        print(f"\n{_title(chain, asset)}: model minus market, in points of implied volatility")
        _print_errors(chain, points)
        own, rows = [k - first for k in fit.outliers if first <= k < last], chain.rows
        if outliers := [f"{rows[k]} ({points[k]:+.1f})" for k in own]:
            print(f"outliers, which are left out of the fit: {screening.rows_named(outliers)}")
        first = last
    if not math.isnan(fit.inside):
        print(f"\n{fit.inside:.1%} of the quotes with a bid and an ask are priced within them")
    if any(fit.model.leverage) and fit.jump_share < wanted_share:
        say(f"the jump share is lowered to {fit.jump_share:.3g}, since more would spoil the fit")
    if fit.on_limits:
        say(f"the fit ends on a limit of the range of {', '.join(fit.on_limits)}")
    # The size of upward jumps is of no interest where there are none.
    idle = [x.replace("p_up", "eta_up") for x, p in fit.model.parameters().items() if not p]
    if loose := ", ".join(path for path in fit.undetermined if path not in idle):
        say(f"the quotes do not determine {loose}, so the model keeps the starting values there")


def _title(chain: Chain, asset: int) -> str:
    return f"asset{asset + 1}" + (f" ({chain.name})" if chain.name else "")


def _print_errors(chain: Chain, points: Array) -> None:
    kept, inside = chain._kept, _inside(chain, points)
    heads = f"{'expiry':<12}{'forward':>10}{'quotes':>8}{'rms':>8}{'worst':>8}{'at the money':>14}"
    print(heads + f"{'inside':>9}" * bool(_share(inside)))
    for own, forward in zip(by_expiry(kept["maturity"]), chain.forwards, strict=True):
        central = points[own[np.abs(kept["strike"][own] - forward).argmin()]]
        start = f"{_expiry(chain, kept['maturity'][own[0]]):<12}{forward:10.2f}"
        print(f"{start}{_errors(points[own])}{central:z14.2f}{_share(inside[own])}")
    print(f"{'all':<22}{_errors(points)}{'':14}{_share(inside)}".rstrip())


def _inside(chain: Chain, points: Array) -> Array:
    """For each quote, 1 if the model is within its spread, 0 if it is not, and NaN without one."""
    kept, carry = chain._kept, KouModel((0, 0), 0, chain.rate)
    market = Market(carry, chain.spot).through(chain.maturities, chain.forwards)
    low, high = (market.volatility(kept, kept[side]) for side in ("bid", "ask"))
    model = kept["volatility"] + points / 100
    return np.where(np.isnan(kept["bid"]), math.nan, (low <= model) & (model <= high))


def _expiry(chain: Chain, maturity: float) -> str:
    date = chain.today and chain.today + datetime.timedelta(round(365 * maturity))
    return str(date) if date and years(chain.today, date) == maturity else f"{maturity:.6g}"


def _errors(points: Array) -> str:
    rms, worst = np.sqrt(np.mean(points**2)), points[np.abs(points).argmax()]
    return f"{len(points):>8}{rms:8.2f}{worst:z8.2f}"


def _share(inside: Array) -> str:
    return "" if np.isnan(inside).all() else f"{np.nanmean(inside):9.1%}"
