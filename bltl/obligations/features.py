"""What a problem has beyond polynomial updates and sets, so that a checker can refuse it."""

from collections.abc import Iterator
from typing import NamedTuple

from bltl.algebra import sets
from bltl.algebra.graph import Form
from bltl.algebra.sets import Set
from bltl.geometry.enclosures import enclosures
from bltl.geometry.intervals import Interval
from bltl.model.ir import Choice, NotPolynomial, Spec, State, System
from bltl.syntax.source import Span


class Feature(NamedTuple):
    reason: str  # a clause for the user
    span: Span


def features_of(spec: Spec) -> dict[str, Feature]:
    """The first instance of each. The keys are:

    inputs, unbounded, step; undefined (a state may be); update (one has no polynomial pieces);
    test (the formula, domain or start has a Test); choice; moments (an irrational one); drawn;
    fixed (a uniform start that fixes a state).
    """
    found: dict[str, Feature] = {}
    for key, reason, span in _instances(spec):
        found.setdefault(key, Feature(reason, span))
    return found


def possibly_undefined(system: System) -> list[State]:
    """Every other state is defined after a step from anywhere, whatever is drawn or chosen."""
    doubtful = [state for state in system.states if not (state.update.total or state.polynomial)]
    if not doubtful:
        return []
    ranges = {v: Interval(*law.support()) for v, law in system.noise_at.items()}
    ranges |= {v: Interval(each.lo, each.hi) for v, each in system.disturbance_at.items()}
    ranges |= {v: Interval(each.lo, each.hi) for v, each in system.input_at.items()}
    found = enclosures([state.update for state in doubtful], ranges)
    return [state for state in doubtful if not found[state.update].defined]


def regions_of(spec: Spec) -> list[tuple[Set, Span]]:
    """The sets that are read at every step."""
    return spec.regions


def _instances(spec: Spec) -> Iterator[tuple[str, str, Span]]:
    system, initial = spec.system, spec.initial
    for each in system.inputs[:1]:
        yield "inputs", f"`{each.name}` is an input", each.span
    if spec.unbounded:
        yield "unbounded", "the horizon is unbounded", spec.span
    for state in system.states:
        if state.update.uses_step:
            yield "step", f"the update of `{state.name}` depends on `step`", state.span
    try:
        for state in sorted(system.states, key=lambda state: state.update.form is not Form.GENERAL):
            _ = state.pieces
    except NotPolynomial as problem:
        yield "update", problem.reason, problem.span
    for state in possibly_undefined(system):
        yield "undefined", f"`{state.name}` may become undefined", state.span
    for region, span in [*regions_of(spec), *([(initial.region, initial.span)] if initial else [])]:
        for test in sets.tests(region):
            place = system.places.get(test.expr, span)
            if test.expr.uses_step:
                yield "step", f"`{place.brief}` depends on `step`", place
            yield "test", f"`{place.brief}` is not given by polynomial inequalities", place
    for noise in system.noises:
        if isinstance(noise.distribution, Choice):
            yield "choice", f"the chances of `{noise.name}` are not constant", noise.span
            if any(chance.uses_step for chance in noise.distribution.chances):
                yield "step", f"the chances of `{noise.name}` depend on `step`", noise.span
        elif not noise.distribution.has_exact_moments:
            yield "moments", f"`{noise.name}` has irrational moments", noise.span
    if initial and initial.drawn:
        yield "drawn", "the start is drawn from a distribution", initial.span
    if initial and initial.fixed:
        yield "fixed", "the uniform start fixes a state", initial.span
