"""Certificates to and from JSON. Reading checks the type of every value."""

import dataclasses
import json
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

from flint import fmpq

from bltl import limits
from bltl.algebra.numbers import rational, show
from bltl.geometry.intervals import Interval
from bltl.proof.certificate import Certificate
from bltl.syntax.diagnostics import error

FORMAT, VERSION = "bltl-certificate", 1
_NUMBER = re.compile(r"-?\d{1,2000}(/[1-9]\d{0,2000}|(\.\d{1,2000})?(e-?\d{1,4})?)")


def dumps(certificate: Certificate) -> str:
    document = {"format": FORMAT, "version": VERSION, **_encode(certificate)}
    text = json.dumps(document, separators=(",", ":")) + "\n"
    if len(text) > limits.CERTIFICATE_BYTES:
        raise error(
            "the certificate is too large to be read back", hint="save one --spec at a time"
        )
    return text


def read(path: Path) -> Certificate:
    again = "write it again with `bltlc verify --certificate PATH`"
    try:
        with path.open("rb") as stream:
            large = path.stat().st_size > limits.CERTIFICATE_BYTES
            data = (
                b""
                if large
                else stream.read(limits.CERTIFICATE_BYTES if not path.is_file() else -1)
            )
    except OSError as problem:
        raise error(f"cannot read {path}: {problem.strerror}", hint="check the path") from None
    if large:
        raise error(f"{path} is larger than {limits.CERTIFICATE_BYTES // 10**6} MB", hint=again)
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as problem:
        raise error(f"{path} is truncated or is not JSON: {problem}", hint=again) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise error(f"{path} is not a bltl certificate", hint=again)
    if (version := document.get("version")) != VERSION:
        message = (
            f"{path} has format version {str(version)[:20]}; this bltl reads version {VERSION}"
        )
        raise error(message, hint=f"upgrade bltl, or {again}")
    try:
        certificate: Certificate = _decode(Certificate, document, "certificate")
    except (ValueError, RecursionError) as problem:
        raise error(f"{path} is damaged: {problem}", hint=again) from None
    return certificate


def _kind(cls: type) -> str:
    return cls.__name__.removesuffix("Proof").lower()


def _encode(value: Any) -> Any:
    if isinstance(value, fmpq):
        return show(value)
    if isinstance(value, Interval):
        return [_encode(value.lo), _encode(value.hi)]
    if isinstance(value, tuple):
        return value if value and type(value[0]) is int else [_encode(part) for part in value]
    if isinstance(value, Mapping):
        return {str(key): _encode(part) for key, part in value.items()}
    if dataclasses.is_dataclass(value):
        parts = {f.name: _encode(getattr(value, f.name)) for f in dataclasses.fields(value)}
        return {"kind": _kind(type(value)), **parts}
    return value


_hints: Any = cache(get_type_hints)


def _decode(kind: Any, value: Any, place: str) -> Any:
    origin, parts = get_origin(kind), get_args(kind)
    if origin is UnionType:
        options = [option for option in parts if option is not NoneType]
        if value is None and NoneType in parts:
            return None
        if len(options) > 1 and isinstance(value, dict):
            options = [option for option in options if _kind(option) == value.get("kind")]
        if len(options) == 1:
            return _decode(options[0], value, place)
    elif kind is fmpq:
        if isinstance(value, str) and _NUMBER.fullmatch(value):
            return rational(value)
    elif kind is Interval:
        return Interval(*_decode(tuple[fmpq | None, fmpq | None], value, place))
    elif origin is tuple and isinstance(value, list):
        if parts == (int, ...) and set(map(type, value)) <= {int}:
            return tuple(value)
        kinds = parts[:1] * len(value) if parts[1] is ... else parts
        if len(kinds) == len(value):
            return tuple(_decode(k, value[i], f"{place}[{i}]") for i, k in enumerate(kinds))
    elif origin in (Mapping, dict) and isinstance(value, dict):
        if parts[0] is str or all(re.fullmatch("[0-9]{1,9}", key) for key in value):
            return {parts[0](k): _decode(parts[1], v, f"{place}.{k}") for k, v in value.items()}
    elif dataclasses.is_dataclass(kind) and isinstance(value, dict):
        if missing := [name for name in _hints(kind) if name not in value]:
            raise ValueError(f"{place} has no `{missing[0]}`")
        build: Any = kind
        return build(**{n: _decode(k, value[n], f"{place}.{n}") for n, k in _hints(kind).items()})
    elif type(value) is kind:
        return value
    raise ValueError(f"{place} has a value of the wrong kind")
