"""Saved proofs against their model. `bltl.proof.audit` decides; this reads and words."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, cast

from bltl.api.loading import (
    PathLike,
    Probability,
    Program,
    as_program,
    chosen,
    compiled,
)
from bltl.files import reading_through
from bltl.syntax.diagnostics import error

if TYPE_CHECKING:
    from bltl.api.outcomes import SpecResult, Verification
    from bltl.proof.certificate import Certificate


def audit(
    program: Program | PathLike,
    certificate: PathLike | None = None,
    spec: str | None = None,
    *,
    require: Probability | None = None,
) -> Verification:
    """Check a saved certificate against the file. A spec that fails has `checked` false.

    Given only the path of a report, check the proofs in it against the model that it carries.
    """
    from bltl.api.outcomes import Verification

    if certificate is None:
        if isinstance(program, Program):
            raise error("there is no certificate to check", hint="give its path too")
        return audit_report(program, spec, require, {})
    program = as_program(program, spec)
    return Verification(
        tuple(_checked(program, read_certificate(Path(certificate)), spec, require))
    )


def read_certificate(path: Path) -> Certificate:
    """From its own file, or from the report that carries it."""
    from bltl.proof import storage
    from bltl.report import bundle

    data = storage.read_bytes(path)
    if bundle.is_page(data):
        first, *others = bundle.unpack(data, str(path)).proofs
        if others:
            hint = "save one of its certificates from the page"
            raise error(f"{path} is the report of a sweep, and has several proofs", hint=hint)
        data = first.certificate
    return storage.loads(data, str(path))


def audit_report(
    path: PathLike, spec: str | None, require: Probability | None, settings: Mapping[str, str]
) -> Verification:
    """`settings` and `require` replace the report's own."""
    from bltl.api.outcomes import Verification
    from bltl.proof import storage
    from bltl.report import bundle

    data = storage.read_bytes(Path(path))
    if not bundle.is_page(data):
        hint = "write `bltlc audit FILE CERTIFICATE`, or `bltlc audit REPORT.html`"
        raise error(f"{path} is not a report, so it cannot be audited alone", hint=hint)
    carried, results = bundle.unpack(data, str(path)), []
    for proof in carried.proofs:
        certificate = storage.loads(proof.certificate, f"{proof.name} in {path}")
        program = compiled(carried.archive, {**proof.settings, **settings}, spec)
        results += _checked(
            program, certificate, spec, proof.require if require is None else require
        )
    return Verification(tuple(results))


def _checked(
    program: Program, certificate: Certificate, spec: str | None, require: Probability | None
) -> list[SpecResult]:
    from bltl.api.outcomes import SpecResult
    from bltl.proof import audit as trusted
    from bltl.results import summary

    with reading_through(program.archive):
        program = cast(Program, trusted.program_for(program, certificate))
    results, settings = [], program.overrides
    for verdict in trusted.audit(chosen(program, spec, require), certificate, settings):
        if verdict.proof is None:
            problem = verdict.checker.problem
            result = summary.refused(problem, verdict.notes[0], verdict.seconds, settings)
        else:
            result = summary.result_of(verdict.checker, verdict.proof, verdict.seconds, settings)
        result = replace(result, notes=tuple(dict.fromkeys(verdict.notes + result.notes)))
        results.append(SpecResult.of(result, program, certificate.version))
    return results
