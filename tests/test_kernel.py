"""The C kernel and numpy must do the same linear algebra."""

import shutil
import time

import numpy as np
import pytest
from oracles import EXAMPLES

import bltl
from bltl.emit.stages import programs_of
from bltl.methods.options import Options
from bltl.methods.sos.solvers import native
from bltl.methods.sos.solvers.kernel import compiled, compiler
from bltl.methods.sos.solvers.standard import Standard


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    return compiled.Kernel(compiler.build(tmp_path_factory.mktemp("kernel")))


def program_of(example, method, degree):
    problem = bltl.load(EXAMPLES / f"{example}.bltl").problems[0]
    return programs_of(problem, Options(method, degree)).entries[0].content.program()


def residual(program, outcome):
    """The worst error of an identity, from the coefficient maps that other solvers use."""
    form = Standard(program)
    grams = np.concatenate([(f @ f.T).ravel() for row in outcome.factors for f in row])
    return np.abs(form.squares @ grams - form.linear @ outcome.y - form.right).max()


@pytest.mark.parametrize(
    "case",
    [
        ("two_tanks", "decomposition", 4),
        ("room", "product", 8),
        ("lorenz_boxed", "decomposition", 4),
    ],
)
def test_both_find_the_same_solution(kernel, monkeypatch, case):
    program, values = program_of(*case), []
    for each in (kernel, None):
        monkeypatch.setattr(compiled, "installed", lambda each=each: each)
        outcome = native.solve(program, time.monotonic() + 600, 1e-6)
        assert residual(program, outcome) < 1e-6
        values.append(program.value(outcome.y))
    assert values[0] == pytest.approx(values[1], rel=1e-3)


@pytest.mark.parametrize("compile_it", [True, False])
def test_a_step_that_is_not_finite_changes_nothing(kernel, monkeypatch, compile_it):
    monkeypatch.setattr(compiled, "installed", lambda: kernel if compile_it else None)
    blocks = native.blocks_of(program_of("two_tanks", "decomposition", 4))
    before, step = blocks.current(), np.zeros(blocks.entries)
    step[blocks.diagonal[-1]] = np.nan
    for pair in [(step, np.zeros_like(step)), (np.zeros_like(step), step)]:
        with pytest.raises(np.linalg.LinAlgError), np.errstate(all="ignore"):
            blocks.move(*pair)
    assert (blocks.current() == before).all()


def test_without_a_compiler_nothing_is_built(monkeypatch, tmp_path):
    monkeypatch.setenv("CC", str(tmp_path / "absent"))
    assert compiler.build(tmp_path) is None
    assert not list(tmp_path.iterdir())
