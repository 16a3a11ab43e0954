"""Chains that are drawn from a model, so that their forwards and volatilities are known."""

import warnings
from pathlib import Path

import numpy as np

import kouext as kx
from tests.chains import drawing

TODAY, RATE, SPOT = drawing.TODAY, 0.04, 1420.0
FLAT = kx.KouModel((0.28, 0.5), 0, RATE, dividend_yield=(0.015, 0))
DAYS, STRIKES = (32, 172, 536), np.arange(1000, 1900, 50).tolist()
DRAWN = drawing.draw(FLAT, SPOT, DAYS, STRIKES)


def read(source, **terms):
    """The chain and its notices. Text is first saved in the working directory."""
    if isinstance(source, str):
        Path("chain.csv").write_text(source)
        source = "chain.csv"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        chain = kx.read_chain(source, **{"rate": RATE, "spot": SPOT, "today": TODAY} | terms)
    assert {warning.category for warning in caught} <= {UserWarning}
    return chain, "\n".join(str(warning.message) for warning in caught)


def forwards(model, chain, spot=SPOT):
    return model.forward(chain.maturities, (spot, spot))[:, 0]


def reasons(chain, *rows):
    return [x.reason for x in chain.dropped if x.row in rows]
