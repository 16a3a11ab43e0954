"""What the benchmarks share: the problem, the stopwatch and the tables."""

import time
from collections.abc import Callable, Iterable

import kouext as kx

MODEL = kx.paper.SET1.model
WITHOUT_JUMPS = kx.KouModel(MODEL.sigma, MODEL.rho, MODEL.rate)
PUT, SPOT = kx.Put(100), (100, 100)


def grid(m: int) -> kx.Grid:
    return kx.Grid.around_strike(m, strike=100, s_max=2000)


def best(
    *works: Callable[[], object],
    rounds: int = 3,
    seconds: float = 0.1,
    clock: Callable[[], float] = time.perf_counter,
) -> list[float]:
    """The shortest time of each work. They take turns, so that a slow spell hits them all."""
    times = [float("inf")] * len(works)
    for _ in range(rounds):
        for k, work in enumerate(works):
            end = clock() + seconds
            while (start := clock()) < end:
                work()
                times[k] = min(times[k], clock() - start)
    return times


def table(header: Iterable[str], rows: Iterable[Iterable[object]]) -> list[str]:
    names = list(header)
    lines = [names, ["---"] * len(names), *rows]
    return ["| " + " | ".join(map(str, line)) + " |" for line in lines]


def milliseconds(seconds: float) -> str:
    return f"{1e3 * seconds:,.0f} ms" if seconds >= 0.1 else f"{1e3 * seconds:.3g} ms"
