"""Options that several commands share, and the reading of `--set`."""

import os
from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import click

from bltl.files import write_atomically
from bltl.search.options import METHODS
from bltl.syntax.diagnostics import error

Decorator = Callable[[Any], Any]
_MOST_POINTS = 10_000


def _together(*decorators: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
require = click.option(
    "--require", metavar="P", help="The probability to prove, in place of the file's."
)
barriers = click.option(
    "--show-barriers", is_flag=True, help="Print the polynomials and multipliers."
)
model = _together(
    click.argument("file"),
    click.option("--spec", metavar="NAME", help="Only this spec."),
    click.option(
        "--set", "settings", metavar="NAME=VALUE", multiple=True, help="Override a const."
    ),
    as_json,
)
search = _together(
    click.option(
        "--time-limit",
        type=float,
        default=60.0,
        metavar="SECONDS",
        help="For each spec; default 60.",
    ),
    click.option("--method", type=click.Choice(METHODS), default="auto", help="Default: auto."),
    click.option("--degree", type=int, help="With --method: solve once, with no search."),
    click.option("--solver", default="auto", help="auto, native, clarabel, scs, mosek, ..."),
    click.option("--jobs", type=int, help="Worker processes; default: the cores."),
    click.option(
        "--scheduler", metavar="ADDRESS", help="Run the workers' tasks on a Dask cluster."
    ),
)


def _values(text: str) -> list[str]:
    """Split at the commas that are outside brackets."""
    values, depth = [""], 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if character == "," and depth == 0:
            values.append("")
        else:
            values[-1] += character
    return [value.strip() for value in values if value.strip()]


def points(settings: Sequence[str]) -> list[dict[str, str]]:
    """Every combination of the values given."""
    axes: dict[str, list[str]] = {}
    count = 1
    for setting in settings:
        name, _, text = (part.strip() for part in setting.partition("="))
        if not name or not _values(text):
            raise error(f"--set {setting}: expected NAME=VALUE", hint="as in `--set sigma=0.2`")
        if name in axes:
            raise error(f"--set gives `{name}` twice", hint=f"for a sweep write `--set {name}=1,2`")
        axes[name] = _values(text)
        count *= len(axes[name])
    if count > _MOST_POINTS:
        raise error(f"this sweep has {count:,} points", hint=f"use at most {_MOST_POINTS:,}")
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def one_point(settings: Sequence[str]) -> dict[str, str]:
    first, *rest = points(settings)
    if rest:
        raise error(
            "only `verify` can sweep", hint="give each --set one value; decimals take a point"
        )
    return first


def check_outputs(source: str, *paths: str | None) -> None:
    """Fail before the work rather than after it, and never write over the model."""
    targets = [Path(path) for path in paths if path is not None]
    for index, target in enumerate(targets):
        if target.resolve() in [other.resolve() for other in (Path(source), *targets[:index])]:
            raise error(
                f"writing {target} would overwrite another file of this command",
                hint="choose another name",
            )
        if target.is_dir():
            raise error(f"cannot write {target}: it is a folder", hint="add a file name")
        if not os.access(target if target.exists() else target.parent, os.W_OK):
            raise error(
                f"cannot write {target}", hint="check that its folder exists and is writable"
            )


def write(path: str | Path, text: str) -> None:
    try:
        write_atomically(path, text)
    except OSError as problem:
        raise error(f"cannot write {path}: {problem.strerror}") from None


def numbered(path: str, number: int) -> Path:
    return Path(path).with_stem(f"{Path(path).stem}-{number}")
