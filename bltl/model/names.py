"""Files, their imports, and the names that each can see."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from bltl import limits
from bltl.files import identity, read_input, shipped
from bltl.model.data import FILE_BYTES, read_array
from bltl.model.data.arrays import Array, DataError
from bltl.syntax.diagnostics import Log, error, suggest
from bltl.syntax.parser import parse_file
from bltl.syntax.source import Source, Span, decode
from bltl.syntax.tree import Node


@dataclass(frozen=True, eq=False)
class Definition:
    """A const, def, region, pattern, label or system. For a label, `node` is its whole block."""

    name: str
    node: Node
    span: Span
    home: File


@dataclass(eq=False)
class File:
    source: Source
    standard: bool
    declarations: list[Node]
    own: dict[str, Definition] = field(default_factory=dict)
    imported: dict[str, list[Definition]] = field(default_factory=dict)
    folder: Path = Path()
    arrays: dict[tuple[str, str | None], Array] = field(default_factory=dict)

    def visible(self) -> dict[str, list[Definition]]:
        return self.imported | {name: [definition] for name, definition in self.own.items()}

    def find(self, name: str, span: Span | None) -> Definition | None:
        if name in self.own:
            return self.own[name]
        found = self.imported.get(name, [])
        if len(found) > 1:
            files = " and ".join(definition.home.source.name for definition in found)
            raise error(f"`{name}` is defined in both {files}", span, "rename one of them")
        return found[0] if found else None

    def data(self, file_name: str, name: str | None, span: Span) -> Array:
        """The value of `load(file_name, name)` in this file."""
        if (file_name, name) not in self.arrays:
            path = self.folder / file_name.replace("\\", "/")
            content = _content(path, FILE_BYTES + 1, span, data=True)
            try:
                self.arrays[file_name, name] = read_array(content, path.name, name)
            except DataError as problem:
                raise error(f"cannot load {file_name}: {problem}", span, problem.hint) from None
        return self.arrays[file_name, name]


def _content(path: Path, most: int, span: Span | None, data: bool = False) -> bytes:
    try:
        return read_input(path, most, data=data)
    except (OSError, ValueError, RuntimeError) as problem:
        cause = getattr(problem, "strerror", None) or problem
        raise error(f"cannot read {path}: {cause}", span, "check the path") from None


def read(path: Path, span: Span | None = None, name: str | None = None) -> Source:
    data = _content(path, limits.FILE_BYTES + 1, span)
    if len(data) > limits.FILE_BYTES:
        message = f"{path} is larger than {limits.FILE_BYTES // 10**6} MB"
        raise error(message, span, "write repeated lines once, with `for`")
    return Source.of(name or str(path), decode(data))


class Loader:
    def __init__(self, log: Log) -> None:
        self.log = log
        self.files: dict[Path, File] = {}
        self.chain: list[Path] = []

    def load(self, source: Source, path: Path, standard: bool = False) -> File:
        file = File(source, standard, parse_file(source, self.log), folder=path.parent)
        self.chain.append(identity(path))
        for node in file.declarations:
            with self.log.collecting(node.span):
                if node.kind.startswith("import"):
                    self._import(file, node, path)
                elif node.kind != "spec":
                    self._define(file, node)
        self.files[self.chain.pop()] = file
        return file

    def _define(self, file: File, node: Node) -> None:
        tokens = [label[0] for label in node.children] if node.kind == "labels" else [node[0]]
        for token in tokens:
            name = system_key(token.text) if node.kind == "system" else token.text
            if earlier := file.own.get(name):
                hint = f"it is first defined on line {earlier.span.line}; rename one of them"
                raise error(f"`{token.text}` is defined twice", token.span, hint)
            file.own[name] = Definition(name, node, token.span, file)

    def _import(self, file: File, node: Node, importer: Path) -> None:
        standard, name = node.kind == "import_standard", None
        if standard:
            name = ".".join(token.text for token in node.children)
            if name not in (modules := standard_modules()):
                listing = f'there are {", ".join(modules)}; import a file as `import "a.bltl"`'
                hint = suggest(name, modules, listing)
                raise error(f"there is no standard module `{name}`", node.span, hint)
            path = modules[name]
        else:
            path = importer.parent / node[0].text[1:-1].replace("\\", "/")
        source = read(path, node.span, name)
        if (key := identity(path)) in self.chain:
            cycle = " -> ".join(step.name for step in [*self.chain[self.chain.index(key) :], key])
            hint = "move what they share to a third file"
            raise error(f"these files import each other: {cycle}", node.span, hint)
        other = self.files.get(key) or self.load(source, path, standard)
        for exported, definitions in other.visible().items():
            known = file.imported.setdefault(exported, [])
            known += [definition for definition in definitions if definition not in known]


def standard_modules() -> dict[str, Path]:
    return {f"std.{path.stem}": path for path in sorted(shipped("stdlib").glob("*.bltl"))}


def system_key(name: str) -> str:
    """Systems have names of their own, so a region may share one."""
    return f"system {name}"
