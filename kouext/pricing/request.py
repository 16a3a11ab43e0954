"""Checks the arguments of a price once, and makes a request of them."""

import math
from typing import Any

import numpy as np

from kouext import _checks as check
from kouext.contracts import lower
from kouext.dynamics import Dynamics
from kouext.engines import likely, survey
from kouext.engines.request import CGMY_JUMPS, LEVERAGE, Request, surveyed
from kouext.lowering import at_spots
from kouext.model import KouModel

# Each method is listed with the features that it cannot price.
METHODS: dict[str, set[str]] = {
    "pide": set(),
    "fourier": {survey.EARLY_EXERCISE, survey.LEVELS, survey.DIVIDENDS, LEVERAGE},
    "monte_carlo": {
        survey.EARLY_EXERCISE,
        survey.ISSUER_CALLS,
        survey.CONTINUOUS,
        CGMY_JUMPS,
        LEVERAGE,
    },
    "auto": set(),
}
_MONTE_CARLO_TOLERANCE, _ROUGH_MODEL_TOLERANCE = 1e-3, 1e-5
_MAX_EXPECTED_JUMPS = 10_000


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
    rtol: Any = None,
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
    tol, rtol = tolerances(tol, rtol)
    legs = surveyed(contract, model)
    dynamics = at_spots(model, contract.maturity, spot.reshape(-1, 2))
    check_jumps(dynamics, contract.maturity)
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
        tols = np.full(len(spots), tol)
    elif rtol is not None:
        tols = rtol * size
    elif method == "monte_carlo":
        tols = _MONTE_CARLO_TOLERANCE * size
    else:
        least = (
            _ROUGH_MODEL_TOLERANCE if dynamics.intensity == math.inf or any(model.leverage) else 0
        )
        tols = max(least, *(leg.needs.tolerance for leg in legs)) * size
    shape, exact = spot.shape[:-1], tol is None and rtol is None and method == "fourier"
    asked = Request(
        model, dynamics, contract, legs, spots, shape, size, tols, method, seed, threads, exact
    )
    refuse(asked)
    return asked


def tolerances(tol: Any, rtol: Any) -> tuple[float | None, float | None]:
    """The absolute and the relative tolerance, of which at most one may be given."""
    if tol is not None and rtol is not None:
        raise ValueError(
            "give either tol, which is an absolute error, or rtol, which is a share of the "
            "contract's size, but not both"
        )
    return (
        None if tol is None else check.positive("tol", tol),
        None if rtol is None else check.positive("rtol", rtol),
    )


def check_jumps(dynamics: Dynamics, maturity: float) -> None:
    counted = [source.intensity for source in dynamics.sources if source.intensity < math.inf]
    if (expected := maturity * sum(counted)) > _MAX_EXPECTED_JUMPS:
        raise ValueError(
            f"at most {_MAX_EXPECTED_JUMPS:,} jumps may be expected before maturity, got "
            f"{expected:,.0f}; put the small jumps into sigma"
        )


def refuse(asked: Request) -> None:
    if refused := asked.features & METHODS[asked.method]:
        names = ", nor ".join(sorted(refused))
        raise ValueError(f"method={asked.method!r} cannot price {names}; use method='pide'")
