"""What a pricing method is asked for."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from kouext._checks import Array
from kouext.contracts import Contract
from kouext.contracts.market import with_dividends
from kouext.contracts.timeline import Timeline
from kouext.dynamics import Dynamics, TemperedStable
from kouext.engines import survey
from kouext.engines.groups import Rows
from kouext.model import KouModel

CGMY_JUMPS, LEVERAGE = "CGMY jumps", "a model with leverage"


class Leg(NamedTuple):
    timeline: Timeline
    needs: survey.Needs


@dataclass(frozen=True, eq=False)
class Request:
    model: KouModel
    dynamics: Dynamics  # These are the means over the whole time until maturity.
    contract: Contract
    legs: tuple[Leg, ...]
    spots: Array  # (n, 2)
    shape: tuple[int, ...]  # The leading axes of the caller's spot.
    size: Array  # (n,), the size of the contract at each spot.
    tol: Array  # (n,)
    method: str
    seed: Any = None
    threads: int | None = None
    exact: bool = False  # Whether Fourier works on past `tol`, as it does if none was given.
    # For Fourier under a constant model, each spot may have a maturity up to the contract's.
    maturities: Array | None = None

    @property
    def maturity(self) -> float:
        return self.contract.maturity

    @property
    def features(self) -> set[str]:
        """What it has that some method cannot do."""
        found = {name for leg in self.legs for name in leg.needs.features}
        cgmy = any(isinstance(source, TemperedStable) for source in self.dynamics.sources)
        of_model = {CGMY_JUMPS: cgmy, LEVERAGE: any(self.model.leverage)}
        return found | {name for name, has in of_model.items() if has}

    def part(self, rows: Rows) -> "Request":
        """The same for some of the spots."""
        if len(rows) == len(self.spots) == 1:
            return self
        return replace(self, spots=self.spots[rows], size=self.size[rows], tol=self.tol[rows])


def surveyed(contract: Contract, model: KouModel, idle: bool = False) -> tuple[Leg, ...]:
    """The contract's legs in the model's market. `idle` is as in `with_dividends`."""
    legs = []
    for own in contract.legs:
        needs = survey.survey(own)
        timeline = with_dividends(own, model, needs.assets, idle)
        needs = needs if timeline is own else survey.survey(timeline)
        if not contract.plain:
            needs.features.add(survey.LEVELS)
        legs.append(Leg(timeline, needs))
    return tuple(legs)
