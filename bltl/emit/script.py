"""A standalone cvxpy script for the programs behind a bound."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from bltl.algebra import sets
from bltl.algebra.noise import Discrete, Distribution
from bltl.algebra.polynomial import Poly
from bltl.emit import listings
from bltl.emit.programs import Programs
from bltl.geometry.cell import Cell
from bltl.geometry.volume import towers
from bltl.methods.scripts import python
from bltl.methods.scripts.python import Names, identifier, listing, literal, number
from bltl.methods.scripts.scribe import Entry
from bltl.methods.sos.plans import Plan
from bltl.methods.sos.shape import Shape
from bltl.obligations.conditions import Expression
from bltl.obligations.decomposition import BEGIN
from bltl.obligations.problem import Dynamics
from bltl.proof.certificate import Clearance, GaussianProof, Term
from bltl.proof.gaussian.check import sources_of
from bltl.proof.gaussian.linear import slabs
from bltl.results.summary import domain_text, start_text
from bltl.syntax.source import Span, shorten


class _Script:
    def __init__(self, programs: Programs) -> None:
        self.programs, self.problem = programs, programs.problem
        self.system, self.spec = self.problem.system, self.problem.spec
        self.names = Names(self.system.names)
        self.updates: dict[Dynamics, str] = {}
        self.cells: dict[str, dict[str, str]] = {}

    def update(self, dynamics: Dynamics) -> str:
        piecewise = any(len(state.pieces) > 1 for state in self.system.states)
        return self.updates.setdefault(
            dynamics, f"update_{len(self.updates) + 1}" if piecewise else "update"
        )

    def branches(self) -> Iterator[dict[str, Any]]:
        for dynamics, name in self.updates.items():
            rows = []
            for state, word, update in zip(
                self.system.states, self.names.words, dynamics, strict=False
            ):
                guards = [guard for guard, poly in state.pieces if poly == update]
                where = f", where {sets.text(sets.union(*guards), self.system.names)}" * (
                    len(state.pieces) > 1
                )
                rows.append((f"{_line(state.span)}{where}", word, self.names.poly(update)))
            yield {"name": name, "rows": rows}

    def noises(self) -> Iterator[tuple[str, str, str]]:
        for variable, noise in zip(self.system.noise_at, self.system.noises, strict=True):
            law = noise.distribution
            moments = ", ".join(f"{float(law.moment(order)):.6g}" for order in range(1, 5))
            note = f"line {noise.span.line}: {noise.name} ~ {law}, with moments {moments}, ..."
            yield note, literal(self.names.words[variable]), _law(law)

    def cell(self, shape: Shape) -> str:
        cell, constraints = shape.condition.cell, shape.condition.cell.constraints()
        pins = {variable: side.ends for variable, side in cell.box.items() if side.pinned}
        products = (
            " * ".join(f"({self.names.poly(constraints[index].poly)})" for index in of).strip()
            for of, _ in shape.weights[1:]
        )
        weights = listing(text[1:-1] if text.count("(") == 1 else text for text in products)
        frame = self.names.box({**pins, **shape.frame})
        role = shape.condition.key.split()[-2].upper()
        count = 1 + sum(each["name"].startswith(role) for each in self.cells.values())
        text = cell.text(self.system.names)
        fresh = {"name": f"{role}_{count}", "frame": frame, "weights": weights}
        return self.cells.setdefault(
            frame + weights, fresh | {"text": "everywhere" if text == "true" else text}
        )["name"]

    def expression(self, expression: Expression, words: dict[str, str], sign: int = 1) -> str:
        terms = [(1, f"{words[expression.own]}(v)")] if expression.own else []
        terms += [(weight, words[name]) for name, weight in expression.scalars.items()]
        if expression.following:
            later = words[expression.following]
            update = expression.dynamics and self.update(expression.dynamics)
            terms.append((-1, f"{later}.after({update}, v)" if update else f"{later}(v)"))
        parts = [Poly.variable(index) * weight for index, (weight, _) in enumerate(terms)]
        total = (Poly.total(parts) + expression.constant) * sign
        return total.text([text for _, text in terms], number, times=" * ")

    def origin(self, shape: Shape) -> int:
        """The source line that a condition answers to."""
        role = shape.condition.key.split()[-2]
        if role == "start" and self.spec.initial:
            return self.spec.initial.span.line
        return (self.system.states[0].span if role == "step" else self.spec.formula_span).line

    def program(self, plan: Plan) -> dict[str, Any]:
        conditions, taken = plan.conditions, {"v", "program", "solver", "mean"}
        words = {name: identifier(name, taken) for name in [*plan.frames, *conditions.scalars()]}
        costs = Expression(scalars=conditions.objective)
        degree = plan.recipe.settings.degree
        growth = max(1, *(poly.degree for state in self.system.states for _, poly in state.pieces))
        return {
            "degree": degree,
            "functions": [
                (words[name], self.names.box(frame)) for name, frame in plan.frames.items()
            ],
            "scalars": [words[name] for name in conditions.scalars()],
            "conditions": [
                (
                    f"line {self.origin(shape)}: {shape.condition.text(self.system.names)}",
                    self.expression(shape.condition.expression, words),
                    self.cell(shape),
                    shape.degree,
                )
                for shape in plan.shapes
            ],
            "objective": self.expression(costs, words),
            "integrals": [
                (
                    cell.text(self.system.names),
                    self.expression(expression, words, -1),
                    listing(
                        f"lambda v: ({self.names.poly(lo)}, {self.names.poly(hi)})"
                        for lo, hi in tower
                    ),
                    degree * growth,
                )
                for cell, expression in conditions.averaged
                for tower in towers(cell, self.problem.dimension)
                if expression != Expression()
            ],
            "volume": number(self.problem.volume(plan.piece)) if conditions.averaged else "",
        }

    def slabs(self, cell: Cell) -> str:
        rows = (
            "({"
            + ", ".join(f"{literal(self.names.words[v])}: {number(c)}" for v, c in slab.direction)
            + "}, "
            + python.ends(slab.interval)
            + ")"
            for slab in slabs(cell)
        )
        return listing(rows)

    def term(self, term: Term) -> str:
        if isinstance(term.bound, Clearance):
            arguments = self.slabs(Cell(term.bound.box))
        else:
            arguments = ", ".join(
                listing(map(number, vector)) for vector in vars(term.bound).values()
            )
        function = type(term.bound).__name__.lower()
        return f"({term.source}, {term.target}, {term.step}, {function}, {arguments})"

    def gaussian(self, entry: Entry, proof: GaussianProof) -> dict[str, Any]:
        assert entry.obligation
        self.update(tuple(state.pieces[0][1] for state in self.system.states))
        sources = [cell.tightened() for cell in sources_of(entry.obligation)]
        return {
            "sources": [self.slabs(cell) for cell in sources],
            "targets": [
                f"({cell.linear}, {self.slabs(cell)})" for cell in entry.obligation.targets
            ],
            "terms": [self.term(term) for term in proof.terms],
            "steps": entry.obligation.steps,
        }

    def entry(self, entry: Entry) -> dict[str, Any]:
        found: dict[str, Any] = {
            "name": entry.name,
            "title": entry.title,
            "program": None,
            "gaussian": None,
        }
        if isinstance(entry.content, Plan):
            return found | {"program": self.program(entry.content)}
        if isinstance(entry.content, GaussianProof):
            return found | {"gaussian": self.gaussian(entry, entry.content)}
        return found | {"reason": entry.content}

    def context(self) -> dict[str, Any]:
        entries = [self.entry(entry) for entry in self.programs.entries]
        decomposition, dfa, states = (
            self.programs.decomposition,
            self.problem.dfa,
            self.problem.dimension,
        )
        return {
            "spec": self.spec,
            "start": start_text(self.problem),
            "domain": domain_text(self.problem),
            "states": listing(map(literal, self.names.words[:states])),
            "disturbances": self.names.box(self.problem.disturbances),
            "noises": list(self.noises()),
            "laws": {type(noise.distribution).__name__.lower() for noise in self.system.noises},
            "noise_degree": max(
                poly.degree_in([variable])
                for variable in [-1, *self.system.noise_at]
                for state in self.system.states
                for _, poly in state.pieces
            )
            if len(self.system.noises) < 50
            else 1,
            "branches": list(self.branches()),
            "atoms": [
                f"{name}: {shorten(sets.text(region, self.system.names), 300)}"
                for partition in dfa.partitions
                for name, region in zip(partition.names, partition.sets, strict=True)
            ],
            "transitions": [
                (a, b, literal(shorten(guard, 60))) for a, b, guard in listings.transitions(dfa)
            ],
            "accepting": sorted(dfa.accepting),
            "cells": list(self.cells.values()),
            "entries": entries,
            "decomposition": decomposition,
            "triples": [
                (
                    literal(entry.name),
                    tuple("start" if q == BEGIN else q for q in entry.obligation.states),
                )
                for entry in self.programs.entries
                if entry.obligation
            ],
            "averaged": self.problem.averaged,
            "leaves": [
                (number(share), listing(map(literal, names)))
                for share, names in self.programs.leaves
            ],
        }


def _line(span: Span) -> str:
    return f"line {span.line}: {shorten(span.text, 160)}"


def _law(law: Distribution) -> str:
    if isinstance(law, Discrete):
        values, weights = (listing(map(number, row)) for row in (law.values, law.probabilities))
        return f"discrete({values}, {weights})"
    arguments = ", ".join(f"{name}={number(value)}" for name, value in vars(law).items())
    return f"{type(law).__name__.lower()}({arguments})"


def script(programs: Programs, file_name: str) -> str:
    environment = Environment(
        loader=PackageLoader("bltl.emit"),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {
        "comment": python.comment,
        "wrapped": python.wrapped,
        "literal": literal,
    }
    template = environment.get_template("script.py.jinja")
    return template.render(_Script(programs).context(), file_name=file_name)
