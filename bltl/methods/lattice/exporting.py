"""A certificate's controller as a Python module that needs only numpy.

The module decides regions and cells in exact fractions, so it plays just what the checker assumed.
"""

from __future__ import annotations

import base64
import json
import textwrap
from collections.abc import Iterator
from importlib.resources import files
from math import prod

from flint import fmpq

from bltl.algebra import graph, sets
from bltl.algebra.balls import real
from bltl.algebra.graph import Call, Expr, If, Lookup, Number, Power, Product, Step, Sum, Variable
from bltl.algebra.numbers import show
from bltl.algebra.sets import Constraint, Intersection, Set, Test
from bltl.methods.lattice.playing import Player
from bltl.obligations.problem import Problem
from bltl.proof.lattice.axes import Axis, Ruler
from bltl.proof.lattice.format import LatticeProof


def module_text(problem: Problem, proof: LatticeProof, bound: str) -> str:
    """`bound` is the proved probability, as it is printed."""
    assert proof.controller is not None
    player, system, dfa = Player(problem, proof), problem.system, problem.dfa
    offsets, first = {}, 0
    for key, table in player.tables.items():
        offsets[key], first = first, first + prod(table.shape)
    lattices = [
        f"({steps.stop}, [{', '.join(_axis(state, axis) for state, axis in grid.axes.items())}])"
        for steps, grid in player.grids
    ]
    stored = textwrap.wrap(base64.b64encode(proof.controller.tables).decode(), 92)
    fields = {
        "SPEC": _text(problem.spec.name),
        "BOUND": _text(bound),
        "STATES": _names([state.name for state in system.states]),
        "INPUT_NAMES": _names([each.name for each in system.inputs]),
        "STATIONARY": str(problem.spec.unbounded),
        "LETTER": textwrap.indent("\n".join(_letter(problem)), "    "),
        "LETTERS": _wrapped({letter: index for index, letter in enumerate(dfa.letters)}),
        "MOVES": _wrapped(dfa.moves),
        "INPUTS": _wrapped([tuple(map(real, row)) for row in proof.controller.inputs]),
        "LATTICES": _lines(lattices, "[]"),
        "OFFSETS": _wrapped(offsets),
        "TABLES": _lines([f'"{line}"' for line in stored], "()", ""),
    }
    template = files(__package__).joinpath("controller.py.txt").read_text(encoding="utf-8")
    # Odd parts are names of fields. One pass keeps a user's text from being read as one.
    return "".join(fields[part] if i % 2 else part for i, part in enumerate(template.split("@")))


def _text(text: str) -> str:
    return json.dumps(text)


def _names(names: list[str]) -> str:
    return f"[{', '.join(map(_text, names))}]"


def _wrapped(value: object) -> str:
    text = repr(value)
    if len(text) < 80:
        return text
    return _lines(textwrap.wrap(text[1:-1], 92), text[0] + text[-1], "")


def _lines(lines: list[str], brackets: str, separator: str = ",") -> str:
    return brackets[0] + "\n" + "".join(f"    {line}{separator}\n" for line in lines) + brackets[1]


def _axis(state: int, axis: Axis) -> str:
    start = f'{state}, "{show(axis.origin)}", "{show(axis.spacing)}"'
    if not isinstance(axis, Ruler):
        return f"Points({start}, {axis.nodes})"
    borders = ", ".join(f'("{show(border.value)}", {border.above})' for border in axis.borders)
    return f"Planes({start}, [{borders}])"


def _number(value: fmpq) -> str:
    return (
        f'Fraction("{show(value)}")' if value.q != 1 else f"({value})" if value < 0 else str(value)
    )


def _letter(problem: Problem) -> Iterator[str]:
    """The body of a function from the exact state `x` and `step` to the DFA's letter."""
    domain, names = problem.system.domain, dict[Expr, str]()
    regions = [region for labels in problem.dfa.partitions for region in labels.sets]
    regions += [domain.region] if domain else []
    tested = [test.expr for region in regions for test in sets.tests(region)]
    for node in graph.ordered(tested):
        if node.children:  # a function, so that only the branch that is taken is evaluated
            yield f"def term{len(names)}():"
            yield f"    return {_expression(node, names)}"
            yield ""
            names[node] = f"term{len(names)}()"
    if domain:
        yield f"if not ({_set(domain.region, names)}):"
        yield "    return None"
    yield "return ("
    for labels in problem.dfa.partitions:
        yield f"    # {', '.join(map(_text, labels.names))}"
        yield f"    first({', '.join(_set(region, names) for region in labels.sets)}),"
    yield ")"


def _set(region: Set, names: dict[Expr, str]) -> str:
    if isinstance(region, Constraint):
        poly, sign = region.poly, 1 if region.poly.ordered()[0][1] > 0 else -1
        variables = {variable: f"x[{variable}]" for variable in poly.variables}
        left = ((poly - poly.offset) * sign).text(variables, _number, "**", " * ")
        relation = (">" if sign > 0 else "<") + "=" * (not region.strict)
        return f"{left} {relation} {_number(-poly.offset * sign)}"
    if isinstance(region, Test):
        call = f"holds(lambda: {_operand(region.expr, names)} {'>' if region.strict else '>='} 0)"
        return f"not {call}" if region.negated else call
    every = isinstance(region, Intersection)
    parts = [
        _set(part, names) if isinstance(part, Constraint) else f"({_set(part, names)})"
        for part in region.parts
    ]
    return (" and " if every else " or ").join(parts) or str(every)


def _operand(node: Expr, names: dict[Expr, str]) -> str:
    if isinstance(node, Number):
        return _number(node.value)
    if isinstance(node, Variable):
        return f"x[{node.index}]"
    return "step" if isinstance(node, Step) else names.get(node, "(1 // 0)")  # or undefined


def _expression(node: Expr, names: dict[Expr, str]) -> str:
    parts = [_operand(child, names) for child in node.children]
    if isinstance(node, Sum):
        terms = (f"{_number(c)} * {part}" for (c, _), part in zip(node.terms, parts, strict=True))
        return " + ".join([_number(node.offset), *terms])
    if isinstance(node, Product):
        return " * ".join(parts)
    if isinstance(node, Power):
        return f"{parts[0]} ** {node.exponent}"
    if isinstance(node, If):
        return f"{parts[-2]} if {_set(node.condition, names)} else {parts[-1]}"
    if isinstance(node, Lookup):
        return f"[{', '.join(f'lambda: {part}' for part in parts[1:])}][int({parts[0]}) - 1]()"
    assert isinstance(node, Call)
    if node.name == "sign":
        return f"({parts[0]} > 0) - ({parts[0]} < 0)"
    if node.name == "reciprocal":
        return f"1 / Fraction({parts[0]})"
    if node.name not in ("abs", "min", "max"):
        raise ValueError(f"a controller cannot decide exactly a region that uses `{node.name}`")
    return f"{node.name}({', '.join(parts)})"
