"""`bltlc verify`: one model, or a sweep over its constants."""

from __future__ import annotations

from dataclasses import dataclass

import click

from bltl import api
from bltl.cli import arguments, sweep
from bltl.cli.commands import print_json, warn
from bltl.cli.progress import showing_progress
from bltl.cli.sweep import Point
from bltl.proof import storage
from bltl.results.types import Verification
from bltl.search.options import Options
from bltl.syntax.diagnostics import Diagnostic


@dataclass(frozen=True)
class Request:
    file: str
    spec: str | None
    settings: tuple[str, ...]
    require: str | None
    jobs: int | None
    scheduler: str | None
    certificate: str | None
    report: str | None
    as_json: bool
    as_csv: bool
    show_barriers: bool


def verify_command(request: Request, options: Options) -> int:
    arguments.check_outputs(request.file, request.certificate, request.report)
    grid = arguments.points(request.settings)
    points = sweep.prepare(request.file, grid, request.spec, request.require, options)
    diagnostics = list(dict.fromkeys(each for point in points for each in point.diagnostics))
    warn(diagnostics)
    work = [(problem, point.constants) for point in points for problem in point.problems]
    with showing_progress() as watch:
        results = api.search_all(work, options, request.jobs, request.scheduler, watch)
    points = sweep.attach(points, results)

    try:
        _show(request, points, results, diagnostics)
    finally:  # a closed pipe must not cost the proof
        _save(request, points)
    if any(point.error for point in points):
        return 2
    return int(not results.holds or len(results.specs) < len(work))


def _show(
    request: Request, points: list[Point], results: Verification, diagnostics: list[Diagnostic]
) -> None:
    if request.as_json:
        extra = {"points": [point.to_dict() for point in points]} if len(points) > 1 else {}
        print_json(results.to_dict() | extra, diagnostics)
    elif request.as_csv:
        click.echo(sweep.to_csv(points), nl=False)
    else:
        from bltl.cli import terminal

        if len(points) > 1:
            terminal.show_table(*sweep.table(points))
        else:
            terminal.show_results(results.specs, request.show_barriers)


def _save(request: Request, points: list[Point]) -> None:
    saved = {}
    for number, point in enumerate(points, 1):
        if (path := request.certificate) and point.results:
            saved[number] = str(arguments.numbered(path, number)) if len(points) > 1 else path
            arguments.write(saved[number], storage.dumps(point.certificate()))
    if request.report:
        from bltl.report.page import page

        arguments.write(request.report, page(request.file, points, saved))
