"""Checked proofs and simulation tallies to results in the user's words."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from flint import fmpq

from bltl import limits
from bltl.algebra.numbers import ONE, show
from bltl.geometry.cell import Cell
from bltl.methods import table
from bltl.methods.obligations import barrier_obstacle
from bltl.obligations import letters
from bltl.obligations.decomposition import Decomposition
from bltl.obligations.problem import Problem, undecided_letters
from bltl.proof.certificate import DecompositionProof, Piece, SpecProof
from bltl.proof.checker import Checker
from bltl.results.advice import advice
from bltl.results.pieces import certificates, proved_pieces
from bltl.results.rounding import lower_float, upper_float
from bltl.results.types import Estimate, Part, SpecResult
from bltl.results.wording import place_text
from bltl.syntax.source import counted, shorten

if TYPE_CHECKING:
    from bltl.methods.maps import Map
    from bltl.methods.options import Options
    from bltl.search.search import Finding
    from bltl.simulation.estimate import Tally

_EXPLAINED = 100  # obligations; looking for an obstacle to thousands would overrun the time limit
_PLACES = 3  # of undefined values, that are named
_EXPLAINING_SECONDS = 1.0
_ROUNDED = "Constants were rounded, and the bound is about the model with the rounded values."


def start_text(problem: Problem) -> str:
    spec = problem.spec
    if not spec.initial:
        group = undecided_letters(problem.dfa, spec.horizon)
        where = letters.describe(problem.dfa, group)
        return "the worst start" + {"true": " anywhere", "in the domain": f" {where}"}.get(
            where, f" in {where}"
        )
    where = shorten(spec.initial.span.text, 200)
    if len(spec.initial.drawn) == problem.dimension:
        return f"a start drawn as {where}"
    if spec.initial.drawn:
        return f"{where}: averaged over the drawn states, and the worst for the others"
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


def _start(problem: Problem, point: Sequence[fmpq] | None) -> dict[str, fmpq]:
    """By name, without the states that are drawn."""
    drawn = problem.spec.initial.drawn if problem.spec.initial else {}
    names = problem.system.names
    return {names[state]: value for state, value in enumerate(point or ()) if state not in drawn}


def _roughly(values: Mapping[str, fmpq]) -> dict[str, float]:
    return {name: float(value) for name, value in values.items()}


def _exactly(values: Mapping[str, fmpq]) -> dict[str, str]:
    return {name: show(value) for name, value in values.items()}


def _remarks(tally: Tally) -> Iterator[str]:
    for span, count in tally.undefined[:_PLACES]:
        yield (
            f"In {count:,} of {counted(tally.runs, 'simulated run')}, `{span.brief}` made a state "
            f"undefined ({place_text(span)}), which violates the spec."
        )
    for span in tally.undefined_comparisons[:_PLACES]:
        yield (
            f"In some simulated runs `{span.brief}` was undefined ({place_text(span)}), "
            "so a comparison with it was false."
        )
    if tally.undecided:
        yield f"{counted(tally.undecided, 'simulated run')} stayed undecided, and so failed."


def estimate_of(problem: Problem, tally: Tally, confidence: float = 0.99) -> Estimate:
    from bltl.simulation.estimate import clopper_pearson

    names, kept = problem.system.names, tally.runs - tally.violations
    start = _start(problem, tally.start)
    return Estimate(
        problem.spec.name,
        kept / tally.runs,
        *clopper_pearson(kept, tally.runs, confidence),
        confidence,
        tally.runs,
        tally.violations,
        _roughly(start) or None,
        _roughly(dict(zip(names[problem.dimension :], tally.disturbances, strict=False))),
        _exactly(start) or None,
        sum(count for _, count in tally.undefined),
        tally.undecided,
        tuple(_remarks(tally)),
    )


def maps_of(result: SpecResult) -> list[Map]:
    """From the piece with the greatest risk that has something to draw."""
    found = proved_pieces(result._proof.piece, {})
    for box, piece in sorted(found, key=lambda pair: (pair[1].split is not None, -pair[1].risk)):
        for part in certificates(piece.proof):
            if maps := list(table.maker_of(part).maps(result._problem, box, part)):
                return maps
    return []


def _label(proof: object) -> str:
    if isinstance(proof, DecompositionProof):
        return "decomposition"
    return table.maker_of(proof).label(proof) if proof else ""


def _method(pieces: Sequence[Piece]) -> str:
    """That of the worst piece. A decomposition takes its method's name if it has only one."""
    worst = max(pieces, key=lambda piece: (piece.split is None, piece.risk), default=None)
    names = {table.maker_of(part).name for part in certificates(worst and worst.proof)}
    return names.pop() if len(names) == 1 else "decomposition"


def _obligations(
    checker: Checker, proof: DecompositionProof, reasons: Mapping[str, str], useless: bool
) -> Iterator[Part]:
    """Where the decomposition proves nothing, each reason is given once."""
    decomposition, told = Decomposition(checker.problem, {}), set()
    for index, each in enumerate(decomposition.obligations):
        found, risk, note = proof.obligations[each.key], ONE, ""
        if found:
            risk = checker.obligation({}, each, found)
        else:
            note = reasons.get(each.key, "")
            if not note and index < _EXPLAINED:
                note = barrier_obstacle(decomposition, each)
            note = note or "none was found"
            if useless and note in told:
                continue
            told.add(note)
        yield Part(decomposition.title(each), upper_float(risk), _label(found), note)


def _notes(problem: Problem, root: Piece) -> Iterator[str]:
    if problem.rounded:
        yield _ROUNDED
    if root.proof and not root.split and not isinstance(root.proof, DecompositionProof):
        yield from table.maker_of(root.proof).outline(problem, root.proof)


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
            _label(each.proof),
        )
        for box, each in found
    ]
    obligations: tuple[Part, ...] = ()
    if isinstance(root.proof, DecompositionProof):
        obligations = tuple(_obligations(checker, root.proof, reasons or {}, root.risk == 1))
    start = _start(problem, proof.refutation.start if proof.refutation else None)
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
        method=_method([piece for _, piece in found]),
        obligations=obligations,
        pieces=tuple(pieces),
        counterexample=_roughly(start) or None,
        estimate=None,
        notes=tuple(_notes(problem, root)),
        rounded=problem.rounded,
        constants=dict(constants),
        exact_counterexample=_exactly(start) or None,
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


def _touching(problem: Problem) -> tuple[Part, ...]:
    """Regions that touch are the commonest cause of a bound of 0, under any method."""
    if problem.features:
        return ()
    try:
        with limits.deadline(time.monotonic() + _EXPLAINING_SECONDS):
            decomposition = Decomposition(problem, {})
            return tuple(
                Part(decomposition.title(each), 1.0, "", note)
                for each in decomposition.obligations[:_EXPLAINED]
                if "true" not in decomposition.names(each)
                and (note := decomposition.obstacle(each))
            )
    except (limits.OutOfTime, limits.TooLarge):
        return ()


def searched(finding: Finding, options: Options, constants: Mapping[str, str]) -> SpecResult:
    result = result_of(finding.checker, finding.proof, finding.seconds, constants, finding.notes)
    estimate = estimate_of(finding.problem, finding.tally) if finding.tally else None
    result = replace(result, estimate=estimate)
    overdue = finding.seconds > options.time_limit + _EXPLAINING_SECONDS
    if result.lower == 0 and not (result.obligations or overdue or finding.ending == "interrupted"):
        result = replace(result, obligations=_touching(finding.problem))
    remarks = estimate.notes if estimate else ()
    return replace(result, notes=(*result.notes, *remarks, *advice(result, finding, options)))
