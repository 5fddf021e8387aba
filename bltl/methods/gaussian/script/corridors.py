"""A corridor proof as Python: its linear plant, and a call for each hazard."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from typing import Any

import numpy as np

from bltl import limits
from bltl.algebra.balls import real
from bltl.geometry.intervals import Box
from bltl.methods.gaussian.wording import leg_texts
from bltl.methods.scripts.model import Model
from bltl.methods.scripts.python import (
    comment,
    ends,
    fitted,
    identifier,
    listing,
    literal,
    number,
    wrapped,
)
from bltl.proof.gaussian import course as courses
from bltl.proof.gaussian.corridor import route_starts
from bltl.proof.gaussian.course import Course
from bltl.proof.gaussian.format import CorridorProof, Route, Visit
from bltl.proof.gaussian.forms import Form
from bltl.proof.gaussian.hazards import Polytope, Round
from bltl.proof.gaussian.laws import GridLaw
from bltl.proof.gaussian.plant import Plant
from bltl.syntax.source import shorten

THEOREM = """\
Theorem (corridor). If the DFA accepts every word made of a route's letters, the risk is at most the
sum of the chances of its hazards: the sets that spell other letters, and the walls of its working
set. Within that set each nonlinear term is linear up to a bounded remainder, so each output is a
known level, a bounded push and a sum of independent draws. The routes, the hazards and the
remainders below were derived by bltlc; this script works out the chances."""


def _float(value: float) -> str:
    return {np.inf: "math.inf", -np.inf: "-math.inf"}.get(value) or f"{value + 0.0:.13g}"


def _series(values: Iterable[Any], whole: bool = False) -> str:
    """One number if all are the same, unless `whole`; otherwise a list, with long runs folded."""
    runs = [(text, len(list(run))) for text, run in groupby(_float(float(v)) for v in values)]
    if len(runs) == 1 and not whole:
        return runs[0][0]
    parts = []
    for is_long, group in groupby(runs, key=lambda run: run[1] > 3):
        if is_long:
            parts += [f"[{text}] * {count}" for text, count in group]
        else:
            parts.append(listing(text for text, count in group for _ in range(count)))
    return " + ".join(parts)


def _table(name: str, brackets: str, rows: Iterable[tuple[str, str]]) -> Iterator[str]:
    """An argument of a call, whose rows each have a remark and code."""
    lines = [
        line
        for remark, code in rows
        for line in [*[comment(remark, 12)] * bool(remark), f"            {wrapped(code, 13)},"]
    ]
    yield (
        "\n".join([f"        {name}={brackets[0]}", *lines, f"        {brackets[1]},"])
        if lines
        else f"        {name}={brackets},"
    )


class Writer:
    """Of all the corridors in one script. `used` says which parts of the library they need."""

    def __init__(self, model: Model) -> None:
        self.model, self.problem = model, model.problem
        self.used: set[str] = set()
        self.laws: dict[GridLaw, str] = {}

    def tables(self) -> Iterator[str]:
        for law, name in self.laws.items():
            note = (
                f"{law.law}, less its mean: the ends of an even grid, and the chance of each node"
            )
            chances = _series((float(f"{chance:.9g}") for chance in law.chances), whole=True)
            parts = f"{_float(law.nodes.lo[0])}, {_float(law.nodes.hi[-1])}, np.array({chances})"
            yield f"{comment(note)}\n{fitted(f'{name} = ', f'({parts})', 0)}"

    def bound(self, box: Box, proof: CorridorProof) -> Iterator[str]:
        problem = self.problem
        yield "    risks = [0.0]  # of each route"
        for route in proof.routes:
            if starts := route_starts(
                problem, box, route.legs[0], len(proof.routes) > 1, proof.mean
            ):
                random = courses.is_random(problem, proof.mean)
                course = courses.course_of(
                    problem, starts, route.legs, random, route.rounds, route.walls
                )
                plant = Plant(problem, course.linear, starts, route.working, limits.check_time)
                legs = shorten(", ".join(leg_texts(problem, route)) or "any letters", 400)
                yield comment(f"The run is to have {legs}.", 4)
                names = self._names(course)
                yield from self._plant(course, plant, names)
                yield from self._hazards(course, route, plant, names)
        yield '    return min(max(risks), 1.0), "Gaussian corridor"'

    def _names(self, course: Course) -> dict[int, str]:
        words, table = self.model.names.words, course.linear.table
        taken, found = set(words), {}
        for atom in course.linear.atoms:
            kind = "start" if atom < 0 else "signal" if atom in table.signals else "term"
            is_variable = 0 <= atom < len(words)
            fresh = f"{kind}_{-atom if atom < 0 else atom - len(words) + 1}"
            found[atom] = literal(words[atom] if is_variable else identifier(fresh, taken))
        return found

    def _plant(self, course: Course, plant: Plant, names: Mapping[int, str]) -> Iterator[str]:
        linear, starts, table = course.linear, course.starts, course.linear.table
        states = linear.atoms[: linear.states]

        def row(form: Form) -> str:
            return "{" + ", ".join(f"{names[a]}: {number(c)}" for a, c in form.slopes.items()) + "}"

        def affine(form: Form) -> str:
            return f"({row(form)}, {number(form.offset)})"

        def start(state: int) -> str:
            form = starts.form(state)
            return f"({number(form.offset)}, {_float(starts.radius(state))}, {row(form)})"

        def other(place: int, atom: int) -> tuple[str, str]:
            source = table.terms[atom].source if atom in table.terms else table.signals.get(atom)
            remark = shorten(source.text(self.problem.system.names), 80) if source else ""
            radii = (
                plant.pushes[:, place].max(keepdims=True)
                if plant.steady
                else plant.pushes[:, place]
            )
            parts = _series(plant.centres[:, place]), _series(radii), _float(plant.variances[place])
            remark += ", less its linear part" * (atom in table.terms)
            return remark, f"{names[atom]}: ({', '.join(parts)})"

        draws = [
            f"{names[linear.atoms[place]]}: ({_float(group.scales[place])}, {self._law(group.law)})"
            for group in plant.groups.values()
            for place in np.flatnonzero(group.scales)
        ]
        slopes = zip(plant.slopes.columns, plant.slopes.outputs, plant.slopes.values, strict=True)
        updates = (table.form(self.problem.system.states[state].update) for state in states)
        yield f"    plant = Corridor(\n        steps={plant.steps},\n        steady={plant.steady},"
        pairs = zip(states, updates, strict=True)
        yield from _table("updates", "{}", (("", f"{names[s]}: {affine(f)}") for s, f in pairs))
        yield from _table("outputs", "[]", (("", affine(form)) for form in table.outputs))
        yield from _table("starts", "{}", (("", f"{names[s]}: {start(s)}") for s in states))
        yield from _table("ball", "[]", (("", names[s]) for s in sorted(starts.ball & set(states))))
        rest = list(enumerate(linear.atoms))[len(states) :]
        yield from _table("others", "{}", (other(*pair) for pair in rest))
        yield from _table("draws", "{}", (("", draw) for draw in draws))
        yield from _table(
            "slopes",
            "{}",
            (("", f"({names[linear.atoms[c]]}, {o}): {_series(v)}") for c, o, v in slopes),
        )
        yield "    )"

    def _law(self, law: GridLaw) -> str:
        self.used.add("draws")
        return self.laws.setdefault(law, f"LAW_{len(self.laws) + 1}")

    def _hazards(
        self, course: Course, route: Route, plant: Plant, names: Mapping[int, str]
    ) -> Iterator[str]:
        bottoms, tops = course.walls()
        bottoms, tops = np.maximum(bottoms, plant.bottoms), np.minimum(tops, plant.tops)
        calls = [
            f"plant.walls({output}, {_series(bottoms[:, output])}, {_series(tops[:, output])}"
            + (", convolved=True)" if output in route.convolved else ")")
            for output in range(tops.shape[1])
            if np.isfinite([bottoms[:, output], tops[:, output]]).any()
        ]
        for place, (hazard, steps) in enumerate(course.hazards):
            active = _series(steps, whole=True)
            if isinstance(hazard, Round):
                calls.append(self._round(hazard, active, plant, names))
            elif not hazard.is_wall:
                calls.append(self._polytope(hazard, active, route.visits.get(place, ())))
        yield "    chances = ["
        yield f"        {_float(plant.unpaid)},  # that a draw is beyond where its law is cut"
        yield from (f"        {wrapped(call, 9)}," for call in calls)
        yield "    ]\n    risks.append(sum(chances))"

    def _round(self, hazard: Round, active: str, plant: Plant, names: Mapping[int, str]) -> str:
        self.used.add("round")
        groups, atoms = list(plant.groups.values()), plant.linear.atoms
        proxies = [
            f"{names[atoms[place]]}: {_float(group.scales[place] ** 2 * group.law.proxy)}"
            for group in groups
            for place in np.flatnonzero(group.scales)
            if group.law.proxy and hazard.outside and all(other.law.proxy for other in groups)
        ]
        shape = f"{listing(map(number, hazard.weights))}, {list(hazard.bases)}, {hazard.limit}"
        sense = f"squared={hazard.squared}, outside={hazard.outside}"
        return (
            f"plant.round_set({shape}, {sense}, active={active}, proxies={{{', '.join(proxies)}}})"
        )

    def _polytope(self, hazard: Polytope, active: str, visits: Iterable[Visit]) -> str:
        if hazard.is_empty or not hazard.sides:
            return "0.0" if hazard.is_empty else "1.0"
        self.used.add("polytope")
        lo, hi = zip(*(ends(side)[1:-1].split(", ") for _, side in hazard.sides), strict=True)
        entries = ", ".join(f"{visit.step}: {self._visit(visit)}" for visit in visits)
        sides = f"{hazard.outputs}, {listing(lo)}, {listing(hi)}"
        return f"plant.polytope({sides}, {active}, {{{entries}}})"

    def _visit(self, visit: Visit) -> str:
        def vector(values: Any) -> str:
            return (
                listing(map(number, values)) if isinstance(values, tuple) else _float(real(values))
            )

        parts = [vector(visit.weights)]
        for part in (visit.parabolas, visit.overlap) if visit.parabolas else ():
            self.used.add("parabolas")
            parts += [listing(map(vector, vars(part).values()))] if part else []
        return listing(parts)
