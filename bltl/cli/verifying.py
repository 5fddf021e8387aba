"""`bltlc verify`: one model, or a sweep over its constants."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import click

from bltl import api
from bltl.api.outcomes import SpecResult, Verification
from bltl.cli import outputs, settings, sweep
from bltl.cli.progress import showing_progress
from bltl.cli.streams import print_json, warn
from bltl.files import Archive
from bltl.methods.options import Options
from bltl.proof import storage
from bltl.report.points import Point, table
from bltl.syntax.diagnostics import Diagnostic, error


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
    controller: str | None
    as_json: bool
    as_csv: bool
    show_barriers: bool

    def paths(self, count: int) -> list[str | None]:
        """All that is to be written, for this many points."""
        each = [path for path in (self.certificate, self.controller) if path is not None]
        numbered = [outputs.numbered(path, n + 1, count) for path in each for n in range(count)]
        return [*numbered, self.report]


def verify_command(request: Request, options: Options) -> int:
    archive, grid = Archive(Path(request.file)), settings.points(request.settings)
    outputs.check(request.paths(len(grid)), [archive.main])
    prepared = sweep.prepare(archive, grid, request.spec, request.require, options)
    outputs.check(request.paths(len(grid)), outputs.inputs(archive))
    if request.controller is not None:
        _require_one_controller(prepared)
    diagnostics = list(dict.fromkeys(d for point in prepared.points for d in point.diagnostics))
    warn(diagnostics)
    options = replace(options, spent=prepared.seconds)
    with showing_progress() as watch:
        results = api.search_all(prepared.work, options, request.jobs, request.scheduler, watch)
    points = prepared.finished(results)

    # The proofs are saved first and the report, which takes a while to draw, last.
    errors = [results._trouble] if results._trouble else []
    for path, text in _proofs(request, points):
        errors += outputs.attempt(path, text)
    missing = []
    for path, result in _controlled(request, points):
        if (module := result._controller()) is None:
            message = f"no controller was found for `{result.name}`, so {path} was not written"
            missing.append(Diagnostic(message, severity="warning"))
        else:
            errors += outputs.attempt(path, partial(str, module))
    if not request.as_json:
        _show(request, points, results)
    try:
        if request.report and results.specs:
            from bltl.report.page import page

            errors += outputs.attempt(request.report, partial(page, points, request.report))
    finally:
        warn(missing + errors)
        if request.as_json:
            extra = {"points": [point.to_dict() for point in points]} if len(points) > 1 else {}
            print_json(results.to_dict() | extra, diagnostics + missing + errors)
    if errors or any(point.error for point in points):
        return 2
    # An interrupt takes nothing from what was proved.
    met = [result for result in results if result.verdict in ("proved", "bounded")]
    return int(len(met) < len(prepared.work) or bool(missing))


def _proofs(request: Request, points: list[Point]) -> Iterator[tuple[str, Callable[[], str]]]:
    for number, point in enumerate(points, 1):
        if request.certificate and point.results:
            path = outputs.numbered(request.certificate, number, len(points))
            yield path, partial(storage.dumps, point.certificate())


def _require_one_controller(prepared: sweep.Sweep) -> None:
    names = dict.fromkeys(each.spec.name for each, _ in prepared.work if each.system.inputs)
    if not names:
        hint = "declare what a controller may choose, as in `input u in [-1, 1]`"
        raise error("--controller: this system has no input", hint=hint)
    if len(names) > 1:
        hint = f"add --spec with one of {', '.join(names)}"
        raise error("--controller: each spec has a controller of its own", hint=hint)


def _controlled(request: Request, points: list[Point]) -> Iterator[tuple[str, SpecResult]]:
    for number, point in enumerate(points, 1):
        for result in point.results:
            if request.controller and result._problem.system.inputs:
                assert isinstance(result, SpecResult)
                yield outputs.numbered(request.controller, number, len(points)), result


def _show(request: Request, points: list[Point], results: Verification) -> None:
    if request.as_csv:
        click.echo(sweep.to_csv(points), nl=False)
        return
    from bltl.cli import terminal

    if len(points) > 1:
        terminal.show_table(*table(points))
    else:
        terminal.show_results(results.specs, request.show_barriers)
