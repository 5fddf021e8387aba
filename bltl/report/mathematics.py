"""A spec's model as rows of mathematics, with its constants filled in."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from markupsafe import Markup

from bltl.algebra import graph, sets
from bltl.algebra.noise import Distribution
from bltl.model.ir import Choice, Input
from bltl.obligations.problem import Problem
from bltl.report.notation import Notation, interval, joined, number, raised, row, tag, words
from bltl.syntax.source import shorten

_MOST_ROWS = 14
_Item = TypeVar("_Item")


def _rows(items: Sequence[_Item], write: Callable[[_Item], Markup]) -> list[Markup]:
    if len(items) <= _MOST_ROWS:
        rows = list(map(write, items))
    else:
        rows = [*map(write, items[: _MOST_ROWS // 2]), tag("mo", "⋮"), write(items[-1])]
    return [Markup('<math displaystyle="true">') + each + Markup("</math>") for each in rows]


def _law(law: Distribution | Choice, notation: Notation) -> Markup:
    if not isinstance(law, Choice):
        return words(shorten(str(law), 200).replace("-", "−"))
    pairs = zip(law.values, map(notation.expression, law.chances), strict=True)
    return joined([row(number(value), words(" with chance "), p) for value, p in pairs], ",")


def _range(each: Input) -> Markup:
    if each.values is None:
        return interval(each.lo, each.hi)
    return row("{", joined([number(value) for value in each.values], ","), "}")


def _start(problem: Problem, notation: Notation) -> list[Markup]:
    if not (initial := problem.spec.initial):
        return []
    draws = [f"ξ{index + 1}" for index in range(len(initial.draws))]
    of_draws = Notation(draws, {})
    rows = _rows(
        sorted(initial.drawn),
        lambda i: row(notation.variable(i), "=", of_draws.polynomial(initial.drawn[i])),
    )
    rows += _rows(
        range(len(draws)),
        lambda i: row(of_draws.variable(i), "∼", _law(initial.draws[i], notation)),
    )
    if problem.start != sets.EVERYTHING:
        manner = words("uniform on " * initial.uniform)
        rows += _rows([problem.start], lambda start: row(manner, notation.region(start)))
    return rows


def sections(problem: Problem) -> list[tuple[str, list[Markup]]]:
    return [(title, rows) for title, rows in _sections(problem) if rows]


def _sections(problem: Problem) -> Iterator[tuple[str, list[Markup]]]:
    system = problem.system
    used = set(graph.ordered(state.update for state in system.states))
    # A sum that was merged into a larger one, or a name that two values share, cannot be shown.
    lets = {let.name: let.value for let in system.lets if let.value.children and let.value in used}
    shared = {value: name for name, value in lets.items()}
    notation = Notation(system.names, shared)
    name, region, written = notation.name, notation.region, notation.expression

    def following(state: str) -> Markup:
        return raised(name(state), tag("mo", "+"))

    yield "Dynamics", _rows(system.states, lambda s: row(following(s.name), "=", written(s.update)))
    yield "where", _rows(list(shared), lambda e: row(name(shared[e]), "=", written(e, True)))
    yield "Inputs", _rows(system.inputs, lambda u: row(name(u.name), "∈", _range(u)))
    alike: dict[Distribution | Choice, list[Markup]] = {}
    for variable, law in system.noise_at.items():
        alike.setdefault(law, []).append(notation.variable(variable))
    yield (
        "Independent noise",
        _rows(list(alike), lambda law: row(joined(alike[law], ","), "∼", _law(law, notation))),
    )
    yield (
        "Disturbances",
        _rows(system.disturbances, lambda d: row(name(d.name), "∈", interval(d.lo, d.hi))),
    )
    yield "Domain", _rows([system.domain.region] if system.domain else [], region)
    labels = [
        (label, part)
        for partition in problem.dfa.partitions
        for label, part in zip(partition.names, partition.sets, strict=True)
        if not partition.inline
    ]

    def labelled(pair: tuple[str, sets.Set]) -> Markup:
        label, part = pair
        return row(
            name(label), ":", words("otherwise") if part == sets.EVERYTHING else region(part)
        )

    yield "Regions", _rows(labels, labelled)
    yield "Start", _start(problem, notation)
    yield "Formula", _rows([problem.spec.formula], notation.formula)
