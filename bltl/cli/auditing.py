"""`bltlc audit`: a certificate against a file, or a report against the model that it carries."""

from __future__ import annotations

from collections.abc import Iterator
from hashlib import sha256
from pathlib import Path
from typing import Any

import click

from bltl.api.auditing import audit, audit_report
from bltl.api.loading import compiled
from bltl.api.outcomes import Verification
from bltl.cli.settings import one_point
from bltl.cli.streams import print_json, printable, warn
from bltl.files import Archive
from bltl.syntax.diagnostics import Diagnostic
from bltl.syntax.source import Source, decode


def audit_command(
    file: str,
    certificate: str | None,
    spec: str | None,
    settings: tuple[str, ...],
    as_json: bool,
    require: str | None,
    show_barriers: bool,
) -> int:
    if certificate is None:
        results = audit_report(file, spec, require, one_point(settings))
    else:
        program = compiled(Archive(Path(file)), one_point(settings), spec)
        results = audit(program, certificate, spec, require=require)
    diagnostics = list(dict.fromkeys(_warnings(results, spec)))
    warn(diagnostics)
    # A page's visible text proves nothing, so the reader is shown the model that was checked.
    carried = list(_files(results[0]._program.archive)) if certificate is None else []
    if as_json:
        print_json(results.to_dict() | ({"files": carried} if carried else {}), diagnostics)
    else:
        from bltl.cli import terminal

        for entry in carried:
            click.echo("\n".join(map(printable, _listing(entry))) + "\n")
        for point in results._points() if carried else ():
            for name, value in point.constants.items():
                click.echo(printable(f"with --set {name}={value}"))
        terminal.show_results(results.specs, show_barriers)
    # Whether the proof stands is the question; a requirement counts only if it is given here.
    return int(not (results.holds if require else all(result.checked for result in results)))


def _warnings(results: Verification, spec: str | None) -> Iterator[Diagnostic]:
    for result in results:
        program = result._program
        yield from program.warnings
        covered = [each.name for each in results if each._program is program]
        if spec is None and (others := [name for name in program.specs if name not in covered]):
            message = f"the certificate says nothing of {', '.join(others)}"
            yield Diagnostic(message, severity="warning")


def _files(archive: Archive) -> Iterator[dict[str, Any]]:
    for name in archive.sources | archive.data:
        data = archive.contents[name]
        yield {
            "name": name,
            "also": [alias for alias, target in archive.aliases.items() if target == name],
            "bytes": len(data),
            "sha256": sha256(data).hexdigest(),
            "text": decode(data) if name in archive.sources else None,
        }


def _listing(entry: dict[str, Any]) -> Iterator[str]:
    also = f" (also read as {', '.join(entry['also'])})" if entry["also"] else ""
    yield f"{entry['name']}{also}: {entry['bytes']:,} bytes, SHA-256 {entry['sha256']}"
    if entry["text"] is not None:
        lines = Source.of(entry["name"], entry["text"]).text.removesuffix("\n").split("\n")
        for number, line in enumerate(lines, 1):
            yield f"{number:5} | {line.expandtabs(4)}".rstrip()
