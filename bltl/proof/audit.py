"""A stored certificate against a loaded file: the whole of an audit but its printing."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from bltl.obligations.problem import Problem
from bltl.program import Program
from bltl.proof.certificate import Certificate, SpecProof
from bltl.proof.checker import Checker
from bltl.proof.encoding import printable
from bltl.proof.kind import Refusal

_Program = TypeVar("_Program", bound=Program)
_OLD_ROUNDING = (
    "This is a version-1 certificate, so constants were rounded as they were then, even where "
    "they are now exact."
)


@dataclass(frozen=True)
class Verdict:
    """On one spec. `proof` holds the bounds that the checker derived, or is None if refused."""

    checker: Checker
    proof: SpecProof | None
    notes: tuple[str, ...]  # sentences for the user; the reason for a refusal comes first
    seconds: float


def program_for(program: _Program, certificate: Certificate) -> _Program:
    """The file as it was read when the certificate was made. Call this before choosing specs."""
    return program.with_old_rounding() if certificate.version == 1 else program


def audit(
    problems: Sequence[Problem], certificate: Certificate, settings: Mapping[str, str]
) -> list[Verdict]:
    """`settings` are the values with which the file was loaded.

    A certificate may cover some of the specs; one that covers none of them is refused for all.
    """
    names = {claim.name for claim in certificate.specs}
    covered = [problem for problem in problems if problem.spec.name in names]
    return [_verdict(problem, certificate, settings) for problem in covered or problems]


def _verdict(problem: Problem, certificate: Certificate, settings: Mapping[str, str]) -> Verdict:
    began, checker = time.monotonic(), Checker(problem)
    try:
        claim = _claim(certificate, problem.spec.name)
        bounds = checker.audit(claim)
    except (Refusal, RecursionError) as refusal:
        notes = (f"The certificate is refused: {refusal}.", *_other_values(certificate, settings))
        return Verdict(checker, None, notes, time.monotonic() - began)
    proof = replace(claim, lower=bounds.lower, upper=bounds.upper)
    old = certificate.version == 1 and problem.rounded
    return Verdict(checker, proof, (_OLD_ROUNDING,) if old else (), time.monotonic() - began)


def _claim(certificate: Certificate, name: str) -> SpecProof:
    claims = [claim for claim in certificate.specs if claim.name == name]
    if len(claims) > 1:
        raise Refusal(f"it has {len(claims)} proofs for this spec, and may have only one")
    if not claims:
        others = printable(", ".join(claim.name for claim in certificate.specs))
        raise Refusal("it has no proof for this spec" + (f", only for: {others}" if others else ""))
    return claims[0]


def _other_values(certificate: Certificate, settings: Mapping[str, str]) -> list[str]:
    """The recorded values are a hint only: a certificate must never choose the model."""
    if certificate.version == 1:
        return ["If it was made with --set, the audit needs the same values."]
    if dict(certificate.settings) == dict(settings):
        return []
    flags = " ".join(f"--set {name}={value}" for name, value in certificate.settings.items())
    made = f"with `{printable(flags)}`" if flags else "without --set"
    return [f"It was made {made}; audit it in the same way."]
