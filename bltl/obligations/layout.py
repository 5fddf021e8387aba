"""The shape of a product certificate: which polynomials it has, and where each one works."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from flint import fmpq

from bltl.algebra.numbers import show
from bltl.geometry.intervals import Box

Mode = tuple[fmpq, ...]  # a value for each of a layout's `modes`


@dataclass(frozen=True)
class Stretch:
    first: int
    last: int
    regions: Mapping[int, Box]  # the working region of each DFA state that has a polynomial

    @property
    def label(self) -> str:
        return str(self.first) if self.first == self.last else f"{self.first}..{self.last}"

    @property
    def steps(self) -> range:
        return range(self.first, self.last + 1)

    def function(self, state: int, mode: Mode = ()) -> str:
        values = "".join(f";{show(value)}" for value in mode)
        return f"V[{self.label},q{state}{values}]"

    def drift(self, times: int) -> dict[str, int]:
        return {f"c[{self.label}]": times} if times else {}


@dataclass(frozen=True)
class Layout:
    """Consecutive stretches from step 1."""

    stretches: tuple[Stretch, ...]
    merge: bool = False  # one box stands in for several cells
    order: int = 0  # the degree of the polynomials that enclose other functions
    modes: tuple[int, ...] = ()  # states whose every value has polynomials of its own
    opening: Box = field(default_factory=dict)  # the working region of step 0, if a start is drawn

    def __post_init__(self) -> None:
        expected = 1
        for stretch in self.stretches:
            if not expected == stretch.first <= stretch.last:
                raise ValueError("the stretches must follow each other from step 1")
            expected = stretch.last + 1
