"""What the time limit and an interrupt cover, and what an audit runs."""

import subprocess
import sys

import pytest
from oracles import TESTS, walk

import bltl
from bltl import limits, program
from bltl.search.driver import Driver
from bltl.workers.local import LocalPool
from bltl.workers.pool import PoolLost

TWO = walk(require="0.9") + "\nspec second { initial x == 0  formula G (x < 2)  steps 3 }"


def fail_after_the_first_spec(monkeypatch, problem):
    submit, finished = LocalPool.submit, []
    finish = Driver._finish
    monkeypatch.setattr(Driver, "_finish", lambda *a: (finish(*a), finished.append(True)))

    def failing(*arguments):
        if finished:
            raise problem
        submit(*arguments)

    monkeypatch.setattr(LocalPool, "submit", failing)


def test_an_interrupt_between_two_specs_does_not_hold(load, monkeypatch):
    fail_after_the_first_spec(monkeypatch, KeyboardInterrupt)
    found = bltl.verify(load(TWO), method="gaussian", jobs=1)
    assert (found["s"].verdict, found.interrupted, found.holds) == ("proved", True, False)


def test_lost_workers_keep_the_proofs_and_name_the_cause(bltlc, write, tmp_path, monkeypatch):
    fail_after_the_first_spec(monkeypatch, PoolLost("the power is off", "turn it on"))
    path, proof = write(TWO), tmp_path / "proof.json"
    done = bltlc(path, "--method", "gaussian", "--jobs", 1, "--certificate", proof)
    assert done.status == 2
    assert "error: the power is off\n  help: turn it on" in done.err
    assert "Try" not in done.out
    assert bltl.audit(path, proof)["s"].verdict == "proved"


@pytest.mark.parametrize("words", [["verify"], ["compile", "--emit", "cvxpy", "--spec", "s"]])
def test_the_time_limit_covers_loading(bltlc, write, words):
    done = bltlc(*words, write(TWO), "--time-limit", 1e-9)
    assert (done.status, done.out) == (2, "")
    assert "ran out while the model was being loaded" in done.err


def test_the_time_limit_covers_loading_in_python(write):
    with pytest.raises(bltl.BltlError, match="ran out while the model was being loaded"):
        bltl.verify(write(TWO), time_limit=1e-9)
    limits.check_time()  # the deadline is gone


@pytest.mark.parametrize(
    "words", [["check"], ["simulate", "--runs", 10], ["verify", "--method", "gaussian"]]
)
def test_only_the_chosen_spec_is_lowered(bltlc, write, monkeypatch, words):
    lower, lowered = program.lower, []
    monkeypatch.setattr(program, "lower", lambda spec: lowered.append(spec.name) or lower(spec))
    assert bltlc(*words, write(TWO), "--spec", "second").status == 0
    assert lowered == ["second"]


def test_the_audit_command_runs_nothing_that_proposes():
    code = "import sys; from bltl.cli.main import run\n"
    code += "assert run(sys.argv[1:]) == 0; print(*sys.modules)"
    files = [TESTS / "fixtures" / f"version1.{suffix}" for suffix in ("bltl", "json")]
    command = [sys.executable, "-c", code, "audit", *files]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert "bltl.proof.audit" in loaded
    banned = "bltl.search", "bltl.simulation", "bltl.emit", "bltl.methods.sos.solvers", "numpy"
    assert not [name for name in loaded if name.startswith(banned)]
