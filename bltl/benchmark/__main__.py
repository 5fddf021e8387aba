"""Prints the benchmark's tables, and writes them into a page of the manual."""

import re
import tomllib
from pathlib import Path

import click

from bltl.benchmark.tables import TABLES
from bltl.files import write_atomically

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(TABLES)))
@click.option("--cases", type=_FILE, default="examples/benchmark.toml", show_default=True)
@click.option("--page", type=_FILE, help="Replace the tables between this page's markers.")
def benchmark(names: tuple[str, ...], cases: Path, page: Path | None) -> None:
    """Measure the named tables, or all of them. Needs Linux or macOS."""
    listed = tomllib.loads(cases.read_text(encoding="utf-8"))
    for name in names or TABLES:
        lines: list[str] = []
        for row in TABLES[name](cases.parent, listed.get(name, [])):
            fresh = [f"| {' | '.join(row)} |", *["|" + "---|" * len(row)] * (not lines)]
            click.echo("\n".join(fresh))
            lines += fresh
        if page:
            text = page.read_text(encoding="utf-8")
            if not (place := re.search(rf"<!-- {name} -->\n(.*?)<!-- end -->", text, re.DOTALL)):
                raise click.ClickException(f"{page} has no marker `<!-- {name} -->`")
            write_atomically(
                page, text[: place.start(1)] + "\n".join(lines) + "\n" + text[place.end(1) :]
            )


benchmark()
