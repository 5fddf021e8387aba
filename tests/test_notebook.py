"""The Python API as a notebook uses it, in this process and in a real kernel."""

import os
import pickle
from fractions import Fraction

import numpy as np
import pytest
from oracles import EXAMPLES, walk
from scipy import sparse

import bltl

TEXT = "const A = [[1, 0], [0, 1]]  const s = 1\n" + walk("A[2][1]*x + w", "normal(std = s)")

# The cell interrupts itself, as the stop button would, once a bound is shown and a worker is busy.
INTERRUPTED = f"""
import os, signal, psutil, bltl.api.progress as progress
words = progress.state_text
def stop(search):
    if search.progress()[0] > 0 and psutil.Process().children():
        os.kill(os.getpid(), signal.SIGINT)
    return words(search)
progress.state_text = stop
path = {str(EXAMPLES / "van_der_pol.bltl")!r}
found = bltl.verify(path, require=1, method="product", time_limit=300)
print(found.interrupted, found.holds, found[0].lower > 0, psutil.Process().children())
"""


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_the_example_notebook_runs_and_a_cell_can_be_interrupted(tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(EXAMPLES / "cart.ipynb", as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(INTERRUPTED))
    shown = []

    class Client(nbclient.NotebookClient):
        def process_message(self, message, *place):
            if message["msg_type"] == "update_display_data":
                shown.append(message["content"]["data"]["text/plain"])
            return super().process_message(message, *place)

    Client(notebook, startup_timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    cells = [cell.outputs for cell in notebook.cells if cell.cell_type == "code"]
    model, estimate, proof, figure, sweep, audit, stopped = cells
    assert "<math" in model[-1].data["text/html"]
    assert "not a proof" in estimate[-1].data["text/html"]
    assert "on_track: proved" in proof[-1].data["text/plain"]
    assert "image/png" in figure[-1].data
    assert "".join(each.get("text", "") for each in sweep).count("risk at most") == 3
    assert audit[-1].data["text/plain"] == "True"
    assert "".join(each.get("text", "") for each in stopped) == "True False True []\n"
    assert any("so far" in line for line in shown)
    assert shown[-1] == ""


@pytest.mark.parametrize("form", [np.array, np.matrix, sparse.csr_array, tuple])
@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_arrays_go_in_as_constants(form):
    program = bltl.loads(TEXT, {"A": form([[1, 0], [0.1, 1e-20]]), "s": np.float64(0.25)})
    expected = bltl.loads(walk("0.1*x + w", "normal(std = 1/4)"))
    ours, theirs = (each.problems[0].system for each in (program, expected))
    assert ours.states[0].update is theirs.states[0].update
    assert ours.noise_at == theirs.noise_at


@pytest.mark.parametrize("value", [np.array([1, np.nan]), np.inf, 1j, None, True])
def test_a_constant_that_is_no_real_number(value):
    with pytest.raises(bltl.BltlError, match="the constant `s` holds"):
        bltl.loads(TEXT, {"s": value})


def test_text_in_place_of_a_path_points_to_loads():
    with pytest.raises(bltl.BltlError, match=r"bltl\.loads"):
        bltl.verify(TEXT)


def test_text_imports_from_the_current_folder(write, tmp_path, monkeypatch):
    monkeypatch.chdir(write("const a = 0.5", "gain.bltl").parent)
    assert bltl.loads('import "gain.bltl"\n' + walk("a*x + w")).specs == ("s",)
    with pytest.raises(bltl.BltlError, match="<text>:2:"):
        bltl.loads("\nconst = 1")


def test_objects_are_public_short_and_keep_text_as_text():
    program = bltl.loads(TEXT, {"s": "1/5 # <img src=x>"})
    found, (estimate,) = bltl.verify(program, method="gaussian"), bltl.simulate(program, runs=100)
    assert list(found) == [found["s"]] == [found[0]]
    assert len(found) == 1
    objects = program, found, found["s"], estimate
    kinds = bltl.Program, bltl.Verification, bltl.SpecResult, bltl.Estimate
    for each, kind in zip(objects, kinds, strict=True):
        assert type(each) is kind
        assert len(repr(each)) < 120
        assert "<img" not in each._repr_html_()
    assert "&lt;img" in found._repr_html_()
    assert pickle.loads(pickle.dumps(found))["s"].exact_lower > Fraction(99, 100)
