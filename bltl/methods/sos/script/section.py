"""The script's part for polynomial certificates.

The script derives its conditions from the model. Of a plan it takes only what the search chose,
where any choice is sound: the degree, the working regions, the modes and the cases of the noise.
It also takes the checker's enclosures, and a box around the starts.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

from flint import fmpq

from bltl.algebra import graph, sets
from bltl.algebra.numbers import ONE, round_up
from bltl.algebra.polynomial import Poly
from bltl.geometry.intervals import Box, Interval
from bltl.methods.scripts.model import Model
from bltl.methods.scripts.python import fitted, listing, literal, render
from bltl.methods.scripts.scribe import Entry, Section
from bltl.methods.sos.plans import Plan
from bltl.methods.sos.quadrature import in_frame
from bltl.methods.sos.script.tables import Draws, Enclosures
from bltl.methods.sos.shape import Shape, shape_of
from bltl.obligations.conditions import start_box
from bltl.obligations.decomposition import BEGIN, Obligation
from bltl.obligations.product import START, Layout
from bltl.obligations.transitions import variables_read
from bltl.proof.polynomial.chebyshev import size

_LARGE = 40  # the side of a Gram matrix from which a general solver takes minutes
_NEGLIGIBLE = 1e-4
_MOST_TERMS = 1_000  # of a condition, for a script to find them all
_MOST_CANCELLING = 10**10  # leaves six digits
_PRODUCT = """\
Theorem (product certificate). Let V[k, q] be polynomials, for the steps k and DFA states q. At
each x that a run can have there, let the DFA move on to r, and let V[k, q](x) be at least
    1 if r must reject, or x is outside the working region;  0 if r must accept;
    E V[k + 1, r](x') otherwise, under every disturbance.
By backward induction, V[k, q](x) bounds the risk from x. The result is {}."""
_STRETCHES = """
Over a stretch of steps that ends at b, V[k, q] = V[q] + c (b - k), with c >= 0."""
_BARRIER = """\
Theorem (barrier). Let B >= 0 everywhere, B <= gamma on a source, and B >= 1 on a target. Where a
run waits, let E B(x') <= B(x) + c in a working region, and B >= 1 outside it. Then B - c k is a
supermartingale, so the target is reached within n steps with probability at most gamma + c n."""

_SEPARABLE = """\
Theorem (separable barrier). Let every run that stays in a box R satisfy the formula. For each
group g of states let B[g] >= 0, B[g] <= gamma[g] on the starts, B[g] >= 1 outside R, and on R
    E B[g](x') <= B[g](x) + c[g] + (the sum over h of T[h, g](x) - T[g, h](x)).
The T cancel in the sum over g, so the sum of B[g] - c[g] k is a supermartingale on R. Within n
steps a run leaves R with probability at most the sum of gamma[g] + c[g] n."""
_INSET = fmpq(1, 10**9)  # in widths; a script's boxes are closed


def _starts(plan: Plan) -> Box:
    return start_box(plan.problem, plan.piece) or plan.piece


def _merges(plan: Plan) -> bool:
    return plan.geometry.merge if isinstance(plan.geometry, Layout) else plan.recipe.merge


def _product(model: Model, plan: Plan, layout: Layout, merging: bool) -> Iterator[str]:
    names = model.names
    regions = {stretch.first: stretch.regions for stretch in layout.stretches}
    if model.drawn:
        regions = {0: {0: layout.opening}, **regions}
    yield "    regions = {  # the working region of each step and DFA state"
    rows = {
        step: "{" + ", ".join(f"{state}: {names.box(box)}" for state, box in boxes.items()) + "}"
        for step, boxes in regions.items()
    }
    for row, group in groupby(rows, rows.__getitem__):
        steps = list(group)
        if len(steps) == 1:
            yield fitted(f"{steps[0]}: ", row, 8) + ","
            continue
        consecutive = steps[-1] - steps[0] == len(steps) - 1
        keys = f"range({steps[0]}, {steps[-1] + 1})" if consecutive else str(steps)
        yield fitted("**", f"{{k: {row} for k in {keys}}}", 8) + ","
    yield "    }"
    yield fitted("starts = ", names.box(_starts(plan)), 4)
    extras = ", merge=True" * (merging and layout.merge)
    direct = plan.conditions.averaged and START not in plan.conditions.functions
    extras += ", direct=True" * bool(direct)
    degree = plan.recipe.settings.degree
    yield f"    return product_certificate(starts, {degree}, regions, options{extras})"


def _barrier(model: Model, plan: Plan, obligation: Obligation, merging: bool) -> Iterator[str]:
    assert not isinstance(plan.geometry, Layout)
    path = ", ".join('"start"' if q == BEGIN else str(q) for q in obligation.states)
    path = '"start", None, None' if obligation.about_undefined else path
    yield fitted("region = ", model.names.box(plan.geometry), 4)
    sizes = f"steps={obligation.steps}, degree={plan.recipe.settings.degree}"
    extras = ", merge=True" * (merging and plan.recipe.merge)
    yield f"    return barrier({path}, region, options, {sizes}{extras})"


def _separable(model: Model, plan: Plan) -> Iterator[str]:
    assert not isinstance(plan.geometry, Layout)
    words, region = model.names.words, {}
    for state, side in plan.geometry.items():
        lo, hi = side.ends
        inset = round_up((hi - lo) * _INSET, 1)
        region[state] = Interval(lo + side.lo_open * inset, hi - side.hi_open * inset)
    yield fitted("starts = ", model.names.box(_starts(plan)), 4)
    yield fitted("region = ", model.names.box(region), 4)
    yield "    groups = [  # the states of each, and all that their updates read"
    for group in plan.groups:
        read = sorted({v for state in group for v in variables_read(plan.problem, state)})
        own, others = (listing(literal(words[v]) for v in each) for each in (group, read))
        yield fitted("", f"({own}, {others})", 8) + ","
    yield "    ]"
    degree = plan.recipe.settings.degree
    yield f"    return separable_barrier(starts, {degree}, region, groups, options)"


def _is_simple(model: Model) -> bool:
    """Whether every set is one cell and the update one polynomial, so that nothing is to merge."""
    leaves = [leaf for region in model.regions for leaf in sets.leaves(region)]
    walls = all(isinstance(leaf, sets.Constraint) and leaf.poly.degree == 1 for leaf in leaves)
    return walls and len(model.problem.dfa.letters) <= 2 and model.problem.dimension <= 2


def _cut(plans: Sequence[Plan]) -> int:
    """The degree above which the terms of E V hardly matter."""
    degrees = []
    for plan in plans:
        settings = replace(plan.recipe.settings, negligible=_NEGLIGIBLE)
        for shape in plan.shapes:
            felt = shape if plan.groups else shape_of(shape.condition, plan.frames, settings)
            degrees.append(felt.degree)
    return max(degrees)


def _has_few_terms(shape: Shape) -> bool:
    if len(shape.condition.enclosures) > 1:
        return False
    return size(len(shape.frame), shape.whole) <= _MOST_TERMS


def _is_curved(node: graph.Expr) -> bool:
    return isinstance(node, graph.Product | graph.Power)


def _needs(model: Model, plans: Sequence[Plan], draws: Draws, rows: Enclosures) -> dict[str, Any]:
    """Which parts of the templates this script has a use for."""
    problem, layouts = model.problem, [p.geometry for p in plans if isinstance(p.geometry, Layout)]
    functions = {node.name for node in model.nodes if isinstance(node, graph.Call)}
    functions |= {"exp", "log"} if "pow" in functions else set()
    functions |= {"atan", "reciprocal"} if "atan2" in functions else set()
    enclosing = bool(functions - {"abs", "min", "max", "sign"})
    modes = any(layout.modes for layout in layouts)
    enumerated = bool(draws.cases) or modes
    noisy = "update" in problem.features and draws.tested
    strict = any(leaf.strict for region in model.regions for leaf in sets.leaves(region))
    shapes = [shape for plan in plans for shape in plan.shapes]
    enclosed = [shape for shape in shapes if shape.condition.enclosures]
    large = any(max(shape.sides()) > _LARGE for shape in shapes)
    fixed = problem.spec.initial.fixed if problem.spec.initial else {}
    return {
        "functions": functions,
        "enclosing": enclosing,
        "cut": _cut(plans) if enclosed or model.grouped or large else 0,
        "loose": bool(enclosed)
        and all(v < len(problem.system.names) for shape in enclosed for v in shape.frame),
        "every_term": all(map(_has_few_terms, shapes)),
        "clearance": rows.clearance,
        "enumerated": enumerated,
        "noisy": noisy,
        "partial": enclosing or enumerated or noisy or graph.Undefined() in model.nodes,
        "undefined": noisy or graph.Undefined() in model.nodes,
        "corners": any(len(of) > 1 and len(g.variables) > 1 for s in shapes for of, g in s.weights),
        "entangled": any(each.noisy for s in enclosed for each in s.condition.enclosures),
        "tests": enclosing and any(not sets.polynomial(region) for region in model.regions),
        "curved": enclosing or any(map(_is_curved, model.nodes)),
        "choices": "choice" in problem.features and draws.choices,
        "modes": modes,
        "strict": strict or bool(functions & {"abs", "min", "max", "sign"}),
        "laws": draws.laws,
        "rules": bool(draws.rules),
        "disturbed": bool(problem.disturbances),
        "product": bool(layouts),
        "grouped": model.grouped,
        "stationary": len(layouts) < len(plans),
        "merging": any(map(_merges, plans)) and not _is_simple(model),
        "stretches": any(s.last > s.first for layout in layouts for s in layout.stretches),
        "averaged": any(plan.conditions.averaged for plan in plans),
        "spread": problem.dimension - len(fixed),
        "always_defined": problem.always_defined,
        "timed": graph.Step() in model.nodes,
        "step": model.names.step,
        "drawn": model.drawn,
    }


def _cancels(poly: Poly, shape: Shape) -> bool:
    """Whether its monomials dwarf its variation over the frame."""
    if poly.degree_in(shape.frame) < 2:
        return False
    sizes = {v: max(map(abs, shape.frame.get(v, (ONE,)))) for v in poly.variables}
    whole = Poly({monomial: abs(c) for monomial, c in poly.terms.items()}).evaluate(sizes)
    scaled = in_frame(poly, shape.frame, {})
    return bool(whole > _MOST_CANCELLING * sum(abs(c) for m, c in scaled.terms.items() if m))


def obstacle(plan: Plan) -> str:
    leaves = [leaf for region, _ in plan.problem.spec.regions for leaf in sets.leaves(region)]
    leaves += sets.leaves(plan.problem.start)
    borders = [leaf.poly for leaf in leaves if isinstance(leaf, sets.Constraint)]
    for shape in plan.shapes:
        updates = [p for each in shape.condition.expression.outcomes for p in each.dynamics or ()]
        if any(_cancels(poly, shape) for poly in {*borders, *updates}):
            return "the states are too far from 0, for their range, to compute with in doubles"
    return ""


def section(model: Model, entries: Sequence[Entry]) -> Section:
    plans: list[Plan] = [entry.content for entry in entries]
    draws, enclosures = Draws(model, plans), Enclosures(model, plans)
    needs = _needs(model, plans, draws, enclosures)

    def part(name: str) -> str:
        return render("bltl.methods.sos.script", name, **needs)

    found = Section({}, tables=list(draws.code()))
    if needs["enclosing"]:
        found.tables.append("\n".join(enclosures.code()))
    modes: set[int] = set()
    for entry, plan in zip(entries, plans, strict=True):
        if isinstance(plan.geometry, Layout):
            lines = _product(model, plan, plan.geometry, needs["merging"])
            modes.update(plan.geometry.modes)
        elif plan.groups:
            lines = _separable(model, plan)
        else:
            assert entry.obligation
            lines = _barrier(model, plan, entry.obligation, needs["merging"])
        found.bounds[entry.name] = "\n".join(lines)
    if modes:
        words = listing(literal(model.names.words[state]) for state in sorted(modes))
        found.tables.append(f"MODES = {words}  # each of their values has its own polynomials")
    if needs["product"]:
        claim = "the mean of V[0, 0]" if needs["averaged"] else "gamma = V[0, 0]"
        claim = "gamma >= E V[0, 0]" if model.drawn else claim
        found.theorems.append(_PRODUCT.format(claim) + _STRETCHES * needs["stretches"])
        found.conditions.append(part("product"))
    if any(entry.obligation for entry in entries):
        found.theorems.append(_BARRIER)
        found.conditions.append(part("barrier"))
    if model.grouped:
        found.theorems.append(_SEPARABLE)
        found.conditions.append(part("separable"))
    found.conditions[0] = part("sets") + "\n\n\n" + found.conditions[0]
    parts = ["cases", "functions", "squares", *["integral"] * needs["averaged"]]
    found.library.append("\n\n".join(text for name in parts if (text := part(name))))
    return found
