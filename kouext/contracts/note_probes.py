"""The probes from which a note's outcomes follow. Each is a payment that adds nothing to its value.

They are of three kinds: 1 if the note is still alive after a date's calls, the coupon and the
redemption that a date fixes as shares of the notional, and 1 if the redemption is a loss.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from kouext.contracts.timeline import After, Engine, Event, PathState, Value


class Label(NamedTuple):
    kind: str
    time: float


def labels(times: Sequence[float]) -> list[Label]:
    """Those of being alive on each date, then those of each date's payment, and last the loss."""
    of_dates = [Label(kind, time) for kind in ("alive", "paid") for time in times]
    return [*of_dates, Label("loss", times[-1])]


@dataclass(frozen=True)
class Probe:
    """What an event would pay, if nothing came after it."""

    label: Label
    payment: Event

    @property
    def time(self) -> float:
        return self.label.time

    def value(self, on: Engine, state: PathState, after: After) -> Value:
        paid = self.payment.value(on, state, lambda _: on.cash(0.0))
        return after(state) + on.probe(self.label, paid)
