import csv
import io
import json
import re
import subprocess
import sys
from unittest.mock import Mock

import pytest
from oracles import EXAMPLES, walk

import bltl
from bltl import program
from bltl.cli.settings import points
from bltl.search.driver import Driver

SWEPT = "const s = 0.1  const a = 0.5\n" + walk("a*x + w", "normal(std = s)")


def test_the_public_api():
    assert sorted(bltl.__all__) == [
        "BltlError",
        "Estimate",
        "Program",
        "SpecResult",
        "Verification",
        "audit",
        "load",
        "loads",
        "simulate",
        "verify",
    ]
    assert all(getattr(bltl, name).__name__ == name for name in bltl.__all__)


@pytest.mark.parametrize(
    ("require", "status", "verdict"),
    [((), 0, "bounded"), (("--require", 0.9), 0, "proved"), (("--require", 1), 1, "unknown")],
)
def test_json_and_exit_status(bltlc, write, require, status, verdict):
    done = bltlc(write(walk()), "--json", "--method", "gaussian", *require)
    (spec,) = json.loads(done.out)["specs"]
    assert (done.status, spec["verdict"], spec["checked"], spec["upper"]) == (
        status,
        verdict,
        True,
        None,
    )
    assert 0.98 < spec["lower"] < 1


def test_verify_then_audit(bltlc, write, tmp_path):
    path, proof = write(SWEPT), tmp_path / "proof.json"
    verified = bltlc(
        path, "--set", "s=0.2", "--method", "product", "--degree", 4, "--certificate", proof
    )
    audited = bltlc("audit", path, proof, "--set", "s=0.2", "--show-barriers")
    assert audited.status == 0
    assert audited.out.splitlines()[0] == verified.out.splitlines()[0]
    assert re.search(r"V\[1,q0\] = .*x\*\*4", audited.out)
    refused = bltlc("audit", path, proof, "--set", "s=0.3")
    assert refused.status == 1
    assert "probability at least" not in refused.out


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["--spec", "z"], "its specs are s"),
        (["--set", "S=1"], "did you mean `s`"),
        (["--set", "s"], "NAME=VALUE"),
        (["--set", "s=1+"], "expected a value"),
        (["--require", "0,9"], "not a number"),
        (["--require", "99"], "not a probability"),
        (["--degree", "0"], "--degree"),
        (["--time-limit", "nan"], "--time-limit"),
        (["--jobs", "0"], "--jobs"),
        (["--solver", "clarable"], "clarabel"),
        (["--methd", "auto"], "--method"),
        (["--certificate", "no/such/folder/proof.json"], "cannot write"),
    ],
)
def test_bad_options(bltlc, write, words, complaint):
    done = bltlc(write(SWEPT), *words)
    assert (done.status, done.out) == (2, "")
    assert complaint in done.err


def test_the_model_is_never_overwritten(bltlc, write):
    path = write(SWEPT)
    assert bltlc(path, "--report", path).status == 2
    assert path.read_text() == SWEPT


def test_a_fault_is_status_3_without_a_traceback(bltlc, write, monkeypatch):
    monkeypatch.delenv("BLTL_DEBUG", raising=False)
    monkeypatch.setattr(program, "compile_source", lambda *_: 1 / 0)
    done = bltlc("check", write(SWEPT))
    assert done.status == 3
    assert "fault of bltl" in done.err


def test_heavy_libraries_load_only_when_needed():
    def loaded(*words):
        code = "import sys; from bltl.cli.main import run\n"
        code += "assert run(sys.argv[1:]) < 2; print(*sys.modules)"
        command = [sys.executable, "-c", code, *words, EXAMPLES / "two_tanks.bltl"]
        return set(
            subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
        )

    assert not loaded("check") & {"numpy", "rich", "sympy", "networkx"}
    assert not loaded("verify", "--method", "product", "--degree", "8") & {
        "cvxpy",
        "sympy",
        "matplotlib",
    }


def test_a_sweep_keeps_going_past_a_bad_point(bltlc, write):
    done = bltlc(
        write(SWEPT), "--set", "s=0.2,-1,0.3", "--set", "a=0.5,0.7", "--csv", "--method", "gaussian"
    )
    rows = list(csv.DictReader(io.StringIO(done.out)))
    assert done.status == 2
    assert [(row["s"], row["a"]) for row in rows] == [
        (s, a) for s in ("0.2", "-1", "0.3") for a in ("0.5", "0.7")
    ]
    assert "negative" in rows[2]["note"]
    assert float(rows[0]["lower"]) > float(rows[1]["lower"]) > float(rows[5]["lower"]) > 0.9


def test_an_interrupted_sweep_prints_what_it_has(bltlc, write, monkeypatch):
    collect = Driver._collect

    def interrupt_the_second(driver, *arguments):
        if driver.findings:
            raise KeyboardInterrupt
        collect(driver, *arguments)

    monkeypatch.setattr(Driver, "_collect", interrupt_the_second)
    done = bltlc(
        write(SWEPT), "--set", "s=0.1,0.2,0.3", "--method", "gaussian", "--jobs", 1, "--json"
    )
    points = json.loads(done.out)["points"]
    assert done.status == 1
    assert points[0]["specs"][0]["lower"] > 0.99
    assert points[2]["specs"] == []


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.1:0.1:0.5", "0.1 0.2 0.3 0.4 0.5"),
        ("1:-0.4:0", "1 0.6 0.2"),
        ("-1:1,5", "-1 0 1 5"),
        ("0:1/3:1", "0 1/3 2/3 1"),
        ("[1,2],[3,4]", "[1,2] [3,4]"),
    ],
)
def test_ranges_are_exact(text, values):
    assert [point["s"] for point in points([f"s={text}"])] == values.split()


@pytest.mark.parametrize("text", ["0:1:0.25", "0.1:0.5", "1:0:2", "5:1", "a:1:3", "0:1e-300:1"])
def test_a_doubtful_range_is_an_error(text):
    with pytest.raises(bltl.BltlError, match=r"FIRST:STEP:LAST|more than 10,000"):
        points([f"s={text}"])


def test_dfa_warns_of_words_that_other_tools_reserve(bltlc):
    done = bltlc("dfa", "F (a & last)")
    assert done.status == 0
    assert "`last` is an ordinary atom" in done.err
    assert "`!X true`" in done.err
    assert bltlc("dfa", "F (a & !X true)").err == ""


PUMP = """system S { state x  input u in {0, 1}  noise w ~ normal(std = 0.1)  x' = x + u - 0.5 + w }
spec s { initial x == 0  formula G (abs(x) < 1)  steps 3  require 0.9 }"""


@pytest.mark.parametrize(
    ("text", "words", "complaint"),
    [
        (walk(), ["verify", "--controller", "c.py"], "has no input"),
        (
            PUMP + PUMP.split("\n")[1].replace("spec s", " spec t"),
            ["--controller", "c.py"],
            "--spec",
        ),
        (PUMP, ["simulate"], "without a controller for `u`"),
    ],
)
def test_a_request_for_a_controller_that_cannot_be_met(
    bltlc, write, tmp_path, monkeypatch, text, words, complaint
):
    monkeypatch.chdir(tmp_path)
    done = bltlc(*words, write(text))
    assert (done.status, done.out) == (2, "")
    assert complaint in done.err


def test_a_controller_is_written_only_if_one_is_found(bltlc, write, tmp_path, monkeypatch):
    path, module, proof = write(PUMP), tmp_path / "c.py", tmp_path / "p.json"
    outputs = ("--controller", module, "--certificate", proof)
    with monkeypatch.context() as patch:
        patch.setattr(Driver, "_submit", Mock(side_effect=KeyboardInterrupt))
        done = bltlc(write(PUMP.replace("require 0.9", "")), *outputs)
    assert (done.status, module.exists()) == (1, False)
    assert "no controller was found" in done.err
    assert "has no controller" in bltlc("simulate", path, "--certificate", proof).err
    assert bltlc(path, *outputs).status == 0
    bltl.audit(path, proof)["s"].save_controller(tmp_path / "again.py")
    assert (tmp_path / "again.py").read_text() == module.read_text()
    assert bltl.simulate(path, runs=1000, certificate=proof)[0].probability > 0.9
    other = write(PUMP.replace("{0, 1}", "{2, 3}"))
    assert "does not fit" in bltlc("simulate", other, "--certificate", proof).err
