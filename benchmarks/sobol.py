"""A worst-of note without jumps, against the Sobol paths of dal-python, from the extra `bench`."""

import math
import os
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import kouext as kx
from benchmarks import notes
from benchmarks.timing import best, milliseconds, table

MODEL = replace(notes.MODEL, jumps=())
DAYS = [round(365 * t) for t in notes.NOTE.times]  # The rival counts whole days, over 365.
NOTE = replace(notes.NOTE, times=[days / 365 for days in DAYS], monitoring="maturity")
REFERENCE_TOL = 1e-7 * notes.NOTIONAL
POWERS, TRIAL_POWER = (14, 17, 20, 23), 17  # These are the logs to base 2 of numbers of paths.
AGREEMENT = 5e-5  # At the most paths, the two must agree to this share of the notional.


def script(autocall: float, last: bool) -> str:
    """What happens on one date, in the rival's language. Its variables start at 0."""
    notional, redemption = notes.NOTIONAL, ""
    if last:
        loss = f"note PAYS {notional} * worst"
        redemption = f"IF worst > {notes.KNOCK_IN} THEN note PAYS {notional} ELSE {loss} END"
    elif autocall < math.inf:
        redemption = f"IF worst >= {autocall} THEN note PAYS {notional} called = 1 END"
    return f"""
        IF called < 0.5 THEN
            worst = MIN(FIX(EQ[A]), FIX(EQ[B]))
            owed = owed + {notional * notes.COUPON}
            IF worst >= {notes.COUPON_BARRIER} THEN note PAYS owed owed = 0 END
            {redemption}
        END"""


def rival() -> Callable[..., float]:
    """The rival's value by the log of its paths. Its model and product are made before timing."""
    os.environ["DAL_NUM_THREADS"] = "1"  # It is read on import.
    import dal

    dal.EvaluationDate_Set(today := dal.Date_(2025, 1, 1))
    correlations = dal.DoubleMatrix_([[1, MODEL.rho], [MODEL.rho, 1]])
    market = [1, 1], MODEL.sigma, MODEL.dividend_yield, MODEL.rate, correlations
    model = dal.CorrelatedBSModelData_New(["EQ[A]", "EQ[B]"], *market)
    events = [script(x, days == DAYS[-1]) for x, days in zip(notes.AUTOCALL, DAYS, strict=True)]
    product = dal.Product_New([dal.Cell_(today.AddDays(days)) for days in DAYS], events)

    def value(
        power: int, method: str = "sobol", bridge: bool = True, compiled: bool = True
    ) -> float:
        return dal.MonteCarlo_Value(product, model, 2**power, method, bridge, compiled=compiled)[
            "PV"
        ]

    return value


def ours(tol: float | None = None) -> float:
    return kx.price(MODEL, NOTE, spot=notes.SPOT, tol=tol, threads=1).value


def run() -> list[str]:
    try:
        theirs = rival()
    except ImportError:
        return ["This needs dal-python: run `pip install -e '.[bench]'`."]
    reference = kx.price(MODEL, NOTE, spot=notes.SPOT, tol=REFERENCE_TOL, threads=1)
    trial = f"dal-python, 2^{TRIAL_POWER} paths"
    works = {
        "kouext, default `tol`": ours,
        f"{trial}, not compiled": partial(theirs, TRIAL_POWER, compiled=False),
        f"{trial}, no bridge": partial(theirs, TRIAL_POWER, bridge=False),
        f"{trial}, pseudo-random": partial(theirs, TRIAL_POWER, "mrg32", bridge=False),
        **{f"dal-python, 2^{power} paths": partial(theirs, power) for power in POWERS},
    }
    values: dict[str, float] = {}

    def keep(name: str) -> None:
        values[name] = works[name]()

    times = best(*(partial(keep, name) for name in works), rounds=2, clock=time.process_time)
    errors = [abs(values[name] - reference.value) / notes.NOTIONAL for name in works]
    if errors[-1] > AGREEMENT:
        raise RuntimeError(f"dal-python is {errors[-1]:.1e} of the notional away from the price")
    # An error below the reference's own cannot be told from it.
    least = reference.error / notes.NOTIONAL
    own = max(errors[0], least)
    rows = [
        (
            name,
            f"{max(error, least):.1e}",
            milliseconds(t),
            f"{max(error, least) / own:,.0f}",
            f"{t / times[0]:.1f}",
        )
        for name, error, t in zip(works, errors, times, strict=True)
    ]
    header = "Pricer", "Error ÷ notional", "CPU time", "Error ÷ kouext's", "Time ÷ kouext's"
    return [
        f"The reference is {reference.value:.5f} ± {reference.error:.0e}.",
        "",
        *table(header, rows),
    ]
