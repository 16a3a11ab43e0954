"""Reproduce the tables and figures of the paper."""

import argparse
from pathlib import Path

from kouext.cli import report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "study", nargs="?", choices=list(report.STUDIES), help="run only this study (default: all)"
    )
    parser.add_argument(
        "--full", action="store_true", help="use the paper's sizes, which is far slower"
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
