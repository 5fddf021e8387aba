"""The commands: each reads its options, calls the API and prints."""

from __future__ import annotations

import json
from collections.abc import Iterable
from typing import Any

import click

from bltl import api
from bltl.cli import arguments
from bltl.program import Program
from bltl.search.options import Options
from bltl.syntax.diagnostics import Diagnostic, at, error, suggest

STAGES = ("ir", "dfa", "dot", "obligations", "sos", "cvxpy", "sdpa")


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


def warn(diagnostics: Iterable[Diagnostic]) -> None:
    for diagnostic in diagnostics:
        click.echo(diagnostic.render(), err=True)


def _load(file: str, settings: tuple[str, ...]) -> Program:
    program = api.load(file, arguments.one_point(settings))
    warn(program.warnings)
    return program


def print_json(document: dict[str, Any], diagnostics: Iterable[Diagnostic]) -> None:
    click.echo(
        json.dumps(document | {"diagnostics": [each.to_dict() for each in diagnostics]}, indent=2)
    )


@bltlc.command()
@arguments.model
@arguments.require
@arguments.search
@click.option("--certificate", metavar="PATH", help="Save the proof, for `bltlc audit`.")
@click.option("--report", metavar="PATH", help="Write a self-contained HTML report.")
@click.option("--csv", "as_csv", is_flag=True, help="Print a CSV table.")
@arguments.barriers
def verify(**given: Any) -> int:
    """Prove a lower bound for each spec. --set NAME=1,2,3 sweeps."""
    from bltl.cli.verifying import Request, verify_command

    options = Options(*(given.pop(name) for name in ("method", "degree", "solver", "time_limit")))
    return verify_command(Request(**given), options)


@bltlc.command()
@arguments.model
def check(file: str, spec: str | None, settings: tuple[str, ...], as_json: bool) -> int:
    """Report errors and warnings, and solve nothing."""
    from bltl.automata.fragments import is_safe

    program = _load(file, settings)
    rows = [
        {
            "name": each.spec.name,
            "safe": is_safe(each.spec.formula),
            "dfa_states": len(each.dfa.moves),
        }
        for each in (program.select(spec) if spec or program.problems else [])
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

    arguments.check_outputs(file, output)
    program = _load(file, settings)
    problems = api.chosen(program, given.pop("spec"), given.pop("require"))
    jobs, scheduler = given.pop("jobs"), given.pop("scheduler")
    texts = documents(program, problems, stage, Options(**given), jobs, scheduler)
    if as_json:
        texts = [json.dumps({"stage": stage, "documents": texts}) + "\n"]
    if len(texts) > 1 and not output:
        raise error(
            f"there are {len(texts)} SDPs, and a file holds one",
            hint="give -o PATH; they are numbered",
        )
    for number, text in enumerate(texts, 1):
        if output is None:
            click.echo(text, nl=False)
        else:
            path = arguments.numbered(output, number) if len(texts) > 1 else output
            arguments.write(path, text)
            click.echo(f"wrote {path}", err=True)
    return 0


@bltlc.command()
@arguments.model
@click.argument("certificate")
@arguments.require
@arguments.barriers
def audit(
    file: str,
    certificate: str,
    spec: str | None,
    settings: tuple[str, ...],
    as_json: bool,
    require: str | None,
    show_barriers: bool,
) -> int:
    """Check a saved proof against the file, with no solver."""
    program = _load(file, settings)
    results = api.audit(program, certificate, spec, require=require)
    covered = [result.name for result in results.specs]
    if spec is None and (others := [name for name in program.specs if name not in covered]):
        warn(
            [Diagnostic(f"the certificate says nothing of {', '.join(others)}", severity="warning")]
        )
    if as_json:
        print_json(results.to_dict(), program.warnings)
    else:
        from bltl.cli import terminal

        terminal.show_results(results.specs, show_barriers)
    # Whether the proof stands is the question; a requirement counts only if it is given here.
    return int(not (results.holds if require else all(result.checked for result in results.specs)))


@bltlc.command()
@arguments.model
@click.option("--runs", type=int, help="Default: 100,000, or fewer for a large model.")
@click.option("--seed", type=int, default=0, help="Default: 0.")
@click.option("--confidence", type=float, default=0.99, help="Of the interval; default 0.99.")
def simulate(
    file: str, spec: str | None, settings: tuple[str, ...], as_json: bool, **given: Any
) -> int:
    """Estimate each probability by Monte Carlo, from the worst start found."""
    program = _load(file, settings)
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
    with at(None):
        automaton = build(parsed, free_letters(parsed))
    if as_json:
        click.echo(json.dumps(listings.automaton_dict(automaton)))
    else:
        click.echo(
            "\n".join(listings.dot(automaton, "dfa") if dot else listings.automaton(automaton))
        )
    return 0
