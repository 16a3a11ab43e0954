"""What a model adds to a contract's timeline: the ex-dates of its cash dividends."""

from collections import defaultdict
from dataclasses import dataclass

from kouext._checks import ROUNDING
from kouext.contracts.timeline import After, Engine, PathState, Timeline, Value
from kouext.model import KouModel


@dataclass(frozen=True)
class ExDividend:
    """The dividends at these places in an asset's list. The engine's model has their cash."""

    time: float
    asset: int
    places: tuple[int, ...]

    def value(self, on: Engine, state: PathState, after: After) -> Value:
        return on.before_dividend(after(state), self.asset, self.places)


def ex_dividends(model: KouModel, maturity: float) -> list[ExDividend]:
    """In order of time. A dividend today is already paid, and one at maturity counts."""
    places: dict[tuple[float, int], list[int]] = defaultdict(list)
    for asset, dividends in enumerate(model.dividends):
        for k, (time, _) in enumerate(dividends):
            if ROUNDING < time <= maturity + ROUNDING:
                places[min(time, maturity), asset].append(k)
    return [ExDividend(*when, tuple(ks)) for when, ks in sorted(places.items())]


def with_dividends(
    timeline: Timeline, model: KouModel, assets: tuple[bool, bool], idle: bool
) -> Timeline:
    """The timeline with the ex-dates of these assets.

    With `idle` it also gets those without cash, which would matter if the model were bumped.
    """
    paid = [
        event
        for event in ex_dividends(model, timeline.moments[-1].time)
        if assets[event.asset] and (idle or cash(model, event.asset, event.places))
    ]
    if not paid:
        return timeline
    times = dict.fromkeys(event.time for event in paid)
    around = [timeline.condition.around_ex_date(time) for time in times]
    before = [event for events, _ in around for event in events]
    after = [event for _, events in around for event in events]
    return timeline.with_events([*before, *paid, *after])


def cash(model: KouModel, asset: int, places: tuple[int, ...]) -> float:
    return sum(model.dividends[asset][k].cash for k in places)
