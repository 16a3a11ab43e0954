"""A desk's book under fitted models: its values, its risk, ten times its rows, two processes.

Each time is that of a whole run of `kouext book` in a new process, with its start-up.
"""

import csv
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import kouext as kx
from benchmarks.desk_book import parametric_model, write_book
from benchmarks.timing import table
from kouext.chains import sample

ROWS = 49
_COPIES, _CORRELATION = 10, 0.8
# It is not getrusage that gives the peak, since that starts from the peak of the parent process.
_COMMAND = """\
import pathlib, sys
from kouext.cli import main
status, own = main(sys.argv[1:]), pathlib.Path("/proc/self/status")
print(own.read_text().partition("VmHWM:")[2].split()[0] if own.exists() else "nan")
sys.exit(status)
"""


class Run(NamedTuple):
    seconds: float
    megabytes: float
    warnings: int  # So many rows missed their tolerance.


def run(seed: int = 1, rows: int = ROWS, release: Path | None = None) -> list[str]:
    """`release` is a folder with another kouext, which is timed too under the parametric model."""
    if release and not (release / "kouext").is_dir():  # Python would take the installed one.
        raise ValueError(f"{release} has no folder kouext")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        parametric, local = folder / "parametric.toml", folder / "local.toml"
        kx.save_model(parametric_model(), parametric)
        kx.save_model(_local_fit(folder), local)
        book = write_book(folder / "book", seed, rows)
        large = write_book(folder / "large", seed, rows, _COPIES)
        runs = {
            "Values": _book(book, parametric),
            "`--sensitivities`": _book(book, parametric, "--sensitivities"),
            "Values, ten times the rows": _book(large, parametric),
            "Values, `--jobs 2`": _book(book, parametric, "--jobs=2"),
            "Local volatility, values": _book(book, local),
            "Local volatility, `--sensitivities`": _book(book, local, "--sensitivities"),
            "Local volatility, `--vega`": _book(book, local, "--vega"),
            "Local volatility, `--vega --jobs 2`": _book(book, local, "--vega", "--jobs=2"),
        }
        if release:
            runs["The release, values"] = _book(book, parametric, code=release)
            runs["The release, `--sensitivities`"] = _book(
                book, parametric, "--sensitivities", code=release
            )
    header = f"{rows} rows, draw {seed}", "Seconds", "Peak of the command, MB", "Rows that warn"
    times = (
        (name, f"{x.seconds:.1f}", f"{x.megabytes:.0f}", x.warnings) for name, x in runs.items()
    )
    return [*table(header, times), "", *table(("Ratio", "Found"), _ratios(runs))]


def _ratios(runs: dict[str, Run]) -> list[tuple[str, str]]:
    local, vega = "Local volatility, values", "Local volatility, `--vega`"
    pairs = {
        "`--sensitivities` ÷ values": ("`--sensitivities`", "Values"),
        "Local volatility ÷ the parametric model": (local, "Values"),
        "`--vega` ÷ values, under local volatility": (vega, local),
        "Speed-up of two processes": ("Values", "Values, `--jobs 2`"),
        "The same with `--vega`": (vega, "Local volatility, `--vega --jobs 2`"),
        "Speed-up over the release, values": ("The release, values", "Values"),
        "The same with `--sensitivities`": ("The release, `--sensitivities`", "`--sensitivities`"),
        "Local volatility ÷ the release's parametric model": (local, "The release, values"),
        "Time of ten times the rows": ("Values, ten times the rows", "Values"),
    }
    ratios = {
        name: runs[first].seconds / runs[second].seconds
        for name, (first, second) in pairs.items()
        if first in runs and second in runs
    }
    many, few = runs["Values, ten times the rows"], runs["Values"]
    ratios["Peak memory of ten times the rows"] = many.megabytes / few.megabytes
    return [(name, f"{ratio:.2f}") for name, ratio in ratios.items()]


def _local_fit(folder: Path) -> kx.Fit:
    paths = kx.sample_chains(folder)
    chains = (kx.read_chain(path, rate=sample.RATE, exercise="european") for path in paths)
    return kx.calibrate_chains(*chains, correlation=_CORRELATION)


def _book(book: Path, model: Path, *flags: str, code: Path = Path(kx.__file__).parents[1]) -> Run:
    out = book.with_stem("prices")
    line = "book", book, f"--model={model}", f"--out={out}", "--jobs=1", *flags
    settings = os.environ | {"PYTHONPATH": str(code.resolve()), "OMP_NUM_THREADS": "1"}
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-P", "-c", _COMMAND, *line], env=settings, capture_output=True, text=True
    )
    seconds = time.perf_counter() - start
    if done.returncode:
        raise RuntimeError(f"the book was not priced: {done.stderr}")
    with out.open(newline="", encoding="utf-8") as file:
        warnings = sum(bool(row["message"]) for row in csv.DictReader(file))
    return Run(seconds, float(done.stdout) / 1000, warnings)
