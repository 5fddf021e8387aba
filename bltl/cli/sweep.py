"""One model at several values of its constants."""

from __future__ import annotations

import csv
import io
import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from bltl.api.loading import Program, chosen, compiled
from bltl.api.outcomes import Verification
from bltl.api.verifying import loading_within
from bltl.files import Archive
from bltl.methods.options import Options
from bltl.obligations.problem import Problem
from bltl.report.points import Point, rows
from bltl.search.admission import admit
from bltl.syntax.diagnostics import BltlError

_SIGNED_NUMBER = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


@dataclass
class Sweep:
    points: list[Point] = field(default_factory=list)
    work: list[tuple[Problem, Program]] = field(default_factory=list)
    seconds: float = 0.0  # the longest that a point took to load

    def finished(self, results: Verification) -> list[Point]:
        return [
            replace(point, results=tuple(r for r in results if r._program is point.program))
            for point in self.points
        ]


def prepare(
    archive: Archive,
    grid: Sequence[Mapping[str, str]],
    spec: str | None,
    require: str | None,
    options: Options,
) -> Sweep:
    """A point with an error keeps its diagnostics. If all have one, that is the error."""
    sweep = Sweep()
    for constants in grid:
        began = time.monotonic()
        try:
            with loading_within(options.time_limit):
                program = compiled(archive, constants, spec)
                problems = chosen(program, spec, require)
                for problem in problems:
                    admit(problem, options)
        except BltlError as problem:
            sweep.points.append(Point(constants, errors=problem.diagnostics))
        else:
            sweep.points.append(Point(constants, program=program))
            sweep.work += [(problem, program) for problem in problems]
            sweep.seconds = max(sweep.seconds, time.monotonic() - began)
    if not sweep.work:
        raise BltlError(*dict.fromkeys(each for point in sweep.points for each in point.errors))
    return sweep


def _inert(cell: object) -> object:
    """A spreadsheet would run text that starts like a formula, unless a quote comes first."""
    if isinstance(cell, str) and not _SIGNED_NUMBER.fullmatch(cell):
        # Where the separator is a semicolon, a new cell starts after each one.
        return re.sub(r"(^|[;\t\r\n])(?=[ \"]*[=+\-@])", r"\1'", cell)
    return cell


def to_csv(points: Sequence[Point]) -> str:
    columns = ["lower", "upper", "risk", "verdict", "checked", "seconds"]
    lines: list[list[object]] = [[*points[0].constants, "spec", *columns, "simulated", "note"]]
    for values, result in rows(points):
        if isinstance(result, str):
            lines.append([*values, *[""] * (len(columns) + 2), result])
        else:
            figures = (getattr(result, column) for column in columns)
            simulated = result.estimate.probability if result.estimate else ""
            lines.append([*values, result.name, *figures, simulated, " ".join(result.notes)])
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows(map(_inert, line) for line in lines)
    return stream.getvalue()
