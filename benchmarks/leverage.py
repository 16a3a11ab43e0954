"""Fits of local volatility to drawn chains, and how their time grows with quotes and expiries."""

import dataclasses
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import kouext as kx
from benchmarks.timing import best, milliseconds, table
from kouext.chains import sample

SPOT = 4512.35
SIZES = (12, 60), (12, 600), (40, 60), (40, 600)  # Each is the expiries and the listed strikes.


def chain(expiries: int, strikes: int, folder: Path) -> kx.Chain:
    days = np.unique(np.geomspace(14, 1100, expiries).astype(int)).tolist()
    listed = (SPOT * np.linspace(0.4, 1.6, strikes)).round(2).tolist()
    model = sample.index(SPOT, 0.15, 0.015)
    drawn = sample.draw(model, SPOT, days, listed, tick=0.05, spread=0.02)
    path = folder / "chain.csv"
    path.write_text(sample.cboe(drawn))
    with warnings.catch_warnings(action="ignore"):
        return kx.read_chain(path, rate=sample.RATE, exercise="european")


def vega_map(fit: kx.Fit) -> object:
    return dataclasses.replace(fit).vega_map  # A copy has not yet worked it out.


def run() -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        chains = [chain(*size, Path(folder)) for size in SIZES]
    fits = [kx.calibrate_chains(own) for own in chains]
    works = [partial(kx.calibrate_chains, own) for own in chains]
    works += [partial(vega_map, fit) for fit in fits]
    times = best(*works, rounds=2, clock=time.process_time)
    rows = [
        (
            len(own.maturities),
            f"{len(fit.observed):,}",
            f"{fit.inside:.1%}",
            milliseconds(seconds),
            f"{seconds / times[0]:.1f}",
            f"{for_vegas / seconds:.2f}",
        )
        for own, fit, seconds, for_vegas in zip(
            chains, fits, times, times[len(fits) :], strict=False
        )
    ]
    titles = "Expiries", "Quotes", "Within bid and ask", "Fit", "÷ the first", "Vegas' set-up ÷ fit"
    return table(titles, rows)
