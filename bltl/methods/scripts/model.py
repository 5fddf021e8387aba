"""The model and the property as Python functions that take numbers, arrays or polynomials."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

from bltl.algebra import graph, noise, sets
from bltl.algebra.graph import Expr, Form
from bltl.algebra.polynomial import Poly
from bltl.algebra.sets import Set
from bltl.methods.scripts import python
from bltl.methods.scripts.expressions import Body
from bltl.methods.scripts.python import Names, comment, fitted, identifier, listing, literal, number
from bltl.model.ir import Choice
from bltl.obligations import letters
from bltl.obligations.features import regions_of
from bltl.obligations.problem import Problem, undecided_letters
from bltl.obligations.transitions import read_by, variables_read
from bltl.syntax.source import Span, shorten


def _source(span: Span) -> str:
    return f"line {span.line}: {shorten(span.text, 160)}"


def law_code(law: noise.Distribution | Choice) -> str:
    """Its family, its support, and those parameters that a script reads."""
    parameters = []
    if isinstance(law, noise.Normal):
        parameters = [number(law.mean), number(law.variance)]
    elif isinstance(law, noise.Exponential):
        parameters = [number(law.rate)]
    elif isinstance(law, noise.Discrete):
        parameters = [listing(map(number, row)) for row in (law.values, law.probabilities)]
    family = literal(type(law).__name__.lower())
    return f"({', '.join([family, python.ends(law.support()), *parameters])})"


class Model:
    def __init__(self, problem: Problem, grouped: bool = False) -> None:
        """If `grouped`, the update takes the names of the states to compute."""
        self.problem, self.system, self.grouped = problem, problem.system, grouped
        self.names = Names(self.system.names)
        initial, taken = problem.spec.initial, {*self.names.words, self.names.step}
        self.drawn = bool(initial and initial.drawn)
        laws = enumerate(initial.draws if initial else (), 1)
        self.draws = {identifier(f"draw_{place}", taken): law for place, law in laws}

    @cached_property
    def followed(self) -> list[int]:
        """All states, unless some that cannot affect the formula would bring cases of their own."""
        updates = [state.update for state in self.system.states]
        if all(update.form is Form.POLYNOMIAL for update in updates):
            return list(range(len(updates)))
        found = {v for region, _ in regions_of(self.problem.spec) for v in sets.variables(region)}
        found |= {index for index, update in enumerate(updates) if not update.total}
        order = sorted(found)
        for index in order:
            fresh = read_by(self.problem, index) - found
            found |= fresh
            order += fresh
        return sorted(found)

    @cached_property
    def noises(self) -> dict[int, noise.Distribution | Choice]:
        used = {v for index in self.followed for v in variables_read(self.problem, index)}
        return {v: law for v, law in self.system.noise_at.items() if v in used}

    @cached_property
    def regions(self) -> list[Set]:
        """Every set that the script tests."""
        found = [region for region, _ in regions_of(self.problem.spec)] + [self.problem.start]
        return found + [node.condition for node in self.nodes if isinstance(node, graph.If)]

    @cached_property
    def nodes(self) -> list[Expr]:
        """Every expression that the script computes."""
        roots = [self.system.states[index].update for index in self.followed]
        roots += [c for law in self.noises.values() if isinstance(law, Choice) for c in law.chances]
        regions = [region for region, _ in regions_of(self.problem.spec)] + [self.problem.start]
        return graph.ordered(roots + [test.expr for each in regions for test in sets.tests(each)])

    def _function(
        self, name: str, body: Body, result: Sequence[str], note: str = "", more: str = ""
    ) -> str:
        lines = [f"def {name}(v{more}):", *[comment(note, 4)] * bool(note)]
        for remark, word, code, lazy in body.definitions:
            lines += [comment(remark, 4)] * bool(remark)
            if lazy:
                lines += [f"    def {word}():", fitted("return ", code, 8), ""]
            else:
                lines.append(fitted(f"{word} = ", code, 4))
        return "\n".join([*lines, *result])

    def _body(self, roots: Sequence[Expr], reserved: set[str], apart: bool = False) -> Body:
        lets = {each.value: (each.name, _source(each.span)) for each in self.system.lets}
        return Body(self.names, roots, lets, reserved, apart)

    def _predicate(self, name: str, region: Set, reserved: set[str], note: str, also: str) -> str:
        body = self._body([test.expr for test in sets.tests(region)], reserved)
        code = body.holds(region)
        if also:
            code = also if code == "True" else f"({code}) and {also}"
        return self._function(name, body, [fitted("return ", code, 4)], note)

    def system_code(self, reserved: set[str]) -> Iterator[str]:
        words, states = self.names.words, self.system.states
        lines = [fitted("STATES = ", listing(map(literal, words[: len(states)])), 0)]
        if self.problem.disturbances:
            lines.append(fitted("DISTURBANCES = ", self.names.box(self.problem.disturbances), 0))
        lines.append("NOISE = {  # each law with its support, then its parameters")
        for variable, each in zip(self.system.noise_at, self.system.noises, strict=True):
            if variable in self.noises:
                law = each.distribution
                known = not isinstance(law, Choice)
                lines.append(comment(f"{each.name} ~ {law}" if known else _source(each.span), 4))
                lines.append(fitted(f"{literal(words[variable])}: ", law_code(law), 4) + ",")
        for word, start in self.draws.items():
            lines.append(comment(f"{start}, drawn once for the start", 4))
            lines.append(fitted(f"{literal(word)}: ", law_code(start), 4) + ",")
        yield "\n".join([*lines, "}"])
        updates = [states[index].update for index in self.followed]
        taken = reserved | {"names", "rules"} if self.grouped else reserved
        body = self._body(updates, taken, self.grouped)
        rows, last = [], ""
        for index in self.followed:
            if (note := _source(states[index].span)) != last:
                rows.append(comment(last := note, 8))
            code = body.code(states[index].update)
            lead = f"{literal(words[index])}: " + "lambda: " * self.grouped
            rows.append(fitted(lead, code, 8) + ",")
        others = [state.name for index, state in enumerate(states) if index not in self.followed]
        note = f"Left out, as the formula cannot depend on them: {', '.join(others)}" * bool(others)
        if self.grouped:
            chosen = "    return {name: rules[name]() for name in names or rules}"
            result = ["    rules = {", *rows, "    }", chosen]
            yield self._function("update", body, result, note, ", names=None")
        else:
            yield self._function("update", body, ["    return {", *rows, "    }"], note)
        if choices := {v: law for v, law in self.noises.items() if isinstance(law, Choice)}:
            body = self._body([c for law in choices.values() for c in law.chances], reserved)
            rows = [
                fitted(f"{literal(words[v])}: ", listing(map(body.code, law.chances)), 8) + ","
                for v, law in choices.items()
            ]
            yield self._function("chances", body, ["    return {", *rows, "    }"])

    def property_code(self, reserved: set[str]) -> Iterator[str]:
        spec, dfa, taken = self.problem.spec, self.problem.dfa, set(reserved)
        atoms, count = [], 0
        for partition in dfa.partitions:
            count += partition.inline
            names = [f"atom_{count}"] if partition.inline else partition.names
            atoms.append([identifier(name, taken) for name in names])
        for partition, words in zip(dfa.partitions, atoms, strict=True):
            for index, region in enumerate(partition.sets):
                name = partition.names[index]
                note = _source(partition.spans[index]) if partition.spans else name
                note = note[1:-1] if partition.inline else note
                earlier = " and ".join(f"not {word}(v)" for word in words[:index])
                yield self._predicate(
                    words[index], region, taken, note * (note != words[index]), earlier
                )
        if domain := self.system.domain:
            yield self._predicate("domain", domain.region, taken, _source(domain.span), "")
        if spec.initial:
            note = _source(spec.initial.span)
            yield self._predicate("initial", spec.initial.region, taken, note, "")
            if self.drawn:
                yield self._draw(spec.initial.drawn)
        else:
            code = self._guard(undecided_letters(dfa, spec.horizon), atoms, exact=True)
            note = "Every start from which the formula can still hold."
            yield self._function(
                "initial", self._body([], taken), [fitted("return ", code, 4)], note
            )
        yield "\n".join(self._automaton(atoms))

    def _draw(self, drawn: Mapping[int, Poly]) -> str:
        rows, draws = [], [f"v.{word}" for word in self.draws]
        for index in self.followed:
            code = self.names.attributes[index]
            if index in drawn:
                code = drawn[index].text(draws, number, times=" * ")
            rows.append(fitted(f"{literal(self.names.words[index])}: ", code, 8) + ",")
        return "\n".join(["def draw(v):", "    return {", *rows, "    }"])

    def _guard(self, group: Sequence, atoms: list[list[str]], exact: bool = False) -> str:
        """Unless `exact`, it is asked only inside the domain."""
        options = []
        for term in letters.terms_of(self.problem.dfa, group):
            factors = []
            for place, allowed in term:
                words = atoms[place]
                if len(words) in allowed:
                    factors += [f"not {w}(v)" for i, w in enumerate(words) if i not in allowed]
                else:
                    code = " or ".join(f"{words[index]}(v)" for index in sorted(allowed))
                    factors.append(f"({code})" if len(allowed) > 1 else code)
            options.append(factors)
        several = len(options) > 1
        codes = [(" and ".join(each) or "True", len(each) > 1) for each in options]
        code = " or ".join(f"({c})" if long and several else c for c, long in codes) or "False"
        if exact and self.system.domain:
            return f"not domain(v) or {code}" if None in group else f"domain(v) and ({code})"
        return code

    def _automaton(self, atoms: list[list[str]]) -> Iterator[str]:
        spec, dfa = self.problem.spec, self.problem.dfa
        yield comment(_source(spec.formula_span))
        yield "# The DFA starts in state 0. At each step it follows the first guard that holds."
        yield "DFA = {"
        for state in range(len(dfa.moves)):
            edges = dfa.edges(state)
            rows = [
                (self._guard(group, atoms), target)
                for target, group in edges.items()
                if any(letter is not None for letter in group)
            ]
            rows.sort(key=lambda row: (len(row[0]), row[1]))
            rows[-1:] = [("True", target) for _, target in rows[-1:]]
            if len(edges) > 1:
                rows[:0] = [("not domain(v)", r) for r, group in edges.items() if None in group]
            pairs = [f"({_as_function(code)}, {target})" for code, target in rows]
            yield (
                fitted(f"{state}: ", listing(pairs or [f"(lambda v: True, {min(edges)})"]), 4) + ","
            )
        yield "}"
        yield fitted("ACCEPTING = ", str(sorted(dfa.accepting)), 0)
        yield f"HORIZON = {spec.horizon}  # states in a trace"


def _as_function(code: str) -> str:
    return code[:-3] if code.endswith("(v)") and code[:-3].isidentifier() else f"lambda v: {code}"
