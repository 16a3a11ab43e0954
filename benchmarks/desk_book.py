"""Draws a desk's book on two indices, and states a parametric model such as a fit gives for them.

Release 0.2.0 can read all these files, so it can be timed on the same book.
"""

import csv
import math
from pathlib import Path
from typing import Any

import numpy as np

import kouext as kx
from kouext.files import toml_file

SPOT = 4512.35, 15870.6  # These are the spots of `kouext.sample_chains`.
_DAYS = 252  # A daily knock-in is monitored so many times a year.
# The notes take turns through these lists, whose lengths have no common factor.
_DATES_A_YEAR = 4, 12, 4
_TERMS = 2, 1, 3, 1.5, 5
_KINDS = "plain", "daily", "plain", "continuous", "plain", "callable", "plain", "plain"
_OPTIONS = "put", "american", "continuous", "call", "monthly"


def parametric_model() -> kx.KouModel:
    """Like a fit to index options, it has jagged curves, coupled crashes and little diffusion."""
    rng = np.random.default_rng(0)
    knots = np.array([4, 26, 54, 66, 82, 117, 145, 157, 236, 249, 327, 340, 509, 698, 1062]) / 365

    def curve(early: float, late: float, noise: float) -> kx.Curve:
        jagged = early * np.exp(noise * rng.standard_normal(len(knots)))
        return kx.Curve(knots, np.where(knots < 0.8, jagged, late))

    sigma, carry = curve(0.13, 0.05, 0.3), curve(0.018, 0.014, 0.5)
    crash = kx.DoubleExponential(p_up=0.02, eta_up=6.5, eta_down=4.0)
    jumps = kx.Jumps(curve(0.32, 0.62, 0.4), crash, crash, coupling=0.67)
    return kx.KouModel((sigma, sigma), 0.67, 0.004, dividend_yield=(carry, carry), jumps=jumps)


def write_book(folder: Path, seed: int, rows: int, copies: int = 1) -> Path:
    """Writes the book and its note files. Half of the rows are notes.

    Each further copy has the same trades with slightly longer lives, so it is as much work, and no
    two rows can share a solve.
    """
    folder.mkdir()
    table = []
    for copy in range(copies):
        rng, stretch = np.random.default_rng(seed), 1 + copy / 1000
        for k in range(rows):
            row = {"id": f"{copy}-{k}", "spot1": SPOT[0], "spot2": SPOT[1]}
            if k % 2:
                terms = toml_file.dumps(_note(rng, k // 2, stretch))
                (folder / f"{row['id']}.toml").write_text(terms)
                row |= {"payoff": "note", "terms": f"{row['id']}.toml", "quantity": 1}
            else:
                row |= _option(rng, k // 2, stretch)
            table.append(row)
    with (folder / "book.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in table for key in row)))
        writer.writeheader()
        writer.writerows(table)
    return folder / "book.csv"


def _note(rng: np.random.Generator, k: int, stretch: float) -> dict[str, Any]:
    """A worst-of note that was struck some time ago, and is part of the way to its next date."""
    a_year, term, kind = (own[k % len(own)] for own in (_DATES_A_YEAR, _TERMS, _KINDS))
    first = rng.uniform(0.2, 1)
    times = stretch * (first + np.arange(round(term * a_year))) / a_year
    performances = rng.uniform(0.83, 1.08) * rng.uniform(0.95, 1.05, 2)
    note = {
        "times": times.tolist(),
        "fixings": (SPOT / performances).tolist(),
        "notional": 1000,
        "coupon": rng.uniform(0.06, 0.12) / a_year,
        "coupon_barrier": float(rng.choice([0.6, 0.7, 0.8])),
        "memory": bool(rng.integers(2)),
        "knock_in": float(rng.choice([0.55, 0.6, 0.7])),
        "monitoring": "continuous" if kind == "continuous" else "maturity",
    }
    if kind == "daily":
        note["monitoring"] = _back_from(times[-1], _DAYS)
    if kind == "callable":
        note |= {"autocall": math.inf, "issuer_calls": times[1:].tolist()}
    return note


def _option(rng: np.random.Generator, k: int, stretch: float) -> dict[str, Any]:
    kind, maturity = _OPTIONS[k % len(_OPTIONS)], stretch * rng.uniform(0.2, 2.5)
    fixing1, fixing2 = (SPOT * rng.uniform(0.92, 1.08, 2)).tolist()
    row = {"payoff": "put", "on": "min", "strike": rng.uniform(0.85, 1.1), "quantity": 1000}
    row |= {"maturity": maturity, "fixing1": fixing1, "fixing2": fixing2}
    if kind == "call":
        return row | {"payoff": "call", "on": rng.choice(["min", "max"])}
    if kind in ("put", "american"):
        exercise = "european" if kind == "put" else kind
        return row | {"on": rng.choice(["min", "average"]), "exercise": exercise}
    monthly = " ".join(map(repr, _back_from(maturity, 12)))
    return row | {
        "barrier_type": rng.choice(["down-and-in", "down-and-out"]),
        "barrier": rng.choice([0.6, 0.7, 0.75]),
        "barrier_monitoring": monthly if kind == "monthly" else kind,
    }


def _back_from(maturity: float, a_year: int) -> list[float]:
    return [float(maturity) - k / a_year for k in reversed(range(math.ceil(maturity * a_year)))]
