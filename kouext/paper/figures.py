"""The figures of `kouext paper`. This module imports matplotlib, and leaves pyplot alone."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from kouext import _drawing as drawing
from kouext.grid import Grid
from kouext.paper.accuracy import GREEKS, ErrorCurve
from kouext.paper.lineup import SEVEN
from kouext.paper.problems import Problem
from kouext.paper.timing import Timing
from kouext.payoffs import shape_of
from kouext.stability import Region

T = TypeVar("T")


def mesh(problem: Problem) -> Figure:
    grid = Grid.around_strike(50, problem.strike, end := 5 * problem.strike)
    figure, [ax] = _panels(1, 1, "The grid for m = 50", size=(5.5, 5.5))
    ax.vlines(grid.s1, 0, end, linewidth=0.6)
    ax.hlines(grid.s2, 0, end, linewidth=0.6)
    ax.set(xlim=(0, end), ylim=(0, end), xlabel="$s_1$", ylabel="$s_2$", aspect="equal")
    return figure


def payoff(problem: Problem) -> Figure:
    s = np.linspace(0, 3 * problem.strike, 91)
    figure, [ax] = _solid_panels(1, 1, f"The payoff, K = {problem.strike:g}")
    drawing.draw_surface(Grid(s, s), shape_of(problem.payoff).at(s[:, None], s), "", ax, None)
    return figure


def values(problems: tuple[Problem, ...], m: int) -> Figure:
    figure, axes = _solid_panels(1, len(problems), f"The value, m = {m}")
    for problem, ax in zip(problems, axes, strict=True):
        problem.solve(m, m // 2).plot(ax=ax, s_max=3 * problem.strike).set_title(problem.name)
    return figure


def greeks(problem: Problem, m: int) -> Figure:
    figure, axes = _solid_panels(2, 3, f"The value and the Greeks, {problem.name}, m = {m}")
    solution = problem.solve(m, m // 2)
    for what, ax in zip(("value", *GREEKS), axes, strict=True):
        solution.plot(what, ax=ax, s_max=3 * problem.strike)
        if what != "value":  # The deltas rise, and would hide their slope from the usual side.
            ax.view_init(elev=30, azim=-65)
    return figure


def convergence(curves: list[ErrorCurve]) -> Figure:
    problems = _groups(curves, lambda curve: curve.problem)
    figure, axes = _panels(2, len(problems), f"Temporal errors, m = {curves[0].m}", sharey="col")
    for k, (name, group) in enumerate(problems.items()):
        upper, lower = axes[k :: len(problems)]
        for ax, kind, part in ((upper, "IMEX", group[:4]), (lower, "ADI", group[4:])):
            for curve in part:
                label = f"{curve.scheme}, order {curve.order:.2f}"
                curve.plot(ax=ax, label=label, **_style(curve.scheme))
            _finish(ax, f"{name}, {kind}", part[0].n).legend(loc="lower left")
    return figure


def greek_errors(curves: list[ErrorCurve]) -> Figure:
    title = f"Temporal errors in the Greeks, {curves[0].problem}, m = {curves[0].m}"
    figure, axes = _panels(2, 3, title)
    for ax, (name, group) in zip(axes, _groups(curves, lambda c: c.quantity).items(), strict=False):
        for curve in group:
            curve.plot(ax=ax, **_style(curve.scheme))
        _finish(ax, name, group[0].n)
    _legend(axes)
    return figure


def mesh_dependence(curves: list[ErrorCurve]) -> Figure:
    title = f"Temporal errors on several grids, {curves[0].problem}"
    figure, axes = _panels(2, 4, title, size=(3.4, 3.2), sharey=True)
    for ax, (name, group) in zip(axes, _groups(curves, lambda c: c.scheme).items(), strict=False):
        for k, curve in enumerate(group):  # The marks shrink, as the curves hide each other.
            curve.plot(ax=ax, label=f"m = {curve.m}", markersize=3 + 3 * (len(group) - 1 - k))
        _finish(ax, name, group[0].n)
    _legend(axes)
    return figure


def intensity_dependence(curves: list[ErrorCurve]) -> Figure:
    first = curves[0]
    title = f"Temporal errors, {first.problem}, m = {first.m}, N = {first.n[-1]}"
    figure, [ax] = _panels(1, 1, title, size=(7, 4.5))
    for name, group in _groups(curves, lambda curve: curve.scheme).items():
        x, y = [curve.intensity for curve in group], [curve.errors[-1] for curve in group]
        ax.semilogy(x, y, label=name, **_style(name))
    ax.set(xlabel=r"jump intensity $\lambda$", ylabel="error in value")
    ax.grid(alpha=0.3)
    figure.legend(loc="outside right center")
    return figure


def stability(regions: Mapping[str, list[Region]]) -> Figure:
    rows, columns = len(next(iter(regions.values()))), len(regions)
    title = r"Stability regions, with the worst $z_0$ of size $2\gamma\,|$Re $z_1|$"
    figure, axes = _panels(rows, columns, title, size=(2.2, 2.8), sharex=True, sharey=True)
    for k, (name, column) in enumerate(regions.items()):
        axes[k].set_title(name)
        for ax, region in zip(axes[k::columns], column, strict=True):
            colours = drawing.draw_region(region, ax)
            ax.set_ylabel(f"{drawing.conditions(region)}\n{ax.get_ylabel()}")
            ax.label_outer()
    figure.colorbar(colours, ax=axes, label="spectral radius (grey: above 1)", aspect=40, pad=0.01)
    return figure


def timing(jumps: list[Timing], marches: list[Timing]) -> Figure:
    figure, (left, right) = _panels(1, 2, "Computing times on one thread", size=(6, 4.5))
    for ax, rows, title in ((left, jumps, "One jump integral"), (right, marches, "N = m/2")):
        for name, group in _groups(rows, lambda row: row.task).items():
            style = _style(name) if ax is right else {"marker": "o"}
            ax.loglog([r.m for r in group], [r.seconds for r in group], label=name, **style)
        power, m = 2 if ax is left else 3, np.array(sorted({row.m for row in rows}))
        guide = 0.6 * min(row.seconds / row.m**power for row in rows) * m**power
        ax.loglog(m, guide, ":", color="grey", label=f"slope {power}")
        _finish(ax, title, m if len(m) < 7 else m[::3]).set(xlabel="$m$", ylabel="seconds")
    left.legend()
    right.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def _panels(
    rows: int, columns: int, title: str, size: tuple[float, float] = (4.4, 3.8), **options: Any
) -> tuple[Figure, list[Any]]:
    figure = Figure((size[0] * columns, size[1] * rows), layout="constrained")
    figure.suptitle(title)
    return figure, list(figure.subplots(rows, columns, squeeze=False, **options).flat)


def _solid_panels(rows: int, columns: int, title: str) -> tuple[Figure, list[Any]]:
    view = {"projection": "3d", "azim": 25, "elev": 25}
    figure, axes = _panels(rows, columns, title, size=(4.8, 4.4), subplot_kw=view)
    for ax in axes:
        ax.set_box_aspect(None, zoom=0.9)
        ax.locator_params(nbins=4)
        ax.tick_params(labelsize=8)
    return figure, axes


def _groups(items: Iterable[T], key: Callable[[T], str]) -> dict[str, list[T]]:
    groups: dict[str, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def _style(label: str) -> dict[str, Any]:
    """One colour and mark for each of the seven. Changed parameters make it dashed and hollow."""
    name, changed, _ = label.partition("(")
    k = SEVEN.index(name.lower())
    style = {"color": f"C{k}", "marker": "os^vDPX"[k], "markersize": 5, "linewidth": 1.2}
    return style | ({"linestyle": "--", "markerfacecolor": "white"} if changed else {})


def _finish(ax: Any, title: str, ticks: Any) -> Any:
    ax.set_title(title)
    ax.set_xticks(ticks, map(str, ticks))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.grid(alpha=0.3)
    return ax


def _legend(axes: list[Any]) -> None:
    """Give the last panel, which is spare, to the legend of the first."""
    axes[-1].set_axis_off()
    axes[-1].legend(*axes[0].get_legend_handles_labels(), loc="center")
