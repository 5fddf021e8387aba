"""The report: one HTML page with everything in it."""

from __future__ import annotations

import shlex
from base64 import b64encode
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from bltl.cli import sweep
from bltl.emit.listings import transitions
from bltl.limits import TooLarge
from bltl.report import automaton, mathematics, plots, scenes
from bltl.report.style import styled, svg
from bltl.results import wording
from bltl.results.types import SpecResult

_DETAILED = 12  # results that get figures; a larger sweep has its table and plots
_ROWS = 60


def _image(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + b64encode(svg(figure).encode()).decode()


def _state_space(result: SpecResult) -> Iterator[tuple[Callable[[], Figure], str]]:
    problem, runs = result._problem, scenes.sample_runs(result)
    chosen = "Violating runs are shown more often than they occur; each run ends once decided."
    shadows = " Regions appear as their shadows, in grey where all coincide." * (
        problem.dimension > 2
    )
    if problem.dimension > 1:
        yield lambda: plots.planes(problem, runs), f"Regions and sample runs. {chosen}{shadows}"
    if problem.dimension != 2:
        yield (
            lambda: plots.time_plots(problem, runs),
            "Sample runs over time." + f" {chosen}" * (problem.dimension == 1),
        )
    if found := scenes.chosen_polynomial(result):
        name, function = found
        caption = f"The polynomial {name} of the proof, over the box to which it is scaled. "
        caption += (
            "It bounds the risk that remains from a state; beyond the red line it is at least 1."
        )
        caption += " Dashed lines are the borders of regions." * (len(function.frame) > 1)
        caption += " The other states are at the centre of the box." * (len(function.frame) > 2)
        yield lambda: plots.level_sets(problem, name, function), caption


def _commands(file: str, result: SpecResult, certificate: str | None) -> list[str]:
    options = ["--spec", result.name]
    for name, value in result.constants.items():
        options += ["--set", f"{name}={value}"]
    audit = shlex.join(["bltlc", "audit", file, certificate or "proof.json", *options])
    if certificate:
        return [audit]
    # The search stops at the requirement, so ask for what was shown.
    aim = str(result.require) if result.verdict == "refuted" else wording.bound_text(result)
    required = ["--require", aim]
    return [
        shlex.join(["bltlc", "verify", file, *options, *required, "--certificate", "proof.json"]),
        audit,
    ]


def _section(
    file: str, result: SpecResult, certificate: str | None, detailed: bool
) -> dict[str, Any]:
    section: dict[str, Any] = {
        "result": result,
        "commands": _commands(file, result, certificate),
        "detailed": detailed,
    }
    if not detailed:
        return section
    dfa, figures, trouble = result._problem.dfa, [], ""
    try:
        for draw, caption in _state_space(result):
            figures.append((_image(draw()), caption))
    except (ArithmeticError, ValueError, IndexError, TooLarge) as problem:
        trouble = f"Some figures could not be drawn: {problem}"  # the proof does not depend on them
    return section | {
        "bound": _image(plots.bound_beside_estimate(result)),
        "model": [(title, rows) for title, rows in mathematics.sections(result._problem) if rows],
        "automaton": _image(automaton.draw(dfa))
        if len(dfa.moves) <= automaton.MOST_STATES
        else None,
        "states": len(dfa.moves),
        "transitions": [row for _, row in zip(range(_ROWS), transitions(dfa), strict=False)],
        "pieces": sorted(result.pieces, key=lambda part: -part.risk),
        "figures": figures,
        "trouble": trouble,
    }


def page(file: str, points: Sequence[sweep.Point], certificates: Mapping[int, str]) -> str:
    """`certificates` holds the saved paths, by the number of the point from 1."""
    results = [
        (result, certificates.get(n))
        for n, point in enumerate(points, 1)
        for result in point.results
    ]
    environment = Environment(
        loader=PackageLoader("bltl.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    swept = len(points) > 1
    with styled():
        curves = plots.sweep_plots([result for result, _ in results]) if swept and results else ()
        return environment.get_template("report.html.jinja").render(
            title=Path(file).name,
            wording=wording,
            rows=_ROWS,
            table=sweep.table(points),
            curves=[(name, _image(figure)) for name, figure in curves],
            sections=[
                _section(file, *pair, detailed=index < _DETAILED)
                for index, pair in enumerate(results)
            ],
        )
