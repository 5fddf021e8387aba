"""Programs and results in a line of text, and as HTML for a notebook."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING

from bltl.report.points import verdict_text
from bltl.results import wording
from bltl.results.types import Estimate, SpecResult, Verification
from bltl.syntax.source import counted, shorten

if TYPE_CHECKING:
    from jinja2 import Environment

    from bltl.program import Program

_SPECS = 8  # that a view of a program shows


@cache
def templates() -> Environment:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader("bltl.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(wording=wording, verdict=verdict_text, counted=counted)
    return environment


def program_line(program: Program) -> str:
    systems = [f"{s.name} ({counted(len(s.states), 'state')})" for s in program.module.systems]
    parts = [shorten(", ".join(systems) or "no system", 80)]
    parts.append(f"specs {shorten(', '.join(program.specs), 80)}" if program.specs else "no spec")
    if program.warnings:
        parts.append(counted(len(program.warnings), "warning"))
    return f"<Program {program.path.name}: {'; '.join(parts)}>"


def _claim(result: SpecResult) -> str:
    claim = f", {wording.headline(result)}" if result.checked else ""
    return f"{result.name}: {verdict_text(result)}{claim}"


def result_line(result: SpecResult) -> str:
    return f"<SpecResult {_claim(result)}>"


def verification_lines(results: Verification) -> str:
    claims = [_claim(result) for result in results.specs] + ["interrupted"] * results.interrupted
    return "<Verification " + ";\n ".join(claims) + ">"


def estimate_line(estimate: Estimate) -> str:
    return f"<Estimate {estimate.name}: about {wording.estimate_text(estimate)}>"


def _view(**content: object) -> str:
    nothing: dict[str, object] = dict.fromkeys(("program", "models", "results", "estimates"), ())
    return templates().get_template("view.html.jinja").render(nothing | content)


def program_html(program: Program) -> str:
    from bltl.report.mathematics import sections

    models = [(problem.spec, sections(problem)) for problem in program.problems[:_SPECS]]
    return _view(program=program, models=models)


def results_html(results: Sequence[SpecResult]) -> str:
    return _view(results=results)


def estimates_html(estimates: Sequence[Estimate]) -> str:
    return _view(estimates=estimates)
