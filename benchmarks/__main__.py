"""Runs the speed benchmarks, prints their tables as Markdown, and draws their plots."""

import argparse
import platform
from functools import partial
from pathlib import Path

import kouext as kx
from benchmarks import (
    book,
    calibration,
    desk,
    jumps,
    kernels,
    leverage,
    local,
    notes,
    rivals,
    sharing,
    sobol,
    waits,
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("only", nargs="*", help="the parts to run; all by default")
    parser.add_argument("--plots", type=Path, default=Path("build/bench"), help="a folder")
    add = parser.add_argument_group("for the part desk").add_argument
    add("--seed", type=int, default=1, help="the draw of the book")
    add("--rows", type=int, default=desk.ROWS, help="the size of the book")
    add("--release", type=Path, help="a folder with another built kouext, to time that as well")
    args = parser.parse_args()
    parts = {
        "rivals": rivals.speed_ups,
        "error": partial(rivals.error_against_time, args.plots),
        "waits": waits.prices,
        "risk": waits.risk,
        "scaling": rivals.scaling,
        "kernels": partial(kernels.run, args.plots),
        "notes": notes.run,
        "sobol": sobol.run,
        "local": local.run,
        "jumps": jumps.run,
        "book": book.run,
        "desk": partial(desk.run, args.seed, args.rows, args.release),
        "sharing": sharing.run,
        "calibration": calibration.run,
        "leverage": leverage.run,
    }
    if set(args.only) - set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    args.plots.mkdir(parents=True, exist_ok=True)
    print(f"{kx.build_info()}, Python {platform.python_version()}; plots go to {args.plots}")
    for name in args.only or parts:
        print(f"\n## {name}\n", *parts[name](), sep="\n", flush=True)


if __name__ == "__main__":
    main()
