"""Dataclasses to and from JSON values, led by their annotations. Decoding checks every type.

A field may hold an int, bool, str, bytes, rational or interval; a tuple or a mapping of those,
with int or str keys; a dataclass; None; or a union. A field with a default may be absent.
"""

import base64
import dataclasses
import re
from collections.abc import Mapping
from functools import cache
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

from flint import fmpq

from bltl.algebra.numbers import rational, show
from bltl.geometry.intervals import Interval
from bltl.proof.certificate import DecompositionProof
from bltl.proof.kind import ObligationProof, Proof
from bltl.proof.table import KINDS, OBLIGATION_KINDS
from bltl.syntax.source import shorten

_NUMBER = re.compile(r"-?\d{1,2000}(/[1-9]\d{0,2000}|(\.\d{1,2000})?(e-?\d{1,4})?)", re.ASCII)
_INDEX = re.compile("0|[1-9][0-9]{0,8}")  # one spelling each, so that no two keys collide
_SUBCLASSES: dict[object, tuple[type, ...]] = {
    Proof: (DecompositionProof, *KINDS),
    ObligationProof: tuple(OBLIGATION_KINDS),
}
_annotations: Any = cache(get_type_hints)


def kind_name(cls: type) -> str:
    """The value of `kind` in a stored object."""
    return cls.__name__.removesuffix("Proof").lower()


def encode(value: Any) -> Any:
    if isinstance(value, fmpq):
        return show(value)
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    if isinstance(value, Interval):
        return [encode(value.lo), encode(value.hi)]
    if isinstance(value, tuple):
        return value if _all_ints(value) else [encode(part) for part in value]
    if isinstance(value, Mapping):
        return {str(key): encode(part) for key, part in value.items()}
    if dataclasses.is_dataclass(value):
        parts = {f.name: encode(getattr(value, f.name)) for f in dataclasses.fields(value)}
        return {"kind": kind_name(type(value)), **parts}
    return value


def decode(expected: Any, value: Any, place: str) -> Any:
    """The value as the expected type, or else a ValueError that names its place."""
    origin, parts = get_origin(expected), get_args(expected)
    if origin in (UnionType, Union):
        return _one_of(parts, value, place)
    if expected in _SUBCLASSES:
        return _one_of((expected,), value, place)
    if expected is Interval:
        return Interval(*decode(tuple[fmpq | None, fmpq | None], value, place))
    if expected is fmpq and isinstance(value, str) and _NUMBER.fullmatch(value):
        return rational(value)
    if expected is bytes and isinstance(value, str) and _is_base64(value):
        return base64.b64decode(value)
    if origin is tuple and isinstance(value, list):
        return _tuple(parts, value, place)
    if origin in (Mapping, dict) and isinstance(value, dict):
        return _mapping(parts, value, place)
    if dataclasses.is_dataclass(expected) and isinstance(value, dict):
        return _record(expected, value, place)
    if type(value) is expected:
        return value
    raise _wrong(place)


def printable(text: str) -> str:
    """Text from a certificate must not move the cursor or start a line of its own."""
    return "".join(letter if letter.isprintable() else "?" for letter in shorten(text, 300))


def _is_base64(text: str) -> bool:
    return len(text) % 4 == 0 and re.fullmatch("[A-Za-z0-9+/]*={0,2}", text) is not None


def _wrong(place: str) -> ValueError:
    return ValueError(f"{printable(place)} has a value of the wrong kind")


def _all_ints(values: Any) -> bool:
    return set(map(type, values)) <= {int}


def _one_of(union: tuple[Any, ...], value: Any, place: str) -> Any:
    if value is None and NoneType in union:
        return None
    options = [option for part in union for option in _SUBCLASSES.get(part, (part,))]
    options = [option for option in options if option is not NoneType]
    if len(options) == 1:
        return decode(options[0], value, place)
    for option in options:
        if not dataclasses.is_dataclass(option):
            try:
                return decode(option, value, place)
            except ValueError:
                continue
        if isinstance(value, dict) and value.get("kind") == kind_name(option):
            return _record(option, value, place)
    raise _wrong(place)


def _tuple(parts: tuple[Any, ...], values: list[Any], place: str) -> tuple[Any, ...]:
    if parts == (int, ...) and _all_ints(values):
        return tuple(values)
    if parts[-1] is ...:
        parts = parts[:1] * len(values)
    if len(parts) != len(values):
        raise _wrong(place)
    return tuple(decode(part, values[i], f"{place}[{i}]") for i, part in enumerate(parts))


def _mapping(parts: tuple[Any, ...], values: dict[str, Any], place: str) -> dict[Any, Any]:
    key_type, value_type = parts
    if key_type is int and not all(map(_INDEX.fullmatch, values)):
        raise _wrong(place)
    return {key_type(k): decode(value_type, v, f"{place}.{k}") for k, v in values.items()}


def _record(cls: Any, values: dict[str, Any], place: str) -> Any:
    found = {}
    for field in dataclasses.fields(cls):
        name = field.name
        if name in values:
            found[name] = decode(_annotations(cls)[name], values[name], f"{place}.{name}")
        elif field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING:
            raise ValueError(f"{printable(place)} has no `{name}`")
    return cls(**found)
