"""The manual's examples, run as they are printed."""

import re
import runpy
import shlex
import shutil
import sys

import pytest
from oracles import EXAMPLES, ROOT

from bltl.cli.commands import bltlc as commands

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:Save this as `([^`]+)`:\n\n)?```(\w+)\n(.*?)```", re.DOTALL)


def gist(line):
    """Digits, and the method that wins the search, may differ from one machine to the next."""
    if re.match(r"  (proof|The certificate is refused)", line):
        return line.split()[0]
    line = re.sub(r"SHA-256 \S+", "SHA-256", line.rstrip())
    return re.sub(r"(-?\d[\d.,e-]*\s*|─)+", "#", line)


def in_order(expected, printed):
    rest = iter(printed)
    return [line for line in expected if line not in rest] == []


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md", "docs/python.md"])
def test_the_examples_of_a_page_run(page, bltlc, write, tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    monkeypatch.setattr("bltl.report.page._DETAILED", 0)  # figures have tests of their own
    ran = 0
    for name, language, text in BLOCK.findall((ROOT / page).read_text("utf-8")):
        if name:
            write(text, name)
        elif language == "bltl":
            assert text in [path.read_text("utf-8") for path in EXAMPLES.glob("*.bltl")]
        elif language == "python":
            runpy.run_path(str(write(text, "example.py")))
            ran += 1
        for session in text.split("$ bltlc ")[1:] if language == "console" else ():
            command, *shown = session.splitlines()
            done = bltlc(*shlex.split(command))
            expected = [gist(line) for line in shown if line != "..."]
            assert in_order(expected, map(gist, done.out.splitlines())), done.out + done.err
            ran += 1
    assert ran


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = re.sub(r"```.*?```|`[^`]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    for path, heading in re.findall(r"(?<!\w)\[[^]]*\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists()
        if heading:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


def test_every_command_and_option_is_described():
    text = (ROOT / "docs/command.md").read_text("utf-8")
    for name, command in commands.commands.items():
        assert f"bltlc {name}" in text
        for option in command.params:
            if option.param_type_name == "option" and not option.hidden:
                assert any(spelling in text for spelling in option.opts), option.opts
