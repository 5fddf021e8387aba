"""Polynomial certificates for `bltlc compile`. The content of an entry is a `Plan`."""

from collections.abc import Iterable, Iterator, Sequence

from bltl.algebra.numbers import show
from bltl.geometry.intervals import Box
from bltl.limits import SDP_BYTES, TooLarge
from bltl.methods.options import Options
from bltl.methods.scripts.model import Model
from bltl.methods.scripts.scribe import Entry, Scribe, Section
from bltl.methods.sos import plans
from bltl.methods.sos.plans import Plan, Recipe
from bltl.methods.sos.regions import relevant_states
from bltl.methods.sos.script import section
from bltl.methods.sos.script.sdpa import sdpa
from bltl.methods.sos.shape import Settings
from bltl.methods.sos.survey import survey
from bltl.methods.sos.tuning import first_recipe
from bltl.model.ir import System
from bltl.obligations.barrier import barrier_conditions
from bltl.obligations.conditions import Condition
from bltl.obligations.decomposition import Obligation
from bltl.obligations.problem import Problem
from bltl.obligations.product import product_conditions
from bltl.proof.polynomial.format import BarrierProof, ProductProof
from bltl.syntax.source import shorten


def _enclosures(condition: Condition, system: System) -> Iterator[str]:
    names = condition.names(system.names)
    for each in condition.enclosures:
        term = shorten(each.term.text(system.names), 80)
        value = f"{term} = (degree {len(each.coefficients) - 1}) + {show(each.radius)}*"
        where = f" for an argument in [{show(each.lo)}, {show(each.hi)}]" * (each.lo < each.hi)
        yield value + names[each.variable] + where


class Squares(Scribe):
    solves_programs = repeats_all = True

    def solved(
        self,
        problem: Problem,
        box: Box,
        obligation: Obligation | None,
        proof: ProductProof | BarrierProof,
    ) -> Plan:
        frames = {name: function.frame for name, function in proof.solution.functions.items()}
        degree = max((each.degree for each in proof.solution.functions.values()), default=0)
        recipe = Recipe(Settings(degree), merge=isinstance(proof, BarrierProof) and proof.merge)
        if isinstance(proof, ProductProof):
            conditions = product_conditions(problem, box, proof.layout, proof.average)
            return plans.shaped(problem, box, proof.layout, conditions, frames, recipe)
        assert obligation
        conditions = barrier_conditions(problem, obligation, proof.region, proof.merge, proof.order)
        return plans.shaped(problem, box, proof.region, conditions, frames, recipe)

    def section(self, model: Model, entries: Sequence[Entry]) -> Section:
        return section.section(model, entries)

    def obstacle(self, plan: Plan) -> str:
        return section.obstacle(plan)

    def whole(self, options: Options) -> bool:
        return options.method == "product"

    def unsolved(
        self, problem: Problem, obligation: Obligation | None, options: Options
    ) -> Plan | str:
        variables, steps = len(relevant_states(problem)), problem.spec.horizon - 1
        recipe = first_recipe(options, variables, steps, barrier=obligation is not None)
        try:
            plan = plans.plan(problem, {}, obligation or survey(problem, {}), recipe)
        except plans.Pointless as reason:
            return str(reason)
        if (memory := plan.cost()[1]) > SDP_BYTES:
            raise TooLarge(
                f"this program would need about {memory / 1e9:.2g} GB", "use a lower --degree"
            )
        return plan

    def listing(self, plan: Plan) -> Iterator[str]:
        names = plan.problem.system.names
        terms = [
            name if weight == 1 else f"{weight}*{name}"
            for name, weight in plan.conditions.objective.items()
        ]
        yield f"minimise {' + '.join(terms) or 'the mean over the starts'}"
        for name, frame in plan.frames.items():
            ranges = ", ".join(
                f"{names[v]} in [{show(lo)}, {show(hi)}]" for v, (lo, hi) in frame.items()
            )
            degree = plan.recipe.settings.degree
            yield f"{name} has degree {degree}, scaled to {ranges or 'a point'}"
        for shape in plan.shapes:
            yield shape.condition.text(names)
            yield from (f"  {line}" for line in _enclosures(shape.condition, plan.problem.system))
            sides = ", ".join(map(str, shape.sides()))
            yield f"  degree {shape.degree}; Gram matrices of size {sides}"

    def sdpa(self, plan: Plan, title: str) -> Iterable[str]:
        return sdpa(plan.program(), title) if plan.shapes else ()
