"""LTLf formulas over finite, non-empty traces."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from bltl.algebra.sets import Set
from bltl.syntax.source import Span


@dataclass(frozen=True, eq=False)
class Labels:
    """A partition: a state takes the label of the first set that holds it, or none."""

    names: tuple[str, ...]
    sets: tuple[Set, ...]
    spans: tuple[Span, ...] = ()

    @property
    def inline(self) -> bool:
        """A comparison is named by its text in brackets, and its spacing must not matter."""
        return self.names[0].startswith("(")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Labels):
            return False
        return (self.names == other.names or self.inline & other.inline) and self.sets == other.sets

    def __hash__(self) -> int:
        return self.sets[0].size if self.inline else hash(self.names)


@dataclass(frozen=True)
class Atom:
    """One label of a partition. A region is a partition with a single label."""

    labels: Labels
    index: int = 0

    @property
    def name(self) -> str:
        return self.labels.names[self.index]


@dataclass(frozen=True)
class Formula:
    """`op` is one of: true false atom ! & | -> <-> X WX G F U R W."""

    op: str
    operands: tuple[Formula, ...] = ()
    atom: Atom | None = None
    window: tuple[int, int] | None = None  # of G[a, b] and F[a, b]

    @cached_property
    def size(self) -> int:
        return 1 + sum(operand.size for operand in self.operands)

    @cached_property
    def depth(self) -> int:
        return 1 + max((operand.depth for operand in self.operands), default=0)

    @cached_property
    def temporal(self) -> bool:
        return self.op.isupper() or any(operand.temporal for operand in self.operands)

    def atoms(self) -> list[Atom]:
        """In order of first appearance."""
        return list(dict.fromkeys(part.atom for part in self.walk() if part.atom))

    def walk(self) -> Iterator[Formula]:
        yield self
        for operand in self.operands:
            yield from operand.walk()

    def __str__(self) -> str:
        if self.atom:
            return self.atom.name
        parts = [f"({part})" if len(part.operands) > 1 else str(part) for part in self.operands]
        if len(parts) != 1:
            return f" {self.op} ".join(parts) or self.op
        window = f"[{self.window[0]}, {self.window[1]}]" if self.window else ""
        return f"!{parts[0]}" if self.op == "!" else f"{self.op}{window} {parts[0]}"


TRUE, FALSE = Formula("true"), Formula("false")


def named(name: str, region: Set) -> Formula:
    return Formula("atom", atom=Atom(Labels((name,), (region,))))
