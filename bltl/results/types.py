"""The typed results of the Python API. `to_dict` gives what `--json` prints."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from fractions import Fraction
from typing import Any

from bltl.algebra.numbers import fraction
from bltl.obligations.problem import Problem
from bltl.proof.certificate import SpecProof


@dataclass(frozen=True)
class Estimate:
    """A Monte Carlo estimate of the probability. It proves nothing."""

    name: str
    probability: float
    low: float  # the Clopper-Pearson interval
    high: float
    confidence: float
    runs: int
    violations: int
    start: Mapping[str, float] | None  # the worst found; None if the start is drawn
    disturbances: Mapping[str, float]  # the worst constant values found
    exact_start: Mapping[str, str] | None = None  # `start`, as decimals or fractions
    undefined: int = 0  # of the violations, those by a state that became undefined
    undecided: int = 0  # and those given up as never decided, under `steps inf`
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class Part:
    """The bound on one obligation, or on one piece of the initial set."""

    name: str
    risk: float  # rounded up
    method: str  # empty if there is no certificate
    note: str = ""


@dataclass(frozen=True)
class SpecResult:
    name: str
    lower: float  # rounded down
    upper: float | None  # rounded up
    risk: float  # 1 - lower, rounded up; it keeps its digits where `lower` cannot
    verdict: str  # proved, refuted, unknown or bounded
    checked: bool
    seconds: float
    require: float | None
    formula: str
    start: str
    horizon: int
    domain: str
    method: str
    obligations: tuple[Part, ...]
    pieces: tuple[Part, ...]
    counterexample: Mapping[str, float] | None  # the start to which `upper` belongs
    estimate: Estimate | None
    notes: tuple[str, ...]
    constants: Mapping[str, str]  # as overridden
    exact_counterexample: Mapping[str, str] | None  # the same start, as decimals or fractions
    rounded: bool  # the model's constants were, so the bounds are about the rounded model
    _problem: Problem = field(repr=False, compare=False)
    _proof: SpecProof = field(repr=False, compare=False)

    @property
    def exact_lower(self) -> Fraction:
        return fraction(self._proof.lower)

    def to_dict(self) -> dict[str, Any]:
        found = {f.name: getattr(self, f.name) for f in fields(self) if not f.name.startswith("_")}
        parts = {key: [asdict(part) for part in found[key]] for key in ("obligations", "pieces")}
        return found | parts | {"estimate": self.estimate and self.estimate.to_dict()}


@dataclass(frozen=True)
class Verification:
    specs: tuple[SpecResult, ...]
    interrupted: bool = False
    complete: bool = True  # false if the workers were lost, so that some specs may be missing

    @property
    def holds(self) -> bool:
        """Whether every spec ran, every certificate passed and every requirement is proved."""
        if self.interrupted or not self.complete:
            return False
        return all(each.checked and each.verdict in ("proved", "bounded") for each in self.specs)

    def to_dict(self) -> dict[str, Any]:
        return {"specs": [each.to_dict() for each in self.specs], "interrupted": self.interrupted}
