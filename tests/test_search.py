import functools
import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
from oracles import EXAMPLES, walk
from scipy import stats

import bltl
from bltl.methods.options import Options
from bltl.search.driver import Driver
from bltl.workers.local import LocalPool
from bltl.workers.pool import Failure

FAR_APART = walk(
    "0.9*x - 0.01*x^2 + w",
    "normal(std = 0.05)",
    initial="x in [-5, -4] or x in [4, 5]",
    formula="G !(x in [-2, 2])",
    require="0.9999",
)


def test_proves_a_requirement_with_no_tuning(load):
    result = bltl.verify(load(FAR_APART))["s"]
    assert result.verdict == "proved"
    assert result.lower >= 0.9999


def test_refutes_from_a_start_that_it_names(load):
    result = bltl.verify(
        load(
            walk(
                "x + w",
                "normal(std = 1)",
                initial="x in [-3, 0.9]",
                formula="G (x < 1)",
                steps=1,
                require="0.99",
            )
        )
    )["s"]
    assert result.verdict == "refuted"
    assert stats.norm.cdf(1 - result.counterexample["x"]) <= result.upper < 0.99


def test_a_drawn_start_is_averaged_and_split(load):
    text = walk(
        "x + w",
        "uniform(-0.1, 0.1)",
        initial="~ uniform(x in [0, 10])",
        formula="G (x < 10)",
        steps=1,
        require="0.99",
    )
    result = bltl.verify(load(text))["s"]
    assert 0.99 <= result.lower <= 1 - 0.025 / 10


def test_a_long_horizon_shares_polynomials():
    result = bltl.verify(EXAMPLES / "heater.bltl", "long")["long"]
    assert result.verdict == "proved"
    assert len(result.barriers()[0].functions) < 30


def test_unknown_says_what_to_try(load):
    result = bltl.verify(load(walk(require="0.99")), method="product", degree=2)["s"]
    assert result.verdict == "unknown"
    assert "--degree" in " ".join(result.notes)


def first_result(pool):
    while not (ended := pool.wait(1)):
        pass
    return ended[0]


def test_the_pool_outlives_a_crash_an_exception_and_a_hang():
    pool = LocalPool(1)
    try:
        for task in (functools.partial(os._exit, 9), functools.partial(int, "x")):
            pool.submit(0, task, False)
            assert isinstance(first_result(pool)[1], Failure)
        pool.submit(1, functools.partial(time.sleep, 1000), False)
        pool.cancel(1)
        pool.submit(2, functools.partial(print, "chatter"), False)
        assert first_result(pool) == (2, None)
    finally:
        pool.close()


class Unlucky(LocalPool):
    def __init__(self, mishap):
        super().__init__(2)
        self.mishap = mishap

    def submit(self, ticket, task, light):
        super().submit(ticket, self.mishap if ticket == 0 else task, False)


def test_a_dead_worker_costs_one_attempt(load):
    pool = Unlucky(functools.partial(os._exit, 9))
    finding = Driver(load(FAR_APART).problems, Options(), pool, None).run()[0]
    pool.close()
    assert finding.ending == "requirement"


def test_a_hung_solver_is_stopped_at_the_limit(load):
    pool = Unlucky(functools.partial(time.sleep, 1000))
    finding = Driver(
        load(FAR_APART).problems, Options("product", 4, time_limit=0.5), pool, None
    ).run()[0]
    assert not pool.busy
    assert finding.proof.lower == 0
    assert "ran out of time" in finding.reasons["product"]


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_reports_a_checked_bound_and_leaves_no_worker():
    command = [
        sys.executable,
        "-m",
        "bltl",
        EXAMPLES / "lorenz.bltl",
        "--require",
        "0.99",
        "--json",
        "--time-limit",
        "200",
    ]
    restore = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, preexec_fn=restore
    ) as process:
        while "at least 0." not in process.stderr.readline():
            assert process.poll() is None
        workers = psutil.Process(process.pid).children()
        process.send_signal(signal.SIGINT)
        out, err = process.communicate()
    document = json.loads(out)
    assert document["interrupted"]
    assert document["specs"][0]["checked"]
    assert document["specs"][0]["lower"] > 0
    assert "Traceback" not in err
    assert workers
    assert not any(worker.is_running() for worker in workers)


def test_upper_brackets_the_probability_with_nothing_required(load):
    model = walk("x + w", "normal(std = 1)", initial="x in [-3, 0]", formula="G (x < 1)", steps=1)
    pool = LocalPool(2)
    try:
        proof = Driver(load(model).problems, Options(upper=True), pool, None).run()[0].proof
    finally:
        pool.close()
    (start,) = proof.refutation.start
    assert 0.83 < float(proof.lower) <= stats.norm.cdf(1)
    assert stats.norm.cdf(1 - float(start)) <= float(proof.upper) < 0.95


def test_a_spec_that_is_lost_before_any_input_acts_is_not_searched(load):
    model = walk("x + u + w", extra="input u in {0, 1}", initial="x == 0", formula="G (x > 0)")
    finding = Driver(load(model).problems, Options(), LocalPool(1), None).run()[0]
    assert (finding.ending, finding.proof.piece.proof, finding.history) == ("estimate", None, ())


def test_a_refutation_is_near_the_truth_where_that_is_cheap(load):
    """No controller keeps two steps inside with probability above P(|w| < 1)^2."""
    model = walk(
        "x + u + w",
        "normal(std = 1)",
        extra="input u in [-0.5, 0.5]",
        initial="x == 0",
        formula="G (abs(x) < 1)",
        steps=2,
        require="0.9",
    )
    (result,) = bltl.verify(load(model), time_limit=600).specs
    assert result.verdict == "refuted"
    assert result.estimate.low <= result.upper < (2 * stats.norm.cdf(1) - 1) ** 2 + 0.02
