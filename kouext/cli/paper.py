"""Reproduce the tables and figures of in 't Hout and Lamotte (2023)."""

import argparse
from pathlib import Path

from kouext.cli import report

_EPILOG = """\
examples:
  Print the paper's 27 prices beside those of kouext:
    kouext paper prices

  Measure the schemes' errors at the paper's own sizes, and write them to a folder:
    kouext paper convergence --full --out results

studies:
  prices       the put on the average, at nine spots under three models
  convergence  how the seven schemes' errors fall as the time steps shrink
  greeks       the same for the deltas and gammas
  stability    the regions in which the schemes are stable
  timing       the time of a jump integral and of a whole solve
  levy         published prices under variance gamma and NIG

Each study prints a summary, and writes its tables as CSV and its figures as PNG.
The figures need matplotlib: pip install 'kouext[plot]'"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _EPILOG
    parser.add_argument(
        "study", nargs="?", choices=list(report.STUDIES), help="run only this study (default: all)"
    )
    parser.add_argument(
        "--full", action="store_true", help="use the paper's grids, which is far slower"
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("paper-results"),
        metavar="DIR",
        help="the folder for the CSV and PNG files (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> int:
    folder = report.Folder(args.out)
    for name in [args.study] if args.study else report.STUDIES:
        report.STUDIES[name](folder, report.FULL if args.full else report.QUICK)
    print(f"\nThe files are in {args.out}")
    return 0
