"""The benchmark's tables, one row at a time. The first row of each is its header."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from bltl.algebra.numbers import rational
from bltl.benchmark.measure import Measured, run
from bltl.results.rounding import lower_text, risk_text, upper_text

Cases = Sequence[Mapping[str, Any]]
Rows = Iterator[list[str]]
# `numpy` is the native solver without its compiled kernel.
_SOLVERS = {"native": "bltl", "numpy": "bltl", "clarabel": "clarabel", "scs": "scs"}
_SOLVERS |= {"sdpa": "sdpap", "qics": "qics"}
_SAME_BOUND = 1e-3


def _settings(case: Mapping[str, Any]) -> list[str]:
    return [f"{name}={value}" for name, value in case.get("set", {}).items()]


def _title(case: Mapping[str, Any]) -> str:
    return ", ".join(
        [f"`{case['model']}`", *[f"`{case.get('spec')}`"] * ("spec" in case), *_settings(case)]
    )


def _solve(folder: Path, case: Mapping[str, Any], solver: str) -> Measured:
    case = {"limit": 200, **case}
    words = [folder / f"{case['model']}.bltl", solver, json.dumps(case)]
    return run("bltl.benchmark.one_solve", words, 1.2 * case["limit"] + 20)


def _program(case: Mapping[str, Any]) -> str:
    stretches = f", {case['stretches']} stretches" if "stretches" in case else ""
    reduced = ", by symmetry" if case.get("symmetric") else ""
    return f"{_title(case)}, {case['method']}, degree {case['degree']}{stretches}{reduced}"


def solvers(folder: Path, cases: Cases) -> Rows:
    header = ["program", "solver", "solve (s)", "with set-up (s)", "peak (MB)", "solver's bound"]
    header += ["checked bound", "solve / native"]
    yield header
    for case in cases:
        name, native = _program(case), None
        for solver, package in _SOLVERS.items():
            if solver in case.get("skip", {}) or not find_spec(package):
                row = [f"not run: {case.get('skip', {}).get(solver, 'not installed')}"]
            else:
                found = _solve(folder, case, solver)
                native = native or found.output
                row = _compared(found, native)
            yield [
                name,
                solver.replace("numpy", "native, no kernel"),
                *row,
                *[""] * (len(header) - 2 - len(row)),
            ]
            name = ""


def _compared(found: Measured, native: Any) -> list[str]:
    figures, memory = found.output, f"{found.megabytes:.0f}"
    if not figures or figures["numerical"] is None:
        return [f"no answer in {found.seconds:.0f}", "", memory]
    checked = "refused" if figures["checked"] is None else f"{figures['checked']:.6f}"
    same = abs(figures["numerical"] - native["numerical"]) <= _SAME_BOUND
    ratio = f"{figures['solve'] / native['solve']:.1f}" + ("" if same else " (other bound)")
    times = [f"{figures[key]:.3f}" for key in ("solve", "call")]
    return [*times, memory, f"{figures['numerical']:.6f}", checked, ratio]


def stages(folder: Path, cases: Cases) -> Rows:
    yield ["program", "build (s)", "solve (s)", "check (s)", "lost to the check", "peak (MB)"]
    for case in cases:
        found = _solve(folder, case, "native")
        times = [f"{found.output[stage]:.2f}" for stage in ("build", "solve", "check")]
        lost = f"{abs(found.output['numerical'] - found.output['checked']):.0e}"
        yield [_program(case), *times, lost, f"{found.megabytes:.0f}"]


def commands(folder: Path, cases: Cases) -> Rows:
    yield ["command", "CPU (s)", "peak (MB)"]
    for case in cases:
        words = [
            str(folder / word) if word.endswith(".bltl") else word for word in case["words"].split()
        ]
        runs = [run("bltl", [*words, "--json"], 600) for _ in range(case.get("repeats", 3))]
        middle = sorted(runs, key=lambda each: each.seconds)[len(runs) // 2]
        seconds = f"{middle.seconds:.2f}" if middle.output and middle.output["specs"] else "failed"
        yield [f"`bltlc {case['words']}`", seconds, f"{middle.megabytes:.0f}"]


def results(folder: Path, cases: Cases) -> Rows:
    yield ["example", "asked for", "proved", "by", "simulated", "published", "CPU (s)"]
    for case in cases:
        words = [
            folder / f"{case['model']}.bltl",
            "--json",
            *["--spec", case.get("spec")] * ("spec" in case),
        ]
        words += [word for setting in _settings(case) for word in ("--set", setting)]
        limit = case.get("limit", 60)
        asked = ["--require", case["require"]] if "require" in case else []
        with TemporaryDirectory() as scratch:
            if case.get("controlled"):
                words += ["--certificate", Path(scratch, "proof.json")]
            proved = run("bltl", ["verify", *words, "--time-limit", limit, *asked], 2 * limit + 20)
            (estimate,) = run("bltl", ["simulate", *words], 600).output["specs"]
        (result,) = proved.output["specs"]
        bound = lower_text(rational(repr(result["lower"])))
        if 0 < result["risk"] < 1e-6:
            bound = f"1 − {risk_text(rational(repr(result['risk'])))}"
        if result["verdict"] == "refuted":
            bound = f"refuted: at most {upper_text(rational(repr(result['upper'])))}"
        simulated = (
            f"{estimate['probability']:.5f}"
            if estimate["violations"]
            else f"0 of {estimate['runs']:,} fail"
        )
        yield [
            _title(case),
            str(result["require"] or ""),
            bound,
            "" if result["verdict"] == "refuted" else result["method"].partition(",")[0],
            simulated,
            case.get("published", ""),
            f"{proved.seconds:.1f}",
        ]


def _imported(name: str) -> Callable[[Path, Cases], Rows]:
    """A table with a module of its own. A child's peak memory would include its imports."""
    return lambda *given: getattr(import_module(f"bltl.benchmark.{name}"), name)(*given)


TABLES = {
    "results": results,
    "solvers": solvers,
    "stages": stages,
    "commands": commands,
    "lattice": _imported("lattice"),
    "simulation": _imported("simulation"),
}
