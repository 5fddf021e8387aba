"""The errors and warnings that need a spec's automaton and sets."""

from contextlib import suppress

from bltl.algebra import graph, sets
from bltl.algebra.numbers import show
from bltl.algebra.sets import Constraint, Set, Test
from bltl.automata.fragments import strong_next_under_always
from bltl.automata.status import Status
from bltl.geometry.cover import each_cell, proved_empty
from bltl.limits import TooLarge
from bltl.model.formula import Labels
from bltl.model.ir import Initial
from bltl.obligations.problem import Problem
from bltl.obligations.witness import point_of
from bltl.syntax.diagnostics import Log, at, error
from bltl.syntax.source import shorten

_POLYTOPE_DIMENSIONS = 4


def review(problem: Problem, log: Log) -> None:
    spec = problem.spec
    _review_formula(problem, log)
    with at(spec.initial.span if spec.initial else spec.formula_span):
        _check_start(problem)


def _check_start(problem: Problem) -> None:
    initial, domain = problem.spec.initial, problem.system.domain
    if not problem.inhabited:
        if not initial:
            hint = "no first state lets the formula hold; check the formula and the horizon"
            raise error("this spec has no start to speak of", problem.spec.formula_span, hint)
        empty = proved_empty(problem.start)
        certain = "is empty" if empty else "has no point that could be found"
        raise error(f"the initial set {certain}", initial.span, "check that its conditions agree")
    if not initial:
        return
    if domain:
        # A draw may fall outside, which violates the spec. Only a certain exit is a mistake.
        outside = sets.with_leaves(
            sets.complement(graph.at_step(domain.region, 0)),
            lambda leaf: sets.NOTHING if sets.variables(leaf) & initial.drawn.keys() else leaf,
        )
        if point := _witness(sets.intersection(initial.region, outside), problem):
            hint = f"it holds {point}; shrink it, or widen the domain on line {domain.span.line}"
            raise error("the initial set is not inside the domain", initial.span, hint)
    if initial.uniform:
        _check_uniform(problem, initial)


def _check_uniform(problem: Problem, initial: Initial) -> None:
    size = None
    if sets.polynomial(problem.start):
        oblique = any(cell.others for cell in each_cell(problem.start))
        if not oblique or problem.dimension - len(initial.fixed) <= _POLYTOPE_DIMENSIONS:
            with suppress(ValueError):
                size = problem.volume({})
    if size is None:
        hint = f"use bounded boxes or, in up to {_POLYTOPE_DIMENSIONS} dimensions, polytopes"
        raise error("a start cannot be drawn uniformly from this set", initial.span, hint)
    if size == 0:
        hint = "give every state a range of some width, or one value all over the set"
        raise error("this set has no volume to draw a start from", initial.span, hint)


def _witness(region: Set, problem: Problem) -> str:
    """A point of the set in words, or nothing if none is found."""
    try:
        point = point_of(region, problem.dimension, budget=1_000 + 2 * region.size)
    except TooLarge:
        return ""
    drawn = problem.spec.initial.drawn if problem.spec.initial else {}
    mentioned = sets.variables(region)
    parts = [
        f"{problem.system.names[state]} = {show(value)}"
        for state, value in enumerate(point or ())
        if state in mentioned or state not in drawn
    ]
    return shorten(", ".join(parts), 80)


def _interior(leaf: Constraint | Test) -> Set:
    if isinstance(leaf, Constraint):
        return Constraint(leaf.poly, True)
    return Test(leaf.expr, not leaf.negated, leaf.negated)


def _review_formula(problem: Problem, log: Log) -> None:
    spec, dfa = problem.spec, problem.dfa
    # Leaving a domain is something that the system does, so it counts as a way to fail.
    outcome = problem.lasting_status[0] if spec.unbounded else problem.status[0][0]
    if not spec.unbounded and strong_next_under_always(spec.formula) and _ending_matters(problem):
        hint = "`X` is false at the last state; write `WX` if the end of the trace should not count"
        log.warn(
            "a strong `X` under `G` can fail only because the trace ends", spec.formula_span, hint
        )
    if outcome is Status.LOST or (outcome is Status.WON and problem.always_defined):
        truth = "true" if outcome is Status.WON else "false"
        scope = "" if spec.unbounded else f"over {spec.horizon} states "
        message = f"{scope}this formula is {truth} whatever the system does"
        log.warn(message, spec.formula_span, "check its regions, its operators and the horizon")
    for partition in dfa.partitions:
        _review_labels(partition, problem, log)


def _ending_matters(problem: Problem) -> bool:
    """Whether some trace is rejected as it stands, but would be accepted if it went on."""
    dfa = problem.dfa
    hopeful = {q for q, row in enumerate(dfa.moves) if set(row) != {q}} | dfa.accepting
    return problem.status[0][0] is Status.LOST or any(
        state not in dfa.accepting and state in hopeful for state in problem.status[-1]
    )


def _review_labels(labels: Labels, problem: Problem, log: Log) -> None:
    for later, region in enumerate(labels.sets[:50]):
        for earlier in range(later) if region != sets.EVERYTHING else ():
            shared = sets.with_leaves(sets.intersection(labels.sets[earlier], region), _interior)
            if point := _witness(shared, problem):
                first, second = labels.names[earlier], labels.names[later]
                message = f"`{second}` overlaps `{first}` by more than a border"
                hint = f"the first match wins, so {point} is `{first}`; use regions to overlap"
                log.warn(message, labels.spans[later], hint)
                break
