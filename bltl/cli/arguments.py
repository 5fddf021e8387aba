"""Options that several commands share."""

from collections.abc import Callable
from typing import Any

import click

from bltl.methods.table import CHOICES

Decorator = Callable[[Any], Any]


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
    click.option("--method", type=click.Choice(CHOICES), default="auto", help="Default: auto."),
    click.option("--degree", type=int, help="With --method: solve once, with no search."),
    click.option("--solver", default="auto", help="auto, native, clarabel, scs, mosek, ..."),
    click.option("--jobs", type=int, help="Worker processes; default: the cores."),
    click.option(
        "--scheduler", metavar="ADDRESS", help="Run the workers' tasks on a Dask cluster."
    ),
)
