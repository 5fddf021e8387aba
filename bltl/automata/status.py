"""Which pairs of a step and a DFA state are already decided.

Guarantee: (k, q) is WON if every way to read the remaining letters accepts, and LOST if none does.
"""

from enum import Enum

from bltl import limits
from bltl.automata.dfa import DFA


class Status(Enum):
    WON = "won"
    LOST = "lost"
    OPEN = "open"


Row = dict[int, Status]


def statuses(dfa: DFA, horizon: int) -> list[Row]:
    """Row k covers the states reachable by k letters. Equal rows are one object."""
    targets = [frozenset(row) for row in dfa.moves]
    reachable = [frozenset([0])]
    after: dict[frozenset[int], frozenset[int]] = {}
    for _ in range(horizon):
        now = reachable[-1]
        if now not in after:
            limits.check_time()
            after[now] = frozenset().union(*(targets[state] for state in now))
        reachable.append(after[now])

    rows = [{q: Status.WON if q in dfa.accepting else Status.LOST for q in sorted(reachable.pop())}]
    before: dict[tuple[frozenset[int], int], Row] = {}
    distinct: dict[tuple[tuple[int, Status], ...], Row] = {}
    for now in reversed(reachable):
        if (key := (now, id(rows[-1]))) not in before:
            limits.check_time()
            outcomes = {q: {rows[-1][target] for target in targets[q]} for q in sorted(now)}
            row = {
                q: found.pop() if len(found) == 1 else Status.OPEN for q, found in outcomes.items()
            }
            before[key] = distinct.setdefault(tuple(row.items()), row)
        rows.append(before[key])
    return rows[::-1]


def lasting_statuses(dfa: DFA) -> Row:
    """WON if only accepting states can be reached, itself included, and LOST if none can."""
    sources: list[set[int]] = [set() for _ in dfa.moves]
    for state, row in enumerate(dfa.moves):
        for target in set(row):
            sources[target].add(state)

    def reaching(targets: set[int]) -> set[int]:
        pending = list(targets)
        while pending:
            new = sources[pending.pop()] - targets
            targets |= new
            pending += new
        return targets

    states = range(len(dfa.moves))
    may_accept, may_reject = reaching(set(dfa.accepting)), reaching(set(states) - dfa.accepting)
    found = dict.fromkeys(states, Status.OPEN)
    found.update(dict.fromkeys(may_accept - may_reject, Status.WON))
    found.update(dict.fromkeys(may_reject - may_accept, Status.LOST))
    return found
