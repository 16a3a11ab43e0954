"""What the plots share. Matplotlib is imported only when one is drawn."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from kouext import _checks as check
from kouext import stability
from kouext._checks import Array
from kouext._figure import axes
from kouext.grid import Grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GREY, _SILVER, _BLUE, _RED = "#e6e6e6", "#a0a0a0", "#2a6fb0", "#c0392b"
# A kink that runs into the origin has Greeks like 1 / s. They have a spike if this share of the
# nodes stretches their range by a factor between these two. With more, the rest is simply flat.
_NEAR_ORIGIN, _LEAST_SPIKE, _MOST_SPIKE = 0.15, 1.5, 100
_SMOOTHING = 3  # A boundary is smoothed over so many cells. Fewer leave stairs; more cut corners.
_LIGHTEST = 0.9  # The colour map is used up to here, as its end is hard to see on white.
_MOST_KEYS = 12  # So many entries fit in a legend.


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


def draw_surface(grid: Grid, values: Any, label: str, ax: Any, s_max: Any) -> "Axes":
    s1, s2 = _shown(grid, s_max)
    ax, values = axes(ax), values[: len(s1), : len(s2)].T
    scaled = _without_spike(values) if label.startswith(("delta", "gamma")) else values
    low, high = float(scaled.min()), float(scaled.max())
    if ax.name == "3d":
        points = *np.meshgrid(s1, s2), np.clip(1.0 * values, low, high)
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
        mesh = ax.pcolormesh(s1, s2, values, vmin=low, vmax=high, shading="gouraud")
        beyond = int(values.min() < low) + 2 * int(values.max() > high)
        extend = ("neither", "min", "max", "both")[beyond]
        ax.figure.colorbar(mesh, ax=ax, extend=extend)
    return _labelled(ax, s1, s2, label)


def _without_spike(values: Array) -> Array:
    """The values that set the scale: all but those near the origin, if they have a spike there."""
    across, up = (np.linspace(0, 1, count) for count in values.shape)
    away = values[np.hypot(across[:, None], up) > _NEAR_ORIGIN]
    spike = _LEAST_SPIKE * np.ptp(away) < np.ptp(values) < _MOST_SPIKE * np.ptp(away)
    return away if spike else values


def draw_boundaries(grid: Grid, by_time: Mapping[float, Any], ax: Any, s_max: Any) -> "Axes":
    """Draws a line around the exercise region of each time, which is a mask of the nodes."""
    s1, s2 = _shown(grid, s_max)
    regions = {time: region for time, region in by_time.items() if region.any()}
    if not regions:
        raise ValueError(
            "there is no exercise boundary today or at a kept time; give solve an exercise, and "
            "keep= with times at which it is allowed"
        )
    if getattr(ax, "name", None) == "3d":
        raise ValueError("the exercise boundary is drawn in the plane; give two-dimensional axes")
    ax = axes(ax)
    from matplotlib import colormaps

    colours = colormaps["viridis"](np.linspace(0, _LIGHTEST, len(regions)))
    stride = math.ceil(len(regions) / _MOST_KEYS)
    for k, (time, region) in enumerate(regions.items()):
        line = _outline(s1, s2, region[: len(s1), : len(s2)])
        ax.plot(*line.T, color=colours[k], label=None if k % stride else f"{time:.3g}")
    ax.legend(title="years from today")
    return _labelled(ax, s1, s2, "exercise boundary")


def draw_endings(times: Array, called: Array, loss: float, life: float, ax: Any) -> "Axes":
    """Bars for the chances that a note is called at each time, or ends uncalled at the last."""
    ax = axes(ax)
    ax.set(xlabel="years from today", ylabel="chance, in per cent")
    if not len(times):
        ax.set(title="The note has ended")
        return ax
    width = 0.6 * min(np.diff(times).min(initial=np.inf), max(times[-1], 0.1) / 4)
    ax.bar(times, 100 * called, width, color=_BLUE, label=f"called, {called.sum():.1%}")
    bottom = called[-1]
    endings = (1 - called.sum() - loss, _SILVER, "repaid at maturity"), (loss, _RED, "loss")
    for chance, colour, name in endings:
        ax.bar(
            times[-1],
            100 * chance,
            width,
            100 * bottom,
            color=colour,
            label=f"{name}, {chance:.1%}",
        )
        bottom += chance
    ax.axvline(life, color="black", linestyle=":", label=f"expected life, {life:.2f} years")
    ax.set(title="How the note ends")
    ax.legend(loc="upper center")
    return ax


def _outline(s1: Array, s2: Array, region: Any) -> Array:
    """Points (n, 2) on the smoothed edge of a region of nodes, with NaN between its pieces."""
    from contourpy import contour_generator  # It comes with matplotlib.
    from scipy.ndimage import gaussian_filter1d

    points = [np.empty((0, 2))]
    for stairs in contour_generator(s1, s2, 1.0 * region.T).lines(0.5):
        # Mirrored through its ends, a line keeps them where they are.
        reach = 4 * _SMOOTHING
        longer = np.pad(np.asarray(stairs), ((reach, reach), (0, 0)), "reflect", reflect_type="odd")
        smooth = gaussian_filter1d(longer, _SMOOTHING, axis=0)[reach:-reach]
        points += [smooth, np.full((1, 2), np.nan)]
    return np.concatenate(points)


def _labelled(ax: "Axes", s1: Array, s2: Array, title: str) -> "Axes":
    ax.set(xlim=(0, s1[-1]), ylim=(0, s2[-1]), xlabel="$s_1$", ylabel="$s_2$", title=title)
    return ax


def _shown(grid: Grid, s_max: Any) -> tuple[Array, Array]:
    """The nodes of each axis up to the first at or past `s_max`."""
    if s_max is None:
        s_max = _fine_part(grid.s1), _fine_part(grid.s2)
    end1, end2 = check.one_or_pair("s_max", s_max, check.positive)
    return grid.s1[: grid.s1.searchsorted(end1) + 1], grid.s2[: grid.s2.searchsorted(end2) + 1]


def _fine_part(s: Array) -> float:
    """Where the cells grow past ten times the median. That is near 3K on the paper's mesh."""
    widths = np.diff(s)
    return float(s[1:][widths <= 10 * np.median(widths)][-1])
