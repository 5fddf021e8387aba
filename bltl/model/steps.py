"""The uses of `step` in a spec.

Guarantee: every index that is read within the horizon names an entry of its vector.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from bltl import limits
from bltl.algebra import graph, sets
from bltl.algebra.graph import Expr, If, Lookup, Number
from bltl.algebra.sets import Constraint, Set, Test
from bltl.model.ir import Choice, Spec
from bltl.syntax.diagnostics import error
from bltl.syntax.source import Span


def check(spec: Spec, horizon_span: Span) -> None:
    system = spec.system
    moves = [(state.update, state.span) for state in system.states]
    for noise in system.noises:
        if isinstance(noise.distribution, Choice):
            moves += [(chance, noise.span) for chance in noise.distribution.chances]
    moves = [(expr, span) for expr, span in moves if expr.uses_step]
    regions = [(region, span) for region, span in spec.regions if sets.uses_step(region)]
    if spec.unbounded and (spans := [span for _, span in (*moves, *regions)]):
        hint = (
            f"`step` is used on line {spans[0].line}; give a number of steps, or count in a state"
        )
        raise error("an unbounded horizon does not go with `step`", horizon_span, hint)
    check_indices([expr for expr, _ in moves], spec.horizon - 1, system.places, horizon_span)
    check_indices([region for region, _ in regions], spec.horizon, system.places, horizon_span)


def check_indices(
    roots: Sequence[Expr | Set], count: int, places: Mapping[Expr, Span], otherwise: Span
) -> None:
    """Over the steps 0 to count - 1."""
    tables = [node for node in graph.ordered(_expressions(roots)) if isinstance(node, Lookup)]
    shapes = dict.fromkeys((table.index, len(table.entries)) for table in tables)
    for step in range(count if tables else 0):
        limits.check_time()
        if all(_names_an_entry(index, size, step) for index, size in shapes):
            continue
        for table in _read(roots, step):
            size, index = len(table.entries), graph.at_step(table.index, step)
            if not _names_an_entry(table.index, size, step):
                span = places.get(table, otherwise)
                message = f"at step {step}, `{span.brief}` asks for entry {index.text(())}"
                hint = f"entries run from 1 to {size}, and here `step` runs from 0 to {count - 1}"
                raise error(message, span, hint)


def _expressions(roots: Iterable[Expr | Set]) -> Iterator[Expr]:
    for root in roots:
        yield from [root] if isinstance(root, Expr) else (t.expr for t in sets.tests(root))


def _names_an_entry(index: Expr, size: int, step: int) -> bool:
    place = graph.at_step(index, step)
    return isinstance(place, Number) and place.value.q == 1 and 1 <= place.value <= size


def _read(roots: Sequence[Expr | Set], step: int) -> Iterator[Lookup]:
    """The lookups that the step alone does not rule out, inner ones first."""
    pending, seen = list(roots), set()
    while pending:
        part = pending.pop()
        if isinstance(part, Test):
            pending.append(part.expr)
        elif not isinstance(part, Expr | Constraint):
            absorbing = sets.NOTHING if isinstance(part, sets.Intersection) else sets.EVERYTHING
            plain = (each for each in part.parts if not _looks_up(each))
            if not any(graph.at_step(each, step) == absorbing for each in plain):
                pending += part.parts
        elif isinstance(part, Expr) and part.uses_step and part not in seen:
            seen.add(part)
            if isinstance(part, If):
                now = graph.at_step(part.condition, step)
                pending += [part.yes] if now != sets.NOTHING else []
                pending += [part.no] if now != sets.EVERYTHING else []
                pending.append(part.condition)
            elif isinstance(part, Lookup):
                yield from _read([part.index], step)
                yield part
                pending.append(graph.lookup(graph.at_step(part.index, step), part.entries))
            else:
                pending += part.children


def _looks_up(region: Set) -> bool:
    def is_lookup(node: Expr) -> bool:
        return isinstance(node, Lookup)

    return any(map(is_lookup, graph.ordered(_expressions([region]), is_lookup)))
