"""The polynomial proofs: their conditions are derived from the problem, and then checked."""

from flint import fmpq

from bltl.geometry.intervals import Box
from bltl.obligations.barrier import barrier_conditions
from bltl.obligations.decomposition import Obligation
from bltl.obligations.problem import Problem
from bltl.obligations.product import product_conditions
from bltl.proof.kind import Kind, ObligationKind, Refusal, Tick
from bltl.proof.polynomial import check
from bltl.proof.polynomial.format import BarrierProof, ProductProof


def derive_product(problem: Problem, box: Box, proof: ProductProof, tick: Tick) -> fmpq:
    _require_polynomial(problem)
    for stretch in proof.layout.stretches:
        if not all(0 <= state < len(problem.dfa.moves) for state in stretch.regions):
            raise Refusal("it names a state that the automaton does not have")
        for region in stretch.regions.values():
            _require_states(problem, region)
    conditions = product_conditions(problem, box, proof.layout, proof.average)
    return check.derive(problem, box, conditions, proof.solution, tick)


def derive_barrier(
    problem: Problem, obligation: Obligation, proof: BarrierProof, tick: Tick
) -> fmpq:
    _require_polynomial(problem)
    _require_states(problem, proof.region)
    conditions = barrier_conditions(problem, obligation, proof.region, proof.merge)
    return check.derive(problem, {}, conditions, proof.solution, tick)


def _require_polynomial(problem: Problem) -> None:
    for feature in problem.features.values():
        raise Refusal(f"a polynomial certificate does not apply: {feature.reason}")


def _require_states(problem: Problem, region: Box) -> None:
    if not all(0 <= variable < problem.dimension for variable in region):
        raise Refusal("a working region names a variable that is no state")


KINDS = (
    Kind(ProductProof, derive_product, is_mean=lambda problem, proof: proof.average),
    ObligationKind(BarrierProof, derive_barrier),
)
