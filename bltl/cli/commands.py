"""The commands: each reads its options, calls the API and prints."""

from __future__ import annotations

import json
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from bltl import api
from bltl.api.loading import Program, compiled
from bltl.api.verifying import loading_within
from bltl.cli import arguments, outputs
from bltl.cli.settings import one_point
from bltl.cli.streams import print_document, print_json, warn
from bltl.files import Archive, is_stream
from bltl.syntax.diagnostics import Diagnostic, at, error, suggest

STAGES = ("ir", "dfa", "dot", "obligations", "sos", "cvxpy", "sdpa")
# Words that other LTLf tools reserve.
_OTHER_TOOLS = {
    **dict.fromkeys(("last", "LAST", "Last"), "for the last state of the trace, write `!X true`"),
    **dict.fromkeys(
        ("end", "END"), "no trace is empty, so write `false`; the last state is `!X true`"
    ),
    **dict.fromkeys(("tt", "True", "TRUE"), "the constant is `true`"),
    **dict.fromkeys(("ff", "False", "FALSE"), "the constant is `false`"),
}


class _VerifyByDefault(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        first = args[0] if args else "--help"
        if first in self.commands or first in ("--help", "-h", "--version"):
            return super().parse_args(ctx, args or [first])
        if first.isalpha() and args[1:] and (hint := suggest(first, self.commands)):
            raise error(f"there is no command `{first}`", hint=hint)
        return super().parse_args(ctx, ["verify", *args])


@click.group(cls=_VerifyByDefault, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="bltl")
def bltlc() -> None:
    """Prove probability bounds for temporal properties of stochastic systems.

    `bltlc FILE` is short for `bltlc verify FILE`.
    """


def _load(file: str, settings: tuple[str, ...], spec: str | None) -> Program:
    program = compiled(Archive(Path(file)), one_point(settings), spec)
    warn(program.warnings)
    return program


@bltlc.command()
@arguments.model
@arguments.require
@arguments.search
@click.option("--upper", is_flag=True, help="Also prove an upper bound.")
@click.option("--certificate", metavar="PATH", help="Save the proof, for `bltlc audit`.")
@click.option("--report", metavar="PATH", help="Write an HTML page that carries the proof.")
@click.option("--controller", metavar="PATH", help="Write the controller as a Python module.")
@click.option("--csv", "as_csv", is_flag=True, help="Print a CSV table.")
@arguments.barriers
def verify(**given: Any) -> int:
    """Prove a lower bound for each spec. --set NAME=1,2,5 or NAME=0.1:0.1:0.5 sweeps."""
    from bltl.cli.verifying import Request, verify_command
    from bltl.methods.options import Options

    names = ("method", "degree", "solver", "time_limit", "upper")
    options = Options(**{name: given.pop(name) for name in names})
    return verify_command(Request(**given), options)


@bltlc.command()
@arguments.model
def check(file: str, spec: str | None, settings: tuple[str, ...], as_json: bool) -> int:
    """Report errors and warnings, and solve nothing."""
    from bltl.automata.fragments import is_safe

    program = _load(file, settings, spec)
    rows = [
        {
            "name": each.spec.name,
            "safe": is_safe(each.spec.formula),
            "dfa_states": len(each.dfa.moves),
        }
        for each in (program.select(spec) if spec or program.specs else [])
    ]
    if as_json:
        print_json({"specs": rows}, program.warnings)
        return 0
    for row in rows:
        fragment = "in" if row["safe"] else "outside"
        click.echo(
            f"{row['name']}: ok; {fragment} the safe fragment; DFA states: {row['dfa_states']}"
        )
    if not rows:
        click.echo("ok; there is no spec")
    return 0


@bltlc.command(name="compile")
@arguments.model
@click.option(
    "--emit", "stage", type=click.Choice(STAGES), required=True, help="The stage to show."
)
@click.option("-o", "--output", metavar="PATH", help="Write here instead of standard output.")
@arguments.require
@arguments.search
def compile_(
    file: str,
    settings: tuple[str, ...],
    stage: str,
    output: str | None,
    as_json: bool,
    **given: Any,
) -> int:
    """Show a stage, or write a cvxpy script or an SDP."""
    from bltl.cli.compiling import documents
    from bltl.methods.options import Options

    spec, require, jobs, scheduler = map(given.pop, ("spec", "require", "jobs", "scheduler"))
    options, began = Options(**given), time.monotonic()
    outputs.check([output], [Path(file)])
    with loading_within(options.time_limit):
        program = _load(file, settings, spec)
    outputs.check([output], outputs.inputs(program.archive))
    options = replace(options, spent=time.monotonic() - began)
    texts = documents(program, api.chosen(program, spec, require), stage, options, jobs, scheduler)
    if as_json:
        texts = [json.dumps({"stage": stage, "documents": texts}) + "\n"]
    if len(texts) > 1 and not output:
        raise error(
            f"there are {len(texts)} SDPs, and a file holds one",
            hint="give -o PATH; they are numbered",
        )
    if output is None:
        print_document(texts[0])
        return 0
    paths = [outputs.numbered(output, number + 1, len(texts)) for number in range(len(texts))]
    outputs.check(paths, outputs.inputs(program.archive))
    for path, text in zip(paths, texts, strict=True):
        outputs.write(path, text)
        if not is_stream(path):
            click.echo(f"wrote {path}", err=True)
    return 0


@bltlc.command()
@arguments.model
@click.argument("certificate", required=False)
@arguments.require
@arguments.barriers
def audit(**given: Any) -> int:
    """Check a saved proof against the file, or a report alone, with no solver."""
    from bltl.cli.auditing import audit_command

    return audit_command(**given)


@bltlc.command()
@arguments.model
@click.option("--runs", type=int, help="Default: 100,000, or fewer for a large model.")
@click.option("--seed", type=int, default=0, help="Default: 0.")
@click.option("--confidence", type=float, default=0.99, help="Of the interval; default 0.99.")
@click.option("--certificate", metavar="PATH", help="Set the inputs by this proof's controller.")
def simulate(
    file: str, spec: str | None, settings: tuple[str, ...], as_json: bool, **given: Any
) -> int:
    """Estimate each probability by Monte Carlo, from the worst start found."""
    program = _load(file, settings, spec)
    estimates = api.simulate(program, spec, **given)
    if as_json:
        print_json({"specs": [estimate.to_dict() for estimate in estimates]}, program.warnings)
    else:
        from bltl.cli import terminal

        terminal.show_estimates(estimates)
    return 0


@bltlc.command()
@click.argument("formula")
@arguments.as_json
@click.option("--dot", is_flag=True, help="Print Graphviz dot.")
def dfa(formula: str, as_json: bool, dot: bool) -> int:
    """Print the minimal DFA of a formula over free atoms."""
    from bltl.automata.dfa import build, free_letters
    from bltl.emit import listings
    from bltl.model.elaborate import free_formula

    parsed = free_formula(formula)
    atoms = {atom.name for atom in parsed.atoms()}
    warn(
        Diagnostic(f"`{word}` is an ordinary atom here", hint=hint, severity="warning")
        for word, hint in _OTHER_TOOLS.items()
        if word in atoms
    )
    with at(None):
        automaton = build(parsed, free_letters(parsed))
    if as_json:
        click.echo(json.dumps(listings.automaton_dict(automaton)))
    else:
        click.echo(
            "\n".join(listings.dot(automaton, "dfa") if dot else listings.automaton(automaton))
        )
    return 0


@bltlc.command()
@click.option("--stdio", is_flag=True, hidden=True, expose_value=False)  # some editors pass it
def lsp() -> int:
    """Serve an editor by the Language Server Protocol, on standard input and output."""
    from bltl.editor.server import serve

    serve()
    return 0
