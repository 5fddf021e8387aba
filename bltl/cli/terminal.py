"""Results for people. Everything goes through `Text`, so no user's text is read as markup."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from bltl.api.outcomes import Estimate, SpecResult
from bltl.results import wording

_STYLES = {"proved": "green", "refuted": "red", "unknown": "yellow", "bounded": "cyan"}
_PARTS_SHOWN = 12


def _console() -> Console:
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = 1_000  # a pipe gets whole lines
    return console


def _grid(console: Console, rows: Iterable[Sequence[str]], indent: int) -> None:
    table = Table.grid(padding=(0, 2))
    for first, *rest in rows:
        table.add_row(Text(first, "dim"), *map(Text, rest))
    for line in console.render_lines(Padding.indent(table, indent), pad=False):
        text = Text.assemble(*((segment.text, segment.style or "") for segment in line))
        text.rstrip()
        console.print(text)


def show_results(results: Sequence[SpecResult], barriers: bool) -> None:
    console = _console()
    for index, result in enumerate(results):
        if index:
            console.print()
        verdict = (
            (result.verdict, f"bold {_STYLES[result.verdict]}")
            if result.checked
            else ("refused", "bold red")
        )
        claim = f", {wording.headline(result)}" if result.checked else ""
        console.print(Text.assemble((result.name, "bold"), ": ", verdict, claim))
        _grid(console, wording.facts(result), 2)
        parts = (
            result.obligations
            if len(result.pieces) == 1
            else sorted(result.pieces, key=lambda p: -p.risk)
        )
        if parts and not (result.verdict == "refuted" and result.lower == 0):
            kind = "obligations" if len(result.pieces) == 1 else "pieces, the worst first"
            more = f" ({_PARTS_SHOWN} of {len(parts)}; --json lists all)" * (
                len(parts) > _PARTS_SHOWN
            )
            console.print(Text(f"  {kind}{more}", "dim"))
            rows = (
                (f"risk {wording.part_risk(p)}", p.name, wording.part_method(p))
                for p in parts[:_PARTS_SHOWN]
            )
            _grid(console, rows, 4)
        for note in result.notes:
            console.print(
                Padding.indent(Text(note), 2) if console.is_terminal else Text(f"  {note}")
            )
        if barriers:
            _show_barriers(result)


def _show_barriers(result: SpecResult) -> None:
    found = result.barriers()
    if not found:
        print("  This proof has no polynomial.")
    for barrier in found:
        print(f"\n  {barrier.title} (coefficients shown to 12 digits)")
        for name, value in {**barrier.scalars, **barrier.functions}.items():
            print(f"    {name} = {value.evalf(12)}")
        for condition, multipliers in barrier.multipliers.items():
            print(f"    {condition}")
            for weight, square in multipliers:
                print(f"      multiplier of {weight}: {square.evalf(12)}")


def show_estimates(estimates: Sequence[Estimate]) -> None:
    console = _console()
    for estimate in estimates:
        console.print(
            Text.assemble((estimate.name, "bold"), f": about {wording.estimate_text(estimate)}")
        )
        worst = ", the worst start found" if estimate.start else ""
        console.print(Text(f"  {wording.estimate_origin(estimate)}{worst}; simulated, not a proof"))
        for note in estimate.notes:
            console.print(Text(f"  {note}"))


def show_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name in header:
        table.add_column(Text(name))
    for row in rows:
        table.add_row(*(Text(cell, _STYLES.get(cell, "")) for cell in row))
    _console().print(table)
