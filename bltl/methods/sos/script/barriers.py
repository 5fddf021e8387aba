"""A certificate's polynomials as sympy expressions in the model's own variables."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import sympy
from flint import fmpq, fmpq_mpoly

from bltl.geometry.cell import Cell
from bltl.geometry.intervals import Box
from bltl.model.ir import System
from bltl.obligations.barrier import barrier_conditions
from bltl.obligations.conditions import Condition, Conditions
from bltl.obligations.decomposition import Decomposition
from bltl.obligations.problem import Problem
from bltl.obligations.product import product_conditions
from bltl.proof.certificate import DecompositionProof, Piece
from bltl.proof.checker import halves
from bltl.proof.polynomial.check import coordinates, multiplier
from bltl.proof.polynomial.expectation import Coordinates
from bltl.proof.polynomial.format import BarrierProof, Frame, ProductProof, Solution, Witness


@dataclass(frozen=True)
class Barrier:
    """One solved program. A condition's multipliers are pairs (g, s), s a sum of squares."""

    title: str
    functions: Mapping[str, sympy.Expr]
    scalars: Mapping[str, sympy.Rational]
    multipliers: Mapping[str, list[tuple[sympy.Expr, sympy.Expr]]]


def _number(value: fmpq) -> sympy.Rational:
    return sympy.Rational(int(value.p), int(value.q))


def _unscaled(poly: fmpq_mpoly, frame: Frame, symbols: list[sympy.Symbol]) -> sympy.Expr:
    axes = sorted(frame)
    if axes:
        generators = list(poly.context().gens())  # those of the frame come first
        for slot, axis in enumerate(axes):
            lo, hi = frame[axis]
            generators[slot] = (2 * generators[slot] - (lo + hi)) / (hi - lo)
        poly = poly.compose(*generators)
    terms = (
        sympy.Mul(
            _number(value),
            *(symbols[axis] ** int(e) for axis, e in zip(axes, powers, strict=False)),
        )
        for powers, value in poly.to_dict().items()
    )
    return sympy.Add(*terms)


def _pieces(piece: Piece, box: Box) -> Iterator[tuple[Box, Piece]]:
    yield box, piece
    if split := piece.split:
        below, above = halves(box, split.variable, split.value)
        yield from _pieces(split.below, below)
        yield from _pieces(split.above, above)


def _solved(problem: Problem, box: Box, piece: Piece) -> Iterator[tuple[str, Conditions, Solution]]:
    proof = piece.proof
    if isinstance(proof, ProductProof):
        title = f"starts with {Cell(box).text(problem.system.names)}" if box else "all starts"
        yield title, product_conditions(problem, box, proof.layout, proof.average), proof.solution
    elif isinstance(proof, DecompositionProof):
        decomposition = Decomposition(problem, box)
        for each in decomposition.obligations:
            if isinstance(found := proof.obligations[each.key], BarrierProof):
                conditions = barrier_conditions(
                    problem, each, found.region, found.merge, found.order
                )
                yield decomposition.title(each), conditions, found.solution


def _multipliers(
    condition: Condition, witness: Witness, system: System
) -> Iterator[tuple[sympy.Expr, sympy.Expr]]:
    symbols = [sympy.Symbol(name) for name in condition.names(system.names)]
    constraints = condition.cell.constraints()
    space = coordinates(condition, witness.frame, system)
    for square in witness.squares:
        weight = sympy.Mul(*(constraints[i].poly.evaluate(symbols, _number) for i in square.of))
        poly = multiplier(square, space, len(witness.frame))
        yield weight, _unscaled(poly, witness.frame, symbols)


def barriers(problem: Problem, root: Piece) -> list[Barrier]:
    system, found = problem.system, []
    symbols = [sympy.Symbol(name) for name in system.names]
    for box, piece in _pieces(root, {}):
        for title, conditions, solution in _solved(problem, box, piece):
            functions = {}
            for name in conditions.functions:
                function = solution.functions[name]
                poly = Coordinates(system, function.frame, {}).expected(function, None)
                functions[name] = _unscaled(poly, function.frame, symbols)
            multipliers = {
                each.text(system.names): list(
                    _multipliers(each, solution.witnesses[each.key], system)
                )
                for each in conditions.conditions
            }
            scalars = {name: _number(solution.scalars[name]) for name in conditions.scalars()}
            found.append(Barrier(title, functions, scalars, multipliers))
    return found
