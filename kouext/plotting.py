"""Plots. They need matplotlib, which is imported only when one is drawn."""

from typing import TYPE_CHECKING

from kouext import _drawing as drawing
from kouext import _figure, stability
from kouext.schemes import Scheme, names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["stability_region"]


def stability_region(
    scheme: Scheme | str,
    *,
    ax: "Axes | None" = None,
    gamma: float = 0.0,
    w0: complex = 0.0,
    extent: float = 10.0,
) -> "Axes":
    """Draw `kouext.stability.region` for any scheme, on `ax` or on a new figure.

    The stable part is coloured by the spectral radius, and the rest is grey.
    """
    region = stability.region(scheme, gamma=gamma, w0=w0, extent=extent, points=301)
    ax = _figure.axes(ax)
    colours = drawing.draw_region(region, ax)
    ax.figure.colorbar(colours, ax=ax, label="spectral radius (grey: above 1)")
    ax.set_title(f"{names.label(names.resolve(scheme))}, {drawing.conditions(region)}")
    return ax
