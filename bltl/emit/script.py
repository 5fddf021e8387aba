"""A standalone script for the programs behind a bound.

It states the theorems, then the model and the property, and derives each condition from those.
The kinds of certificate supply their own theorems, conditions and numerics.
"""

from __future__ import annotations

import ast
import builtins
import re
from collections.abc import Iterator
from dataclasses import replace

from bltl.algebra import graph
from bltl.algebra.functions import FUNCTIONS
from bltl.emit.programs import Programs
from bltl.methods.scripts.model import Model
from bltl.methods.scripts.python import comment, fitted, listing, literal, number, render
from bltl.methods.scripts.scribe import Entry, Section
from bltl.obligations.decomposition import BEGIN
from bltl.results.summary import domain_text, start_text

# What any part of a script may use, in the order of its imports.
_IMPORTS = (
    {
        "argparse": "import argparse",
        "itertools": "import itertools",
        "json": "import json",
        "math": "import math",
        "partial": "from functools import partial",
        "SimpleNamespace": "from types import SimpleNamespace",
    },
    {
        "cp": "import cvxpy as cp",
        "np": "import numpy as np",
        **dict.fromkeys(("optimize", "sparse", "spatial", "special"), "from scipy import"),
    },
)
_OWN_NAMES = (
    "v update draw chances domain initial STATES DISTURBANCES NOISE DFA ACCEPTING HORIZON "
    "decomposition main"
)
_ON_NUMBERS = {
    "reciprocal": "def reciprocal(x):\n    return 1 / x",
    "sign": "def sign(x):\n    return (x > 0) - (x < 0)",
    "undefined": "def undefined():\n    return math.nan",
}


def _imports(code: str) -> Iterator[str]:
    used = {node.id for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Name)}
    for group in _IMPORTS:
        needed = {name: line for name, line in group.items() if name in used}
        lines = [line for line in needed.values() if not line.endswith("import")]
        if modules := [name for name, line in needed.items() if line.endswith("import")]:
            lines.append(f"from scipy import {', '.join(modules)}")
        if lines:
            yield "\n".join(lines)


def _sections(programs: Programs, model: Model) -> list[Section]:
    """Scribes that inherit one `section` share it, and with it their numerics."""
    groups: dict[object, list[Entry]] = {}
    for entry in programs.entries:
        if entry.scribe:
            groups.setdefault(type(entry.scribe).section, []).append(entry)
    return [scribe.section(model, each) for each in groups.values() if (scribe := each[0].scribe)]


def _bound(entry: Entry, sections: list[Section]) -> str:
    how = "of going" if entry.obligation else "by"
    lines = [f"def {entry.name}(options):", comment(f"Bounds the risk {how} {entry.title}.", 4)]
    for section in sections:
        if entry.name in section.bounds:
            return "\n".join([*lines, section.bounds[entry.name]])
    reason = comment(f"It counts as 1: {entry.content}.", 4)
    return "\n".join([*lines, reason, '    return 1.0, "no certificate"'])


def _combination(programs: Programs) -> str:
    paths = {
        entry.name: ", ".join('"start"' if q == BEGIN else str(q) for q in entry.obligation.states)
        for entry in programs.entries
        if entry.obligation and not entry.obligation.about_undefined
    }
    pieces = (f"({number(s)}, {listing(map(literal, names))})" for s, names in programs.leaves)
    return render(
        "bltl.emit",
        "main",
        decomposition=programs.decomposition,
        paths="{" + ", ".join(f"{literal(n)}: ({path})" for n, path in paths.items()) + "}",
        bounds=listing(entry.name for entry in programs.entries),
        pieces=listing(pieces),
        undefined=[
            e.name for e in programs.entries if e.obligation and e.obligation.about_undefined
        ],
        averaged=programs.problem.averaged,
        fitted=fitted,
    )


def _plain_functions(model: Model, shared: str) -> Iterator[str]:
    """On numbers, for a model whose functions no kind in the script has defined."""
    names = {node.name for node in model.nodes if isinstance(node, graph.Call)}
    names |= {"undefined"} if graph.Undefined() in model.nodes else set()
    for name in sorted(names - {"abs", "min", "max"}):
        word = "power" if name == "pow" else name
        if not re.search(rf"^(def {word}\(|{word} = )", shared, re.MULTILINE):
            yield _ON_NUMBERS.get(name, f"{word} = math.{name}")


def writable(programs: Programs) -> Programs:
    """With the reason in place of each program that a script cannot repeat."""
    entries = [
        replace(entry, scribe=None, content=reason)
        if (reason := entry.scribe and entry.scribe.obstacle(entry.content))
        else entry
        for entry in programs.entries
    ]
    return replace(programs, entries=entries)


def script(programs: Programs, file_name: str) -> str:
    programs = writable(programs)
    grouped = any(each.scribe and each.scribe.reads_groups for each in programs.entries)
    problem, model = programs.problem, Model(programs.problem, grouped)
    sections = _sections(programs, model)
    shared = "\n".join(text for each in sections for text in (*each.conditions, *each.library))
    shared += "\n" + "\n".join(text for each in sections for text in each.tables)
    reserved = {*dir(builtins), *_OWN_NAMES.split(), *(name for g in _IMPORTS for name in g)}
    reserved |= {*FUNCTIONS, "power", "undefined"}
    reserved |= {entry.name for entry in programs.entries}
    reserved |= set(re.findall(r"^(?:def |class )?(\w+)", shared, re.MULTILINE))
    reserved |= set(re.findall(r"\b[A-Z]{3,}\b", shared))
    facts = [
        f"Spec {problem.spec.name} of {file_name}. Start: {start_text(problem)}.",
        f"Domain: {domain_text(problem)}.",
    ]
    system, spec = list(model.system_code(reserved)), list(model.property_code(reserved))
    conditions = [text for each in sections for text in each.conditions]
    conditions += [_bound(entry, sections) for entry in programs.entries]
    conditions.append(_combination(programs))
    blocks = [
        "\n".join(["# ---- The model ----", *map(comment, facts), system[0]]),
        *system[1:],
        *(text for each in sections for text in each.tables),
        "# ---- The property ----\n" + spec[0],
        *spec[1:],
        "# ---- The bounds on the risk ----\n" + conditions[0],
        *conditions[1:],
        *(text for each in sections for text in each.library),
        *_plain_functions(model, shared),
        'if __name__ == "__main__":\n    main()',
    ]
    code = "\n\n\n".join(block.strip("\n") for block in blocks) + "\n"
    theorems = [text.strip("\n") for each in sections for text in each.theorems]
    head = render("bltl.emit", "head", theorems=theorems, decomposition=programs.decomposition)
    return "\n\n".join([head.strip("\n"), *_imports(code), code])
