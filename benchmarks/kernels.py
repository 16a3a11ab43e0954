"""Each kernel in nanoseconds a node and in array copies, by size, instruction set and threads."""

import itertools
from pathlib import Path
from unittest import mock

import numpy as np
from matplotlib.figure import Figure

import kouext as kx
from benchmarks.timing import MODEL, best, grid, table
from kouext import _kernels
from kouext.operators import fields

ROUNDS = 4
SIZES = 50, 100, 200, 500, 1000, 2000
NAMES = "Array copy", "Jump integral", "Stencil", "Both line solves", "MCS2 step"


def measure(m: int, threads: int) -> list[float]:
    """Nanoseconds a node for each of NAMES. The copy is NumPy's, on one thread."""
    system = kx.discretize(MODEL, grid(m), threads=threads)
    shape, steps = (m + 1, m + 1), max(40, 20_000_000 // m**2)
    x, out = fields.empty(shape), fields.empty(shape)
    x[...] = start = np.random.default_rng(0).random(shape)
    copy, solves = np.empty(shape), system.axis1.resolvent(1e-3) @ system.axis2.resolvent(1e-3)
    times = best(
        lambda: np.copyto(copy, start),
        lambda: system.jump.apply(x, out=out),
        lambda: system.diffusion.apply(x, out=out),
        lambda: solves.apply(x, out=out),
        lambda: kx.march(system, start, steps * 1e-5, steps),
        rounds=1,
        seconds=0.03,
    )
    times[-1] /= steps
    return [1e9 * time / start.size for time in times]


def one_round(simd: str, threads: int) -> list[list[float]]:
    with mock.patch.multiple(_kernels, **_kernels.load(simd)):
        return [measure(m, threads) for m in SIZES]


def run(folder: Path) -> list[str]:
    kinds = list(itertools.product(_kernels.RUNNABLE[::-1], sorted({1, _kernels.most_threads()})))
    # Whole rounds, since a shared machine has slow spells of many seconds.
    shortest = np.min([[one_round(*kind) for kind in kinds] for _ in range(ROUNDS)], axis=0)
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    ax, rows = figure.subplots(), []
    for (simd, threads), results in zip(kinds, shortest, strict=True):
        for m, (copy, *times) in zip(SIZES, results, strict=True):
            cells = (f"{time:.2f} ({time / copy:.1f})" for time in times)
            rows.append((simd, threads, m, f"{copy:.2f}", *cells))
        style = f"C{_kernels.RUNNABLE.index(simd)}o{'-' if threads == 1 else '--'}"
        label = f"{simd}, {threads} thread{'s' * (threads > 1)}"
        ax.semilogx(SIZES, results[:, -1], style, label=label)
    ax.set(xlabel="m", ylabel="ns a node", title="One MCS2 step", ylim=0)
    ax.set_xticks(SIZES, map(str, SIZES))
    ax.minorticks_off()
    ax.legend(ncols=len(_kernels.RUNNABLE), fontsize="small")
    figure.savefig(folder / "step.png", dpi=110)
    return table(("Kernels", "Threads", "m", *NAMES), rows)
