"""How a book scales with processes and with rows."""

import csv
import itertools
import multiprocessing
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xlsxwriter

import kouext as kx
from benchmarks.timing import best
from kouext import cli

_MODEL = Path(__file__).parents[1] / "examples" / "model.toml"
_SPAWN = multiprocessing.get_context("spawn")
_TRADES = 200
_REPEATS = 3
_SPOTS_A_CONTRACT = 50
_FEW, _MANY = 2_000, 20_000


def run() -> list[str]:
    trades = _different_trades()
    one, two = (_TRADES / seconds for seconds in _on_one_and_two_processes(trades))
    return [
        f"| {_TRADES} different trades | Trades a second | Ratio |",
        "|---|--:|--:|",
        f"| one process | {one:.0f} | 1 |",
        f"| two processes | {two:.0f} | {two / one:.2f} |",
        "",
        *growth(),
    ]


def growth(repeats: int = _REPEATS) -> list[str]:
    """Ten times the rows should take at most ten times the time and the memory."""
    lines = [
        f"| `kouext book --jobs 1`, {_SPOTS_A_CONTRACT} spots a contract | Seconds | Ratio "
        "| Peak memory above the imports, MB | Ratio |",
        "|---|--:|--:|--:|--:|",
    ]
    kinds = itertools.product(("csv", "xlsx"), (_FEW, _MANY))
    runs: dict[tuple[str, int], list[tuple[float, float]]] = {key: [] for key in kinds}
    for kind, rows in [*runs] * repeats:
        with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, _SPAWN) as fresh:
            book = Path(folder, f"book.{kind}")
            _write_book(book, rows)
            runs[kind, rows].append(fresh.submit(_command, book).result())
    for (kind, rows), found in runs.items():
        (seconds, peak), few = min(found), min(runs[kind, _FEW])
        lines.append(
            f"| {rows:,} rows, {kind} in and out | {seconds:.1f} | {seconds / few[0]:.1f} "
            f"| {peak:.1f} | {peak / few[1]:.1f} |"
        )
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


def _rows(count: int) -> Iterator[list[Any]]:
    rng = np.random.default_rng(2)
    yield ["id", "payoff", "on", "strike", "maturity", "spot1", "spot2"]
    for k in range(count // _SPOTS_A_CONTRACT):
        contract = "put", "average", rng.uniform(90, 110), rng.uniform(0.5, 2)
        for spot in rng.uniform(95, 105, (_SPOTS_A_CONTRACT, 2)).tolist():
            yield [k, *contract, *spot]


def _write_book(path: Path, count: int) -> None:
    if path.suffix == ".csv":
        with path.open("w", newline="") as file:
            csv.writer(file).writerows(_rows(count))
        return
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for k, row in enumerate(_rows(count)):
            sheet.write_row(k, 0, row)


def _command(book: Path) -> tuple[float, float]:
    """The seconds taken, and the megabytes by which the peak of this process grew."""
    out = book.with_stem("prices")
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
