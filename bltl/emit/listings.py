"""The model, automaton and obligations as plain text, dot and JSON."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import Any

from bltl.algebra import sets
from bltl.algebra.numbers import show
from bltl.automata.dfa import DFA
from bltl.obligations import letters
from bltl.obligations.decomposition import BEGIN, Decomposition
from bltl.obligations.problem import Problem
from bltl.syntax.source import counted

_RUNS_SHOWN = 50


def model(problem: Problem) -> Iterator[str]:
    spec, system, names = problem.spec, problem.system, problem.system.names
    yield f"system {system.name}"
    yield f"  state {', '.join(state.name for state in system.states)}"
    for each in system.disturbances:
        yield f"  disturbance {each.name} in [{show(each.lo)}, {show(each.hi)}]"
    yield from (f"  noise {noise.name} ~ {noise.distribution}" for noise in system.noises)
    for state in system.states:
        for guard, update in state.pieces:
            where = f"  where {sets.text(guard, names)}" if len(state.pieces) > 1 else ""
            yield f"  {state.name}' = {update.text(names)}{where}"
    if domain := system.domain:
        yield f"  domain {sets.text(domain.region, names)}{' exit stops' * domain.stops}"
    yield f"spec {spec.name}"
    for partition in problem.dfa.partitions:
        for name, region in zip(partition.names, partition.sets, strict=True):
            yield f"  {'label' if partition.spans else 'atom'} {name}: {sets.text(region, names)}"
    start = sets.text(problem.start, names)
    yield f"  initial ~ uniform({start})" if problem.averaged else f"  initial {start}"
    yield f"  formula {spec.formula}"
    yield f"  horizon {spec.horizon}"
    if spec.require is not None:
        yield f"  require {show(spec.require)}"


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
    decomposition = Decomposition(problem, {})
    runs = list(islice(decomposition.runs(), _RUNS_SHOWN + 1))
    count = f"more than {_RUNS_SHOWN}" if len(runs) > _RUNS_SHOWN else len(runs)
    yield f"spec {problem.spec.name}"
    yield f"violating runs: {count}"
    for run in runs[:_RUNS_SHOWN]:
        unused = "  (no start begins this way)" * (run[1] not in decomposition.entries)
        yield "  " + " ".join("start" if state == BEGIN else f"q{state}" for state in run) + unused
    yield f"obligations: {len(decomposition.obligations)}"
    for each in decomposition.obligations:
        yield f"  ({each.key}) {decomposition.title(each)}"
