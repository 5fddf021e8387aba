"""Choosing a set of letters for each step, so that the formula holds and little is risked."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import combinations, groupby
from typing import Any, NamedTuple

from bltl import limits
from bltl.automata.status import Status
from bltl.obligations.problem import Problem
from bltl.proof.gaussian.format import Leg

Letters = frozenset[int]
States = frozenset[int]  # the open DFA states that the letters so far can lead to
Cost = Callable[[Letters, int], float]  # about the chance of reading another letter at that step

_BEAM = 24  # sets of DFA states that are kept at a step
_EVERY_UNION = 4  # up to so many kinds of letter, each union of them is tried


class _Path(NamedTuple):
    cost: float
    letters: Any  # those of the last step, and the same of the steps before


def _choices(problem: Problem, step: int, states: States) -> dict[States, Letters]:
    """For some sets of DFA states, all the letters that lead into them."""
    after, moves = problem.status[step + 1], problem.dfa.moves
    kinds: dict[States, set[int]] = {}
    for letter in range(len(problem.dfa.letters)):
        targets = {moves[state][letter] for state in states}
        if all(after[target] is not Status.LOST for target in targets):
            onward = frozenset(target for target in targets if after[target] is Status.OPEN)
            kinds.setdefault(onward, set()).add(letter)
    sizes = (
        range(1, len(kinds) + 1) if len(kinds) <= _EVERY_UNION else (1, len(kinds) - 1, len(kinds))
    )
    unions = (frozenset().union(*some) for size in sizes for some in combinations(kinds, size))
    return {
        union: frozenset().union(*(letters for onward, letters in kinds.items() if onward <= union))
        for union in unions
    }


def _steps(letters: Any) -> Iterator[Letters]:
    while letters:
        last, letters = letters
        yield last


def plan(problem: Problem, first: Letters | None, cost: Cost) -> tuple[Leg, ...] | None:
    """The cheapest legs that are found. Costs are asked for only where there is a choice.

    `first` is the letters of step 0, if the start settles those. They lead to one DFA state,
    which is not lost.
    """
    beam, begin = {frozenset([0]): _Path(0.0, None)}, 0
    if first is not None:
        target = problem.dfa.moves[0][min(first)]
        is_open = problem.status[1][target] is Status.OPEN
        beam, begin = {frozenset([target] * is_open): _Path(0.0, (first, None))}, 1
    known: dict[tuple[int, States], dict[States, Letters]] = {}
    for step in range(begin, problem.spec.horizon):
        limits.check_time()
        options = []
        for states, path in beam.items():
            if (key := (id(problem.status[step + 1]), states)) not in known:
                known[key] = _choices(problem, step, states)
            options += [(onward, letters, path) for onward, letters in known[key].items()]
        paths = [
            (
                onward,
                _Path(
                    path.cost + (cost(letters, step) if options[1:] else 0), (letters, path.letters)
                ),
            )
            for onward, letters, path in options
        ]
        beam = {}
        for onward, path in sorted(paths, key=lambda pair: (pair[1].cost, len(pair[0]))):
            # Fewer open states for no more cost is always better.
            if not any(kept <= onward for kept in beam) and (len(beam) < _BEAM or not onward):
                beam[onward] = path
    if not beam:
        return None
    by_step = reversed(list(_steps(beam[frozenset()].letters)))
    return tuple(Leg(len(list(run)), tuple(sorted(letters))) for letters, run in groupby(by_step))
