"""The figures of the report, other than the automaton."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from bltl.algebra import sets
from bltl.geometry.cell import Cell
from bltl.geometry.cover import cells
from bltl.geometry.intervals import LINE
from bltl.obligations.problem import Problem
from bltl.proof.certificate import Function
from bltl.report.scenes import Runs, named_regions, values_of
from bltl.report.style import BLUE, GREEN, GREY, INK, RED, REGIONS
from bltl.results.types import SpecResult
from bltl.simulation.runs import Array, compile_set, real
from bltl.syntax.source import shorten

_PIXELS = 360
_PLAIN = FuncFormatter(lambda value, _: f"{value:g}".replace("e-0", "e-").replace("-", "−"))


def _label(name: str) -> str:
    stem, index = name.rstrip("]").rstrip("0123456789"), name.rstrip("]")
    return stem.rstrip("[_") + index[len(stem) :].translate(
        str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
    )


def _risk_axis(axes: Axes, along: str, risks: Sequence[float]) -> float:
    """A logarithmic axis for these risks. Smaller ones are drawn at the end that it returns."""
    least = max(min((risk for risk in risks if risk > 0), default=1e-3) / 5, 1e-16)
    axes.set(**{f"{along}scale": "log", f"{along}lim": (least, min(1.3, 5 * max(*risks, least)))})
    axis = axes.xaxis if along == "x" else axes.yaxis
    axis.set_major_formatter(_PLAIN)
    axis.set_minor_formatter(NullFormatter())
    axes.grid(axis=along, color="#e3e7ec", linewidth=0.6)  # type: ignore[arg-type]
    axes.set_axisbelow(True)
    return least


def bound_beside_estimate(result: SpecResult) -> Figure:
    figure = Figure(figsize=(6.6, 1.25))
    axes, estimate = figure.add_subplot(), result.estimate
    marks = [result.risk, 1.0 - (result.require or 0.0), 1.0 - (result.upper or 0.0)]
    least = _risk_axis(
        axes, "x", marks + ([1 - estimate.low, 1 - estimate.high] if estimate else [])
    )
    proved = max(least, 1 - (result.upper or 1.0)), max(least, result.risk)
    axes.barh(1, proved[1] - proved[0], 0.36, proved[0], color=BLUE, alpha=0.3)
    axes.plot([proved[1]] * 2, [0.76, 1.24], color=BLUE, linewidth=2, clip_on=False)
    if result.upper is not None:
        axes.plot([proved[0]] * 2, [0.76, 1.24], color=BLUE, linewidth=2)
    if estimate:
        axes.plot(
            [max(least, 1 - estimate.high), 1 - estimate.low], [0, 0], "|-", color=INK, linewidth=1
        )
        axes.plot(1 - estimate.probability or np.nan, 0, "o", color=INK, markersize=3.5)
    if result.require is not None and result.require < 1:
        axes.axvline(1 - result.require, color=RED, linestyle="--", linewidth=0.9)
        axes.text(
            1 - result.require, 1.55, "allowed", color=RED, ha="center", va="bottom", fontsize=8
        )
    axes.set_yticks([0, 1], ["simulated (99% interval)", "proved range"])
    axes.set(ylim=(-0.5, 1.5), xlabel="risk: the probability of violating the formula")
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)
    return figure


def watched_states(problem: Problem, runs: Runs) -> list[int]:
    """The states whose regions have the most different walls, then those that violate."""
    walls: dict[int, set[str]] = {state: set() for state in range(problem.dimension)}
    regions = [region for partition in problem.dfa.partitions for region in partition.sets]
    for region in [*regions, *([problem.system.domain.region] if problem.system.domain else [])]:
        for constraint in sets.constraints(region):
            for variable in constraint.poly.variables:
                walls[variable].add(repr(constraint.poly))
    odd = np.abs(runs.focus - np.median(runs.focus)) * (problem.dimension > 3)
    return sorted(sorted(walls, key=lambda state: (-len(walls[state]), -odd[state]))[:3])


def _range(problem: Problem, runs: Runs, state: int) -> tuple[float, float]:
    """Around the runs, and the walls of regions that are not far from them."""
    seen = np.concatenate([runs.kept[:, state].ravel(), runs.violating[:, state].ravel()])
    lo, hi = np.nanquantile(seen.clip(-1e12, 1e12), [0.0, 1.0])
    width = (hi - lo) or 1.0
    sides = [
        cell.bounds.get(state, LINE)
        for _, region in named_regions(problem)
        if region.size < 60
        for cell in cells(region)
    ]
    ends = [real(end) for side in sides for end in side[:2] if end is not None]
    near = [lo, hi, *(end for end in ends if lo - 4 * width < end < hi + 4 * width)]
    room = 0.07 * (np.ptp(near) or 1.0)
    return min(near) - room, max(near) + room


def _slice(focus: Array, ranges: dict[int, tuple[float, float]]) -> tuple[list[Array], Array]:
    pixels = min(_PIXELS, int((2e7 / len(focus)) ** 0.5))
    grids = np.meshgrid(*(np.linspace(*ends, pixels) for ends in ranges.values()))
    x = np.repeat(focus[:, None], grids[0].size, axis=1)
    x[list(ranges)] = [grid.ravel() for grid in grids]
    return list(grids), x


def _shadows(region: sets.Set, states: Sequence[int], x: Array, dimension: int) -> Array:
    """The region itself if all states are shown, and otherwise its cells' boxes along these."""
    if len(states) == dimension:
        return np.asarray(compile_set(region)(x), dtype=float)
    covered = np.zeros(x.shape[1], dtype=bool)
    for cell in cells(region)[:50]:
        covered |= compile_set(
            Cell({v: s for v, s in cell.bounds.items() if v in states}).as_set()
        )(x)
    return covered.astype(float)


def _shade(
    axes: Axes, problem: Problem, states: Sequence[int], x: Array, grids: Sequence[Array]
) -> None:
    def mask(region: sets.Set) -> Array:
        found = _shadows(region, states, x, problem.dimension)
        return (
            found.reshape(grids[0].shape) if len(states) == 2 else np.column_stack([found, found])
        )

    masks = [mask(region) for _, region in named_regions(problem)]
    colours: Sequence[str] = REGIONS
    if masks[1:] and all(np.array_equal(masks[0], other) for other in masks):
        colours = [GREY]  # along these states the regions cannot be told apart
    for inside, colour in zip(masks, colours, strict=False):
        axes.contourf(*grids, inside, [0.5, 1.5], colors=[colour], alpha=0.22)
    if domain := problem.system.domain:
        axes.contour(
            *grids, mask(domain.region), [0.5], colors=[INK], linewidths=0.8, linestyles=":"
        )
    if problem.spec.initial and len(states) == 2:
        axes.contour(
            *grids, mask(problem.start), [0.5], colors=[GREEN], linewidths=1.0, linestyles="--"
        )


def _paths(axes: Axes, runs: Runs, across: int | None, up: int) -> None:
    for paths, colour, weight in ((runs.kept, BLUE, 0.55), (runs.violating, RED, 0.9)):
        for run in np.moveaxis(paths, 2, 0):
            run = run[np.isfinite(run[:, 0])]
            x = np.arange(len(run)) if across is None else run[:, across]
            axes.plot(x, run[:, up], color=colour, linewidth=weight, alpha=weight)
            if across is not None:
                axes.plot(x[0], run[0, up], ".", color=colour, markersize=2.5)
            if colour == RED:
                axes.plot(x[-1], run[-1, up], "x", color=RED, markersize=4.5, markeredgewidth=1.1)


def _legend(figure: Figure, problem: Problem, runs: Runs, plane: bool) -> None:
    pairs = zip(named_regions(problem), REGIONS, strict=False)
    handles: list[Artist] = [
        Patch(color=c, alpha=0.3, linewidth=0, label=shorten(name, 30)) for (name, _), c in pairs
    ]
    lines: list[tuple[object, str, dict[str, Any]]] = [
        (runs.kept.shape[2], "satisfying run", {"color": BLUE}),
        (runs.violating.shape[2], "violating run", {"color": RED, "marker": "x"}),
        (plane and problem.spec.initial, "initial set", {"color": GREEN, "linestyle": "--"}),
        (problem.system.domain, "domain", {"color": INK, "linestyle": ":"}),
    ]
    handles += [
        Line2D([], [], label=label, linewidth=1, **look) for shown, label, look in lines if shown
    ]
    figure.legend(
        handles=handles, loc="outside lower center", ncols=min(len(handles), 6), columnspacing=1.2
    )


def _panels(count: int, height: float) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(min(8.4, 2.6 + 2.9 * count), height), layout="constrained")
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def _pairs(problem: Problem, runs: Runs) -> list[tuple[int, int]]:
    return list(combinations(watched_states(problem, runs), 2))


def planes(problem: Problem, runs: Runs) -> Figure:
    pairs, names = _pairs(problem, runs), problem.system.names
    figure, panels = _panels(len(pairs), 4.6 if len(pairs) == 1 else 3.1)
    for axes, pair in zip(panels, pairs, strict=True):
        ranges = {state: _range(problem, runs, state) for state in pair}
        grids, x = _slice(runs.focus, ranges)
        _shade(axes, problem, pair, x, grids)
        _paths(axes, runs, *pair)
        axes.set(
            xlim=ranges[pair[0]],
            ylim=ranges[pair[1]],
            xlabel=_label(names[pair[0]]),
            ylabel=_label(names[pair[1]]),
        )
    _legend(figure, problem, runs, plane=True)
    return figure


def time_plots(problem: Problem, runs: Runs) -> Figure:
    states = watched_states(problem, runs)
    figure, panels = _panels(len(states), 2.9)
    last = max(len(runs.kept) - 1, 1)
    for axes, state in zip(panels, states, strict=True):
        ends = _range(problem, runs, state)
        (heights,), x = _slice(runs.focus, {state: ends})
        _shade(axes, problem, [state], x, np.meshgrid([0, 1.02 * last], heights))
        _paths(axes, runs, None, state)
        axes.set(
            xlim=(0, 1.02 * last),
            ylim=ends,
            xlabel="step",
            ylabel=_label(problem.system.names[state]),
        )
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    _legend(figure, problem, runs, plane=False)
    return figure


def level_sets(problem: Problem, name: str, function: Function) -> Figure:
    """Over the polynomial's frame. The states that are not shown are at its centre."""
    frame = {state: (real(lo), real(hi)) for state, (lo, hi) in sorted(function.frame.items())}
    centre, names = np.zeros(problem.dimension), problem.system.names
    centre[list(frame)] = [sum(ends) / 2 for ends in frame.values()]
    views: list[tuple[int, ...]] = list(combinations(list(frame)[:3], 2)) or [tuple(frame)]
    figure, panels = _panels(len(views), 3.0 if len(views[0]) == 1 or len(views) > 1 else 4.0)
    slices = [_slice(centre, {state: frame[state] for state in view}) for view in views]
    heights = [values_of(function, x).reshape(grids[0].shape) for grids, x in slices]
    low = int(np.clip(np.floor(np.log10(max(min(map(np.nanmin, heights)), 1e-12))), -8, -1))
    levels = 10.0 ** np.arange(low, 0.01, 0.5 if low > -5 else 1)
    for axes, view, (grids, x), height in zip(panels, views, slices, heights, strict=True):
        axes.set_xlabel(_label(names[view[0]]))
        if len(view) == 1:
            axes.semilogy(grids[0], height.clip(1e-16), color=BLUE)
            axes.axhline(1, color=RED, linewidth=0.9, linestyle="--")
            axes.set_ylabel(name)
            axes.yaxis.set_major_formatter(_PLAIN)
            continue
        filled = axes.contourf(
            *grids,
            height.clip(levels[0] * 1.001),
            levels,
            norm=LogNorm(),
            cmap="Blues",
            extend="max",
        )
        filled.cmap.set_over("#fbe3d3")
        axes.contour(*grids, height, [1.0], colors=[RED], linewidths=1.1)
        for _, region in named_regions(problem):
            axes.contour(
                *grids,
                compile_set(region)(x).reshape(height.shape).astype(float),
                [0.5],
                colors=[INK],
                linewidths=0.7,
                linestyles="--",
            )
        axes.set_ylabel(_label(names[view[1]]))
    if len(views[0]) == 2:
        figure.colorbar(
            filled, ax=panels, label=name, format=_PLAIN, ticks=10.0 ** np.arange(low, 1)
        )
    return figure


def sweep_plots(results: Sequence[SpecResult]) -> Iterator[tuple[str, Figure]]:
    """For each spec, the risk against the constant with the most values."""
    constants = results[0].constants
    along = max(constants, key=lambda name: len({result.constants[name] for result in results}))
    texts = list(dict.fromkeys(result.constants[along] for result in results))
    try:
        place = {text: float(text) for text in texts}
    except ValueError:
        place = {text: float(index) for index, text in enumerate(texts)}
    for spec in dict.fromkeys(result.name for result in results):
        curves: dict[str, list[SpecResult]] = {}
        for result in sorted(
            (r for r in results if r.name == spec), key=lambda r: place[r.constants[along]]
        ):
            others = [
                f"{name} = {value}" for name, value in result.constants.items() if name != along
            ]
            curves.setdefault(", ".join(others), []).append(result)
        figure = Figure(figsize=(6.0, 3.4), layout="constrained")
        axes = figure.add_subplot(xlabel=along, ylabel="risk (1 − probability)")
        least = _risk_axis(
            axes, "y", [result.risk for curve in curves.values() for result in curve]
        )
        for index, (label, curve) in enumerate(curves.items()):
            colour, x = (
                (BLUE, RED, GREEN, GREY, *REGIONS)[index % 10],
                [place[r.constants[along]] for r in curve],
            )
            axes.plot(
                x,
                [max(r.risk, least) for r in curve],
                "o-",
                color=colour,
                markersize=4,
                label=f"proved bound{', ' * bool(label)}{label}",
            )
            guesses = [(r.estimate and 1 - r.estimate.probability) or np.nan for r in curve]
            axes.plot(x, guesses, "x", color=colour, label=None if index else "simulated")
        if len(texts) <= 12:
            axes.set_xticks(list(place.values()), texts)
        axes.legend()
        yield spec, figure
