"""The reading of `--set`: single values, lists and ranges."""

import re
from collections.abc import Sequence
from itertools import product

from flint import fmpq

from bltl.algebra.numbers import ONE, show
from bltl.model.constants import literal
from bltl.syntax.diagnostics import at, error

_MOST_POINTS = 10_000
_NUMBER = re.compile(
    r"([+-]?)((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)(?:/([1-9]\d{0,15}))?", re.ASCII
)


def _items(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes."""
    items, depth, quoted = [""], 0, False
    for character in text:
        quoted ^= character == '"'
        depth += 0 if quoted else (character in "([") - (character in ")]")
        if character == "," and depth == 0 and not quoted:
            items.append("")
        else:
            items[-1] += character
    return [item.strip() for item in items if item.strip()]


def _number(text: str) -> fmpq | None:
    if not (match := _NUMBER.fullmatch(text.strip())):
        return None
    with at(None):
        size = literal(match[2]) / int(match[3] or 1)
    return -size if match[1] == "-" else size


def _expanded(name: str, item: str) -> list[str]:
    """`first:step:last`, in exact arithmetic, so that the last value is never lost to rounding."""
    if ":" not in item or re.search(r'[(\["]', item):
        return [item]
    place, form = f"--set {name}={item}", "a range is FIRST:STEP:LAST, as in 0.1:0.1:0.5"
    parts = [_number(part) for part in item.split(":")]
    numbers = [number for number in parts if number is not None]
    if len(parts) == 2 and all(number.q == 1 for number in numbers):
        numbers.insert(1, ONE)
    if None in parts or len(numbers) != 3 or numbers[1] == 0:
        raise error(f"{place}: this is not a range", hint=form)
    first, step, last = numbers
    count = int(((last - first) / step).floor()) + 1
    if count < 2:  # most likely written in Python's order
        raise error(f"{place}: steps of {show(step)} do not lead to {show(last)}", hint=form)
    _require_few(count)
    return [show(first + index * step) for index in range(count)]


def _require_few(count: int) -> None:
    if count > _MOST_POINTS:
        raise error(f"this sweep has more than {_MOST_POINTS:,} points", hint="take fewer values")


def points(settings: Sequence[str]) -> list[dict[str, str]]:
    """Every combination of the values given."""
    axes: dict[str, list[str]] = {}
    count = 1
    for setting in settings:
        name, _, text = (part.strip() for part in setting.partition("="))
        if not name or not _items(text):
            raise error(f"--set {setting}: expected NAME=VALUE", hint="as in `--set sigma=0.2`")
        if name in axes:
            raise error(f"--set gives `{name}` twice", hint=f"for a sweep write `--set {name}=1,2`")
        axes[name] = [value for item in _items(text) for value in _expanded(name, item)]
        count *= len(axes[name])
        _require_few(count)
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def one_point(settings: Sequence[str]) -> dict[str, str]:
    first, *rest = points(settings)
    if rest:
        raise error(
            "only `verify` can sweep", hint="give each --set one value; decimals take a point"
        )
    return first
