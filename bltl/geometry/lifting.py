"""A set with tests as a polynomial set in more variables, for proofs of emptiness.

Guarantee: each point of the set, at any step, extends to a point of the lifted set. A term of a
tested sum becomes a new variable, whose value is the term's. If the term may be undefined, a second
variable is positive exactly where it is defined.
"""

from flint import fmpq

from bltl.algebra import graph, sets
from bltl.algebra.graph import Expr
from bltl.algebra.polynomial import Poly
from bltl.algebra.sets import Constraint, Set, Test
from bltl.geometry.cell import Cell


def lifted(region: Set, within: Cell) -> Set:
    """The new variables are ones that neither the region nor the cell uses."""
    if sets.polynomial(region):
        return region
    first = 1 + max(sets.variables(region) | sets.variables(within.as_set()), default=-1)
    numbers: dict[Expr, int] = {}

    def lift(leaf: Constraint | Test) -> Set:
        if isinstance(leaf, Constraint):
            return leaf
        whole = leaf.expr
        if not isinstance(whole, graph.Sum):
            whole = graph.Sum(fmpq(0), [(fmpq(1), whole)])
        value, defined = Poly.constant(whole.offset), []
        for coefficient, term in whole.terms:
            if isinstance(term, graph.Variable):
                number = term.index
            else:
                number = numbers.setdefault(term, first + 2 * len(numbers))
            value += Poly.variable(number) * coefficient
            if not term.total:
                defined.append(Constraint(Poly.variable(number + 1), True))
        holds = sets.intersection(*defined, sets.nonnegative(value, leaf.strict))
        return sets.complement(holds) if leaf.negated else holds

    return sets.with_leaves(region, lift)
