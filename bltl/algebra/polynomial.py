"""Sparse polynomials with rational coefficients, in variables that are numbered from 0.

FLINT's own polynomials store every variable's exponent in every term, which makes a model with
thousands of states quadratic to read. The checker converts to them for its heavy products.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from flint import fmpq

from bltl import limits
from bltl.algebra.numbers import ONE, ZERO, show

Monomial = tuple[tuple[int, int], ...]  # (variable, exponent), sorted by variable


def _times(left: Monomial, right: Monomial) -> Monomial:
    if not left or not right:
        return left or right
    exponents = dict(left)
    for variable, exponent in right:
        exponents[variable] = exponents.get(variable, 0) + exponent
    return tuple(sorted(exponents.items()))


def degree_of(monomial: Monomial) -> int:
    degree = 0
    for _, exponent in monomial:
        degree += exponent
    return degree


def _too_many_terms() -> limits.TooLarge:
    message = f"this expands to more than {limits.TERMS:,} terms"
    return limits.TooLarge(message, "use a lower power or fewer variables")


class Poly:
    """An immutable polynomial. No stored coefficient is zero."""

    _hash: int | None = None
    _variables: frozenset[int] | None = None
    _degree: int | None = None

    def __init__(self, terms: Mapping[Monomial, fmpq]) -> None:
        self.terms = {monomial: value for monomial, value in terms.items() if value}

    @staticmethod
    def constant(value: fmpq | int) -> Poly:
        return Poly({(): fmpq(value)})

    @staticmethod
    def variable(index: int) -> Poly:
        return Poly({((index, 1),): ONE})

    @staticmethod
    def total(parts: Iterable[Poly]) -> Poly:
        terms: dict[Monomial, fmpq] = {}
        for part in parts:
            for monomial, value in part.terms.items():
                terms[monomial] = terms.get(monomial, ZERO) + value
        return Poly(terms)

    @staticmethod
    def combination(parts: Iterable[tuple[fmpq, Poly]], offset: fmpq = ZERO) -> Poly:
        terms: dict[Monomial, fmpq] = {}
        for factor, part in parts:
            for monomial, value in part.terms.items():
                terms[monomial] = terms.get(monomial, ZERO) + factor * value
        terms[()] = terms.get((), ZERO) + offset
        return Poly(terms)

    def checked(self) -> Poly:
        """Itself, unless it is past the limits on a model's polynomials."""
        limits.check_time()
        if len(self.terms) > limits.TERMS:
            raise _too_many_terms()
        if any(value.height_bits() > limits.NUMBER_BITS for value in self.terms.values()):
            raise limits.too_many_digits()
        return self

    def times_checked(self, other: Poly) -> Poly:
        if self.degree + other.degree > limits.EXPONENT:
            message = f"this has a degree above {limits.EXPONENT}"
            raise limits.TooLarge(message, "use a lower power")
        if len(self.terms) * len(other.terms) > 20 * limits.TERMS:
            raise _too_many_terms()
        return (self * other).checked()

    def __add__(self, other: Poly | fmpq | int) -> Poly:
        return Poly.total((self, other if isinstance(other, Poly) else Poly.constant(other)))

    def __neg__(self) -> Poly:
        return Poly({monomial: -value for monomial, value in self.terms.items()})

    def __sub__(self, other: Poly | fmpq | int) -> Poly:
        return self + -other

    def __mul__(self, other: Poly | fmpq | int) -> Poly:
        if not isinstance(other, Poly):
            return Poly({monomial: value * other for monomial, value in self.terms.items()})
        terms: dict[Monomial, fmpq] = {}
        for left, a in self.terms.items():
            for right, b in other.terms.items():
                monomial = _times(left, right)
                terms[monomial] = terms.get(monomial, ZERO) + a * b
        return Poly(terms)

    def __pow__(self, exponent: int) -> Poly:
        result = Poly.constant(1)
        for _ in range(exponent):
            result = result * self
        return result

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Poly) and self.terms == other.terms

    def __hash__(self) -> int:
        if self._hash is None:
            self._hash = hash(frozenset([(m, int(c.p), int(c.q)) for m, c in self.terms.items()]))
        return self._hash

    def __repr__(self) -> str:
        return self.text({variable: f"v{variable}" for variable in self.variables})

    @property
    def variables(self) -> frozenset[int]:
        if self._variables is None:
            self._variables = frozenset([v for monomial in self.terms for v, _ in monomial])
        return self._variables

    @property
    def degree(self) -> int:
        if self._degree is None:
            self._degree = max(map(degree_of, self.terms), default=0)
        return self._degree

    @property
    def offset(self) -> fmpq:
        """The constant term."""
        return self.terms.get((), ZERO)

    @property
    def slopes(self) -> dict[int, fmpq]:
        """The coefficients of the terms of degree one."""
        return {m[0][0]: value for m, value in self.terms.items() if degree_of(m) == 1}

    def degree_in(self, variables: Iterable[int]) -> int:
        chosen = set(variables)
        return max((sum(e for v, e in m if v in chosen) for m in self.terms), default=0)

    def ordered(self) -> list[tuple[Monomial, fmpq]]:
        """Terms in an order that does not depend on how the polynomial was written."""
        return sorted(self.terms.items(), key=lambda term: (-degree_of(term[0]), term[0]))

    def evaluate(self, values: Any, convert: Callable[[fmpq], Any] = fmpq) -> Any:
        """The value in any ring; `convert` takes a coefficient into that ring."""
        result = convert(ZERO)
        for monomial, coefficient in self.terms.items():
            term = convert(coefficient)
            for variable, exponent in monomial:
                term = term * (values[variable] ** exponent if exponent > 1 else values[variable])
            result = result + term
        return result

    def substitute(self, values: Mapping[int, Poly]) -> Poly:
        if self.variables.isdisjoint(values):
            return self
        parts = []
        for monomial, coefficient in self.terms.items():
            term = Poly({tuple(pair for pair in monomial if pair[0] not in values): coefficient})
            for variable, exponent in monomial:
                if variable in values:
                    term = term * values[variable] ** exponent
            parts.append(term)
        return Poly.total(parts)

    def text(
        self,
        names: Sequence[str] | Mapping[int, str],
        number: Callable[[fmpq], str] = show,
        power: str = "^",
        times: str = "*",
    ) -> str:
        result = ""
        for monomial, value in self.ordered():
            factors = [names[v] + (f"{power}{e}" if e > 1 else "") for v, e in monomial]
            if abs(value) != 1 or not factors:
                factors.insert(0, number(abs(value)))
            result += (" - " if value < 0 else " + ") if result else ("-" if value < 0 else "")
            result += times.join(factors)
        return result or "0"
