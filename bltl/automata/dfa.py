"""Minimal DFAs of LTLf formulas.

Guarantee: the DFA accepts a non-empty word exactly when the word satisfies the formula.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

from bltl import limits
from bltl.automata.progression import DONE, FAILED, Letter, Progression, accepts, too_large
from bltl.model.formula import Formula, Labels


@dataclass(frozen=True)
class DFA:
    """State 0 is the initial one. The letter None stands for leaving the domain."""

    partitions: tuple[Labels, ...]
    letters: tuple[Letter | None, ...]
    moves: tuple[tuple[int, ...], ...]  # by state, then by letter
    accepting: frozenset[int]

    def edges(self, state: int) -> dict[int, list[Letter | None]]:
        found: dict[int, list[Letter | None]] = {}
        for letter, target in zip(self.letters, self.moves[state], strict=True):
            found.setdefault(target, []).append(letter)
        return found

    def complemented(self) -> DFA:
        rejecting = frozenset(range(len(self.moves))) - self.accepting
        return DFA(self.partitions, self.letters, self.moves, rejecting)


def partitions_of(formula: Formula) -> tuple[Labels, ...]:
    return tuple(dict.fromkeys(atom.labels for atom in formula.atoms()))


def too_many_letters() -> limits.TooLarge:
    message = f"the atoms of this formula combine in more than {limits.LETTERS:,} ways"
    return limits.TooLarge(message, "join atoms into one region, or use a `labels` block")


def free_letters(formula: Formula) -> list[Letter | None]:
    count = len(partitions_of(formula))
    if 2**count > limits.LETTERS:
        raise too_many_letters()
    return list(product((1, 0), repeat=count))


def build(
    formula: Formula,
    letters: Sequence[Letter | None],
    exit_stops: bool = False,
    endless: bool = False,
) -> DFA:
    """If `endless`, it accepts once nothing is left to do, and then for good."""
    partitions = partitions_of(formula)
    progression = Progression(formula, partitions)
    states, numbers, moves = [progression.initial], {progression.initial: 0}, []
    for state in states:
        row = []
        for letter in letters:
            limits.check_time()
            if endless and state == DONE:
                target = DONE
            elif letter is None:
                target = DONE if exit_stops and accepts(state) else FAILED
            else:
                target = progression.step(state, letter)
            if target not in numbers:
                numbers[target] = len(states)
                states.append(target)
            row.append(numbers[target])
        moves.append(tuple(row))
        if len(states) > limits.DFA_STATES or 10 * len(states) * len(letters) > limits.DFA_WORK:
            raise too_large()
    accepting = frozenset(
        index
        for index, state in enumerate(states)
        if (state == DONE if endless else accepts(state))
    )
    return _minimal(DFA(partitions, tuple(letters), tuple(moves), accepting))


def _minimal(dfa: DFA) -> DFA:
    block = _equivalence(dfa)
    rows = [tuple(block[target] for target in row) for row in dfa.moves]
    # No trace is empty, so any state that moves as the initial one does can stand in for it.
    entered = {target for row in rows for target in row}
    start = next((s for s, row in enumerate(rows) if row == rows[0] and block[s] in entered), 0)
    order, numbers = [start], {block[start]: 0}
    for state in order:
        for target in dfa.moves[state]:
            if block[target] not in numbers:
                numbers[block[target]] = len(order)
                order.append(target)
    moves = tuple(tuple(numbers[target] for target in rows[state]) for state in order)
    accepting = frozenset(new for new, old in enumerate(order) if old in dfa.accepting)
    return DFA(dfa.partitions, dfa.letters, moves, accepting)


def _equivalence(dfa: DFA) -> list[int]:
    """Hopcroft's partition refinement: the class of each state."""
    sources: list[dict[int, list[int]]] = [{} for _ in dfa.letters]
    for state, row in enumerate(dfa.moves):
        for letter, target in enumerate(row):
            sources[letter].setdefault(target, []).append(state)
    block = [int(state in dfa.accepting) for state in range(len(dfa.moves))]
    members = [{state for state, b in enumerate(block) if b == side} for side in (0, 1)]
    waiting = [0, 1]
    while waiting:
        limits.check_time()
        splitter = list(members[waiting.pop()])
        for by_target in sources:
            hit: dict[int, set[int]] = {}
            for target in splitter:
                for state in by_target.get(target, ()):
                    hit.setdefault(block[state], set()).add(state)
            for old, inside in hit.items():
                if len(inside) < len(members[old]):
                    smaller = (
                        inside if 2 * len(inside) <= len(members[old]) else members[old] - inside
                    )
                    members[old] -= smaller
                    for state in smaller:
                        block[state] = len(members)
                    waiting.append(len(members))
                    members.append(smaller)
    return block
