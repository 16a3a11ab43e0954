"""Jumps along rays: the kernel, coupled prices, and the published VG and NIG prices."""

import itertools
from functools import partial
from unittest import mock

import numpy as np

import kouext as kx
from benchmarks.rivals import baseline_price
from benchmarks.timing import MODEL, PUT, SPOT, best, grid, milliseconds, table
from kouext import _kernels
from kouext.lowering import dynamics_of, fixed_quadrature
from kouext.operators import fields
from tests.cases import load

SIZES = 50, 100, 200, 500
COUPLED = MODEL.replace({"jumps[0].coupling": 0.7})
LINKED = MODEL.replace({"jumps[0].coupling": 1})  # Three rays and no other jump.
VG = load("levy_prices")[0].model
NOTE = kx.Autocallable(
    np.arange(1, 13) / 4, fixings=SPOT, coupon=0.025, coupon_barrier=0.7, knock_in=0.6
)


def count_rays(model: kx.KouModel) -> int:
    [source] = dynamics_of(model, 0, 0, fixed_quadrature(model)).sources
    return len(source.rays)


def sweep(model: kx.KouModel, m: int) -> float:
    """Nanoseconds a node and ray."""
    jump = kx.discretize(model, grid(m), threads=1).jump
    x, out = fields.empty((m + 1, m + 1)), fields.empty((m + 1, m + 1))
    x[...] = np.random.default_rng(0).random(x.shape)
    [seconds] = best(partial(jump.apply, x, out=out), seconds=0.03)
    return 1e9 * seconds / x.size / count_rays(model)


def kernel() -> list[str]:
    rows = []
    for simd, model in itertools.product(_kernels.RUNNABLE, (LINKED, VG)):
        with mock.patch.multiple(_kernels, **_kernels.load(simd)):
            rows.append((simd, count_rays(model), *(f"{sweep(model, m):.2f}" for m in SIZES)))
    header = "Kernels", "Rays", *(f"m = {m}" for m in SIZES)
    return ["Nanoseconds a node and ray; the goal is 0.5.", "", *table(header, rows)]


def coupling() -> list[str]:
    contracts = {
        "Put on the average": {"payoff": PUT, "maturity": 1},
        "Put on the minimum": {"payoff": kx.Put(100, "min"), "maturity": 1},
        "American put": {"payoff": PUT, "maturity": 1, "exercise": "american"},
        "Three-year note": {"payoff": NOTE},
    }
    rows = []
    for name, terms in contracts.items():
        works = (partial(kx.price, x, spot=SPOT, threads=1, **terms) for x in (MODEL, COUPLED))
        apart, coupled = best(*works)
        rows.append((name, milliseconds(apart), milliseconds(coupled), f"{coupled / apart:.2f}"))
    return table(("Price", "Independent", "Coupled", "Ratio (at most 3, goal 1.5)"), rows)


def levy() -> list[str]:
    rows = []
    for name, group in itertools.groupby(load("levy_prices"), lambda case: case.name):
        cases = list(group)
        spots, exact = [case.spot for case in cases], [case.exact for case in cases]
        nine = partial(kx.price, *cases[0].args[:3], spots, tol=1e-3, threads=1)
        quote, (ours, theirs) = nine(), best(nine, partial(baseline_price, 200))
        errors = f"{quote.error.max():.1e}", f"{np.abs(quote.value - exact).max():.1e}"
        rows.append((name, *errors, milliseconds(ours), f"{ours / theirs:.2f}"))
    ratio = "÷ baseline, m = 200, 100 steps (at most 4)"
    return table(("Nine prices, `tol=1e-3`", "`error`", "True error", "Time", ratio), rows)


def run() -> list[str]:
    return [*kernel(), "", *coupling(), "", *levy()]
