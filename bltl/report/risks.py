"""Figures of the risk: its proved bracket, its growth with time, and its course over a sweep."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from bltl.report.scenes import Runs
from bltl.report.style import BLUE, GREEN, GREY, INK, PLAIN, RED, REGIONS, Canvas
from bltl.results.rounding import risk_text
from bltl.results.types import SpecResult
from bltl.simulation.estimate import clopper_pearson
from bltl.syntax.source import shorten

_FLOOR = 1e-300


def _risk_axis(axes: Axes, along: str, risks: Sequence[float]) -> float:
    """A logarithmic axis for these risks. Smaller ones are drawn at the end that it returns."""
    least = max(min((risk for risk in risks if risk > 0), default=1e-3) / 4, _FLOOR)
    most = min(1.3, 4 * max(*risks, least))
    axes.set(**{f"{along}scale": "log", f"{along}lim": (least, most)})
    axis = axes.xaxis if along == "x" else axes.yaxis
    if most < 200 * least:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(PLAIN)
    axis.set_minor_formatter(NullFormatter())
    axes.grid(axis=along, color="#e3e7ec", linewidth=0.6)  # type: ignore[arg-type]
    axes.set_axisbelow(True)
    return least


def _allowed(result: SpecResult) -> float:
    require = result._problem.spec.require
    return 0.0 if require is None else float(1 - require)


def _least_risk(result: SpecResult) -> float:
    return 0.0 if result._proof.upper is None else float(1 - result._proof.upper)


def bracket(canvas: Canvas, result: SpecResult) -> str:
    """Like every figure, it returns its caption."""
    axes, estimate, allowed = canvas.add_subplot(), result.estimate, _allowed(result)
    marks = [result.risk, allowed, _least_risk(result)]
    least = _risk_axis(
        axes, "x", marks + ([1 - estimate.low, 1 - estimate.high] if estimate else [])
    )
    lo, hi = max(least, _least_risk(result)), max(least, result.risk)
    axes.barh(1, hi - lo, 0.4, lo, color=BLUE, alpha=0.3)
    axes.plot([hi, hi], [0.74, 1.26], color=BLUE, linewidth=2, clip_on=False)
    beside = {"textcoords": "offset points", "va": "center", "color": BLUE, "fontsize": 8}
    axes.annotate(risk_text(1 - result._proof.lower), (hi, 1), (5, 0), **beside)  # type: ignore[arg-type]
    if _least_risk(result):
        axes.plot([lo, lo], [0.74, 1.26], color=BLUE, linewidth=2)
    if estimate:
        ends = [max(least, 1 - estimate.high), 1 - estimate.low]
        axes.plot(ends, [0, 0], "|-", color=INK, linewidth=1)
        axes.plot(1 - estimate.probability or np.nan, 0, "o", color=INK, markersize=3.5)
    if allowed:
        axes.axvline(allowed, color=RED, linestyle="--", linewidth=0.9)
        axes.text(allowed, 1.55, "allowed", color=RED, ha="center", va="bottom", fontsize=8)
    axes.set_yticks([1, 0], ["proved range", "simulated"])
    axes.set(ylim=(-0.5 if estimate else 0.5, 1.5), xlabel="risk of violating the spec")
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)
    caption = "The true risk lies in the blue range."
    if result.upper is None:
        caption += " Only its right end is proved; `--upper` proves a left end too."
    elif result._problem.system.inputs:
        caption += " Its right end is for the controller found, and its left for every controller."
    return caption + " The black interval is the simulation's, at 99% confidence." * bool(estimate)


def against_time(canvas: Canvas, result: SpecResult, runs: Runs) -> str:
    axes = canvas.add_subplot(xlabel="step", ylabel="share of runs")
    steps = len(runs.lost)
    edges = np.arange(steps + 1) - 0.5
    low, high = np.array([clopper_pearson(lost, runs.count, 0.99) for lost in runs.lost]).T
    waiting = runs.won[:-1].any()  # then the formula is one that a run can satisfy early
    marks = [result.risk, _allowed(result), high[-1]]
    marks += [max(high[0], high[-1] / 100), 1.0 * waiting]
    least = _risk_axis(axes, "y", marks)
    axes.stairs(high, edges, baseline=low.clip(least), fill=True, color=RED, alpha=0.15)
    curves = [(runs.lost, RED, "has violated")]
    curves += [(runs.count - runs.won, GREEN, "has not yet satisfied")] * bool(waiting)
    for counts, colour, meaning in curves:
        shares = np.where(counts, counts / runs.count, np.nan)
        axes.stairs(shares, edges, baseline=None, color=colour, linewidth=1.5, label=meaning)
    axes.plot(steps - 1, runs.lost[-1] / runs.count or np.nan, "o", color=RED, markersize=3.5)
    axes.axhline(max(result.risk, least), color=BLUE, label="proved bound", clip_on=False)
    if _allowed(result):
        axes.axhline(_allowed(result), color=INK, linestyle="--", linewidth=0.8, label="allowed")
    axes.set_xlim(-0.5, 1.01 * edges[-1])
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5]))
    canvas.legend(loc="outside lower center", ncols=4)
    start = "the worst start found" if runs.fixed_start else "drawn starts"
    caption = f"Risk against time, in {runs.count:,} simulated runs from {start}."
    caption += " None of them violated." * (not runs.lost[-1])
    return caption + " The band is a 99% interval. The proved bound is about the whole horizon."


def sweep_plots(results: Sequence[SpecResult]) -> Iterator[tuple[str, Figure]]:
    """For each spec, the risk against the constant with the most values."""
    constants = results[0].constants
    along = max(constants, key=lambda name: len({result.constants[name] for result in results}))
    texts = list(dict.fromkeys(result.constants[along] for result in results))
    try:
        place = {text: float(Fraction(text)) for text in texts}
    except (ValueError, ArithmeticError):
        place = {text: float(index) for index, text in enumerate(texts)}
    for spec in dict.fromkeys(result.name for result in results):
        curves: dict[str, list[SpecResult]] = {}
        for result in sorted(
            (r for r in results if r.name == spec), key=lambda r: place[r.constants[along]]
        ):
            others = [
                f"{name} = {shorten(value, 14)}"
                for name, value in result.constants.items()
                if name != along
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
            axes.set_xticks(list(place.values()), [shorten(text, 14) for text in texts])
        if len(curves) <= 10:
            axes.legend()
        yield spec, figure
