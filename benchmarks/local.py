"""The cost of local volatility: a note under more and more rows of leverage, and its risk."""

from functools import partial

import numpy as np

import kouext as kx
from benchmarks.notes import MODEL, NOTE, SPOT, YEARS
from benchmarks.timing import best, milliseconds, table

ROWS = 0, 4, 40, 400
MONEYNESS = np.geomspace(0.4, 1.6, 9)


def skew(spot: float, rows: int) -> kx.Leverage:
    """A skew that flattens with time, so that no two rows are alike. Few end on an observation."""
    times = 1.01 * YEARS * np.arange(1, rows + 1) / rows
    values = MONEYNESS ** -(0.5 + 0.5 * np.exp(-times[:, None]))
    return kx.Leverage(times, [spot * MONEYNESS] * rows, values)


def run() -> list[str]:
    models = [MODEL.replace({"leverage": [skew(s, n) if n else None for s in SPOT]}) for n in ROWS]
    prices = [partial(kx.price, model, NOTE, spot=SPOT, threads=1) for model in models]
    risks = [partial(kx.sensitivities, model, NOTE, spot=SPOT) for model in models]
    times = best(*prices, *risks)
    rows = [
        (
            count,
            milliseconds(price),
            f"{price / times[0]:.1f}",
            len(model.parameters()),
            milliseconds(risk),
            f"{risk / price:.1f}",
        )
        for count, model, price, risk in zip(ROWS, models, times, times[len(ROWS) :], strict=False)
    ]
    header = "Rows", "A note", "÷ without leverage", "Parameters", "All sensitivities", "In prices"
    return table(header, rows)
