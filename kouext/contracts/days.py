"""A contract as it is seen on one day of its life, today or later."""

from collections.abc import Iterator

import numpy as np

from kouext._checks import ROUNDING
from kouext.contracts.knocks import If
from kouext.contracts.note_events import Autocall, Coupon, Funding, IssuerCall, Unpaid
from kouext.contracts.timeline import Event, Moment, PathState, Timeline
from kouext.curves import Curve, integral, just_after


def day_of(timeline: Timeline, time: float, state: PathState, spread: float | Curve) -> Timeline:
    """What is still to happen on the day of `time`, as the events of today.

    That is monitoring, exercise and an option's payoff. On a later day than today, a note's
    observation is past. `spread` is the contract's funding spread.
    """
    # The step condition holds at this instant too, as it does on both sides of a dividend.
    before, after = timeline.condition.around_ex_date(time)
    moments = (moment for moment in timeline.moments if abs(moment.time - time) <= ROUNDING)
    own = [event for moment in moments for event in moment.events]
    if time:
        own = [*(x for x in own if not _observes(x)), *_carried(timeline, time, spread)]
    # Two payments may be equal, so only the events of the step condition are merged with others.
    implied = [event for event in dict.fromkeys([*before, *after]) if event not in own]
    return Timeline((Moment(0.0, (*implied, *own)),), starts=(state,))


def _observes(event: Event) -> bool:
    inner = event.event if isinstance(event, If) else event
    return isinstance(inner, Coupon | Autocall | IssuerCall)


def _carried(timeline: Timeline, time: float, spread: float | Curve) -> Iterator[Event]:
    """What was fixed before today and is still unpaid on a later day, and that day's funding."""
    growth, rate = float(np.exp(integral(spread, np.array(time)))), just_after(spread, time)
    for event in timeline.moments[0].events:
        if isinstance(event, Unpaid) and event.lag > time + ROUNDING:
            yield Unpaid(time, growth * event.cash, event.lag - time, rate)
    if spread:
        yield Funding(time, rate, growth)
