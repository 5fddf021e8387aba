"""Each weak result gets the advice that fits it, and following that advice helps."""

import json
import re

import pytest
from oracles import walk

import bltl
from bltl.methods.options import Options
from bltl.results import summary
from bltl.search.driver import Driver
from bltl.workers.local import LocalPool

CURVED = "0.5*x - 0.05*x^2 + w"


def verified(bltlc, path, *options):
    (result,) = json.loads(bltlc(path, *options, "--json").out)["specs"]
    return result


def advised(result):
    return " ".join(re.findall("`(--[^`]*)`", " ".join(result["notes"]))).split()


@pytest.mark.parametrize(
    ("model", "options", "diagnosis", "verdict"),
    [
        (walk(CURVED, require="0.97"), "--method product --degree 2", "no search", "proved"),
        (
            walk(formula="F (x > 0)", initial="x == -0.1", require="0.99"),
            "--method product --degree 2",
            "probably false: from x = -0.1, only 0.7",
            "refuted",
        ),
        (
            walk("x + 1 + w", "uniform(-0.1, 0.1)", formula="F (x > 2)", require="0.9"),
            "--method decomposition",
            "fails by waiting",
            "proved",
        ),
        (
            walk("x + w", "normal(std = 1)", formula="G (x < 1)", steps=1, require="0.95"),
            "--method gaussian",
            "probably false: from x = 0.2,",
            "refuted",
        ),
        (
            walk(
                "x + w",
                "uniform(-0.1, 0.1)",
                initial="~ uniform(x in [0, 9.99])",
                formula="G (x < 10)",
                steps=1,
                require="0.9",
            ),
            "--method decomposition",
            "stopped improving",
            "proved",
        ),
    ],
    ids=["degree", "false", "waiting", "false gaussian", "weak method"],
)
def test_following_the_advice_decides_the_spec(bltlc, write, model, options, diagnosis, verdict):
    path = write(model)
    weak = verified(bltlc, path, *options.split())
    assert weak["verdict"] == "unknown"
    assert diagnosis in " ".join(weak["notes"])
    assert advised(weak)
    assert verified(bltlc, path, *advised(weak))["verdict"] == verdict


def test_following_the_advice_after_the_time_ran_out(bltlc, write):
    path, options = write(walk(require="0.9")), Options(time_limit=2, spent=2)
    finding = Driver(bltl.load(path).problems, options, LocalPool(1), None).run()[0]
    weak = summary.searched(finding, options, {}).to_dict()
    assert (weak["verdict"], advised(weak)) == ("unknown", ["--time-limit", "10"])
    assert verified(bltlc, path, *advised(weak))["verdict"] == "proved"


def test_an_undefined_state_is_named_as_the_cause(bltlc, write):
    model = walk("sqrt(x) + w", initial="x == 0.01", formula="G (x < 9)", require="0.99")
    result = verified(bltlc, write(model), "--method", "gaussian")
    assert result["estimate"]["undefined"] == result["estimate"]["violations"] > 0
    assert "`sqrt(x)` made a state undefined" in result["notes"][0]


def test_a_good_result_gets_no_advice(bltlc, write):
    assert verified(bltlc, write(walk(require="0.9")))["notes"] == []


def test_a_bound_of_zero_is_no_proof_and_blames_no_initial_set(bltlc, write):
    done = bltlc(write(walk("x", formula="F (x > 1)", initial="x == 0")), "--method", "product")
    assert "Every simulated run from x = 0 violates" in done.out
    assert "checked" not in done.out
    assert "initial set" not in done.out


def test_a_window_gives_its_reason_once(bltlc, write):
    model = write(walk(CURVED, formula="G[8, 12] (x < 1)", steps=12))
    done = bltlc(model, "--method", "decomposition", "--degree", 2)
    assert "true touches" not in done.out
    assert done.out.count("no certificate: time alone") == 1
