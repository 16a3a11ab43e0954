"""Where users wait: Americans, chains and sensitivities."""

from functools import partial

import numpy as np

import kouext as kx
from benchmarks import notes
from benchmarks.rivals import baseline_price
from benchmarks.timing import MODEL, PUT, SPOT, WITHOUT_JUMPS, best, milliseconds, table
from tests import cases
from tests.reference import quantlib

STRIKES, MATURITIES = np.linspace(70, 130, 50), [1 / 12, 1 / 6, 0.25, 0.5, 0.75, 1, 1.5, 2]


def prices() -> list[str]:
    """Each rival does one price, whose time counts once for each entry."""
    american = partial(quantlib.average_by_differences, WITHOUT_JUMPS, PUT, SPOT, 201, 100, True)
    rivals = {"NumPy, m = 200": partial(baseline_price, 200), "QuantLib, no jumps": american}
    seconds = dict(zip(rivals, best(*rivals.values(), rounds=2), strict=True))
    numpy, by_quantlib = rivals

    def mean(stored: list, **options: object) -> float:
        works = (partial(kx.price, *case.args, threads=1, **options) for case in stored)
        return float(np.exp(np.log(best(*works, rounds=2, seconds=1e-3)).mean()))

    def chain(maturities: object, exercise: str) -> float:
        work = partial(kx.price_chain, MODEL, PUT, maturities, SPOT, STRIKES, exercise=exercise)
        return best(work)[0]

    europeans = cases.load("european")
    early = [case for case in cases.load("early_exercise") if case.exercise == "american"]
    early = [case for case in early if case.model.jumps[0].intensity]
    rows = [
        (f"{len(europeans)} Europeans, geometric mean", mean(europeans), numpy, 1),
        (f"{len(early)} Americans with jumps", mean(early, exercise="american"), by_quantlib, 1),
        ("The same to 1e-4 of 100", mean(early, exercise="american", tol=1e-4), by_quantlib, 1),
        ("50 strikes at 8 maturities", chain(MATURITIES, "european"), numpy, 400),
        ("50 American strikes", chain(1, "american"), by_quantlib, 50),
    ]
    cells = (
        (name, milliseconds(ours), rival, f"{count * seconds[rival] / ours:,.0f}×")
        for name, ours, rival, count in rows
    )
    return table(("Work", "kouext", "Against one solve for each", "Speed-up"), cells)


def risk() -> list[str]:
    times = np.arange(1, 41) / 40
    curved = MODEL.replace({"rate": kx.Curve(times, 0.05 + times / 100)})
    contracts = [
        ("European", (MODEL, PUT, 1, SPOT), "european"),
        ("The same with 40 buckets of the rate", (curved, PUT, 1, SPOT), "european"),
        ("Bermudan, 12 dates", (MODEL, PUT, 1, SPOT), np.arange(1, 12) / 12),
        ("Note", (notes.MODEL, notes.NOTE, None, notes.SPOT), "european"),
        ("American", (MODEL, PUT, 1, SPOT), "american"),
    ]
    rows = []
    for name, args, exercise in contracts:
        one, every = best(
            *(partial(f, *args, exercise=exercise) for f in (kx.price, kx.sensitivities))
        )
        rows.append((name, len(args[0].parameters()), milliseconds(every), f"{every / one:.1f}"))
    return table(("Contract", "Parameters", "All sensitivities", "In prices"), rows)
