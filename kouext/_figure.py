"""The axes on which a plot is drawn. Matplotlib is imported only when they are asked for."""

from typing import TYPE_CHECKING

from kouext import _checks as check

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
