"""Runs the README's example as a session in Python would, and then the paper's 27 prices."""

import contextlib
import doctest
import tempfile
import time
from pathlib import Path

import kouext as kx

README = Path(__file__).resolve().parents[1] / "README.md"


def run_readme() -> None:
    """Shows each statement of the example, and then what it prints on this machine."""
    names: dict[str, object] = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for example in doctest.DocTestParser().get_examples(README.read_text("utf-8")):
            print(">>>", example.source.rstrip().replace("\n", "\n... "), flush=True)
            exec(compile(example.source, README.name, "single"), names)


def run_paper() -> None:
    for problem in kx.paper.SETS:
        print(*kx.paper.prices(problem), sep="\n", flush=True)


if __name__ == "__main__":
    for title, run in (
        ("From two option chains to a note's value, its chances and its hedges:", run_readme),
        ("The paper's prices, by 500 MCS2 steps on 1001 x 1001 nodes:", run_paper),
    ):
        print(title)
        start = time.perf_counter()
        run()
        print(f"That took {time.perf_counter() - start:.1f} s.\n")
    info = kx.build_info()
    print(f"kouext {info['version']}, {info['simd']} kernels, threads: {info['threads']}")
