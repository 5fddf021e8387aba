"""One model at several values of its constants."""

from __future__ import annotations

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from bltl import api
from bltl.obligations.problem import Problem
from bltl.proof.certificate import Certificate
from bltl.results.rounding import lower_text, risk_text
from bltl.results.types import SpecResult, Verification
from bltl.search.admission import admit
from bltl.search.options import Options
from bltl.syntax.diagnostics import BltlError, Diagnostic


@dataclass(frozen=True)
class Point:
    constants: Mapping[str, str]
    problems: Sequence[Problem]
    diagnostics: tuple[Diagnostic, ...]
    results: tuple[SpecResult, ...] = ()

    @property
    def error(self) -> str:
        return next((each.message for each in self.diagnostics if each.severity == "error"), "")

    def certificate(self) -> Certificate:
        return Certificate(tuple(result._proof for result in self.results))

    def to_dict(self) -> dict[str, Any]:
        return {
            "constants": dict(self.constants),
            "specs": [result.to_dict() for result in self.results],
            "diagnostics": [each.to_dict() for each in self.diagnostics],
        }


def prepare(
    file: str,
    grid: Sequence[Mapping[str, str]],
    spec: str | None,
    require: str | None,
    options: Options,
) -> list[Point]:
    """A point with an error keeps its diagnostics. If all have one, that is the error."""
    points = []
    for constants in grid:
        try:
            program = api.load(file, constants)
            problems = api.chosen(program, spec, require)
            for problem in problems:
                admit(problem, options)
            points.append(Point(constants, problems, program.warnings))
        except BltlError as problem:
            points.append(Point(constants, [], problem.diagnostics))
    if all(point.error for point in points):
        raise BltlError(*dict.fromkeys(each for point in points for each in point.diagnostics))
    return points


def attach(points: Sequence[Point], results: Verification) -> list[Point]:
    found = {id(result._problem): result for result in results.specs}
    return [
        replace(
            point, results=tuple(found[id(each)] for each in point.problems if id(each) in found)
        )
        for point in points
    ]


def _rows(points: Sequence[Point]) -> list[tuple[list[str], SpecResult | str]]:
    return [
        (list(point.constants.values()), result)
        for point in points
        for result in point.results or [f"error: {point.error}" if point.error else "not run"]
    ]


def table(points: Sequence[Point]) -> tuple[list[str], list[list[str]]]:
    def cells(result: SpecResult | str) -> list[str]:
        if isinstance(result, str):
            return ["", "", "", "", result]
        simulated = f"{result.estimate.probability:.5g}" if result.estimate else ""
        bound = result._proof.lower
        return [result.name, lower_text(bound), risk_text(1 - bound), simulated, result.verdict]

    header = [
        *points[0].constants,
        "spec",
        "proved at least",
        "risk at most",
        "simulated",
        "verdict",
    ]
    return header, [values + cells(result) for values, result in _rows(points)]


def to_csv(points: Sequence[Point]) -> str:
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    columns = ["lower", "upper", "risk", "verdict", "checked", "seconds"]
    writer.writerow([*points[0].constants, "spec", *columns, "simulated", "note"])
    for values, result in _rows(points):
        if isinstance(result, str):
            writer.writerow([*values, *[""] * (len(columns) + 2), result])
        else:
            figures = (getattr(result, column) for column in columns)
            simulated = result.estimate.probability if result.estimate else ""
            writer.writerow([*values, result.name, *figures, simulated, " ".join(result.notes)])
    return stream.getvalue()
