"""Sets as unions of cells.

Guarantee: the cells of a set make up exactly that set. A cell is left out only when it is proved
empty or lies in another. A cover that would depend on a `Test` raises NotPolynomial.
"""

from collections.abc import Iterable, Iterator

from bltl import limits
from bltl.algebra.expression import NotPolynomial
from bltl.algebra.sets import Constraint, Intersection, Set, Test, Union, complement
from bltl.geometry.cell import Cell, side_of
from bltl.geometry.intervals import LINE
from bltl.geometry.lifting import lifted

SPACE = Cell()
_WORTH_SIMPLIFYING = 500


def each_cell(
    region: Set, within: Cell = SPACE, disjoint: bool = False, budget: int = limits.CELLS
) -> Iterator[Cell]:
    stack: list[tuple[Cell, list[Set]]] = [(within, [region])]
    for _ in range(budget):
        limits.check_time()
        cell, pending = stack.pop()
        found, choices = [], []
        while pending:
            part = pending.pop()
            if isinstance(part, Constraint):
                found.append(part)
            elif isinstance(part, Test):
                raise NotPolynomial("a set is not given by polynomial inequalities")
            elif isinstance(part, Intersection):
                pending += reversed(part.parts)
            else:
                choices.append(part)
        cell = cell.cut(found)
        if not cell.empty:
            choices = [choice for choice in choices if not cell.implies(choice)]
            if not choices:
                yield cell
            else:
                choice = min(choices, key=lambda union: len(union.parts))
                rest: list[Set] = [other for other in reversed(choices) if other is not choice]
                stack += reversed([(cell, rest + case) for case in _cases(choice, cell, disjoint)])
        if not stack:
            return
    raise limits.TooLarge(
        f"a set here falls into more than {budget:,} cells", "use fewer or simpler regions"
    )


def _cases(choice: Union, cell: Cell, disjoint: bool) -> Iterator[list[Set]]:
    for index, part in enumerate(choice.parts):
        # The outside of a box has a part for each wall, and a cell for each would be quadratic.
        wall = side_of(part) if isinstance(part, Constraint) else None
        if wall and wall[1].meet(cell.box.get(wall[0], LINE)).empty:
            continue
        yield [part, *map(complement, choice.parts[:index] if disjoint else ())]


def cells(region: Set, within: Cell = SPACE) -> list[Cell]:
    """A short list of cells, which may overlap."""
    return simplified(each_cell(region, within))


def proved_empty(region: Set, within: Cell = SPACE) -> bool:
    """Any set will do here, whatever it tests."""
    region = lifted(region, within)
    try:
        return next(each_cell(region, within, budget=2_000 + 2 * region.size), None) is None
    except limits.TooLarge:
        return False


def simplified(cover: Iterable[Cell]) -> list[Cell]:
    pending = list(cover)[::-1]
    if len(pending) > _WORTH_SIMPLIFYING:
        return pending[::-1]
    kept: list[Cell] = []
    while pending:
        cell = pending.pop()
        if any(cell.within(other) for other in kept):
            continue
        kept = [other for other in kept if not other.within(cell)]
        for index, other in enumerate(kept):
            if merged := _merged(other, cell):
                pending.append(merged)
                del kept[index]
                break
        else:
            kept.append(cell)
    return kept


def _merged(first: Cell, second: Cell) -> Cell | None:
    """One cell for two that differ along one axis only, and leave no gap along it."""
    axes = first.box.keys() | second.box.keys()
    differing = [v for v in axes if first.box.get(v, LINE) != second.box.get(v, LINE)]
    if len(differing) != 1 or set(first.others) != set(second.others):
        return None
    (axis,) = differing
    left, right = first.box.get(axis, LINE), second.box.get(axis, LINE)
    shared = left.meet(right)
    if shared.closure().empty or (shared.pinned and shared.lo_open and shared.hi_open):
        return None
    rest = {variable: side for variable, side in first.box.items() if variable != axis}
    return Cell(rest, first.others).inside({axis: left.join(right)})
