"""Certificates to and from JSON text. Text that could be read in two ways is bad input."""

import json
from collections import Counter
from pathlib import Path
from typing import Any, NoReturn

from bltl import limits
from bltl.proof.certificate import VERSION, Certificate
from bltl.proof.encoding import decode, encode
from bltl.syntax.diagnostics import error
from bltl.syntax.source import shorten

FORMAT = "bltl-certificate"
_AGAIN = "write it again with `bltlc verify --certificate PATH`"
_CHUNK_BYTES = 1 << 20


class _Ambiguous(Exception):
    """JSON that readers disagree on."""


def dumps(certificate: Certificate) -> str:
    document = {"format": FORMAT, "version": certificate.version, **encode(certificate)}
    text = json.dumps(document, separators=(",", ":")) + "\n"
    if len(text) > limits.CERTIFICATE_BYTES:
        raise error(
            "the certificate is too large to be read back", hint="save one --spec at a time"
        )
    return text


def read(path: Path) -> Certificate:
    return loads(read_bytes(path), str(path))


def read_bytes(path: Path) -> bytes:
    """In chunks, as a pipe or a device has no size to ask for."""
    data = bytearray()
    try:
        with path.open("rb") as stream:
            stated = path.stat().st_size
            while max(stated, len(data)) <= limits.CERTIFICATE_BYTES:
                chunk = stream.read(_CHUNK_BYTES)
                if not chunk:
                    return bytes(data)
                data += chunk
    except OSError as problem:
        raise error(f"cannot read {path}: {problem.strerror}", hint="check the path") from None
    raise error(f"{path} is larger than {limits.CERTIFICATE_BYTES // 10**6} MB", hint=_AGAIN)


def loads(text: str | bytes, name: str) -> Certificate:
    """`name` stands for the text in messages."""
    try:
        document = json.loads(text, object_pairs_hook=_object, parse_constant=_constant)
    except _Ambiguous as problem:
        raise error(f"{name} is damaged: {problem}", hint=_AGAIN) from None
    except (ValueError, RecursionError) as problem:
        raise error(f"{name} is truncated or is not JSON: {problem}", hint=_AGAIN) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise error(f"{name} is not a bltl certificate", hint=_AGAIN)
    version = document.get("version")
    if type(version) is not int:
        message = f"{name} is damaged: its `version` must be a whole number, without quotes"
        raise error(message, hint=_AGAIN)
    if not 1 <= version <= VERSION:
        shown = shorten(str(version), 20)
        message = f"{name} has format version {shown}; this bltl reads versions 1 to {VERSION}"
        raise error(message, hint=f"upgrade bltl, or {_AGAIN}")
    try:
        certificate: Certificate = decode(Certificate, document, "certificate")
    except (ValueError, RecursionError) as problem:
        raise error(f"{name} is damaged: {problem}", hint=_AGAIN) from None
    return certificate


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        ((repeated, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise _Ambiguous(f"an object has the key {shorten(json.dumps(repeated), 40)} twice")
    return found


def _constant(word: str) -> NoReturn:
    raise _Ambiguous(f"{word} is not a number")
