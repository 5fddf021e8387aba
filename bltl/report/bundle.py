"""The files that a report carries, and the reading of them back.

Each file is in the page once, as the link that saves it, so what a reader saves is what an audit
checks. A manifest in a `meta` tag says which is which. Nothing that is unpacked touches the disk.
"""

from __future__ import annotations

import base64
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html.parser import HTMLParser
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from bltl.algebra.numbers import show
from bltl.files import Archive
from bltl.proof import storage
from bltl.report.points import Point
from bltl.syntax.diagnostics import error

VERSION = 1
_LINK = "data:application/octet-stream;base64,"
_AGAIN = "write it again with `bltlc verify FILE --report PATH`"


@dataclass(frozen=True)
class CarriedProof:
    name: str
    certificate: bytes
    settings: Mapping[str, str]  # as with --set
    require: str | None  # as with --require


@dataclass(frozen=True)
class Bundle:
    archive: Archive
    proofs: tuple[CarriedProof, ...]

    def manifest(self) -> str:
        proofs = [
            {"name": proof.name, "settings": dict(proof.settings), "require": proof.require}
            for proof in self.proofs
        ]
        main, aliases = self.archive.main.name, self.archive.aliases
        return json.dumps({"version": VERSION, "main": main, "aliases": aliases, "proofs": proofs})


def key(name: str) -> str:
    """A name as an attribute, whatever its characters."""
    return quote(name, errors="surrogateescape")


def link(data: bytes) -> str:
    return _LINK + base64.b64encode(data).decode()


def pack(points: Sequence[Point]) -> Bundle:
    """At least one point has results. They all read their files through one archive."""
    proofs = [
        CarriedProof(
            f"proof-{number}.json" if len(points) > 1 else "proof.json",
            storage.dumps(point.certificate()).encode(),
            point.constants,
            _other_requirement(point),
        )
        for number, point in enumerate(points, 1)
        if point.results
    ]
    archive = next(point.program.archive for point in points if point.program)
    return Bundle(archive.moved(), tuple(proofs))


def _other_requirement(point: Point) -> str | None:
    assert point.program
    stated = {spec.name: spec.require for spec in point.program.module.specs}
    for result in point.results:
        if (used := result._problem.spec.require) is not None and used != stated[result.name]:
            return show(used)
    return None


def is_page(data: bytes) -> bool:
    return re.match(rb"(\xef\xbb\xbf)?\s*<", data) is not None


class _Reader(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.manifests: list[str] = []
        self.files: dict[str, dict[str, bytes]] = {"data-bltl-file": {}, "data-bltl-proof": {}}

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        found = {name: value or "" for name, value in attrs}
        if len(found) < len(attrs):
            raise ValueError("a tag has one attribute twice")
        if tag == "meta" and found.get("name") == "bltl-bundle":
            self.manifests.append(found.get("content", ""))
        for role, files in self.files.items():
            if tag == "a" and role in found:
                name = unquote(found[role], errors="surrogateescape")
                if name in files:
                    raise ValueError("it has two files of one name")
                if not found.get("href", "").startswith(_LINK):
                    raise ValueError("a link has lost its file")
                encoded = found["href"].removeprefix(_LINK)
                files[name] = base64.b64decode(encoded, validate=True)


def unpack(page: bytes, name: str) -> Bundle:
    """`name` stands for the page in messages."""
    reader = _Reader()
    try:
        reader.feed(page.decode("utf-8-sig"))
        if not reader.manifests:
            raise error(f"{name} carries no proof", hint=_AGAIN)
        if len(reader.manifests) > 1:
            raise ValueError("it has two lists of its files")
        manifest = json.loads(reader.manifests[0])
        if _entry(manifest, "version", int) != VERSION:
            raise error(f"{name} was made by a later bltl", hint=f"upgrade bltl, or {_AGAIN}")
        return _bundle(manifest, *reader.files.values())
    # The HTML parser asserts on some malformed declarations.
    except (ValueError, RecursionError, AssertionError) as problem:
        raise error(f"{name} is damaged: {problem}", hint=_AGAIN) from None


def _bundle(manifest: Any, files: dict[str, bytes], certificates: dict[str, bytes]) -> Bundle:
    main, aliases = _entry(manifest, "main", str), _texts(manifest, "aliases")
    if main != Path(main).name or main not in files:
        raise ValueError("its model is missing")
    proofs = []
    for entry in _entry(manifest, "proofs", list):
        name, settings = _entry(entry, "name", str), _texts(entry, "settings")
        if name not in certificates:
            raise ValueError("a certificate is missing")
        require = None if entry.get("require") is None else _entry(entry, "require", str)
        proofs.append(CarriedProof(name, certificates[name], settings, require))
    if not proofs:
        raise ValueError("it lists no certificate")
    if not set(aliases.values()) <= set(files) or set(aliases) & set(files):
        raise ValueError("a file has no single content")
    return Bundle(Archive(Path(main), files, aliases, sealed=True), tuple(proofs))


def _entry(record: Any, key: str, kind: type) -> Any:
    if not isinstance(record, dict) or type(record.get(key)) is not kind:
        raise ValueError(f"its list of files has no proper `{key}`")
    return record[key]


def _texts(record: Any, key: str) -> dict[str, str]:
    found = _entry(record, key, dict)
    return {name: _entry(found, name, str) for name in found}
