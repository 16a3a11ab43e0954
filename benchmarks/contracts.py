"""How often `price` meets its tolerance and its own error, on the stored cases of tests/cases."""

import argparse
from pathlib import Path

from benchmarks.timing import milliseconds, table
from tests import cases
from tests.reference.accuracy import measure

FOLDER = Path(cases.__file__).parent
DEFAULT_FILES = (
    "path*.json",
    "barriers*.json",
    "notes*.json",
    "terms*.json",
    "markets*.json",
    "jumps*.json",
    "local.json",
)
HEADER = (
    "File",
    "Cases",
    "Within `tol`",
    "Within `error`",
    "Worst ÷ `error`",
    "Warned",
    "Above `tol` unwarned",
    "Median",
)


def row(name: str) -> tuple[object, ...]:
    stored = cases.load(name)
    s = measure(
        [(case.args, case.exercise, case.exact) for case in stored],
        accuracy=[case.accuracy for case in stored],
    )
    shares = f"{s.within_tol:.1%}", f"{s.within_error:.1%}", f"{s.worst:.2f}"
    return name, len(stored), *shares, s.warned, s.unwarned, milliseconds(s.median_seconds)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.contracts", description=__doc__)
    parser.add_argument(
        "files",
        nargs="*",
        type=Path,
        metavar="FILE",
        help=f"a file in tests/cases, such as paths; by default {', '.join(DEFAULT_FILES)}",
    )
    files = parser.parse_args().files
    files = files or [path for pattern in DEFAULT_FILES for path in sorted(FOLDER.glob(pattern))]
    known = sorted(path.stem for path in FOLDER.glob("*.json"))
    for path in files:
        if path.stem not in known or path.parent.resolve() not in (Path.cwd(), FOLDER.resolve()):
            parser.error(f"{path} is not in tests/cases, which has {', '.join(known)}")
    print(*table(HEADER, [row(path.stem) for path in files]), sep="\n")


if __name__ == "__main__":
    main()
