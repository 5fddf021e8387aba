"""Figures of the state space: regions, runs, and the maps that a method supplies."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, NullFormatter

from bltl.algebra import graph, sets
from bltl.algebra.sets import Set
from bltl.geometry.cell import Cell
from bltl.geometry.cover import cells
from bltl.geometry.intervals import LINE
from bltl.methods.maps import Map
from bltl.obligations.problem import Problem
from bltl.report.scenes import Runs, named_regions
from bltl.report.style import BLUE, GREEN, GREY, INK, PLAIN, RED, REGIONS, Canvas, label
from bltl.simulation.runs import Array, compile_set, real
from bltl.syntax.source import shorten

_PIXELS = 360
_MOMENTS = 120  # at which a region that moves is drawn
_SMALL = 60  # constraints of a region whose walls help to frame a figure
_DECADES = 8  # of risk that a map tells apart
_HOPELESS, _PALE_RED = 0.99, "#fbe3d3"  # a risk above the first has the second for its colour


def _at(region: Set, step: int) -> Set:
    return graph.at_step(region, step) if sets.uses_step(region) else region


def _about(region: Set, state: int) -> Set:
    """A large intersection, without the parts that do not mention the state."""
    if region.size < _SMALL or not isinstance(region, sets.Intersection):
        return region
    return sets.intersection(*(part for part in region.parts if state in sets.variables(part)))


def _range(problem: Problem, runs: Runs, state: int) -> tuple[float, float]:
    """Around the runs, and the walls of regions that are not far from them."""
    seen = np.concatenate([runs.along(p, state).ravel() for p in (runs.kept, runs.violating)])
    seen = seen[np.isfinite(seen)].clip(-1e12, 1e12)
    inner = np.quantile(seen, [0.02, 0.98])
    # A run that blows up must not shrink all others to a line.
    lo, hi = np.clip([seen.min(), seen.max()], *inner + 5 * np.ptp(inner) * np.array([-1, 1]))
    width = (hi - lo) or 1.0
    domain = [problem.system.domain.region] if problem.system.domain else []
    regions = [region for _, region in named_regions(problem)] + domain
    sides = [
        cell.bounds.get(state, LINE)
        for region in (_about(_at(each, 0), state) for each in regions)
        if region.size < _SMALL
        for cell in cells(sets.relaxed(region))
    ]
    ends = [real(end) for side in sides for end in side[:2] if end is not None]
    near = [lo, hi, *(end for end in ends if lo - 1.5 * width < end < hi + 1.5 * width)]
    room = 0.07 * (np.ptp(near) or 1.0)
    return min(near) - room, max(near) + room


def _slice(focus: Array, ranges: Mapping[int, Sequence[float]]) -> tuple[list[Array], Array]:
    pixels = min(_PIXELS, int((2e7 / len(focus)) ** (1 / len(ranges))))
    grids = np.meshgrid(*(np.linspace(lo, hi, pixels) for lo, hi in ranges.values()))
    x = np.repeat(focus[:, None], grids[0].size, axis=1)
    x[list(ranges)] = [grid.ravel() for grid in grids]
    return list(grids), x


def _shadow(region: Set, states: Sequence[int], x: Array, runs: Runs) -> Array:
    """The region itself if its states are all shown, and otherwise its cells' boxes along these.

    A region that is not polynomial has no cells, so it is sliced through states that runs visit.
    """
    if not (hidden := sorted(set(sets.variables(region)) - set(states))):
        return np.asarray(compile_set(region)(x), dtype=float)
    covered = np.zeros(x.shape[1], dtype=bool)
    if not sets.polynomial(region):
        holds, x = compile_set(region), x.copy()
        for point in runs.visited:
            x[hidden] = point[hidden, None]
            covered |= holds(x)
        return covered.astype(float)
    for cell in cells(region)[:50]:
        box = {variable: side for variable, side in cell.bounds.items() if variable in states}
        covered |= compile_set(Cell(box).as_set())(x)
    return covered.astype(float)


def _shade(
    axes: Axes, grids: Sequence[Array], masks: Sequence[Array], domain: Array | None
) -> None:
    colours: Sequence[str] = REGIONS
    if masks[1:] and all(np.array_equal(masks[0], other) for other in masks):
        colours = [GREY]  # along these states the regions cannot be told apart
    tint = 0.1 if np.sum(masks, axis=0).max(initial=0) > 1 else 0.22  # overlaps turn muddy
    for inside, colour in zip(masks, colours, strict=False):
        axes.contourf(*grids, inside, [0.5, 1.5], colors=[colour], alpha=tint)
        axes.contour(*grids, inside, [0.5], colors=[colour], linewidths=0.9, zorder=3)
    if domain is not None:
        _outline(axes, grids, domain, INK, ":")


def _outline(axes: Axes, grids: Sequence[Array], inside: Array, colour: str, style: str) -> None:
    axes.contour(*grids, inside, [0.5], colors=[colour], linewidths=0.9, linestyles=style)


def _paths(axes: Axes, runs: Runs, across: int | None, up: int) -> None:
    for paths, colour in ((runs.kept, BLUE), (runs.violating, RED)):
        for index in reversed(range(paths.shape[2])):
            y = runs.along(paths, up)[:, index]
            x = np.arange(len(y)) if across is None else runs.along(paths, across)[:, index]
            seen = np.isfinite(x + y)
            x, y, bold = x[seen], y[seen], colour == RED and index == 0
            axes.plot(x, y, color=colour, linewidth=1.4 if bold else 0.55, alpha=1 if bold else 0.5)
            if across is not None:
                axes.plot(x[:1], y[:1], ".", color=colour, markersize=2.5)
            if colour == RED:
                axes.plot(x[-1:], y[-1:], "x", color=RED, markersize=4.5, markeredgewidth=1.1)


def _legend(canvas: Canvas, problem: Problem, runs: Runs, start: bool, shaded: bool) -> None:
    pairs = zip(named_regions(problem) if shaded else [], REGIONS, strict=False)
    handles: list[Artist] = [
        Patch(color=c, alpha=0.3, linewidth=0, label=shorten(name, 30)) for (name, _), c in pairs
    ]
    lines: list[tuple[object, str, dict[str, Any]]] = [
        (runs.kept.shape[2], "satisfying run", {"color": BLUE}),
        (runs.violating.shape[2], "violating run", {"color": RED, "marker": "x"}),
        (start, "initial set", {"color": GREEN, "linestyle": "--"}),
        (problem.system.domain, "domain", {"color": INK, "linestyle": ":"}),
    ]
    handles += [
        Line2D([], [], label=text, linewidth=1, **look) for shown, text, look in lines if shown
    ]
    columns = len(handles) if len(handles) <= 5 else -(-len(handles) // 2)
    canvas.legend(handles=handles, loc="outside lower center", ncols=columns, columnspacing=1.2)


def planes(canvas: Canvas, problem: Problem, runs: Runs) -> str:
    """Like every figure, it returns its caption."""
    pairs, names = list(combinations(runs.watched, 2)), problem.system.names
    regions, domain = [region for _, region in named_regions(problem)], problem.system.domain
    initial = problem.spec.initial
    start = bool(initial and not initial.drawn)
    outlined = False
    moment = len(runs.automaton) - 1 if runs.violating.shape[2] else 0
    for axes, pair in zip(canvas.subplots(1, len(pairs), squeeze=False)[0], pairs, strict=True):
        ranges = {state: _range(problem, runs, state) for state in pair}
        grids, x = _slice(runs.focus, ranges)
        shown = [*regions, domain.region if domain else sets.NOTHING, problem.start]
        *masks, inside, first = (
            _shadow(_at(r, moment), pair, x, runs).reshape(grids[0].shape) for r in shown
        )
        _shade(axes, grids, masks, inside if domain else None)
        _paths(axes, runs, *pair)
        if start and first.any():  # a single start has no outline
            outlined = True
            _outline(axes, grids, first, GREEN, "--")
        axes.set(xlim=ranges[pair[0]], xlabel=label(names[pair[0]]))
        axes.set(ylim=ranges[pair[1]], ylabel=label(names[pair[1]]))
    _legend(canvas, problem, runs, outlined, shaded=True)
    caption = f"Regions and sample runs{_control(problem)}. {_choice(runs)}"
    caption += f" Regions are as at step {moment}." * any(map(sets.uses_step, regions))
    return caption + " Regions appear as their shadows, in grey where all coincide." * (
        problem.dimension > 2
    )


def _control(problem: Problem) -> str:
    return " under the controller" * bool(problem.system.inputs)


def _choice(runs: Runs) -> str:
    rare = "Violating runs are shown more often than they occur. " * bool(runs.violating.shape[2])
    return f"{rare}Each run ends once it is decided."


def courses(canvas: Canvas, problem: Problem, runs: Runs) -> str:
    last, domain = max(len(runs.kept) - 1, 1), problem.system.domain
    regions = [region for _, region in named_regions(problem)]
    regions.append(domain.region if domain else sets.NOTHING)
    moving = any(map(sets.uses_step, regions))
    moments = np.unique(np.linspace(0, last, _MOMENTS if moving else 2).round().astype(int))
    # Each moment is a column with two sides, so that a region jumps between steps.
    edges = np.concatenate([[0], (moments[1:] + moments[:-1]) / 2, [1.02 * last]])
    sides = np.column_stack([edges[:-1], edges[1:] - 1e-6]).ravel()
    panels = canvas.subplots(1, len(runs.watched), squeeze=False)[0]
    shaded = False
    for axes, state in zip(panels, runs.watched, strict=True):
        ends = _range(problem, runs, state)
        (heights,), x = _slice(runs.focus, {state: ends})
        *masks, inside = (
            np.column_stack([_shadow(_at(r, int(k)), [state], x, runs) for k in moments]).repeat(
                2, axis=1
            )
            for r in regions
        )
        # A shadow that covers the whole figure says nothing.
        masks = [mask * (not mask.all()) for mask in masks]
        shaded |= any(mask.any() for mask in masks)
        _shade(axes, np.meshgrid(sides, heights), masks, inside if domain else None)
        _paths(axes, runs, None, state)
        axes.set(xlim=(0, 1.02 * last), xlabel="step")
        axes.set(ylim=ends, ylabel=label(problem.system.names[state]))
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5]))
    _legend(canvas, problem, runs, start=False, shaded=shaded)
    if problem.dimension > 1:
        return "The same runs over time."
    return f"Sample runs{_control(problem)} over time. {_choice(runs)}"


def maps(canvas: Canvas, problem: Problem, found: Sequence[Map]) -> str:
    """Side by side. They share a title and a caption."""
    panels, names = canvas.subplots(1, len(found), squeeze=False)[0], problem.system.names
    bordered = False
    for axes, each in zip(panels, found, strict=True):
        axes.set_xlabel(label(names[each.states[0]]))
        axes.set_xlim(each.axes[0][0], each.axes[0][-1])
        if len(each.states) == 1:
            _curve(axes, each)
        else:
            axes.set_ylabel(label(names[each.states[1]]))
            image = _surface(axes, each, found)
        bordered |= _borders(axes, problem, each)
    if len(found[0].states) == 2:
        bar = canvas.colorbar(image, ax=list(panels), label=found[0].title, format=PLAIN, aspect=25)
        bar.minorticks_off()
    caption = found[0].caption
    if found[0].scale == "risk" and len(found[0].states) == 2:
        caption += f" Pale red is above {_HOPELESS}." * any(
            (m.values > _HOPELESS).any() for m in found
        )
    return caption + " Dashed lines are the borders of regions." * bordered


def _curve(axes: Axes, found: Map) -> None:
    (x,), values = found.axes, found.values
    if found.scale == "risk":
        values = values.clip(1e-16)
        axes.set_yscale("log")
        axes.axhline(1, color=RED, linewidth=0.9)
        axes.yaxis.set_major_formatter(PLAIN)
        axes.yaxis.set_minor_formatter(NullFormatter())
    if len(x) > len(values):
        axes.stairs(values, x, color=BLUE, baseline=None, linewidth=1.4)
    else:
        axes.plot(x, values, color=BLUE)
    axes.set_ylabel(found.title)


def _surface(axes: Axes, found: Map, group: Sequence[Map]) -> Any:
    known = np.concatenate(
        [each.values[np.isfinite(each.values)] for each in group] + [found.values[:0, 0]]
    )
    lo, hi = (known.min(), known.max()) if len(known) else (0.0, 1.0)
    values, look = found.values.T, dict[str, Any](cmap="coolwarm", vmin=lo, vmax=hi)
    if found.scale == "risk":
        least = 10.0 ** np.clip(np.floor(np.log10(max(lo, 1e-300))), -_DECADES, -1)
        colours = colormaps["Blues"].with_extremes(over=_PALE_RED)
        values, look = values.clip(least), {"cmap": colours, "norm": LogNorm(least, _HOPELESS)}
    # As pixels, since a fine table would make an SVG of many megabytes.
    return axes.pcolormesh(*found.axes, values, shading="auto", rasterized=True, **look)


def _borders(axes: Axes, problem: Problem, found: Map) -> bool:
    """Whether there are any."""
    drawn, focus = False, np.zeros(problem.dimension)
    focus[list(found.others)] = list(found.others.values())
    ranges = {v: (axis[0], axis[-1]) for v, axis in zip(found.states, found.axes, strict=True)}
    grids, x = _slice(focus, ranges)
    for _, region in named_regions(problem):
        if sets.uses_step(region) or not set(sets.variables(region)) <= {*ranges, *found.others}:
            continue
        inside = compile_set(region)(x).reshape(grids[0].shape)
        drawn |= bool(inside.any() and not inside.all())
        if len(grids) == 2:
            _outline(axes, grids, inside.astype(float), INK, "--")
            continue
        for place in np.flatnonzero(np.diff(inside)):
            axes.axvline(
                grids[0][place : place + 2].mean(), color=INK, linewidth=0.7, linestyle="--"
            )
    return drawn
