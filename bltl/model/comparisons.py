"""Comparisons to sets.

Guarantee: the set holds exactly the points at which both sides are defined and compare as asked.
"""

from bltl.algebra import graph, sets
from bltl.algebra.graph import Expr, NotPolynomial
from bltl.algebra.sets import Set
from bltl.limits import TooLarge
from bltl.model.piecewise import view


def compare(gap: Expr, sign: str) -> Set:
    """Where `gap sign 0`. A piecewise polynomial of modest size gives polynomial constraints."""
    try:
        pieces = view(gap)
    except (NotPolynomial, TooLarge):
        return _compare_graph(gap, sign)
    above = sets.EVERYTHING if "<" in sign else pieces.nonnegative(sign == ">")
    below = sets.EVERYTHING if ">" in sign else (-pieces).nonnegative(sign == "<")
    both = sets.intersection(above, below)
    return sets.complement(both) if sign == "!=" else both


def _compare_graph(gap: Expr, sign: str) -> Set:
    strict = sign in ("<", ">", "!=")
    above = sets.EVERYTHING if "<" in sign else graph.nonnegative(gap, strict)
    below = sets.EVERYTHING if ">" in sign else graph.nonnegative(graph.negate(gap), strict)
    return sets.union(below, above) if sign == "!=" else sets.intersection(above, below)
