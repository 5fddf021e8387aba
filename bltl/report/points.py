"""The results for one setting of the constants, and the table of several."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from bltl.files import Archive
from bltl.model.ir import Module
from bltl.proof.certificate import VERSION, Certificate
from bltl.results import wording
from bltl.results.rounding import risk_text, upper_text
from bltl.results.types import SpecResult
from bltl.syntax.diagnostics import Diagnostic
from bltl.syntax.source import shorten


class Loaded(Protocol):
    @property
    def module(self) -> Module: ...

    @property
    def archive(self) -> Archive: ...

    @property
    def warnings(self) -> tuple[Diagnostic, ...]: ...


@dataclass(frozen=True)
class Point:
    constants: Mapping[str, str]
    results: tuple[SpecResult, ...] = ()
    program: Loaded | None = None  # None if it did not load
    errors: tuple[Diagnostic, ...] = ()
    version: int = VERSION  # of the certificate

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        return self.program.warnings if self.program else self.errors

    @property
    def error(self) -> str:
        return next((each.message for each in self.errors if each.severity == "error"), "")

    def certificate(self) -> Certificate:
        proofs = tuple(result._proof for result in self.results)
        rounded = any(result._problem.rounded for result in self.results)
        return Certificate(proofs, dict(self.constants), rounded, self.version)

    def to_dict(self) -> dict[str, Any]:
        return {
            "constants": dict(self.constants),
            "specs": [result.to_dict() for result in self.results],
            "diagnostics": [each.to_dict() for each in self.diagnostics],
        }


def rows(points: Sequence[Point]) -> list[tuple[list[str], SpecResult | str]]:
    """Each result, or why there is none, after the values of its point."""
    return [
        (list(point.constants.values()), result)
        for point in points
        for result in point.results or [f"error: {point.error}" if point.error else "not run"]
    ]


def verdict_text(result: SpecResult) -> str:
    return result.verdict if result.checked else "refused"


def table(points: Sequence[Point]) -> tuple[list[str], list[list[str]]]:
    bracketed = any(result.upper is not None for point in points for result in point.results)
    columns = ["spec", "proved at least", *["at most"] * bracketed]
    columns += ["risk at most", "simulated", "verdict"]

    def cells(result: SpecResult | str) -> list[str]:
        if isinstance(result, str):
            return [*[""] * (len(columns) - 1), result]
        proof = result._proof
        return [
            result.name,
            wording.bound_text(result),
            *["" if proof.upper is None else upper_text(proof.upper)] * bracketed,
            risk_text(1 - proof.lower),
            wording.probability_text(result.estimate) if result.estimate else "",
            verdict_text(result),
        ]

    lines = [[shorten(each, 40) for each in values] + cells(row) for values, row in rows(points)]
    return [*points[0].constants, *columns], lines
