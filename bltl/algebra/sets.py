"""Semialgebraic sets in negation normal form.

`complement` is exact: strictness is kept, so a set and its complement share no point.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from flint import fmpq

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
class _Junction:
    parts: tuple[Set, ...]
    size: int = field(default=0, compare=False)  # constraints, counted with repetition


class Intersection(_Junction):
    pass


class Union(_Junction):
    pass


Set = Constraint | Intersection | Union
EVERYTHING, NOTHING = Intersection(()), Union(())


def nonnegative(poly: Poly, strict: bool = False) -> Set:
    if poly.degree == 0:
        holds = poly.offset > 0 if strict else poly.offset >= 0
        return EVERYTHING if holds else NOTHING
    return Constraint(poly * (1 / abs(poly.ordered()[0][1])), strict)


def _join(kind: type[Intersection] | type[Union], sets: Iterable[Set]) -> Set:
    parts: dict[Set, None] = {}
    for part in sets:
        if isinstance(part, kind):
            parts.update(dict.fromkeys(part.parts))
        elif isinstance(part, Constraint) or part.parts:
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
    dual = Union if isinstance(region, Intersection) else Intersection
    return dual(tuple(map(complement, region.parts)), region.size)


def constraints(region: Set) -> Iterator[Constraint]:
    if isinstance(region, Constraint):
        yield region
    else:
        for part in region.parts:
            yield from constraints(part)


def variables(region: Set) -> set[int]:
    return {variable for part in constraints(region) for variable in part.poly.variables}


def contains(region: Set, point: Sequence[fmpq] | Mapping[int, fmpq]) -> bool:
    if isinstance(region, Constraint):
        value = region.poly.evaluate(point)
        return bool(value > 0 if region.strict else value >= 0)
    combine = all if isinstance(region, Intersection) else any
    return combine(contains(part, point) for part in region.parts)


def text(region: Set, names: Sequence[str]) -> str:
    if isinstance(region, Constraint):
        sign = 1 if region.poly.ordered()[0][1] > 0 else -1
        relation = (">" if sign > 0 else "<") + ("" if region.strict else "=")
        left = (region.poly - region.poly.offset) * sign
        return f"{left.text(names)} {relation} {show(-region.poly.offset * sign)}"
    if not region.parts:
        return "true" if isinstance(region, Intersection) else "false"
    word = " and " if isinstance(region, Intersection) else " or "
    return word.join(
        text(part, names) if isinstance(part, Constraint) else f"({text(part, names)})"
        for part in region.parts
    )
