"""What the plots share. Matplotlib is imported only when one is drawn."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from kouext import _checks as check
from kouext import stability
from kouext._checks import Array
from kouext.grid import Grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The value and the five Greeks of a `Solution`, by name.
SURFACES: dict[str, Callable[[Any], Array]] = {
    "value": lambda solution: solution.values,
    "delta1": lambda solution: solution.delta[..., 0],
    "delta2": lambda solution: solution.delta[..., 1],
    "gamma11": lambda solution: solution.gamma[..., 0, 0],
    "gamma22": lambda solution: solution.gamma[..., 1, 1],
    "gamma12": lambda solution: solution.gamma[..., 0, 1],
}
_GREY, _BLUE = "#e6e6e6", "#2a6fb0"


def conditions(region: stability.Region) -> str:
    w0 = region.w0 if region.w0.imag else region.w0.real
    return rf"$\gamma$ = {region.gamma:g}, $w_0$ = {w0:g}"


def draw_region(region: stability.Region, ax: "Axes") -> Any:
    x, y = region.z.real, region.z.imag
    radius = np.ma.masked_where(~region.stable, region.radius)
    mesh = ax.pcolormesh(x, y, radius, vmin=0, vmax=1, shading="nearest")
    ax.axvline(0, color="black", linewidth=0.6)
    ax.set(facecolor=_GREY, xlabel="Re $z_1$ = Re $z_2$", ylabel="Im $z_1$ = Im $z_2$")
    return mesh


def draw_solution(solution: Any, what: str, ax: "Axes | None", s_max: Any) -> "Axes":
    what = check.choice("plot", what, (*SURFACES, "exercise_region"))
    values = SURFACES[what](solution) if what in SURFACES else solution.exercise_region
    return draw_surface(solution.grid, values, what.replace("_", " "), ax, s_max)


def draw_surface(grid: Grid, values: Any, label: str, ax: Any, s_max: Any) -> "Axes":
    if s_max is None:
        ends = _fine_part(grid.s1), _fine_part(grid.s2)
    else:
        first, second = check.pair("s_max", s_max if np.ndim(s_max) else (s_max, s_max))
        ends = check.positive("s_max", first), check.positive("s_max", second)
    ax = axes(ax)
    n1, n2 = np.searchsorted(grid.s1, ends[0]) + 1, np.searchsorted(grid.s2, ends[1]) + 1
    s1, s2, values = grid.s1[:n1], grid.s2[:n2], values[:n1, :n2].T
    if ax.name == "3d":
        points = *np.meshgrid(s1, s2), 1.0 * values
        facets = ax.plot_surface(*points, cmap="viridis", rcount=100, ccount=100, linewidth=0.4)
        facets.set_edgecolor("face")  # Otherwise the far side shows through the seams.
    elif values.dtype == bool:
        from matplotlib.colors import ListedColormap
        from matplotlib.patches import Patch

        colours = ListedColormap([_GREY, _BLUE])
        ax.pcolormesh(s1, s2, values, cmap=colours, vmin=0, vmax=1, shading="nearest")
        keys = Patch(color=_BLUE, label="exercise"), Patch(color=_GREY, label="hold")
        ax.legend(handles=keys, loc="upper right")
    else:
        ax.figure.colorbar(ax.pcolormesh(s1, s2, values, shading="gouraud"), ax=ax)
    ax.set(xlim=(0, s1[-1]), ylim=(0, s2[-1]), xlabel="$s_1$", ylabel="$s_2$", title=label)
    result: Axes = ax
    return result


def _fine_part(s: Array) -> float:
    """Where the cells grow past ten times the median. That is near 3K on the paper's mesh."""
    widths = np.diff(s)
    return float(s[1:][widths <= 10 * np.median(widths)][-1])


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError as error:
        raise ImportError(
            "plots need matplotlib: run `pip install matplotlib`, or install kouext[plot]"
        ) from error


def axes(ax: "Axes | None") -> "Axes":
    require_matplotlib()
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    from matplotlib.axes import Axes

    return check.instance("ax", ax, Axes)
