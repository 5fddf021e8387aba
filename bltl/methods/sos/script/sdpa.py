"""A program in SDPA sparse format."""

from collections.abc import Iterator
from math import isqrt

from bltl.methods.sos.program import Program
from bltl.methods.sos.solvers.conic import coupling, gram_maps

_FREE_PENALTY = 1e-9


def sdpa(program: Program, title: str) -> Iterator[str]:
    """The format has no free variables, so the last block holds y as a difference y+ - y-."""
    free = len(program.cost)
    maps = list(map(gram_maps, program.identities))
    sides = [isqrt(each.shape[1]) for row in maps for each in row]
    last = len(sides) + 1
    yield f"* {title.encode('ascii', 'replace').decode()[:200]}"
    yield f"* The bound on the risk is {float(program.offset)!r} minus the optimum."
    yield str(sum(len(each.constant) for each in program.identities))
    yield str(last)
    yield " ".join(map(str, [*sides, -2 * free]))
    yield " ".join(
        repr(value + 0.0) for each in program.identities for value in each.constant.tolist()
    )
    for block, side in enumerate(sides, 1):
        yield from (f"0 {block} {i} {i} {-program.penalty!r}" for i in range(1, side + 1))
    for index, cost in enumerate(program.cost.tolist(), 1):
        yield f"0 {last} {index} {index} {-cost - _FREE_PENALTY!r}"
        yield f"0 {last} {free + index} {free + index} {cost - _FREE_PENALTY!r}"
    first, block = 1, 0
    for identity, row in zip(program.identities, maps, strict=True):
        for block, each in enumerate(row, block + 1):  # noqa: B020
            entries = each.tocoo()
            for k, place, value in zip(*entries.coords, entries.data.tolist(), strict=True):
                i, j = divmod(place, sides[block - 1])
                if i <= j:
                    yield f"{first + k} {block} {i + 1} {j + 1} {value!r}"
        entries = coupling(identity, free).tocoo()
        for k, column, value in zip(*entries.coords, entries.data.tolist(), strict=True):
            yield f"{first + k} {last} {column + 1} {column + 1} {-value!r}"
            yield f"{first + k} {last} {free + column + 1} {free + column + 1} {value!r}"
        first += len(identity.constant)
