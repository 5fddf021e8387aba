"""Checked proofs and simulation tallies to results in the user's words."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from flint import fmpq

from bltl.algebra.numbers import ONE
from bltl.geometry.cell import Cell
from bltl.geometry.intervals import Box
from bltl.obligations import letters
from bltl.obligations.decomposition import Decomposition
from bltl.obligations.problem import Problem, undecided_letters
from bltl.proof.certificate import (
    BarrierProof,
    DecompositionProof,
    GaussianProof,
    Piece,
    ProductProof,
    SpecProof,
)
from bltl.proof.checker import Checker, halves
from bltl.results.rounding import lower_float, upper_float
from bltl.results.types import Estimate, Part, SpecResult
from bltl.syntax.source import shorten

if TYPE_CHECKING:
    from bltl.search.options import Options
    from bltl.search.search import Finding
    from bltl.simulation.estimate import Tally

_EXPLAINED = 100  # obligations; looking for an obstacle to thousands would overrun the time limit


def start_text(problem: Problem) -> str:
    spec = problem.spec
    if not spec.initial:
        group = undecided_letters(problem.dfa, spec.horizon)
        where = letters.describe(problem.dfa, group)
        return "the worst start" + {"true": " anywhere", "in the domain": f" {where}"}.get(
            where, f" in {where}"
        )
    where = shorten(spec.initial.span.text, 200)
    return (
        f"a start drawn uniformly from {where}"
        if spec.initial.uniform
        else f"the worst start with {where}"
    )


def domain_text(problem: Problem) -> str:
    if not (domain := problem.system.domain):
        return "none, so no run is ignored"
    region = shorten(domain.span.text.removeprefix("domain ").removesuffix(" exit stops"), 200)
    return f"{region}; leaving it {'ends the trace' if domain.stops else 'violates the spec'}"


def _named(names: Sequence[str], values: Sequence[fmpq]) -> dict[str, float]:
    return {name: float(value) for name, value in zip(names, values, strict=False)}


def estimate_of(problem: Problem, tally: Tally, confidence: float = 0.99) -> Estimate:
    from bltl.simulation.estimate import clopper_pearson

    names, kept = problem.system.names, tally.runs - tally.violations
    return Estimate(
        problem.spec.name,
        kept / tally.runs,
        *clopper_pearson(kept, tally.runs, confidence),
        confidence,
        tally.runs,
        tally.violations,
        _named(names, tally.start) if tally.start else None,
        _named(names[problem.dimension :], tally.disturbances),
    )


def proved_pieces(piece: Piece, box: Box) -> Iterator[tuple[Box, Piece]]:
    if piece.proof:
        yield box, piece
    if split := piece.split:
        below, above = halves(box, split.variable, split.value)
        yield from proved_pieces(split.below, below)
        yield from proved_pieces(split.above, above)


def degree_of(proof: ProductProof | BarrierProof) -> int:
    return max((function.degree for function in proof.solution.functions.values()), default=0)


def _method(proof: object) -> str:
    if isinstance(proof, ProductProof):
        return (
            f"product, degree {degree_of(proof)}" if degree_of(proof) else "product, by enclosure"
        )
    if isinstance(proof, BarrierProof):
        return f"barrier, degree {degree_of(proof)}"
    return "Gaussian" if isinstance(proof, GaussianProof) else "decomposition" if proof else ""


def _obligations(
    checker: Checker, proof: DecompositionProof, reasons: Mapping[str, str]
) -> Iterator[Part]:
    decomposition = Decomposition(checker.problem, {})
    for index, each in enumerate(decomposition.obligations):
        found = proof.obligations[each.key]
        risk = checker.obligation({}, each, found) if found else ONE
        note = ""
        if not found:
            obstacle = decomposition.obstacle(each) if index < _EXPLAINED else ""
            note = reasons.get(each.key) or obstacle or "none was found"
        yield Part(decomposition.title(each), upper_float(risk), _method(found), note)


def verdict_of(require: fmpq | None, proof: SpecProof) -> str:
    if require is None:
        return "bounded"
    if proof.lower >= require:
        return "proved"
    return "refuted" if proof.upper is not None and proof.upper < require else "unknown"


def result_of(
    checker: Checker,
    proof: SpecProof,
    seconds: float,
    constants: Mapping[str, str],
    reasons: Mapping[str, str] | None = None,
) -> SpecResult:
    """The bounds in `proof` must be the checker's."""
    problem, root = checker.problem, proof.piece
    spec, names = problem.spec, problem.system.names
    found = list(proved_pieces(root, {}))
    pieces = [
        Part(
            shorten(Cell(box).text(names), 200) if box else "all starts",
            upper_float(each.risk),
            _method(each.proof),
        )
        for box, each in found
    ]
    obligations: tuple[Part, ...] = ()
    if isinstance(root.proof, DecompositionProof):
        obligations = tuple(_obligations(checker, root.proof, reasons or {}))
    kinds = {part.method.split(",")[0] for part in (obligations or pieces) if part.method}
    kinds |= {"product" for _, each in found if isinstance(each.proof, ProductProof)}
    method = (
        "product"
        if "product" in kinds
        else "gaussian"
        if kinds == {"Gaussian"}
        else "decomposition"
    )
    start = proof.refutation.start if proof.refutation else None
    return SpecResult(
        name=spec.name,
        lower=lower_float(proof.lower),
        upper=None if proof.upper is None else upper_float(proof.upper),
        risk=upper_float(1 - proof.lower),
        verdict=verdict_of(spec.require, proof),
        checked=True,
        seconds=round(seconds, 3),
        require=None if spec.require is None else float(spec.require),
        formula=shorten(spec.formula_span.text, 200),
        start=start_text(problem),
        horizon=spec.horizon,
        domain=domain_text(problem),
        method=method,
        obligations=obligations,
        pieces=tuple(pieces),
        counterexample=_named(names, start) if start else None,
        estimate=None,
        notes=(),
        constants=dict(constants),
        _problem=problem,
        _proof=proof,
    )


def refused(
    problem: Problem, reason: str, seconds: float, constants: Mapping[str, str]
) -> SpecResult:
    """A certificate that fails shows only what is always true."""
    checker, nothing = Checker(problem), Piece(ONE, None)
    proof = SpecProof(problem.spec.name, checker.bounds(nothing, None).lower, None, nothing, None)
    result = result_of(checker, proof, seconds, constants)
    return replace(result, checked=False, verdict="unknown", method="", notes=(reason,))


def searched(finding: Finding, options: Options, constants: Mapping[str, str]) -> SpecResult:
    result = result_of(finding.checker, finding.proof, finding.seconds, constants, finding.reasons)
    estimate = estimate_of(finding.problem, finding.tally) if finding.tally else None
    result = replace(result, estimate=estimate)
    weak = result.verdict == "unknown" or (result.verdict == "bounded" and result.lower == 0)
    notes = list(_advice(result, finding, options)) if weak else []
    if finding.ending == "interrupted":
        notes.insert(0, "Interrupted; this is the best bound that had been checked.")
    return replace(result, notes=tuple(notes))


def _advice(result: SpecResult, finding: Finding, options: Options) -> Iterator[str]:
    estimate, reason = result.estimate, finding.reasons[""]
    if estimate and estimate.probability == 0:
        yield "Every simulated run from the start shown violates the formula."
        return
    if estimate and result.require is not None and estimate.high < result.require:
        yield "Simulation suggests that the requirement is false, but that was not proved."
    if reason:
        yield f"What held the bound back: {reason}."
    if options.method in ("decomposition", "gaussian") and not result.obligations:
        yield "The decomposition cannot bound a formula that fails by waiting. Leave out --method."
    elif "would need" in " ".join(finding.reasons.values()):
        yield "Try a lower --degree." if options.fixed else "Try a model with fewer states."
    elif options.fixed:
        yield "There was no search. Try another --degree, or leave out --method and --degree."
    elif finding.ending == "time" or "would take" in reason:
        yield f"{options.time_limit:g} s was not enough. Try a larger --time-limit or more --jobs."
    elif finding.ending == "exhausted":
        yield (
            "More degree and more pieces stopped helping. Try a smaller initial set, a shorter "
            "horizon or more room around the bad states."
        )
