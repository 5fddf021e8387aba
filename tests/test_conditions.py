"""The conditions must imply the bound, for any functions and not only for polynomials.

So the least functions that meet them are computed point by point, with no solver, and compared
with the exact risk from a list of all runs.
"""

import random
from dataclasses import dataclass
from functools import cache
from itertools import product

import pytest
from flint import fmpq
from oracles import holds, spell

import bltl
from bltl.algebra import sets
from bltl.geometry.intervals import Interval
from bltl.methods.sos.plans import Recipe
from bltl.methods.sos.shape import Settings
from bltl.methods.sos.task import Task
from bltl.obligations.barrier import barrier_conditions
from bltl.obligations.decomposition import Decomposition
from bltl.obligations.layout import Layout, Stretch
from bltl.obligations.product import product_conditions
from bltl.proof.checker import Checker

HALF, FREE = fmpq(1, 2), fmpq(-100)  # where no condition holds it, a function may be anything
W = ((-1, fmpq(1, 4)), (0, HALF), (2, fmpq(1, 4)))
NOISE = "noise w ~ discrete(values = [-1, 0, 2], probs = [1/4, 1/2, 1/4])"


def by_w(update):
    return lambda x, q, d, k: [(p, (fmpq(update(x, w, d, k)), q)) for w, p in W]


def jump(x, q, d, k):
    chance = fmpq(1, 5) if q == 0 else fmpq(2, 3)
    later = x + 1 if q == 1 else x / 2 + d
    return [(chance, (later, fmpq(1))), (1 - chance, (later, fmpq(0)))]


def brittle(x, q, d, k):
    chance = (x + 1) / 3
    if not 0 <= chance <= 1:
        return [(fmpq(1), None)]
    return [(chance, (x + 1 + d, q)), (1 - chance, (x - 1 + d, q))]


# Each maps the states, the disturbance and the step to chances and next states (None: undefined).
SYSTEMS = {
    f"{NOISE} x' = x/2 + w + d  q' = q": by_w(lambda x, w, d, k: x / 2 + w + d),
    f"{NOISE} x' = (if x < 0 then x + 1 else x - 1/2) + w  q' = q": by_w(
        lambda x, w, d, k: (x + 1 if x < 0 else x - HALF) + w
    ),
    f"{NOISE} x' = if x + w > d then x - 1 else x + w + 1/2  q' = q": by_w(
        lambda x, w, d, k: x - 1 if x + w > d else x + w + HALF
    ),
    f"{NOISE} x' = min(x + w, 1) + sign(x*w)/2  q' = q": by_w(
        lambda x, w, d, k: min(x + w, 1) + HALF * (int(x * w > 0) - int(x * w < 0))
    ),
    f"{NOISE} x' = x + w - step/2  q' = q": by_w(lambda x, w, d, k: x + w - HALF * k),
    "noise f ~ bernoulli(if q == 0 then 1/5 else 2/3)  q' = f"
    "  x' = if q == 1 then x + 1 else x/2 + d": jump,
    "noise f ~ bernoulli((x + 1)/3)  x' = x + 2*f - 1 + d  q' = q": brittle,
}
FLAWED = f"{NOISE} x' = if w < 0 then 1/(w + 1) else 0  q' = q"
MOVES = {
    **SYSTEMS,
    FLAWED: lambda x, q, d, k: [(p, None if w < 0 else (fmpq(0), q)) for w, p in W],
}
ATOMS = {
    "x >= 1": lambda x, k: x >= 1,
    "x < 2": lambda x, k: x < 2,
    "x in [-1, 1]": lambda x, k: -1 <= x <= 1,
    "x^2 <= 4": lambda x, k: x * x <= 4,
    "x < -1/2": lambda x, k: x < -HALF,
    "x <= 3 - step": lambda x, k: x <= 3 - k,
}
GAPPED = "x < 1/4 or x in [3/4, 2]"
TRUTHS = {**ATOMS, GAPPED: lambda x, k: x < HALF / 2 or 3 <= 4 * x <= 8}
FORMULAS = [
    ("G", "a"),
    ("G", ("!", "b")),
    ("U", "a", "b"),
    ("F", "b"),
    ("G", ("->", "b", ("WX", ("!", "b")))),
    ("|", ("G", "a"), ("G", ("!", "b"))),
    ("X", ("X", "a")),
]
STARTS = {
    "x == 0": [[(1, 0)]],
    "x in [-1, 1/2]": [[(1, fmpq(i, 4))] for i in range(-4, 3)],
    "x ~ discrete(values = [0, 1], probs = [1/3, 2/3])": [[(fmpq(1, 3), 0), (fmpq(2, 3), 1)]],
}
PUSHES = (fmpq(0), HALF)


@dataclass(frozen=True)
class Model:
    system: str
    a: str
    b: str
    formula: tuple
    horizon: int
    start: str

    def text(self):
        return f"""
            system S {{ state x, q  disturbance d in [0, 1/2]  {self.system} }}
            region a = {self.a}  region b = {self.b}
            spec s {{ initial {self.start} and q == 0
                      formula {spell(self.formula)}  horizon {self.horizon} }}"""

    def risk(self, start, negated=False):
        """Under the worst disturbance. An undefined state is risk."""

        @cache
        def value(trace, state):
            if state is None:
                return fmpq(1)
            x, k = state[0], len(trace)
            trace += (frozenset(name for name in "ab" if TRUTHS[getattr(self, name)](x, k)),)
            if len(trace) == self.horizon:
                return fmpq(int(holds(self.formula, trace) == negated))
            moves = (MOVES[self.system](*state, d, k) for d in PUSHES)
            return max(sum(p * value(trace, after) for p, after in move) for move in moves)

        return sum(p * value((), (fmpq(x), fmpq(0))) for p, x in start)


def model_of(seed):
    pick = random.Random(seed).choice
    system = list(SYSTEMS)[seed % len(SYSTEMS)]
    atoms = list(ATOMS)
    return Model(
        system, pick(atoms), pick(atoms), pick(FORMULAS), pick([2, 3, 4, 5]), pick(list(STARTS))
    )


class Least:
    """The least functions that meet the conditions with c = 0, as far as the horizon sees them."""

    def __init__(self, conditions, horizon, any_step=False):
        self.conditions, self.horizon, self.any_step = conditions.conditions, horizon, any_step
        self.value = cache(self._value)

    def _value(self, name, state, step):
        """With no name it is gamma."""
        found = FREE
        for condition in self.conditions:
            if condition.expression.own != name:
                continue
            region = condition.cell.as_set()
            for d in PUSHES:
                point = {0: state[0], 1: state[1], 2: d}
                for each in condition.enclosures:
                    assert each.name == "step"
                    point[each.variable] = (step - each.coefficients[0]) / each.radius
                if sets.contains(region, point):
                    found = max(found, self._demand(condition.expression, point, state, step))
        return found

    def _demand(self, expression, point, state, step):
        total = fmpq(-expression.constant)
        for outcome in expression.outcomes:
            chance = outcome.chance.evaluate(point)
            if outcome.lost:
                total += chance
            elif outcome.dynamics is None:
                total += chance * self.value(outcome.function, state, step)
            elif step + 1 < self.horizon:
                total += chance * self._expected(outcome, point, step + 1)
        return total

    def _expected(self, outcome, point, step):
        total = 0
        for draws in product(*(law.atoms() for law in outcome.noises.values())):
            at, chance = dict(point), fmpq(1)
            for variable, (value, p) in zip(outcome.noises, draws, strict=True):
                at[variable], chance = value, chance * p
            # A state that is not followed has no value, and 0 does as well as any.
            after = [
                p.evaluate(at) if p.variables <= at.keys() else fmpq(0) for p in outcome.dynamics
            ]
            total += chance * self.value(outcome.function, tuple(after), step)
        return total


def product_bound(problem, model, layout, start):
    conditions = product_conditions(problem, {}, layout, average=False)
    first = -1 if "~" in model.start else 0  # the draw comes before step 0
    gamma = Least(conditions, model.horizon).value(None, (fmpq(start[0][1]), fmpq(0)), first)
    return max(gamma, fmpq(0))


def random_layout(problem, rng):
    def region():
        return {0: Interval(fmpq(rng.randint(-8, 0), 2), fmpq(rng.randint(0, 8), 2))}

    stretches, first = [], 1
    while first < problem.spec.horizon and rng.random() < 0.95:
        last = first + rng.choice([0, 0, 1, 2])
        states = [q for q in range(len(problem.dfa.moves)) if rng.random() < 0.93]
        stretches.append(Stretch(first, last, {q: region() for q in states}))
        first = last + 1
    return Layout(tuple(stretches), rng.random() < 0.3, 0, rng.choice([(), (1,)]), region())


def roomy_layout(problem, modes):
    region = {0: Interval(fmpq(-20), fmpq(20))}
    regions = dict.fromkeys(range(len(problem.dfa.moves)), region)
    stretches = tuple(Stretch(k, k, regions) for k in range(1, problem.spec.horizon))
    return Layout(stretches, modes=modes, opening=region)


@pytest.fixture(scope="module")
def problem_of(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")

    @cache
    def load(seed):
        path = folder / f"{seed}.bltl"
        path.write_text(model_of(seed).text())
        return bltl.load(path).problems[0]

    return load


SEEDS = range(56)


@pytest.mark.parametrize("seed", SEEDS)
def test_product_conditions_imply_the_bound(problem_of, seed):
    model, problem, rng = model_of(seed), problem_of(seed), random.Random(seed)
    for layout in [random_layout(problem, rng) for _ in range(3)]:
        for start in STARTS[model.start][::2]:
            assert product_bound(problem, model, layout, start) >= model.risk(start)


@pytest.mark.parametrize("seed", SEEDS)
def test_with_room_the_product_conditions_ask_no_more_than_the_truth(problem_of, seed):
    model, problem = model_of(seed), problem_of(seed)
    layout, start = roomy_layout(problem, (1,) * (seed % 2)), STARTS[model.start][-1]
    assert product_bound(problem, model, layout, start) == model.risk(start)
    upper = product_bound(problem.opposite(None, None), model, layout, start)
    if problem.always_defined:
        assert upper == model.risk(start, negated=True)
    assert upper >= 1 - model.risk(start)


@pytest.mark.parametrize("system", list(SYSTEMS)[:2])
def test_a_set_in_two_parts_is_followed_in_both(system):
    model = Model(system, GAPPED, GAPPED, ("G", "a"), 4, "x in [-1, 1/2]")
    (problem,) = bltl.loads(model.text()).problems
    stretched = Layout((Stretch(1, 3, {0: {0: Interval(fmpq(-9), fmpq(9))}}),))
    for layout in (roomy_layout(problem, ()), stretched):
        worst, mean = (Least(product_conditions(problem, {}, layout, a), 4) for a in (False, True))
        for start in STARTS[model.start]:
            state = fmpq(start[0][1]), fmpq(0)
            bounds = worst.value(None, state, 0), mean.value("V[0]", state, 0)
            assert min(bounds) >= model.risk(start)


def test_a_loss_in_the_last_case_of_the_noise_endangers_the_steps_before_it():
    model = Model(FLAWED, "x < 2", "x < 2", ("G", "a"), 4, "x == 0")
    (problem,), start = bltl.loads(model.text()).problems, STARTS[model.start][0]
    assert product_bound(problem, model, roomy_layout(problem, ()), start) == 1 - fmpq(3, 4) ** 3


def test_a_run_that_is_won_may_yet_become_undefined():
    model = Model(list(SYSTEMS)[-1], "x < 2", "x < 2", "a", 4, "x == 0")
    (problem,), start = bltl.loads(model.text()).problems, STARTS[model.start][0]
    assert product_bound(problem, model, roomy_layout(problem, ()), start) == model.risk(start) > 0


def test_a_stretch_does_not_go_on_to_a_mode_that_it_was_not_fed():
    # Every run fails. From the whole region q' is uncertain; from the state at step 1 it is not.
    model = Model("x' = x + 1  q' = x", "x < 2", "x < 2", ("G", "a"), 4, "x == 0")
    (problem,) = bltl.loads(model.text()).problems
    layout = Layout((Stretch(1, 3, {0: {0: Interval(fmpq(-5), fmpq(5))}}),), modes=(1,))
    assert product_bound(problem, model, layout, STARTS[model.start][0]) == 1


@pytest.mark.parametrize("seed", [0, 3, 4, 9, 10, 12, 22, 25, 47])
def test_polynomials_are_found_for_every_sort_of_step(problem_of, seed):
    model, problem = model_of(seed), problem_of(seed)
    proposal = Task(problem, {}, None, Recipe(Settings(6), 1.0), "native", insist=True)(600, 2e9)
    truth = max(model.risk(start) for start in STARTS[model.start])
    assert truth <= Checker(problem).proof({}, proposal.proof) < fmpq(99, 100)


@pytest.mark.parametrize("seed", SEEDS)
def test_barrier_conditions_imply_the_bound(problem_of, seed):
    model, problem, rng = model_of(seed), problem_of(seed), random.Random(seed)
    if "~" in model.start:
        model = Model(**{**vars(model), "start": "x == 0"})  # a draw is taken at its worst
    decomposition, risks = Decomposition(problem, {}), {}
    grid = [(fmpq(i, 2), fmpq(q)) for i in range(-5, 7) for q in (0, 1)]
    for each in decomposition.obligations:
        region = {0: Interval(fmpq(rng.randint(-6, -2)), fmpq(rng.randint(2, 6)))}
        conditions = barrier_conditions(problem, each, region, merge=rng.random() < 0.3)
        # Only the first obligation of a path begins at a known state and step.
        if each.states[0] == -1:
            least = Least(conditions, each.steps + 1)
            risks[each.key] = min(1, max(least.value(None, state, 0) for state in grid))
    truth = max(model.risk(start) for start in STARTS[model.start][::2])
    assert decomposition.combine({key: max(fmpq(0), fmpq(r)) for key, r in risks.items()}) >= truth
