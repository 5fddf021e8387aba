"""Sets in negation normal form.

`complement` is exact: strictness is kept, so a set and its complement share no point.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from flint import fmpq

from bltl.algebra.expression import Expr, Names, NotPolynomial
from bltl.algebra.numbers import show
from bltl.algebra.polynomial import Poly


@dataclass(frozen=True)
class Constraint:
    """poly > 0 if strict, otherwise poly >= 0. The leading coefficient is 1 or -1."""

    poly: Poly
    strict: bool

    @property
    def size(self) -> int:
        return 1


@dataclass(frozen=True)
class Test:
    """expr is defined and > 0 (>= 0 unless strict). If negated, it is everywhere else."""

    __test__ = False  # not for pytest

    expr: Expr
    strict: bool
    negated: bool = False

    @property
    def size(self) -> int:
        return 1


@dataclass(frozen=True)
class _Junction:
    parts: tuple[Set, ...]
    size: int = field(default=0, compare=False)  # constraints, counted with repetition


class Intersection(_Junction):
    pass


class Union(_Junction):
    pass


Set = Constraint | Test | Intersection | Union
EVERYTHING, NOTHING = Intersection(()), Union(())


def nonnegative(poly: Poly, strict: bool = False) -> Set:
    if poly.degree == 0:
        holds = poly.offset > 0 if strict else poly.offset >= 0
        return EVERYTHING if holds else NOTHING
    leading = abs(poly.ordered()[0][1])
    return Constraint(poly if leading == 1 else poly * (1 / leading), strict)


def _join(kind: type[Intersection] | type[Union], sets: Sequence[Set]) -> Set:
    if len(sets) == 1 and isinstance(sets[0], Constraint):
        return sets[0]
    parts: dict[Set, None] = {}
    for part in sets:
        if isinstance(part, kind):
            parts.update(dict.fromkeys(part.parts))
        elif isinstance(part, Constraint | Test) or part.parts:
            parts[part] = None
        else:
            return part  # the absorbing element
    if len(parts) == 1:
        return next(iter(parts))
    return kind(tuple(parts), sum(part.size for part in parts))


def intersection(*sets: Set) -> Set:
    return _join(Intersection, sets)


def union(*sets: Set) -> Set:
    return _join(Union, sets)


def complement(region: Set) -> Set:
    if isinstance(region, Constraint):
        return Constraint(-region.poly, not region.strict)
    if isinstance(region, Test):
        return Test(region.expr, region.strict, not region.negated)
    dual = Union if isinstance(region, Intersection) else Intersection
    return dual(tuple(map(complement, region.parts)), region.size)


def leaves(region: Set) -> Iterator[Constraint | Test]:
    if isinstance(region, Constraint | Test):
        yield region
    else:
        for part in region.parts:
            yield from leaves(part)


def tests(region: Set) -> list[Test]:
    return [leaf for leaf in leaves(region) if isinstance(leaf, Test)]


def polynomial(region: Set) -> bool:
    return not tests(region)


def uses_step(region: Set) -> bool:
    return any(test.expr.uses_step for test in tests(region))


def _not_polynomial() -> NotPolynomial:
    return NotPolynomial("a set is not given by polynomial inequalities")


def constraints(region: Set) -> Iterator[Constraint]:
    """The leaves of a set with no Test."""
    for leaf in leaves(region):
        if isinstance(leaf, Test):
            raise _not_polynomial()
        yield leaf


def variables(region: Set) -> set[int]:
    sides = (leaf.expr if isinstance(leaf, Test) else leaf.poly for leaf in leaves(region))
    return {variable for side in sides for variable in side.variables}


def with_leaves(region: Set, change: Callable[[Constraint | Test], Set]) -> Set:
    if isinstance(region, Constraint | Test):
        return change(region)
    kind = Intersection if isinstance(region, Intersection) else Union
    return _join(kind, [with_leaves(part, change) for part in region.parts])


def with_tested(region: Set, change: Callable[[Expr], Expr]) -> Set:
    """The same structure, with the expression of each Test changed in turn."""
    if isinstance(region, Constraint):
        return region
    if isinstance(region, Test):
        return Test(change(region.expr), region.strict, region.negated)
    return type(region)(tuple(with_tested(part, change) for part in region.parts), region.size)


def relaxed(region: Set) -> Set:
    """A polynomial set that contains this one."""
    if polynomial(region):
        return region
    return with_leaves(region, lambda leaf: EVERYTHING if isinstance(leaf, Test) else leaf)


def contains(region: Set, point: Sequence[fmpq] | Mapping[int, fmpq]) -> bool:
    """Raises NotPolynomial if it meets a Test."""
    if isinstance(region, Constraint):
        value = region.poly.evaluate(point)
        return bool(value > 0 if region.strict else value >= 0)
    if isinstance(region, Test):
        raise _not_polynomial()
    combine = all if isinstance(region, Intersection) else any
    return combine(contains(part, point) for part in region.parts)


def text(region: Set, names: Names, written: Callable[[Expr], str] | None = None) -> str:
    """As the language writes it. `written` may give the text of each tested expression."""
    if isinstance(region, Constraint):
        sign = 1 if region.poly.ordered()[0][1] > 0 else -1
        relation = (">" if sign > 0 else "<") + ("" if region.strict else "=")
        left = (region.poly - region.poly.offset) * sign
        return f"{left.text(names)} {relation} {show(-region.poly.offset * sign)}"
    if isinstance(region, Test):
        side = written(region.expr) if written else region.expr.text(names)
        comparison = f"{side} {'>' if region.strict else '>='} 0"
        return f"!({comparison})" if region.negated else comparison
    if not region.parts:
        return "true" if isinstance(region, Intersection) else "false"
    parts = []
    for part in region.parts:
        inner = text(part, names, written)
        parts.append(inner if isinstance(part, Constraint | Test) else f"({inner})")
    return (" and " if isinstance(region, Intersection) else " or ").join(parts)
