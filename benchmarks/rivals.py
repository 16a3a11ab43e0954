"""kouext against the plain NumPy version of the paper's method, and against other libraries."""

import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import foureng
import numpy as np
from foureng.pipeline import price_strip
from matplotlib.figure import Figure
from scipy.interpolate import RectBivariateSpline

import kouext as kx
from benchmarks.timing import MODEL, PUT, SPOT, WITHOUT_JUMPS, best, grid, milliseconds, table
from tests.reference import quantlib
from tests.reference.baseline import Baseline, put_on_average

Work = Callable[[], object]


def jump_integrals(m: int) -> tuple[Work, Work]:
    v, system = put_on_average(grid(m), 100), kx.discretize(MODEL, grid(m), tail="zero", threads=1)
    ours = partial(system.jump.apply, v, out=np.empty_like(v))
    return ours, partial(Baseline(MODEL, grid(m)).jump, v)


def marches(m: int, steps: int, scheme: str, threads: int = 1) -> tuple[Work, Work]:
    """Steps of the paper's size, 2 / m. The baseline has its factors before it is timed."""
    system = kx.discretize(MODEL, grid(m), tail="zero", threads=threads)
    args, baseline = (put_on_average(grid(m), 100), 2 * steps / m, steps), Baseline(MODEL, grid(m))
    baseline.march(args[0], args[1] / steps, 1, scheme)
    return partial(kx.march, system, *args, scheme=scheme), partial(baseline.march, *args, scheme)


def baseline_price(m: int) -> float:
    values = Baseline(MODEL, grid(m)).march(put_on_average(grid(m), 100), 1, m // 2)
    return float(RectBivariateSpline(grid(m).s1, grid(m).s2, values).ev(*SPOT))


def strips() -> tuple[Work, Work]:
    """Calls on asset 1, against the rival's quickest method. Ours come with errors and Greeks."""
    strikes, (jumps,) = np.linspace(80, 120, 41), MODEL.jumps
    law, market = jumps.asset1, foureng.ForwardSpec(SPOT[0], MODEL.rate, 0, 1)
    kou = foureng.KouParams(MODEL.sigma[0], jumps.intensity, law.p_up, law.eta_up, law.eta_down)
    chain = MODEL, kx.Call(100, "asset1"), 1, SPOT, strikes
    ours = partial(kx.price_chain, *chain, method="fourier", tol=1e-7)
    theirs = partial(price_strip, "kou", "cos", strikes, market, kou)
    np.testing.assert_allclose(ours().value, theirs(), atol=1e-7, rtol=0)
    return ours, theirs


def speed_ups() -> list[str]:
    price = partial(kx.price, payoff=PUT, maturity=1, spot=SPOT, threads=1)
    rival = partial(quantlib.average_by_differences, WITHOUT_JUMPS, PUT, SPOT, 201, 100)
    solve = partial(kx.solve, MODEL, PUT, 1, grid=grid(200), steps=100, threads=1)
    american = partial(price, WITHOUT_JUMPS, exercise="american", tol=1e-3)
    contests = [
        ("Jump integral, m = 1000", "baseline", *jump_integrals(1000)),
        ("MCS2, m = 200, 100 steps", "baseline", *marches(200, 100, "mcs2")),
        ("MCS2, m = 1000, 40 steps", "baseline", *marches(1000, 40, "mcs2")),
        ("The same on two threads", "baseline", *marches(1000, 40, "mcs2", 2)),
        ("CNAB, m = 400, 40 steps", "baseline, already factored", *marches(400, 40, "cnab")),
        ("`solve`, m = 200, 100 steps", "QuantLib, no jumps", solve, partial(rival, False)),
        (
            "`price`, `tol=1e-4`",
            "baseline, m = 200",
            partial(price, MODEL, tol=1e-4),
            partial(baseline_price, 200),
        ),
        (
            "American `price`, no jumps, `tol=1e-3`",
            "QuantLib, 201² × 100",
            american,
            partial(rival, True),
        ),
        ("41 strikes by Fourier, `tol=1e-7`", "fourier-option-pricer, `cos`", *strips()),
    ]
    rows = []
    for name, against, ours, theirs in contests:
        fast, slow = best(ours, theirs, seconds=0.5)
        ratio = f"{slow / fast:.{int(slow < 10 * fast)}f}×"
        rows.append((name, against, milliseconds(fast), milliseconds(slow), ratio))
    return table(("Work", "Against", "kouext", "Rival", "Speed-up"), rows)


def scaling() -> list[str]:
    def solve(m: int, threads: int | None, steps: int = 40) -> Work:
        return partial(
            kx.solve, MODEL, PUT, steps / 1000, grid=grid(m), steps=steps, threads=threads
        )

    rows = []
    for m in (50, 100, 200, 320, 500, 1000, 3000):
        one, free = best(solve(m, 1), solve(m, None))
        tracemalloc.start()
        solve(m, 1, 3)()
        peak, nodes = tracemalloc.get_traced_memory()[1], (m + 1) ** 2
        tracemalloc.stop()
        rows.append(
            (m, f"{1e9 * one / 40 / nodes:.2f}", f"{free / one:.2f}", f"{peak / 8 / nodes:.1f}")
        )
    header = "m", "ns a node and step", "`threads=None` ÷ one thread", "Peak, in grid-sized arrays"
    return table(header, rows)


def error_against_time(folder: Path) -> list[str]:
    exact = kx.price(MODEL, PUT, 1, SPOT, method="fourier").value
    tols, sizes = 10.0 ** -np.arange(2, 9), (25, 50, 100, 200, 400)
    ours = [partial(kx.price, MODEL, PUT, 1, SPOT, tol=tol, threads=1) for tol in tols]
    theirs = [partial(baseline_price, m) for m in sizes]
    quotes, fast, slow = [work() for work in ours], best(*ours), best(*theirs, rounds=1)
    errors = [abs(quote.value - exact) for quote in quotes]

    figure = Figure(figsize=(6.4, 4), layout="constrained")
    ax = figure.subplots()
    ax.loglog(fast, errors, "o-", label="kouext.price")
    ax.loglog(fast, [quote.error for quote in quotes], ":", color="C0", label="its reported error")
    plain = [abs(work() - exact) for work in theirs]
    ax.loglog(slow, plain, "s-", color="C1", label="the paper's method in NumPy, m = 25 to 400")
    ax.set(
        xlabel="seconds on one core", ylabel="error of the price", title="Set 1 put at (100, 100)"
    )
    ax.legend(loc="center right")
    figure.savefig(folder / "error.png", dpi=110)
    rows = zip(tols, fast, quotes, errors, strict=True)
    cells = ((f"{tol:.0e}", milliseconds(t), f"{q.error:.1e}", f"{e:.1e}") for tol, t, q, e in rows)
    return table(("`tol`", "Time", "`error`", "True error"), cells)
