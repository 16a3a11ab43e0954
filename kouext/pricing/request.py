"""What a pricing method is asked for, checked once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from kouext import _checks as check
from kouext import payoffs
from kouext._checks import Array
from kouext.exercise import Exercise, schedule
from kouext.model import KouModel

METHODS = ("pide", "fourier", "monte_carlo")
_MAX_EXPECTED_JUMPS = 10_000


@dataclass(frozen=True, eq=False)
class Request:
    model: KouModel
    payoff: payoffs.Payoff
    maturity: float
    spots: Array  # (n, 2)
    shape: tuple[int, ...]  # The leading axes of the caller's spot.
    exercise: Exercise
    size: Array  # (n,), the size of the contract at each spot.
    tol: Array  # (n,)
    method: str
    seed: Any = None
    threads: int | None = None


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
) -> Request:
    """Check the arguments of `price`, and fill in the default tolerance."""
    model = check.instance("model", model, KouModel)
    payoff = payoffs.checked(payoff)
    maturity = check.nonnegative("maturity", maturity)
    spot = check.spots(spot)
    exercise = schedule(exercise, maturity)
    method = check.choice("method", method, METHODS)
    if method != "pide" and exercise != "european":
        raise ValueError(f"method={method!r} cannot price early exercise; use method='pide'")
    expected = maturity * sum(jumps.intensity for jumps in model.jumps)
    if expected > _MAX_EXPECTED_JUMPS:
        raise ValueError(
            f"at most {_MAX_EXPECTED_JUMPS:,} jumps may be expected before maturity, got "
            f"{expected:,.0f}; put the small jumps into sigma"
        )
    if seed is not None and not isinstance(seed, np.random.Generator | np.random.SeedSequence):
        seed = check.integer("seed", seed, 0, 2**128)
    if threads is not None:
        threads = check.integer("threads", threads, 1, check.MAX_THREADS)

    spots = spot.reshape(-1, 2)
    size = payoffs.size(payoff, spots)
    if tol is not None:
        tols = np.full(len(spots), check.positive("tol", tol))
    elif method == "monte_carlo":
        tols = 1e-3 * size
    elif exercise != "european" or (isinstance(payoff, payoffs._Option) and payoff._digital):
        tols = 1e-5 * size
    else:
        tols = 1e-6 * size
    return Request(
        model, payoff, maturity, spots, spot.shape[:-1], exercise, size, tols, method, seed, threads
    )
