"""The report: what it shows, and the audit of what it carries."""

import base64
import io
import json
import re
import shlex
import shutil
from hashlib import sha256
from html.parser import HTMLParser
from unittest.mock import Mock
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import EXAMPLES, walk
from scipy import stats
from scipy.io import savemat

import bltl
from bltl.report import bundle, scenes, spaces
from bltl.report.violation import first_violation

MODEL = """import std.patterns
import "../common/limits.bltl"
const s = 1
const a = load("plant.mat", "a")
# </pre><script>alert(1)</script> \x1b[2K
system S { state x  noise w ~ normal(std = s)  x' = a*x + w }
spec calm { initial x == 0  formula G Near  steps 10 }
"""


def mat(a):
    stream = io.BytesIO()
    savemat(stream, {"a": a})
    return stream.getvalue()


PLANT = mat(0.5)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.saved, self.text = [], [], {}, ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        found = dict(attributes)
        self.tags.append(tag)
        self.links += [found[name] for name in ("src", "href") if name in found]
        if "download" in found:
            self.saved[found["download"]] = base64.b64decode(found["href"].split(",")[1])

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Alone in a folder. The files from which it was made are gone."""
    home, path = tmp_path_factory.mktemp("home"), tmp_path_factory.mktemp("alone") / "r.html"
    for name, text in {
        "plant/<b>&.bltl": MODEL,
        "common/limits.bltl": f'import "{home}/plant/width.bltl"\nregion Near = abs(x) < width',
        "plant/width.bltl": "const width = 1",
    }.items():
        (home / name).parent.mkdir(exist_ok=True)
        (home / name).write_text(text)
    (home / "plant/plant.mat").write_bytes(PLANT)
    program = bltl.load(home / "plant/<b>&.bltl", {"s": 0.2})
    bltl.verify(program, method="gaussian", require="0.99").save_report(path)
    shutil.rmtree(home)
    return path


def edited(report, write, old, new):
    text = report.read_text("utf-8")
    assert old in text
    return write(text.replace(old, new), "edited.html")


def test_a_report_audits_alone_and_shows_what_it_checked(bltlc, report, monkeypatch):
    monkeypatch.chdir(report.parent)
    done = bltlc(*shlex.split(re.search("bltlc audit .*", Page(report).text)[0])[1:])
    assert done.status == 0
    for shown in (
        "x' = a*x + w",
        sha256(PLANT).hexdigest(),
        "const width = 1",
        "--set s=0.2",
        "calm: proved",
        r"\x1b[2K",
    ):
        assert shown in done.out
    assert "\x1b" not in done.out
    document = json.loads(bltlc("audit", report, "--json").out)
    assert document["files"][0]["text"] == MODEL
    assert document["specs"][0]["require"] == 0.99


def test_a_report_in_place_of_a_model_points_to_audit(bltlc, report):
    assert "is a report, not a model" in bltlc(report).err


def test_each_file_can_be_saved_and_stays_text(report):
    page = Page(report)
    assert page.saved["b.bltl"] == MODEL.encode()
    assert set(page.saved) == {"b.bltl", "limits.bltl", "width.bltl", "plant.mat", "proof.json"}
    assert json.loads(page.saved["proof.json"])["settings"] == {"s": "0.2"}
    assert not {"script", "b"} & set(page.tags)
    assert all(link.startswith(("data:", "#")) for link in page.links)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (bundle.link(MODEL.encode()), bundle.link(MODEL.replace("a*x", "2*a*x").encode())),
        (bundle.link(b"const width = 1"), bundle.link(b"const width = 0.5")),
        ("&#34;s&#34;: &#34;0.2", "&#34;s&#34;: &#34;0.3"),
        (bundle.link(PLANT), bundle.link(mat(0.9))),
    ],
    ids=["model", "import", "constant", "data"],
)
def test_a_report_whose_model_is_made_worse_is_refused(bltlc, report, write, old, new):
    done = bltlc("audit", edited(report, write, old, new))
    assert done.status == 1
    assert "calm: refused" in done.out


def test_what_a_page_says_is_not_what_is_audited(report, write):
    lying = edited(report, write, "at least 0.99", "at least 0.999999999")
    assert bltl.audit(lying)["calm"].lower == bltl.audit(report)["calm"].lower


def test_an_audit_of_a_report_reads_no_other_file(bltlc, report, write):
    present = write("const width = 1")
    text = MODEL.replace('"../common/limits.bltl"', f'"{present}"')
    links = bundle.link(MODEL.encode()), bundle.link(text.encode())
    done = bltlc("audit", edited(report, write, *links))
    assert done.status == 2
    assert "not among the model's saved files" in done.err


def test_the_standard_library_never_comes_from_a_report(bltlc, report, write):
    names = ["std.patterns", "std/patterns.bltl", str(bltl.files.shipped("stdlib/patterns.bltl"))]
    links = [f'<a data-bltl-file="{name}" href="{bundle.link(b"?")}"></a>' for name in names]
    assert bltlc("audit", edited(report, write, "</body>", "".join(links))).status == 0


def test_a_report_serves_as_a_certificate_for_ones_own_file(report, write):
    own = MODEL.replace('import "../common/limits.bltl"', "region Near = abs(x) < 1")
    write(PLANT, "plant.mat")
    assert bltl.audit(bltl.load(write(own), {"s": 0.2}), report).holds
    (refused,) = bltl.audit(write(own), report)
    assert not refused.checked
    assert "--set s=0.2" in " ".join(refused.notes)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ('name="bltl-bundle"', 'name="other"', "carries no proof"),
        ("<!DOCTYPE html>", "{", "not a report"),
        ("data-bltl-proof", "data-other", "a certificate is missing"),
        ("</body>", f'<a data-bltl-file="width.bltl" href="{bundle.link(b"")}">', "two files"),
        ("</body>", '<meta name="bltl-bundle" content="{}">', "two lists"),
        ("version&#34;: 1", "version&#34;: 2", "a later bltl"),
    ],
)
def test_a_damaged_report_is_bad_input(bltlc, report, write, old, new, complaint):
    done = bltlc("audit", edited(report, write, old, new))
    assert done.status == 2
    assert complaint in done.err


@settings(max_examples=60)
@given(st.data())
def test_any_damage_to_the_list_of_files_ends_in_a_diagnostic(report, data):
    page = re.sub(rb"<figure>.*?</figure>", b"", report.read_bytes(), flags=re.DOTALL)
    at = page.index(b"bltl-bundle") + data.draw(st.integers(0, 600))
    junk = data.draw(st.sampled_from([b"", b"[", b"null", b"&#34;", b'"', b"\xff", b"<![x"]))
    try:
        found = bundle.unpack(page[:at] + junk + page[at + data.draw(st.integers(0, 30)) :], "r")
    except bltl.BltlError as problem:
        assert problem.diagnostics[0].hint
    else:
        assert found.proofs


def test_a_sweep_is_plotted_and_audits_point_by_point(bltlc, write, tmp_path, monkeypatch):
    monkeypatch.setattr("bltl.report.page._DETAILED", 0)
    path, report = write("const s = 1\n" + walk(noise="normal(std = s)")), tmp_path / "r.html"
    bltlc(path, "--set", "s=0.2,-1,0.3", "--method", "gaussian", "--report", report)
    assert "The risk of s over the sweep" in Page(report).text
    first, second = bltl.audit(report)
    assert (first.constants, second.constants) == ({"s": "0.2"}, {"s": "0.3"})
    assert first.lower > second.lower > 0.9


@pytest.mark.parametrize(
    ("example", "spec", "runs"),
    [("heater", "short", "Sample runs over time"), ("lorenz_boxed", None, "their shadows")],
)
def test_the_report_is_whole(tmp_path, example, spec, runs):
    found = bltl.verify(EXAMPLES / f"{example}.bltl", spec, method="decomposition", degree=4)
    found.save_report(tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    images = [base64.b64decode(link.split(",")[1]) for link in page.links if "svg" in link[:20]]
    assert len([ElementTree.fromstring(image) for image in images]) == page.tags.count("figure")
    for caption in ("the blue range", runs, "a double circle", "The polynomial"):
        assert caption in page.text
    assert "math" in page.tags
    assert "could not be drawn" not in page.text


def test_a_figure_that_fails_does_not_lose_the_proof(load, tmp_path, monkeypatch):
    monkeypatch.delenv("BLTL_DEBUG", raising=False)
    monkeypatch.setattr(spaces, "courses", lambda *_: {}["no ink"])
    bltl.verify(load(walk()), method="gaussian").save_report(tmp_path / "r.html")
    assert "could not be drawn: 'no ink'" in Page(tmp_path / "r.html").text
    assert bltl.audit(tmp_path / "r.html").holds


def test_nor_does_an_interrupt_while_drawing(load, tmp_path, monkeypatch):
    monkeypatch.setattr("bltl.report.risks.bracket", Mock(side_effect=KeyboardInterrupt))
    bltl.verify(load(walk()), method="gaussian").save_report(tmp_path / "r.html")
    assert "figure" not in Page(tmp_path / "r.html").tags
    assert bltl.audit(tmp_path / "r.html").holds


def test_risk_against_time_and_the_violating_run(load):
    text = "system S { state x  noise w ~ normal(std = 1)  x' = w }"
    text += "spec s { initial x == 0  formula G (x < 2)  steps 8 }"
    (result,) = bltl.verify(load(text), method="gaussian")
    runs = scenes.sample_runs(result)
    truth = 1 - stats.norm.cdf(2) ** np.arange(9)
    assert runs.lost / runs.count == pytest.approx(truth, abs=2 / runs.count**0.5)
    *before, last = (line for line in first_violation(result._problem, runs).lines if line[1:])
    assert all(float(line[1].replace("−", "-")) < 2 for line in before)
    assert float(last[1]) >= 2
    assert last[2].endswith("violated")
