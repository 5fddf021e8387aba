"""Output that fails must not cost a proof, a file or the meaning of the exit status."""

import csv
import errno
import io
import json
import os
import subprocess
import sys

import pytest
from oracles import walk

import bltl
from bltl import api, files

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's devices")
WARNED = "const s = 0.1\n" + walk(noise="normal(std = s)", require="0.9")
WARNED += "spec trivial { initial x == 0  formula G true  steps 1 }"


def command(*words, **streams):
    return subprocess.run([sys.executable, "-m", "bltl", *map(str, words)], **streams)


@pytest.mark.parametrize("name", ["/dev/stdout", "/dev/fd/1", "link"])
def test_output_to_a_descriptor_appends(write, tmp_path, name):
    log = write("earlier\n", "log")
    (tmp_path / "link").symlink_to("/dev/stdout")
    with log.open("a") as stream:
        words = ("compile", write(walk()), "--emit", "dfa", "-o", name)
        assert command(*words, stdout=stream, cwd=tmp_path).returncode == 0
    assert log.read_text().startswith("earlier\nspec s\n")


@pytest.mark.parametrize(("require", "status"), [("0.9", 0), ("1", 1)])
def test_a_closed_pipe_changes_neither_files_nor_status(write, tmp_path, require, status):
    path, proof = write(WARNED), tmp_path / "proof.json"
    assert bltl.load(path).warnings
    reader, writer = os.pipe()
    os.close(reader)
    words = (path, "--method", "gaussian", "--require", require, "--certificate", proof)
    done = command(*words, stdout=writer, stderr=writer)
    os.close(writer)
    assert done.returncode == status
    assert bltl.audit(path, proof)["s"].lower > 0.99


def test_a_full_disk_behind_standard_output(write, tmp_path):
    path, proof = write(walk()), tmp_path / "proof.json"
    with open("/dev/full", "w") as full:
        words = (path, "--method", "gaussian", "--certificate", proof)
        done = command(*words, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, proof.exists()) == (2, True)
    assert done.stderr.endswith("error: cannot write the results: No space left on device\n")


def test_one_failed_file_does_not_lose_another(bltlc, write, tmp_path):
    outputs = ("--certificate", "/dev/full", "--report", tmp_path / "report.html")
    done = bltlc(write(walk()), "--method", "gaussian", "--json", *outputs)
    document = json.loads(done.out)
    assert done.status == 2
    assert document["specs"][0]["checked"]
    assert "No space left" in document["diagnostics"][0]["message"]
    assert "fault of bltl" not in done.err
    assert bltl.audit(tmp_path / "report.html").holds


def test_a_full_disk_anywhere_is_no_fault_of_bltl(bltlc, write, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(api, "search_all", full)
    monkeypatch.delenv("BLTL_DEBUG", raising=False)
    done = bltlc(write(walk()))
    assert done.status == 2
    assert "fault of bltl" not in done.err


@pytest.mark.parametrize("flag", ["--certificate", "--report"])
@pytest.mark.parametrize(
    "name", ["", "new/", "x" * 300, "plain/p", "dangling", "loop", "/proc/p", "lib.bltl"]
)
def test_a_bad_path_is_found_before_the_search(bltlc, write, tmp_path, monkeypatch, flag, name):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(api, "search_all", lambda *_: pytest.fail("the search began"))
    write("", "plain"), write("const unused = 1", "lib.bltl")
    (tmp_path / "dangling").symlink_to("missing/p")
    (tmp_path / "loop").symlink_to("loop")
    done = bltlc(write('import "lib.bltl"\n' + walk()), flag, name)
    assert done.status == 2
    assert "cannot write" in done.err or "would overwrite" in done.err


def test_every_numbered_path_of_a_sweep_is_checked_first(bltlc, write, tmp_path):
    (tmp_path / "p-2.json").mkdir()
    done = bltlc(write(WARNED), "--set", "s=0.1,0.2", "--certificate", tmp_path / "p.json")
    assert (done.status, done.out) == (2, "")
    assert "p-2.json: it is a folder" in done.err


def test_a_failed_write_keeps_the_old_file_and_leaves_no_draft(write, tmp_path, monkeypatch):
    path = write("old")
    monkeypatch.setattr(os, "fsync", lambda _: os.close(-1))
    with pytest.raises(OSError):
        files.write_atomically(path, "new")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_text_stays_text_in_a_spreadsheet(bltlc, write):
    values = "s=0.1,=1+1,@SUM(1),+1+1,-1+1,1;=2,-0.5"
    done = bltlc(write(WARNED), "--spec", "s", "--set", values, "--csv", "--method", "gaussian")
    cells = [row["s"] for row in csv.DictReader(io.StringIO(done.out))]
    assert cells == ["0.1", "'=1+1", "'@SUM(1)", "'+1+1", "'-1+1", "1;'=2", "-0.5"]


def test_a_redirected_listing_is_utf8_on_any_console(write):
    path = write(walk().replace("spec s", "spec θ"))
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = command("compile", path, "--emit", "dot", env=environment, capture_output=True)
    assert "θ" in done.stdout.decode()
