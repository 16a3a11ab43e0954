"""Options as arrays, and the forwards and discount factors at which they are valued."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from kouext._checks import Array
from kouext.calibration.black import Black, Vanilla
from kouext.model import KouModel

# One listed option. The sign is 1 for a call, -1 for a put, and 0 if a volatility's row does not
# say. Bid and ask are NaN unless they are quoted, and `price` is then their middle. `root` numbers
# the families of contracts, such as SPX and SPXW, and `reason` is a place in `REASONS`.
OPTION = np.dtype(
    [(name, "<i8") for name in ("row", "root", "sign", "reason")]
    + [(name, "<f8") for name in ("maturity", "strike", "bid", "ask", "price", "volatility")]
)
Options = Any  # An array of those.
# Pickles of chains hold places in this list, so it may only grow at its end.
REASONS = (
    "",
    "another asset",
    "another day",
    "adjusted contract",
    "expired",
    "no bid",
    "no quote",
    "no ask, or one below the bid",
    "a volatility of 0",
    "absurd",
    "stale",
    "in the money",
    "beyond the bounds",
    "mostly early exercise",
    "far in the wings",
    "at odds with the other root",
)


def drop(options: Options, where: Any, reason: str) -> None:
    """Give this reason to those of the options that have none yet."""
    options["reason"][where & is_kept(options)] = REASONS.index(reason)


def is_kept(options: Options) -> Any:
    return options["reason"] == 0


def by_expiry(maturities: Array) -> list[Any]:
    """The places of each maturity's entries, from the earliest maturity on."""
    order = np.argsort(maturities, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(maturities[order])) + 1) if len(order) else []


@dataclass(frozen=True, eq=False)
class Market:
    """One asset's forwards: those of a model's first asset, corrected to meet the quotes.

    The log of the correction is `gaps` at `times`, and linear in between. It starts from 0 today,
    and goes on at its mean slope.
    """

    carry: KouModel  # Only its rate, its yield and its dividends matter.
    spot: float
    times: Array = dataclasses.field(default_factory=lambda: np.empty(0))
    gaps: Array = dataclasses.field(default_factory=lambda: np.empty(0))

    def forward(self, t: Array) -> Array:
        forward: Array = self.carry.forward(t, (self.spot, self.spot))[..., 0]
        if not len(self.times):
            return forward
        gap = np.interp(t, np.r_[0, self.times], np.r_[0, self.gaps])
        return forward * np.exp(gap * np.maximum(t / self.times[-1], 1))

    def through(self, times: Array, forwards: Array, spot: float | None = None) -> Self:
        """The market that has these forwards, and perhaps another spot."""
        bare = type(self)(self.carry, spot or self.spot)
        return dataclasses.replace(bare, times=times, gaps=np.log(forwards / bare.forward(times)))

    def black(self, options: Options) -> Black:
        t, vanillas = options["maturity"], Vanilla(0, options["sign"], options["strike"], 1)
        return Black.at(vanillas, t, self.forward(t), self.carry.discount(t))

    def volatility(self, options: Options, price: Array) -> Array:
        black = self.black(options)
        return black.volatility(black.time_value(price))
