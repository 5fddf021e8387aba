"""Products of Chebyshev polynomials, exactly.

The basis t(u) of degree d lists T_a1(u_1) ... T_an(u_n) for every a with a1 + ... + an <= d, by
total degree and then in decreasing lexicographic order.
"""

from collections.abc import Iterator, Mapping
from functools import cache, lru_cache
from math import comb, prod

from flint import fmpq, fmpq_mpoly, fmpz, fmpz_mat, fmpz_poly

from bltl.limits import TooLarge

Exponents = tuple[int, ...]
_MOST_PAIRS = 200_000_000  # of terms in one product


@cache
def exponents(variables: int, degree: int) -> tuple[Exponents, ...]:
    def exactly(count: int, total: int) -> Iterator[Exponents]:
        if count == 0 or total == 0:
            yield from [(0,) * count] * (total == 0)
            return
        for first in range(total, -1, -1):
            yield from ((first, *rest) for rest in exactly(count - 1, total - first))

    return tuple(each for total in range(degree + 1) for each in exactly(variables, total))


def size(variables: int, degree: int) -> int:
    return comb(variables + degree, degree)


@cache
def _coefficients(order: int) -> list[int]:
    return [int(value) for value in fmpz_poly.chebyshev_t(order).coeffs()]


@lru_cache(maxsize=32)
def _to_monomials(variables: int, degree: int) -> fmpz_mat:
    """Row i holds the monomial coefficients of the i-th basis polynomial."""
    basis = exponents(variables, degree)

    def entry(orders: Exponents, powers: Exponents) -> int:
        pairs = zip(orders, powers, strict=True)
        return prod(_coefficients(order)[power] if power <= order else 0 for order, power in pairs)

    return fmpz_mat([[entry(orders, powers) for powers in basis] for orders in basis])


@lru_cache(maxsize=32)
def _products(variables: int, degree: int) -> list[tuple[Exponents, list[int]]]:
    """For each monomial, the entries of a flattened Gram matrix that contribute to it."""
    basis = exponents(variables, degree)
    found: dict[Exponents, list[int]] = {}
    for i, left in enumerate(basis):
        for j, right in enumerate(basis):
            found.setdefault(tuple(map(int.__add__, left, right)), []).append(i * len(basis) + j)
    return list(found.items())


def sum_of_squares(factor: fmpz_mat | None, variables: int, degree: int) -> dict[Exponents, fmpz]:
    """The monomial coefficients of |factor t(u)|^2. None is the identity."""
    rows = _to_monomials(variables, degree)
    if factor is not None:
        rows = factor * rows
    gram = (rows.transpose() * rows).entries()
    return {m: sum(map(gram.__getitem__, at), fmpz(0)) for m, at in _products(variables, degree)}


def times(left: fmpq_mpoly, right: fmpq_mpoly) -> fmpq_mpoly:
    """FLINT cannot be interrupted, and aborts when memory runs out, so its work is capped."""
    if len(left) * len(right) > _MOST_PAIRS:
        raise TooLarge("a polynomial has too many terms")
    return left * right


def table(argument: fmpq_mpoly, degree: int) -> list[fmpq_mpoly]:
    """T_0 to T_degree of a polynomial."""
    values = [argument.context().constant(1), argument]
    while len(values) <= degree:
        values.append(2 * times(argument, values[-1]) - values[-2])
    return values


@cache
def _power(exponent: int) -> list[tuple[int, int]]:
    """2^n u^n = sum over k of C(n, k) T_|n - 2k|(u)."""
    halves = range(exponent // 2 + 1)
    return [(exponent - 2 * k, comb(exponent, k) * (1 if 2 * k == exponent else 2)) for k in halves]


def norms(poly: fmpq_mpoly) -> tuple[fmpq, fmpq]:
    """The constant Chebyshev coefficient, and the sum of the others' absolute values."""
    terms: Mapping[Exponents, fmpq] = poly.to_dict()
    common, top = fmpz(1), max(int(poly.total_degree()), 0)
    for value in terms.values():
        common = common.lcm(value.q)
    whole: dict[Exponents, int] = {}
    for powers, value in terms.items():
        key = tuple(map(int, powers))
        whole[key] = int(value.p * (common // value.q)) << (top - sum(key))
    for axis, degree in enumerate(poly.degrees()):
        if degree > 0:
            converted: dict[Exponents, int] = {}
            for powers, amount in whole.items():
                for order, weight in _power(powers[axis]):
                    key = (*powers[:axis], order, *powers[axis + 1 :])
                    converted[key] = converted.get(key, 0) + weight * amount
            whole = converted
    scale = common * 2**top
    constant = whole.pop((0,) * poly.context().nvars(), 0)
    return fmpq(constant, scale), fmpq(sum(map(abs, whole.values())), scale)
