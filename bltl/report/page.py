"""The report: one HTML page with everything in it."""

from __future__ import annotations

import os
import re
import shlex
from base64 import b64encode
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from hashlib import sha256
from itertools import groupby, islice
from pathlib import Path
from typing import Any

from markupsafe import Markup
from matplotlib.figure import Figure

from bltl.emit.listings import transitions
from bltl.report import automaton, bundle, mathematics, risks, scenes, spaces
from bltl.report.points import Point, table
from bltl.report.style import sheet, styled, svg
from bltl.report.views import templates
from bltl.report.violation import Violation, first_violation
from bltl.results import summary, wording
from bltl.results.types import SpecResult
from bltl.syntax.source import decode, shorten

_DETAILED = 12  # results that get figures; a larger sweep has its table and plots
_ROWS = 60
_SOURCE = 100_000  # characters of a file that are shown; its link saves all of it

Picture = tuple[str, str]  # the image as a URL, and its caption


@dataclass
class _Section:
    result: SpecResult
    risks: list[Picture] = field(default_factory=list)
    model: list[tuple[str, list[Markup]]] = field(default_factory=list)
    runs: list[Picture] = field(default_factory=list)
    violation: Violation | None = None
    automaton: list[Picture] = field(default_factory=list)
    transitions: list[tuple[str, str, str]] = field(default_factory=list)
    maps: list[Picture] = field(default_factory=list)
    parts: list[tuple[list[str], list[list[str]]]] = field(default_factory=list)
    troubles: list[str] = field(default_factory=list)

    @contextmanager
    def optional(self, subject: str) -> Iterator[None]:
        """The page carries the proof, so no failure of a figure may lose it."""
        try:
            yield
        except Exception as problem:
            if os.environ.get("BLTL_DEBUG"):
                raise
            self.troubles.append(f"{subject} could not be drawn: {shorten(str(problem), 200)}")


def _image(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + b64encode(svg(figure).encode()).decode()


def _picture(width: float, height: float, draw: Callable[..., str], *subject: Any) -> Picture:
    figure = sheet(min(width, 8.4), height)
    caption = draw(figure, *subject)
    return _image(figure), caption


def _add_runs(section: _Section) -> None:
    result, problem = section.result, section.result._problem
    if not (runs := scenes.sample_runs(result)):
        return
    if runs.lost[-1] or runs.won[:-1].any():  # or else the figure would be empty
        section.risks.append(_picture(6.6, 2.7, risks.against_time, result, runs))
    section.violation = first_violation(problem, runs)
    if problem.dimension > 1:
        size = (6.0, 4.6) if problem.dimension == 2 else (8.4, 3.1)
        section.runs.append(_picture(*size, spaces.planes, problem, runs))
    section.runs.append(_picture(4.4 + 2.2 * problem.dimension, 2.9, spaces.courses, problem, runs))


def _add_automaton(section: _Section) -> None:
    dfa = section.result._problem.dfa
    if figure := automaton.draw(dfa):
        caption = "The minimal DFA. It reads one state of the system at each step, and the formula "
        section.automaton = [(_image(figure), caption + "holds if it ends in a double circle.")]
        return
    names = [f"q{state}" + "*" * (state in dfa.accepting) for state in range(len(dfa.moves))]
    first = islice(transitions(dfa), _ROWS)
    section.transitions = [(names[a], names[b], guard) for a, b, guard in first]


def _add_proof(section: _Section) -> None:
    result = section.result
    pieces = sorted(result.pieces, key=lambda part: -part.risk) if len(result.pieces) > 1 else []
    for heading, parts in (("to go", result.obligations), ("starts", pieces)):
        if lines := [[wording.part_risk(p), p.name, wording.part_method(p)] for p in parts]:
            section.parts.append((["risk at most", heading, "certificate"], lines))
    found = summary.maps_of(result)
    for _, group in groupby(found, lambda each: (each.title, each.scale, len(each.states))):
        alike = list(group)[:3]
        height = 4.2 if len(alike) == 1 and len(alike[0].states) == 2 else 2.8
        size = 3.4 + 2.6 * len(alike), height
        section.maps.append(_picture(*size, spaces.maps, result._problem, alike))


def _add_figures(section: _Section) -> None:
    result = section.result
    with section.optional("The bound"):
        height = 1.35 if result.estimate else 1.0
        section.risks.append(_picture(6.6, height, risks.bracket, result))
    with section.optional("The model"):
        section.model = mathematics.sections(result._problem)
    with section.optional("Sample runs"):
        _add_runs(section)
    with section.optional("The automaton"):
        _add_automaton(section)
    with section.optional("The proof"):
        _add_proof(section)


def _drawn(
    results: Sequence[SpecResult], swept: bool
) -> tuple[list[tuple[str, str]], list[_Section]]:
    """A sweep's plot for each spec, and the sections. Ctrl-C ends the drawing, not the page."""
    curves, sections = [], [_Section(result) for result in results]
    with suppress(KeyboardInterrupt):
        if swept:
            with sections[0].optional("The sweep"):
                curves = [(spec, _image(figure)) for spec, figure in risks.sweep_plots(results)]
        for section in sections[:_DETAILED]:
            _add_figures(section)
    return curves, sections


def _files(carried: bundle.Bundle) -> Iterator[dict[str, Any]]:
    archive = carried.archive
    roles = dict.fromkeys(archive.data, "data") | dict.fromkeys(archive.sources, "import")
    roles[archive.main.name] = "model"
    listed = [(name, roles.get(name, "data"), data) for name, data in archive.contents.items()]
    listed += [(proof.name, "certificate", proof.certificate) for proof in carried.proofs]
    for name, role, data in listed:
        plain = re.sub(r"[^\w.+ -]", "", Path(name).name)
        yield {
            "name": name,
            "key": bundle.key(name),
            "role": role,
            "saved_as": plain + ".bltl" * (role == "model" and "." not in plain),
            "size": len(data),
            "digest": sha256(data).hexdigest(),
            "link": bundle.link(data),
        }


def page(points: Sequence[Point], path: str) -> str:
    """At least one point has results. `path` is where the page is to be saved."""
    results = [result for point in points for result in point.results]
    carried = bundle.pack(points)
    archive, name = carried.archive, Path(path).name
    with styled():
        curves, sections = _drawn(results, swept=len(points) > 1)
        text = (
            templates()
            .get_template("report.html.jinja")
            .render(
                title=archive.main.name,
                rows=_ROWS,
                table=table(points),
                curves=curves,
                sections=sections,
                bundle=carried,
                files=list(_files(carried)),
                sources=[
                    (s, shorten(decode(archive.contents[s]), _SOURCE)) for s in archive.sources
                ],
                command=shlex.join(["bltlc", "audit", "./" * name.startswith("-") + name]),
            )
        )
    return text.encode(errors="backslashreplace").decode()  # a file's name need not be Unicode
