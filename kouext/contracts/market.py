"""What a model adds to a contract's timeline: cash dividends, and the knots of its curves."""

from collections import defaultdict
from dataclasses import dataclass

from kouext._checks import ROUNDING
from kouext.contracts.timeline import After, Engine, Status, Timeline, Value
from kouext.lowering import knots
from kouext.model import KouModel


@dataclass(frozen=True)
class Drop:
    """The dividends at these places in an asset's list. The engine's model has their cash."""

    time: float
    asset: int
    places: tuple[int, ...]

    def value(self, on: Engine, status: Status, after: After) -> Value:
        return on.before_drop(after(status), self.asset, self.places)


@dataclass(frozen=True)
class Stop:
    """Nothing happens, but a march ends here."""

    time: float

    def value(self, on: Engine, status: Status, after: After) -> Value:
        return after(status)


def drops(model: KouModel, maturity: float) -> list[Drop]:
    """In order of time. A dividend today is already paid, and one at maturity counts."""
    places: dict[tuple[float, int], list[int]] = defaultdict(list)
    for asset, dividends in enumerate(model.dividends):
        for k, (time, _) in enumerate(dividends):
            if ROUNDING < time <= maturity + ROUNDING:
                places[min(time, maturity), asset].append(k)
    return [Drop(*when, tuple(ks)) for when, ks in sorted(places.items())]


def in_market(
    timeline: Timeline, model: KouModel, assets: tuple[bool, bool], idle: bool
) -> Timeline:
    """The timeline with the drops of these assets, and with the stops that its rule needs.

    With `idle` it also gets those that change nothing, but would if the model were bumped.
    """
    rule, maturity = timeline.between, timeline.moments[-1].time
    paid = [
        drop
        for drop in drops(model, maturity)
        if assets[drop.asset] and (idle or cash(model, drop.asset, drop.places))
    ]
    stops = knots(model, 0, maturity, idle=idle) if rule.acts else []
    if not paid and not stops:
        return timeline
    around = [rule.around_drop(time) for time in dict.fromkeys(drop.time for drop in paid)]
    before = [event for events, _ in around for event in events]
    after = [event for _, events in around for event in events]
    return timeline.with_events([*map(Stop, stops), *before, *paid, *after])


def cash(model: KouModel, asset: int, places: tuple[int, ...]) -> float:
    return sum(model.dividends[asset][k].cash for k in places)
