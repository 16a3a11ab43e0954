"""Runs the studies for `kouext paper`: prints a summary, and writes CSV and PNG files."""

import csv
import sys
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from tqdm import tqdm

from kouext import _figure, files, stability
from kouext.paper import accuracy, timing
from kouext.paper.accuracy import ErrorCurve
from kouext.paper.levy import LEVY_SETS, levy_prices
from kouext.paper.lineup import SEVEN
from kouext.paper.problems import SET1, SETS, prices
from kouext.schemes import CNAB, CNFE, CNFI, IETR

_IMEX = CNFE, CNFI, IETR, CNAB
# The bound gamma on the mixed term, and the jump term w0.
_STABILITY_CASES = (0.0, 0.0), (0.86, 0.0), (1.0, 0.0), (0.86, -0.5)


@dataclass(frozen=True)
class Sizes:
    """Grids (m) and step counts (n) of the studies. The defaults are the paper's."""

    price_m: int = 1000
    levy_tol: float = 1e-3
    surface_m: int = 200
    error_m: int = 200
    error_n: tuple[int, ...] = accuracy.N
    greek_m: int = 200
    greek_n: tuple[int, ...] = accuracy.N
    mesh_m: tuple[int, ...] = (50, 100, 200, 300, 400, 500)
    mesh_n: tuple[int, ...] = accuracy.N
    intensities: tuple[float, ...] = accuracy.INTENSITIES
    stability_points: int = 301
    jump_m: tuple[int, ...] = tuple(range(100, 1001, 100))
    march_m: tuple[int, ...] = (100, 200, 300, 400, 500, 1000)
    ilu_m: tuple[int, ...] = march_m


FULL = Sizes()
QUICK = Sizes(
    error_m=100,
    error_n=(10, 20, 40, 80, 160, 320),
    greek_m=140,  # On a coarser grid, the number of half steps matters too little to see.
    greek_n=(10, 20, 40, 60, 80),
    mesh_m=(50, 100, 200),
    mesh_n=(10, 20, 40),
    intensities=(0, 1, 2, 5, 10),
    stability_points=121,
    march_m=(50, 100, 200, 300),
    ilu_m=(50, 100),
)


class Folder:
    """Where the files go. Without matplotlib it says so once, and takes only tables."""

    def __init__(self, path: Path) -> None:
        with files.explained(path):
            path.mkdir(parents=True, exist_ok=True)
        self._path, self._draws = path, True
        try:
            _figure.require_matplotlib()
        except ImportError as error:
            self._draws = False
            print(f"Writing the tables only, as {error}", file=sys.stderr)

    def table(self, name: str, rows: list[dict[str, Any]]) -> None:
        with files.output(self._path / f"{name}.csv") as file:
            writer = csv.DictWriter(file, rows[0], lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)

    def figure(self, name: str, *data: Any) -> None:
        """Save what the function `name` of `figures` draws."""
        if self._draws:
            from kouext.paper import figures

            getattr(figures, name)(*data).savefig(self._path / f"{name}.png", dpi=120)

    def curves(self, name: str, curves: list[ErrorCurve]) -> None:
        rows = []
        for curve in curves:
            row = asdict(curve)
            points = zip(row.pop("n"), row.pop("steps"), row.pop("errors"), strict=True)
            rows += [row | {"n": n, "steps": steps, "error": error} for n, steps, error in points]
        self.table(name, rows)
        self.figure(name, curves)


def _prices(folder: Folder, sizes: Sizes) -> None:
    m = sizes.price_m
    rows = [row for one in tqdm(SETS, leave=False) for row in prices(one, m=m, steps=m // 2)]
    print(f"\nPrices by set and spots, m = {m}, {m // 2} steps of MCS2", *rows, sep="\n")
    folder.table("prices", [asdict(row) for row in rows])
    folder.figure("mesh", SET1)
    folder.figure("payoff", SET1)
    folder.figure("values", SETS, sizes.surface_m)


def _levy(folder: Folder, sizes: Sizes) -> None:
    tol = sizes.levy_tol
    rows = [row for name in tqdm(LEVY_SETS, leave=False) for row in levy_prices(name, tol=tol)]
    print(f"\nVG and NIG prices of arXiv:2511.02700 by set and spots, tol = {tol:g}")
    print(*rows, sep="\n")
    folder.table("levy_prices", [asdict(row) for row in rows])


def _convergence(folder: Folder, sizes: Sizes) -> None:
    m, n = sizes.error_m, sizes.error_n
    curves = [c for one in SETS for c in accuracy.convergence(one, m=m, n=n, progress=True)]
    _show(f"Fitted orders, m = {m}", ((c.scheme, c.problem, f"{c.order:.2f}") for c in curves))
    folder.curves("convergence", curves)

    curves = accuracy.mesh_dependence(SET1, m=sizes.mesh_m, n=sizes.mesh_n, progress=True)
    cells = ((c.scheme, f"m={c.m}", f"{c.errors[-1]:.2e}") for c in curves)
    _show(f"Errors by grid, Set 1, N = {sizes.mesh_n[-1]}", cells)
    folder.curves("mesh_dependence", curves)

    curves = accuracy.intensity_dependence(SET1, intensities=sizes.intensities, m=m, progress=True)
    cells = ((c.scheme, f"{c.intensity:g}", f"{c.errors[-1]:.1e}") for c in curves)
    _show(f"Errors by jump intensity, Set 1, m = {m}, N = {curves[0].n[-1]}", cells)
    folder.curves("intensity_dependence", curves)


def _greeks(folder: Folder, sizes: Sizes) -> None:
    m, schemes = sizes.greek_m, (*SEVEN, *(kind(half_steps=4, solver="direct") for kind in _IMEX))
    curves = accuracy.greek_convergence(SET1, schemes, m=m, n=sizes.greek_n, progress=True)
    cells = ((c.scheme, c.quantity, f"{c.order:.2f}") for c in curves)
    _show(f"Fitted orders of the Greeks, Set 1, m = {m}", cells)
    folder.curves("greek_errors", curves)
    folder.figure("greeks", SET1, sizes.surface_m)


def _stability(folder: Folder, sizes: Sizes) -> None:
    regions = {
        name.upper(): [
            stability.region(name, gamma=gamma, w0=w0, points=sizes.stability_points)
            for gamma, w0 in _STABILITY_CASES
        ]
        for name in tqdm(SEVEN, leave=False)
    }
    rows: list[dict[str, Any]] = [
        {
            "scheme": name,
            "gamma": region.gamma,
            "w0": region.w0.real,
            "largest_radius": region.radius[region.z.real <= 0].max(),
            "stable_share": region.stable[region.z.real <= 0].mean(),
        }
        for name, column in regions.items()
        for region in column
    ]
    cells = (
        (r["scheme"], f"{r['gamma']:g}, {r['w0']:g}", f"{r['largest_radius']:.3f}") for r in rows
    )
    _show("Largest spectral radius for -10 <= Re z <= 0 and |Im z| <= 10, by gamma, w0", cells)
    folder.table("stability", rows)
    folder.figure("stability", regions)


def _timing(folder: Folder, sizes: Sizes) -> None:
    jumps = timing.jump_timing(SET1, m=sizes.jump_m)
    cells = ((f"m={row.m}", "seconds", f"{row.seconds:.2e}") for row in jumps)
    _show("One jump integral, Set 1, one thread", cells)
    folder.table("jump_timing", [asdict(row) for row in jumps])

    marches = timing.scheme_timing(SET1, m=sizes.march_m, progress=True)
    with_ilu = [kind(solver="ilu") for kind in _IMEX]
    marches += timing.scheme_timing(SET1, with_ilu, m=sizes.ilu_m, progress=True)
    cells = ((row.task, f"m={row.m}", f"{row.seconds:.3f}") for row in marches)
    _show("Seconds for a march with N = m/2, Set 1, one thread", cells)
    folder.table("scheme_timing", [asdict(row) for row in marches])
    folder.figure("timing", jumps, marches)


def _show(title: str, cells: Iterable[tuple[str, str, str]]) -> None:
    """Print a table whose cells are given as (row, column, text)."""
    table: dict[str, dict[str, str]] = {"": {}}
    for row, column, text in cells:
        table[""][column] = column
        table.setdefault(row, {})[column] = text
    width = max(map(len, table))
    print(f"\n{title}")
    for row, texts in table.items():
        line = "".join(f" {texts.get(column, ''):>10}" for column in table[""])
        print(f"{row:<{width}}{line}".rstrip(), flush=True)


STUDIES: dict[str, Callable[[Folder, Sizes], None]] = {
    "prices": _prices,
    "convergence": _convergence,
    "greeks": _greeks,
    "stability": _stability,
    "timing": _timing,
    "levy": _levy,
}
