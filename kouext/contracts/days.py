"""A contract as it is seen on one day of its life, today or later."""

from kouext._checks import ROUNDING
from kouext.contracts.knocks import If
from kouext.contracts.note_events import Autocall, Coupon, IssuerCall
from kouext.contracts.timeline import Event, Moment, PathState, Timeline


def day_of(timeline: Timeline, time: float, state: PathState) -> Timeline:
    """What is still to happen on the day of `time`, as the events of today.

    That is monitoring, exercise and an option's payoff. A note's observation is past.
    """
    # The step condition holds at this instant too, as it does on both sides of a dividend.
    before, after = timeline.condition.around_ex_date(time)
    moments = (moment for moment in timeline.moments if abs(moment.time - time) <= ROUNDING)
    own = (event for moment in moments for event in moment.events if not _observes(event))
    return Timeline((Moment(0.0, tuple(dict.fromkeys([*before, *after, *own]))),), starts=(state,))


def _observes(event: Event) -> bool:
    inner = event.event if isinstance(event, If) else event
    return isinstance(inner, Coupon | Autocall | IssuerCall)
