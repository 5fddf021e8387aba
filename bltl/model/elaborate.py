"""A file to its model.

Guarantee: the model means what docs/language.md says the text means, with exact numbers.
"""

from collections.abc import Mapping
from dataclasses import replace

from flint import fmpq

from bltl import limits
from bltl.algebra import sets
from bltl.algebra.numbers import show
from bltl.model import hiding, starts, steps
from bltl.model.evaluate import Evaluator
from bltl.model.formula import Formula, named
from bltl.model.ir import Module, Spec, System
from bltl.model.names import Definition, File, system_key
from bltl.model.scopes import Members, Scope
from bltl.model.systems import SystemBuilder
from bltl.model.values import Value
from bltl.syntax.diagnostics import BltlError, Log, at, error, suggest
from bltl.syntax.parser import parse_expression
from bltl.syntax.source import Source, Span
from bltl.syntax.tree import Node

_SLOTS = {"drawn": "initial", "steps": "horizon"}


def elaborate(file: File, overrides: Mapping[str, str], log: Log, old_rounding: bool) -> Module:
    """Whatever could be built. Errors are in the log."""
    evaluator = Evaluator(_overrides(file, overrides), log, old_rounding)
    rounded = evaluator.rounding.spans
    for definition in [*evaluator.overrides, *file.own.values()]:
        if definition.node.kind == "const":
            with log.collecting(definition.span):
                evaluator.defined(definition, definition.span, None)

    built: dict[str, tuple[System | None, Members | None]] = {}
    rounded_systems = set()
    for name in file.visible():
        if name.startswith(system_key("")):
            built[name.split()[1]] = None, None
            with log.collecting(None):
                found = file.find(name, None)
                assert found
                builder, before = SystemBuilder(found, evaluator, log), len(rounded)
                built[name.split()[1]] = builder.build(), builder.members
                if len(rounded) > before:
                    rounded_systems.add(builder.members)

    specs: list[Spec] = []
    seen: set[str] = set()
    for node in (node for node in file.declarations if node.kind == "spec"):
        with log.collecting(node[0].span):
            if node[0].text in seen:
                raise error(f"there are two specs `{node[0].text}`", node[0].span, "rename one")
            seen.add(node[0].text)
            system, members = built[_system_name(node, list(built))]
            before = len(rounded)
            if members and (spec := _spec(node, system, evaluator, Scope(file, members), log)):
                is_rounded = members in rounded_systems or len(rounded) > before
                specs.append(replace(spec, rounded=is_rounded))
    _check_unused(file, evaluator, [members for _, members in built.values() if members], log)
    hiding.warn_of_definitions(file, evaluator.used, evaluator.built_ins_used, log)
    systems = tuple(system for system, _ in built.values() if system)
    return Module(systems, tuple(specs), tuple(dict.fromkeys(rounded)), _meanings(evaluator, built))


def _meanings(
    evaluator: Evaluator, built: Mapping[str, tuple[System | None, Members | None]]
) -> dict[Span, Value]:
    found = {
        node[0].span: value
        for (node, _), value in evaluator.known.items()
        if node.kind in ("const", "let", "region", "pattern", "def")
    }
    for _, members in built.values():
        if members:
            found |= {members.declared[name]: value for name, value in members.variables.items()}
    return found


def _overrides(file: File, given: Mapping[str, str]) -> dict[Definition, Node]:
    names = [name for name, found in file.visible().items() if found[0].node.kind == "const"]
    chosen = {}
    for name, text in given.items():
        if name not in names or not (definition := file.find(name, None)):
            listing = (
                f"the constants are {', '.join(names)}" if names else "declare it with `const`"
            )
            message = f"--set: {file.source.name} has no constant `{name}`"
            raise error(message, hint=suggest(name, names, listing))
        chosen[definition] = parse_expression(Source.of(f"--set {name}", text), formula=False)
        hiding.check_override(chosen[definition], file, definition.home, Evaluator.built_in)
    return chosen


def _system_name(spec: Node, systems: list[str]) -> str:
    listing = f"the systems are {', '.join(systems)}" if systems else "add `system Name { ... }`"
    if spec[1].present:
        if spec[1].text not in systems:
            hint = suggest(spec[1].text, systems, listing)
            raise error(f"there is no system `{spec[1].text}`", spec[1].span, hint)
        return spec[1].text
    if not systems:
        raise error("there is no system for this spec", spec[0].span, listing)
    if len(systems) > 1:
        hint = f"write `spec {spec[0].text} for {systems[0]}`; {listing}"
        raise error("this spec must say which system it is for", spec[0].span, hint)
    return systems[0]


def _spec(
    node: Node, system: System | None, evaluator: Evaluator, scope: Scope, log: Log
) -> Spec | None:
    clauses: dict[str, Node] = {}
    for clause in node.children[2:]:
        slot = _SLOTS.get(clause.kind, clause.kind)
        if slot in clauses:
            hint = f"the first is on line {clauses[slot].span.line}; keep one"
            raise error(f"this spec gives its {slot} twice", clause.span, hint)
        clauses[slot] = clause
    initial, formula, horizon, require = None, None, None, None
    errors, unbounded = log.errors, False
    for slot, example in (
        ("formula", "`formula G Safe`"),
        ("horizon", "`horizon 10` or `steps 9`"),
    ):
        if slot not in clauses:
            log.add(*error(f"this spec has no {slot}", node[0].span, f"add {example}").diagnostics)
    for slot, clause in clauses.items():
        with log.collecting(clause.span):
            if slot == "initial":
                initial = starts.initial(clause, evaluator, scope)
            elif slot == "formula":
                formula = _formula(clause[0], evaluator, scope)
            elif slot == "horizon" and _is_infinity(clause[0], evaluator, scope):
                horizon, unbounded = limits.HORIZON + 1, True
            elif slot == "horizon":
                horizon = _horizon(clause, evaluator.integer(clause[0], scope))
            else:
                require = probability(evaluator.constant(clause[0], scope), clause[0].span)
    if log.errors > errors or not (system and formula and horizon):
        return None
    spans = node[0].span, clauses["formula"][0].span
    spec = Spec(node[0].text, system, initial, formula, horizon, require, *spans, unbounded)
    steps.check(spec, clauses["horizon"].span)
    return spec


def _formula(node: Node, evaluator: Evaluator, scope: Scope) -> Formula:
    formula = evaluator.formula(node, scope)
    assert scope.members
    for atom in formula.atoms():
        scope.members.check_states_only(atom.labels.sets[atom.index], node.span)
    return formula


def _is_infinity(node: Node, evaluator: Evaluator, scope: Scope) -> bool:
    return node.kind == "name" and node[0].text == "inf" and not evaluator.declares("inf", scope)


def _horizon(clause: Node, count: int) -> int:
    horizon = count + (clause.kind == "steps")
    if horizon < 1:
        raise error("a trace has at least one state", clause.span, "use `horizon 1` or more")
    if horizon > limits.HORIZON + 1:
        message = f"a trace has at most {limits.HORIZON:,} steps"
        raise error(message, clause.span, "use a shorter horizon or a longer sampling time")
    return horizon


def probability(value: fmpq, span: Span | None) -> fmpq:
    if not 0 <= value <= 1:
        raise error(f"{show(value)} is not a probability", span, "write 99% as 0.99")
    return value


def _check_unused(file: File, evaluator: Evaluator, systems: list[Members], log: Log) -> None:
    """A region that no spec uses must still make sense for some system."""
    for definition in file.own.values():
        checkable = definition.node.kind in ("region", "labels", "pattern")
        if (
            checkable
            and definition.node not in evaluator.used
            and not hiding.parameters(definition)
        ):
            problems = []
            for members in systems:
                try:
                    with at(definition.span):
                        evaluator.defined(definition, definition.span, members)
                except BltlError as problem:
                    problems.append(problem)
            if problems and len(problems) == len(systems):
                log.add(*problems[0].diagnostics)


class _FreeAtoms(Evaluator):
    def lookup(self, name: str, span: Span, scope: Scope) -> Value:
        return scope.local.get(name) or named(name, sets.EVERYTHING)


def free_formula(text: str) -> Formula:
    """A formula in which every name is an independent atom."""
    source = Source.of("formula", text)
    with at(Span(source, 0, len(text))):
        node = parse_expression(source, formula=True)
        return _FreeAtoms().formula(node, Scope(File(source, False, [])))
