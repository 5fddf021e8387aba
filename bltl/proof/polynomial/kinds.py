"""The polynomial proofs: their conditions are derived from the problem, and then checked."""

from collections.abc import Iterable

from flint import fmpq

from bltl.geometry.intervals import Box
from bltl.obligations.barrier import barrier_conditions
from bltl.obligations.decomposition import Obligation
from bltl.obligations.features import Feature
from bltl.obligations.problem import Problem
from bltl.obligations.product import product_conditions
from bltl.proof.kind import Kind, ObligationKind, Refusal, Tick
from bltl.proof.polynomial import check
from bltl.proof.polynomial.format import BarrierProof, ProductProof

_HANDLED = {"step", "undefined", "update", "test", "choice", "moments", "drawn", "fixed"}


def derive_product(problem: Problem, box: Box, proof: ProductProof, tick: Tick) -> fmpq:
    _require_handled(problem)
    layout = proof.layout
    for stretch in layout.stretches:
        if not all(0 <= state < len(problem.dfa.moves) for state in stretch.regions):
            raise Refusal("it names a state that the automaton does not have")
        for region in stretch.regions.values():
            _require_states(problem, region)
    _require_states(problem, layout.opening)
    _require_states(problem, layout.modes)
    conditions = product_conditions(problem, box, layout, proof.average)
    return check.derive(problem, box, conditions, proof.solution, tick)


def derive_barrier(
    problem: Problem, obligation: Obligation, proof: BarrierProof, tick: Tick
) -> fmpq:
    _require_handled(problem)
    _require_states(problem, proof.region)
    conditions = barrier_conditions(problem, obligation, proof.region, proof.merge, proof.order)
    return check.derive(problem, {}, conditions, proof.solution, tick)


def unhandled(problem: Problem) -> Feature | None:
    """A feature that no polynomial certificate handles. Inputs can act only as disturbances."""
    for key, feature in problem.features.items():
        if key not in _HANDLED and not (key == "inputs" and problem.negated):
            return feature
    return None


def _require_handled(problem: Problem) -> None:
    if feature := unhandled(problem):
        raise Refusal(f"a polynomial certificate does not apply: {feature.reason}")


def _require_states(problem: Problem, variables: Iterable[int]) -> None:
    if not all(0 <= variable < problem.dimension for variable in variables):
        raise Refusal("a working region or a mode names a variable that is no state")


KINDS = (
    Kind(ProductProof, derive_product, lambda problem, proof: proof.average, takes_inputs=True),
    ObligationKind(BarrierProof, derive_barrier, takes_undefined=True),
)
