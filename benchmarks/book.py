"""How a book scales with processes and with rows."""

import csv
import multiprocessing
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import kouext as kx
from benchmarks.timing import best
from kouext import cli

_MODEL = Path(__file__).parents[1] / "examples" / "model.toml"
_SPAWN = multiprocessing.get_context("spawn")
_TRADES = 200
_REPEATS = 3
_SPOTS_A_CONTRACT = 5


def run() -> list[str]:
    trades = _different_trades()
    one, two = (_TRADES / seconds for seconds in _on_one_and_two_processes(trades))
    lines = [
        f"| {_TRADES} different trades | Trades a second | Ratio |",
        "|---|--:|--:|",
        f"| one process | {one:.0f} | 1 |",
        f"| two processes | {two:.0f} | {two / one:.2f} |",
        "",
        f"| `kouext book --jobs 1`, {_SPOTS_A_CONTRACT} spots a contract | Seconds "
        "| Milliseconds a row | Peak memory above the imports, MB |",
        "|---|--:|--:|--:|",
    ]
    runs: dict[int, list[tuple[float, float]]] = {1_000: [], 10_000: []}
    for rows in [*runs] * _REPEATS:
        with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, _SPAWN) as fresh:
            _write_book(Path(folder, "book.csv"), rows)
            runs[rows].append(fresh.submit(_command, Path(folder, "book.csv")).result())
    for rows, found in runs.items():
        seconds, peak = min(found)
        lines.append(f"| {rows:,} rows | {seconds:.1f} | {1e3 * seconds / rows:.2f} | {peak:.1f} |")
    return lines


def _different_trades() -> list[kx.Trade]:
    rng, model, trades = np.random.default_rng(1), kx.paper.SET1.model, []
    for _ in range(_TRADES):
        kind = (kx.Put, kx.Call)[rng.integers(2)]
        on = str(rng.choice(["average", "spread", "min", "max"]))
        strike = rng.uniform(-10, 10) + (0 if on == "spread" else 100)
        trades.append(
            kx.Trade(model, kind(strike, on), rng.uniform(0.25, 2), rng.uniform(90, 110, 2))
        )
    return trades


def _on_one_and_two_processes(trades: list[kx.Trade]) -> list[float]:
    """There is one more round, since the first also starts the workers."""
    with ProcessPoolExecutor(1, _SPAWN) as one, ProcessPoolExecutor(2, _SPAWN) as two:
        works = (partial(kx.price_many, trades, executor=pool) for pool in (one, two))
        return best(*works, rounds=1 + _REPEATS, seconds=1)


def _write_book(path: Path, rows: int) -> None:
    rng = np.random.default_rng(2)
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["id", "payoff", "on", "strike", "maturity", "spot1", "spot2"])
        for k in range(rows // _SPOTS_A_CONTRACT):
            contract = "put", "average", rng.uniform(90, 110), rng.uniform(0.5, 2)
            for spot in rng.uniform(95, 105, (_SPOTS_A_CONTRACT, 2)).tolist():
                writer.writerow([k, *contract, *spot])


def _command(book: Path) -> tuple[float, float]:
    """The seconds taken, and the megabytes by which the peak of this process grew."""
    out = book.with_name("prices.csv")
    before, start = _peak_megabytes(), time.perf_counter()
    if cli.main(["book", str(book), f"--model={_MODEL}", f"--out={out}", "--jobs=1"]):
        raise RuntimeError("the book was not priced")
    return time.perf_counter() - start, _peak_megabytes() - before


def _peak_megabytes() -> float:
    if sys.platform != "linux":
        return float("nan")
    # Not getrusage, whose peak starts from that of the parent process.
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1000


if __name__ == "__main__":
    print("\n".join(run()))
