"""The search against a method that it has never heard of."""

import ast
from dataclasses import dataclass
from functools import partial

import pytest
from flint import fmpq
from oracles import ROOT, walk
from pytest import approx

from bltl import limits
from bltl.methods import table
from bltl.methods.interface import (
    FIRST,
    NO_TIME,
    Attempt,
    Halving,
    Method,
    Obstacle,
    Planner,
    Proposal,
)
from bltl.methods.options import Options
from bltl.proof import table as kinds
from bltl.proof.kind import Kind, Proof, Refusal
from bltl.results import summary
from bltl.search.driver import Driver
from bltl.workers.pool import Failure, PoolLost


@dataclass(frozen=True)
class Claim(Proof):
    """The test's checker believes it, unless it is an exception to raise."""

    risk: object


def believe(problem, box, proof, tick):
    tick()
    if isinstance(proof.risk, BaseException):
        raise proof.risk
    return proof.risk


def propose(risk, seconds, memory):
    return Proposal(Claim(risk))


class Ladder(Planner):
    def __init__(self, rungs, halves=None, seconds=0.1):
        self.rungs, self.halves, self.seconds = list(rungs), halves, seconds
        self.outcomes, self.busy = [], False

    def attempts(self, goal):
        if self.rungs and not self.busy:
            gain = 1.0 if self.outcomes else FIRST
            yield Attempt(partial(propose, self.rungs[0]), gain, 0.1, self.seconds)

    def start(self, attempt):
        self.rungs, self.busy = self.rungs[1:], True

    def learn(self, attempt, outcome):
        self.outcomes, self.busy = [*self.outcomes, outcome], False

    def halving(self, goal):
        return Halving(1.0, 1.0, [0], fmpq(1, 10)) if self.halves and not self.busy else None

    def half(self, box):
        return Ladder([self.halves.pop(0)]) if self.halves else None


class Fake(Method):
    def __init__(self, name, planner):
        self.name, self.given = name, planner

    def obstacle(self, problem, options):
        if isinstance(self.given, str):
            return Obstacle(self.given, problem.system.states[0].span)
        return None

    def planner(self, problem, options):
        return self.given

    def made(self, proof):
        return True

    def label(self, proof):
        return self.name


class Inline:
    """Workers that answer at once, in order."""

    slots = 1

    def __init__(self, run=lambda task: task()):
        self.ended, self.run = [], run

    def submit(self, ticket, task, light):
        self.ended.append((ticket, self.run(task)))

    def wait(self, seconds):
        return [self.ended.pop(0)]

    def cancel(self, ticket):
        pass

    def close(self):
        pass


@pytest.fixture
def search(load, monkeypatch):
    def run(pool=None, require="0.99", **planners):
        monkeypatch.setitem(kinds.KINDS, Claim, Kind(Claim, believe, room=fmpq(1, 100)))
        monkeypatch.setattr(table, "NAMES", tuple(planners))
        monkeypatch.setattr(table, "method", lambda name: Fake(name, planners[name]))
        problems, options = load(walk(require=require)).problems, Options(time_limit=1000)
        finding = Driver(problems, options, pool or Inline(), None).run()[0]
        return summary.searched(finding, options, {})

    return run


def test_it_stops_at_the_requirement_and_leaves_room_in_the_claim(search):
    ladder = Ladder([fmpq(1, 2), fmpq(1, 200), fmpq(1, 300)])
    result = search(new=ladder)
    assert (result.verdict, result.method, result.risk) == ("proved", "new", approx(0.00505))
    assert ladder.rungs == [fmpq(1, 300)]


def test_without_a_requirement_it_stops_near_the_simulated_risk(search):
    ladder = Ladder([fmpq(1, 2), fmpq(1, 20), fmpq(1, 1000), fmpq(0)])
    search(require="", new=ladder)
    assert ladder.rungs == [0]


def test_a_failed_check_costs_one_attempt_and_the_planner_hears_why(search):
    ladder = Ladder([fmpq(1, 2), Refusal("no"), limits.OutOfTime(), fmpq(3, 4)])
    assert search(new=ladder).risk == approx(0.505)
    assert [each.refused for each in ladder.outcomes] == [False, True, False, False]
    assert [each.risk for each in ladder.outcomes[1:3]] == [1, 1]
    assert ladder.outcomes[2].reason == NO_TIME


def test_ctrl_c_during_a_check_keeps_the_bound_before_it(search):
    result = search(new=Ladder([fmpq(1, 2), KeyboardInterrupt()]))
    assert result.risk == approx(0.505)
    assert "Interrupted" in result.notes[0]


def test_the_leading_method_splits_and_kinds_mix_over_the_halves(search):
    first = Ladder([fmpq(1, 10)], halves=[fmpq(1, 200), fmpq(1, 20)])
    second = Ladder([fmpq(1, 2)], halves=[fmpq(1, 2), fmpq(1, 400)])
    result = search(first=first, second=second)
    assert {part.name: part.risk for part in result.pieces} == {
        "x <= 0.1": approx(0.00505),
        "x > 0.1": approx(0.002525),
    }


def test_an_attempt_that_is_too_slow_sets_the_time_to_advise(search):
    ladder = Ladder([fmpq(1, 2), fmpq(0)], seconds=40_000)
    assert "`--time-limit 90000`" in search(new=ladder).notes[0]


def test_where_no_method_fits_each_says_why_and_where(search):
    result = search(one="it is too round", other="it is too long")
    assert (result.lower, result.verdict) == (0, "unknown")
    assert result.estimate.probability > 0.98
    assert result.notes[0].startswith("No method fits")
    assert result.notes[1].startswith("one: it is too round (")
    assert ".bltl:2:" in result.notes[2]


def test_failing_workers_are_named_in_place_of_advice(search):
    result = search(Inline(lambda task: Failure("killed by SIGKILL")), new=Ladder([fmpq(0)]))
    assert result.notes == ("Work was lost, as an attempt failed: killed by SIGKILL.",)

    def lose(task):
        raise PoolLost("the scheduler has no bltl", "install it there")

    (note,) = search(Inline(lose), new=Ladder([fmpq(0)])).notes
    assert "the scheduler has no bltl; install it there" in note


def test_the_search_names_no_kind():
    for path in (ROOT / "bltl" / "search").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                assert len(node.module.split(".")) <= 3, path
            if isinstance(node, ast.Constant):
                assert node.value not in table.NAMES, path
