"""What a pricing method is asked for, checked once."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from kouext import _checks as check
from kouext._checks import Array
from kouext.contracts import Contract, lower
from kouext.contracts.market import in_market
from kouext.contracts.timeline import Timeline
from kouext.dynamics import Dynamics, TemperedStable
from kouext.lowering import dynamics_of
from kouext.model import KouModel
from kouext.pricing import likely
from kouext.pricing.engines import survey
from kouext.pricing.groups import Rows

_CGMY = "CGMY jumps"
# Each method, with what it cannot do.
METHODS: dict[str, set[str]] = {
    "pide": set(),
    "fourier": {survey.EARLY_EXERCISE, survey.LEVELS, survey.DIVIDENDS},
    "monte_carlo": {survey.EARLY_EXERCISE, survey.ISSUER_CALLS, survey.CONTINUOUS, _CGMY},
    "auto": set(),
}
_MONTE_CARLO_TOLERANCE, _INFINITE_TOLERANCE = 1e-3, 1e-5
_MAX_EXPECTED_JUMPS = 10_000


class Leg(NamedTuple):
    timeline: Timeline
    needs: survey.Needs


@dataclass(frozen=True, eq=False)
class Request:
    model: KouModel
    dynamics: Dynamics  # Of the whole time until maturity.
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
        return found | {_CGMY} if cgmy else found

    def part(self, rows: Rows) -> "Request":
        """The same for some of the spots."""
        return replace(self, spots=self.spots[rows], size=self.size[rows], tol=self.tol[rows])


def request(
    model: Any,
    payoff: Any,
    maturity: Any,
    spot: Any,
    exercise: Any = "european",
    tol: Any = None,
    method: Any = "pide",
    seed: Any = None,
    threads: Any = None,
    search: bool = True,
) -> Request:
    """Check the arguments of `price`, and fill in the default tolerance.

    Without `search`, a function's narrow features stay unknown, so the request is not to be priced.
    """
    model = check.instance("model", model, KouModel)
    contract = lower(payoff, maturity, exercise)
    if spot is None:
        raise TypeError("spot is needed; if maturity is left out, write spot=(s1, s2)")
    spot = check.spots(spot)
    method = check.choice("method", method, METHODS)
    legs = surveyed(contract, model)
    dynamics = dynamics_of(model, 0, contract.maturity)
    counted = [source.intensity for source in dynamics.sources if source.intensity < math.inf]
    if (expected := contract.maturity * sum(counted)) > _MAX_EXPECTED_JUMPS:
        raise ValueError(
            f"at most {_MAX_EXPECTED_JUMPS:,} jumps may be expected before maturity, got "
            f"{expected:,.0f}; put the small jumps into sigma"
        )
    if seed is not None and not isinstance(seed, np.random.Generator | np.random.SeedSequence):
        seed = check.integer("seed", seed, 0, 2**128)
    if threads is not None:
        threads = check.integer("threads", threads, 1, check.MAX_THREADS)

    spots = spot.reshape(-1, 2)
    for claim in contract.claims if len(spots) else ():
        claim.check_near(spots)
        if search and contract.maturity and not claim.exact:
            claim.search(likely.patches(model, contract, spots), spots)
    size = contract.size(spots)
    if tol is not None:
        tols = np.full(len(spots), check.positive("tol", tol))
    elif method == "monte_carlo":
        tols = _MONTE_CARLO_TOLERANCE * size
    else:
        least = _INFINITE_TOLERANCE if dynamics.intensity == math.inf else 0
        tols = max(least, *(leg.needs.tolerance for leg in legs)) * size
    shape, exact = spot.shape[:-1], tol is None and method == "fourier"
    asked = Request(
        model, dynamics, contract, legs, spots, shape, size, tols, method, seed, threads, exact
    )
    refuse(asked)
    return asked


def refuse(asked: Request) -> None:
    if refused := asked.features & METHODS[asked.method]:
        names = ", nor ".join(sorted(refused))
        raise ValueError(f"method={asked.method!r} cannot price {names}; use method='pide'")


def surveyed(contract: Contract, model: KouModel, idle: bool = False) -> tuple[Leg, ...]:
    """The contract's legs in the model's market. `idle` is as in `in_market`."""
    legs = []
    for own in contract.legs:
        needs = survey.survey(own)
        timeline = in_market(own, model, needs.assets, idle)
        needs = needs if timeline is own else survey.survey(timeline)
        if not contract.plain:
            needs.features.add(survey.LEVELS)
        legs.append(Leg(timeline, needs))
    return tuple(legs)
