"""A program in the standard conic form that general solvers and SDPA files share."""

from functools import lru_cache
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bltl.methods.sos.basis import Array, even, orders
from bltl.methods.sos.program import Identity, Multiplier


@lru_cache(maxsize=64)
def _product_map(variables: int, left: int, right: int) -> sparse.csr_array:
    """Column i * size + j holds t_i t_j, by 2 T_a T_b = T_(a+b) + T_|a-b| along each axis."""
    first, second, whole = (orders(variables, degree) for degree in (left, right, left + right))
    pairs = len(first) * len(second)
    a, b = np.repeat(first, len(second), axis=0), np.tile(second, (len(first), 1))
    # At most `left` axes have both orders positive, and only those give two different terms.
    both = (a > 0) & (b > 0)
    rank = np.where(both, both.cumsum(axis=1), 0)
    forks = min(variables, left, right)
    place = {each.tobytes(): index for index, each in enumerate(whole)}
    rows: list[NDArray[np.int64]] = []
    for choice in product((False, True), repeat=forks):
        terms = np.where(np.array([False, *choice])[rank], np.abs(a - b), a + b)
        rows.append(np.array([place[term.tobytes()] for term in terms]))
    columns = np.tile(np.arange(pairs), len(rows))
    entries = np.full(len(columns), 0.5**forks), (np.concatenate(rows), columns)
    return sparse.csr_array(entries, shape=(len(whole), pairs))


def gram_maps(identity: Identity) -> list[sparse.csr_array]:
    """Each takes a flattened block of X to its part of the identity's coefficients."""
    found: list[sparse.csr_array] = []
    rows = even(len(identity.frame), identity.degree, identity.flips)
    for multiplier in identity.multipliers:
        whole = _gram_map(identity, multiplier)
        if not identity.flips:
            found.append(whole)
            continue
        kept, classes = whole[rows], identity.classes(multiplier)
        side = sum(map(len, classes))
        found += (kept[:, (at[:, None] * side + at).ravel()] for at in classes)
    return found


def _gram_map(identity: Identity, multiplier: Multiplier) -> sparse.csr_array:
    """Takes a flattened X to the coefficients of g t^T X t."""
    variables, half = len(identity.frame), multiplier.degree
    degree = next(
        d for d in range(identity.degree + 1) if len(orders(variables, d)) == len(multiplier.weight)
    )
    squares = _product_map(variables, half, half)
    spread = sparse.kron(multiplier.weight[:, None], sparse.eye_array(squares.shape[0]))
    result = sparse.csr_array(_product_map(variables, degree, 2 * half) @ spread @ squares)
    result.eliminate_zeros()
    result.resize((len(orders(variables, identity.degree)), result.shape[1]))
    return result


def coupling(identity: Identity, unknowns: int) -> sparse.csr_array:
    """The identity's matrix, with a column for every entry of y."""
    rows, columns = np.nonzero(identity.matrix)
    entries = identity.matrix[rows, columns], (rows, identity.columns[columns])
    return sparse.csr_array(entries, shape=(len(identity.constant), unknowns))


def factor_of(gram: Array) -> Array:
    """F with F F^T the nearest positive semidefinite matrix."""
    values, vectors = np.linalg.eigh(gram)
    return np.asarray(vectors * np.sqrt(values.clip(0)))
