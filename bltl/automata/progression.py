"""Formula progression: what is left to do once a letter has been read.

A state is a disjunction of clauses, and a clause a set of duties `X f` or `WX f`. Guarantee: a
trace satisfies the formula exactly when the state after it has a clause of weak duties only. This
follows from the expansion laws, such as a U b = b | (a & X (a U b)).
"""

from collections.abc import Iterable, Sequence
from typing import Any

from bltl import limits
from bltl.model.formula import Formula, Labels

Letter = tuple[int, ...]  # the label taken in each partition; one past the last label is none
Duty = tuple[int, bool]  # a numbered formula for the next state, and whether one must exist
State = frozenset[frozenset[Duty]]

DONE: State = frozenset([frozenset()])
FAILED: State = frozenset()
_DUAL = {"&": "|", "X": "WX", "U": "R", "F": "G", "true": "false"}
_DUAL |= {dual: op for op, dual in _DUAL.items()}


def too_large() -> limits.TooLarge:
    message = "the automaton of this formula is too large"
    return limits.TooLarge(message, "shorten its windows, or split it into several specs")


def accepts(state: State) -> bool:
    return any(not any(strong for _, strong in clause) for clause in state)


def _duty(number: int, strong: bool) -> State:
    return frozenset([frozenset([(number, strong)])])


class Progression:
    def __init__(self, formula: Formula, partitions: Sequence[Labels]) -> None:
        self.place = {partition: index for index, partition in enumerate(partitions)}
        self.nodes: list[tuple[Any, ...]] = []  # negation normal form, each subformula once
        self.numbers: dict[tuple[Any, ...], int] = {}
        self.normal: dict[tuple[int, bool], int] = {}
        self.progressed: dict[tuple[int, Letter], State] = {}
        self.work = 0
        self.initial = _duty(self._normal(formula, True), True)

    def step(self, state: State, letter: Letter) -> State:
        return self._any(
            self._all(self._progress(number, letter) for number, _ in clause) for clause in state
        )

    def _number(self, *node: Any) -> int:
        if node not in self.numbers:
            self.numbers[node] = len(self.nodes)
            self.nodes.append(node)
        return self.numbers[node]

    def _normal(self, formula: Formula, positive: bool) -> int:
        if (key := (id(formula), positive)) not in self.normal:
            self.normal[key] = self._rewrite(formula, positive)
        return self.normal[key]

    def _rewrite(self, formula: Formula, positive: bool) -> int:
        def node(op: str, *rest: Any) -> int:
            return self._number(op if positive else _DUAL[op], *rest)

        def part(index: int, negated: bool = False) -> int:
            return self._normal(formula.operands[index], positive != negated)

        op = formula.op
        if formula.atom:
            return self._number(
                "atom", self.place[formula.atom.labels], formula.atom.index, positive
            )
        if op == "!":
            return part(0, negated=True)
        if op == "->":
            return node("|", part(0, True), part(1))
        if op == "<->":
            return node("|", node("&", part(0), part(1)), node("&", part(0, True), part(1, True)))
        if op == "W":
            return node("R", part(1), node("|", part(0), part(1)))
        if formula.window:
            return node(op, part(0), *formula.window)
        if op in ("F", "G"):
            return (
                node("U", node("true"), part(0)) if op == "F" else node("R", node("false"), part(0))
            )
        return node(op, *map(part, range(len(formula.operands))))

    def _progress(self, number: int, letter: Letter) -> State:
        if (key := (number, letter)) not in self.progressed:
            self.progressed[key] = self._expand(number, letter)
        return self.progressed[key]

    def _expand(self, number: int, letter: Letter) -> State:
        op, *rest = self.nodes[number]
        if op == "atom":
            return DONE if (letter[rest[0]] == rest[1]) == rest[2] else FAILED
        if op in ("X", "WX"):
            return _duty(rest[0], op == "X")
        if op in ("F", "G"):
            inner, first, last = rest
            parts = [self._progress(inner, letter)] if first == 0 else []
            if last > 0:
                parts.append(_duty(self._number(op, inner, max(first - 1, 0), last - 1), op == "F"))
            return self._any(parts) if op == "F" else self._all(parts)
        parts = [self._progress(operand, letter) for operand in rest]
        if op == "U":
            return self._any([parts[1], self._all([parts[0], _duty(number, True)])])
        if op == "R":
            return self._all([parts[1], self._any([parts[0], _duty(number, False)])])
        return self._all(parts) if op in ("&", "true") else self._any(parts)

    def _all(self, states: Iterable[State]) -> State:
        result = DONE
        for state in states:
            if result == DONE:
                result = state
            elif state != DONE:
                self._spend(len(result) * len(state))
                result = self._absorbed({self._reduced(a | b) for a in result for b in state})
        return result

    def _any(self, states: Iterable[State]) -> State:
        return self._absorbed({clause for state in states for clause in state})

    def _spend(self, work: int) -> None:
        limits.check_time()
        self.work += work
        if self.work > limits.DFA_WORK:
            raise too_large()

    def _implies(self, first: Duty, second: Duty) -> bool:
        """Windows of one formula imply each other; without this their subsets would be states."""
        if second[1] and not first[1]:
            return False
        a, b = self.nodes[first[0]], self.nodes[second[0]]
        if a[0] not in ("F", "G") or a[:2] != b[:2]:
            return a is b
        narrow, wide = (a, b) if a[0] == "F" else (b, a)
        return bool(wide[2] <= narrow[2] and narrow[3] <= wide[3])

    def _reduced(self, clause: frozenset[Duty]) -> frozenset[Duty]:
        self._spend(len(clause) ** 2 // 4)
        return frozenset(
            d for d in clause if not any(e != d and self._implies(e, d) for e in clause)
        )

    def _absorbed(self, clauses: set[frozenset[Duty]]) -> State:
        self._spend(len(clauses) ** 2)

        def entails(first: frozenset[Duty], second: frozenset[Duty]) -> bool:
            return all(any(self._implies(duty, other) for duty in first) for other in second)

        # Clauses are reduced, so two different ones never entail each other.
        return frozenset(c for c in clauses if not any(d != c and entails(c, d) for d in clauses))
