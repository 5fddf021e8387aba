"""The model, automaton and obligations as plain text, dot and JSON."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import count, islice
from typing import Any

from bltl.algebra import graph, sets
from bltl.algebra.graph import Expr
from bltl.algebra.numbers import show
from bltl.algebra.sets import Set
from bltl.automata.dfa import DFA
from bltl.model.ir import Choice, System
from bltl.obligations import letters
from bltl.obligations.decomposition import BEGIN, Decomposition
from bltl.obligations.problem import Problem
from bltl.syntax.source import counted

_RUNS_SHOWN = 50
_SHORT = 6  # nodes; a part this small is written out wherever it is used


class _Shared:
    """Names for the author's `let`s and for long parts that are used twice."""

    def __init__(self, system: System, roots: Sequence[Expr]) -> None:
        self.variables, self.names = system.names, dict[Expr, str]()
        self.definitions: list[str] = []
        nodes = graph.ordered(roots)
        uses = Counter([*roots, *(child for node in nodes for child in node.children)])
        lets, taken = {each.value: each.name for each in system.lets}, set(system.names)
        taken.update(lets.values())
        sizes: dict[Expr, int] = {}
        for node in nodes:
            sizes[node] = 1 + sum(sizes[child] for child in node.children)
            if node.children and (node in lets or (uses[node] > 1 and sizes[node] > _SHORT)):
                name = lets.get(node) or next(n for i in count(1) if (n := f"t{i}") not in taken)
                self.definitions.append(f"let {name} = {self.text(node)}")
                self.names[node], sizes[node] = name, 1
                taken.add(name)

    def text(self, expr: Expr) -> str:
        return self.names.get(expr) or expr.text(self.variables, self.names)

    def set_text(self, region: Set) -> str:
        return sets.text(region, self.variables, self.text)


def _declarations(system: System, shared: _Shared) -> Iterator[str]:
    yield f"state {', '.join(state.name for state in system.states)}"
    for each in system.disturbances:
        yield f"disturbance {each.name} in [{show(each.lo)}, {show(each.hi)}]"
    for chosen in system.inputs:
        values = ", ".join(map(show, chosen.values or (chosen.lo, chosen.hi)))
        yield f"input {chosen.name} in " + (f"{{{values}}}" if chosen.values else f"[{values}]")
    for noise in system.noises:
        if isinstance(law := noise.distribution, Choice):
            values, chances = ", ".join(map(show, law.values)), map(shared.text, law.chances)
            yield f"noise {noise.name} ~ discrete([{values}], [{', '.join(chances)}])"
        else:
            yield f"noise {noise.name} ~ {law}"
    yield from shared.definitions


def _start(problem: Problem, shared: _Shared) -> Iterator[str]:
    initial, start = problem.spec.initial, shared.set_text(problem.start)
    if not (initial and initial.drawn):
        yield f"initial ~ uniform({start})" if problem.averaged else f"initial {start}"
        return
    draws = [f"draw[{place + 1}]" for place in range(len(initial.draws))]
    yield from (f"{name} ~ {law}" for name, law in zip(draws, initial.draws, strict=True))
    parts = [f"{shared.variables[i]} = {poly.text(draws)}" for i, poly in initial.drawn.items()]
    yield f"initial {' and '.join(parts + [start] * (start != 'true'))}"


def model(problem: Problem) -> Iterator[str]:
    """A piecewise polynomial update is shown by its pieces, and any other by its graph."""
    spec, system, names = problem.spec, problem.system, problem.system.names
    piecewise = "update" not in problem.features
    roots = [] if piecewise else [state.update for state in system.states]
    roots += [c for law in system.noise_at.values() if isinstance(law, Choice) for c in law.chances]
    regions = [problem.start, *(region for region, _ in spec.regions)]
    shared = _Shared(system, roots + [test.expr for each in regions for test in sets.tests(each)])
    yield f"system {system.name}"
    yield from (f"  {line}" for line in _declarations(system, shared))
    for state in system.states:
        if not piecewise:
            yield f"  {state.name}' = {shared.text(state.update)}"
        for guard, update in state.pieces if piecewise else ():
            where = f"  where {sets.text(guard, names)}" if len(state.pieces) > 1 else ""
            yield f"  {state.name}' = {update.text(names)}{where}"
    if domain := system.domain:
        yield f"  domain {shared.set_text(domain.region)}{' exit stops' * domain.stops}"
    yield f"spec {spec.name}"
    for partition in problem.dfa.partitions:
        for name, region in zip(partition.names, partition.sets, strict=True):
            yield f"  {'label' if partition.spans else 'atom'} {name}: {shared.set_text(region)}"
    yield from (f"  {line}" for line in _start(problem, shared))
    yield f"  formula {spec.formula}"
    yield f"  horizon {'inf' if spec.unbounded else spec.horizon}"
    if spec.require is not None:
        yield f"  require {show(spec.require)}"
    if spec.rounded:
        yield "  # Some constants are rounded to 30 digits."


def transitions(dfa: DFA) -> Iterator[tuple[int, int, str]]:
    for state in range(len(dfa.moves)):
        for target, group in sorted(dfa.edges(state).items()):
            yield state, target, letters.describe(dfa, group)


def automaton(dfa: DFA) -> Iterator[str]:
    accepting = ", ".join(f"q{state}" for state in sorted(dfa.accepting)) or "none"
    yield f"{counted(len(dfa.moves), 'state')}; initial: q0; accepting: {accepting}"
    yield from (f"  q{state} -> q{target}  on {guard}" for state, target, guard in transitions(dfa))


def automaton_dict(dfa: DFA) -> dict[str, Any]:
    def true_atoms(letter: tuple[int, ...]) -> list[str]:
        pairs = zip(dfa.partitions, letter, strict=True)
        return [each.names[label] for each, label in pairs if label < len(each.names)]

    spelled = [None if letter is None else true_atoms(letter) for letter in dfa.letters]
    return {
        "atoms": [name for partition in dfa.partitions for name in partition.names],
        "states": len(dfa.moves),
        "initial": 0,
        "accepting": sorted(dfa.accepting),
        "transitions": [
            {"from": state, "letter": letter, "to": target}
            for state, row in enumerate(dfa.moves)
            for letter, target in zip(spelled, row, strict=True)
        ],
    }


def dot(dfa: DFA, name: str) -> Iterator[str]:
    def quoted(text: str) -> str:
        return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") + '"'

    yield f"digraph {quoted(name)} {{"
    yield "  rankdir=LR; node [shape=circle]; start [shape=point]; start -> q0;"
    yield from (f"  q{state} [shape=doublecircle];" for state in sorted(dfa.accepting))
    for state, target, guard in transitions(dfa):
        yield f"  q{state} -> q{target} [label={quoted(guard)}];"
    yield "}"


def obligations(problem: Problem) -> Iterator[str]:
    if problem.spec.unbounded:
        yield f"spec {problem.spec.name}"
        yield "obligations: none, as the decomposition needs a finite horizon"
        return
    decomposition = Decomposition(problem, {})
    runs = list(islice(decomposition.runs(), _RUNS_SHOWN + 1))
    total = f"more than {_RUNS_SHOWN}" if len(runs) > _RUNS_SHOWN else len(runs)
    yield f"spec {problem.spec.name}"
    yield f"violating runs: {total}"
    for run in runs[:_RUNS_SHOWN]:
        unused = "  (no start begins this way)" * (run[1] not in decomposition.entries)
        yield "  " + " ".join("start" if state == BEGIN else f"q{state}" for state in run) + unused
    yield f"obligations: {len(decomposition.obligations)}"
    for each in decomposition.obligations:
        yield f"  ({each.key}) {decomposition.title(each)}"
