"""The language server. It answers from outlines, and leaves all checking to another process."""

import os
import re
from importlib import metadata
from typing import Any

from lsprotocol import types
from pygls import uris
from pygls.lsp.server import LanguageServer

from bltl.editor import navigation, vocabulary
from bltl.editor.checker import Checker
from bltl.editor.documents import Places, path_of
from bltl.editor.navigation import Found
from bltl.editor.outline import name_at, outline
from bltl.model.names import standard_modules

_HOVER_WAIT = 2.0  # seconds
_FUNCTIONS = ("def", "pattern")
_CONSTANTS = ("const", "region", "label")


class Server(LanguageServer):
    def __init__(self) -> None:
        try:
            version = metadata.version("bltl")
        except metadata.PackageNotFoundError:
            version = "unknown"
        # Whole texts: in applying a part, pygls also ends lines at form feeds, unlike the protocol.
        super().__init__("bltl", version, types.TextDocumentSyncKind.Full)
        self.buffers: dict[str, str] = {}
        self.uris: dict[str, str] = {}
        self.meanings: dict[str, dict[str, str]] = {}
        self.fresh: dict[str, dict[str, Any]] = {}  # answers that are about a file's present text
        self.checker = Checker(self.buffers, self.publish)

    def places(self, text: str) -> Places:
        return Places(text, self.workspace.position_codec)

    def uri(self, path: str) -> str:
        return self.uris.get(path) or uris.from_fs_path(path)

    def recheck(self, path: str) -> None:
        """The file, if it is open, and before it in the queue those that import it."""
        others = [each for each in self.buffers if each != path]
        users = [each for each in others if path in navigation.files_seen(each, self.buffers)]
        for each in [*users, path]:
            self.fresh.pop(each, None)
            if each in self.buffers:
                self.checker.request(each)

    def publish(self, path: str, answer: dict[str, Any]) -> None:
        self.fresh[path] = answer
        if answer["meanings"] is not None:
            self.meanings[path] = answer["meanings"]
        places, diagnostics = self.places(self.buffers[path]), []
        for found in answer["diagnostics"]:
            if found.get("path", path) == path:
                diagnostics.append(
                    places.diagnostic(found, found.get("start", 0), found.get("end", 0))
                )
            else:
                prefix = f"{found['path']}:{found['line']}: "
                diagnostics.append(
                    places.diagnostic(found, *self.import_of(found["path"], path), prefix)
                )
        self.text_document_publish_diagnostics(
            types.PublishDiagnosticsParams(self.uri(path), diagnostics)
        )

    def import_of(self, other: str, path: str) -> tuple[int, int]:
        """The place of the import of another file, or else of the first import."""
        imports = outline(self.buffers[path]).imports
        direct = [each for each in imports if navigation.imported_path(path, each[0]) == other]
        return (direct or imports or [("", 0, 0)])[0][1:]

    def cursor(self, params: Any) -> tuple[str, int] | None:
        path = path_of(params.text_document.uri)
        if path not in self.buffers:
            return None
        return path, self.places(self.buffers[path]).offset(params.position)

    def declaration(self, path: str, offset: int) -> Found | None:
        if not (word := name_at(self.buffers[path], offset)):
            return None
        seen = navigation.visible(path, offset, self.buffers)
        named = [found for found in seen if found.symbol.name == word[0]]
        itself = [found for found in named if (found.path, found.symbol.start) == (path, word[1])]
        return next(iter(itself or named), None)


def initialize(server: Server, params: types.InitializeParams) -> None:
    options = params.initialization_options
    limit = options.get("timeLimit") if isinstance(options, dict) else None
    if isinstance(limit, int | float) and limit > 0:
        server.checker.time_limit = limit


def changed(server: Server, params: Any) -> None:
    uri = params.text_document.uri
    path, text = path_of(uri), server.workspace.get_text_document(uri).source
    server.buffers[path], server.uris[path] = navigation.plain_lines(text), uri
    server.recheck(path)


def saved(server: Server, params: types.DidSaveTextDocumentParams) -> None:
    """Data and imports may have changed on the disk."""
    server.recheck(path_of(params.text_document.uri))


def closed(server: Server, params: types.DidCloseTextDocumentParams) -> None:
    path = path_of(params.text_document.uri)
    for table in (server.buffers, server.uris, server.meanings):
        table.pop(path, None)
    server.text_document_publish_diagnostics(
        types.PublishDiagnosticsParams(params.text_document.uri, [])
    )
    server.recheck(path)


async def shut_down(server: Server, params: None) -> None:
    await server.checker.close()


async def hover(server: Server, params: types.HoverParams) -> types.Hover | None:
    await server.checker.settled(path_of(params.text_document.uri), _HOVER_WAIT)
    if not (cursor := server.cursor(params)):
        return None
    path, offset = cursor
    if not (word := name_at(server.buffers[path], offset)):
        return None
    if found := server.declaration(path, offset):
        code = found.file.declaration(found.symbol)
        fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", code))])
        text = f"{fence}bltl\n{code}\n{fence}"
        if meaning := server.meanings.get(path, {}).get(navigation.key(found.path, found.symbol)):
            is_current = server.fresh.get(path, {}).get("meanings") is not None
            text += f"\n`{word[0]}` {'is' if is_current else 'was, when last checked,'} {meaning}"
    elif not (text := vocabulary.USES.get(word[0], "")):
        return None
    place = server.places(server.buffers[path]).range(*word[1:])
    return types.Hover(types.MarkupContent(types.MarkupKind.Markdown, text), place)


def definition(server: Server, params: types.DefinitionParams) -> types.Location | None:
    if not (cursor := server.cursor(params)):
        return None
    path, offset = cursor
    for target, start, end in outline(server.buffers[path]).imports:
        if start <= offset <= end and (other := navigation.imported_path(path, target)):
            return types.Location(server.uri(other), server.places("").range(0, 0))
    if not (found := server.declaration(path, offset)):
        return None
    place = server.places(found.file.text).range(found.symbol.start, found.symbol.end)
    return types.Location(server.uri(found.path), place)


def completion(server: Server, params: types.CompletionParams) -> list[types.CompletionItem]:
    if not (cursor := server.cursor(params)):
        return []
    path, offset = cursor
    text, kinds = server.buffers[path], types.CompletionItemKind
    typed = text[max(text.rfind("\n", 0, offset) + 1, offset - 200) : offset]
    if module := re.search(r"\bimport\s+([\w.]*)$", typed):
        place = server.places(text).range(offset - len(module[1]), offset)
        return [
            types.CompletionItem(name, kind=kinds.Module, text_edit=types.TextEdit(place, name))
            for name in standard_modules()
        ]
    if "#" in typed or typed.count('"') % 2:
        return []
    if re.search(r"~\s*\w*$", typed):
        return _words(vocabulary.DISTRIBUTIONS, kinds.Function)
    items: dict[str, types.CompletionItem] = {}
    for found in navigation.visible(path, offset, server.buffers):
        name, role = found.symbol.name, found.symbol.kind
        kind = (
            kinds.Function
            if role in _FUNCTIONS
            else kinds.Constant
            if role in _CONSTANTS
            else kinds.Variable
        )
        if role != "spec" and name not in items:
            items[name] = types.CompletionItem(name, kind=kind, detail=role)
    built_in = [
        *_words(vocabulary.FUNCTIONS, kinds.Function),
        *_words(vocabulary.CONSTANTS, kinds.Constant),
        *_words(
            vocabulary.KEYWORDS | dict.fromkeys(vocabulary.CONNECTING_WORDS, ""), kinds.Keyword
        ),
    ]
    return [*items.values(), *(item for item in built_in if item.label not in items)]


def _words(uses: dict[str, str], kind: types.CompletionItemKind) -> list[types.CompletionItem]:
    return [
        types.CompletionItem(word, kind=kind, detail=use.replace("`", ""))
        for word, use in uses.items()
    ]


def code_actions(server: Server, params: types.CodeActionParams) -> list[types.CodeAction]:
    uri = params.text_document.uri
    if not (answer := server.fresh.get(path := path_of(uri))):
        return []
    places = server.places(server.buffers[path])
    fixes = [
        each["fix"] for each in answer["diagnostics"] if "fix" in each and each["path"] == path
    ]
    edits = [types.TextEdit(places.range(start, end), text) for start, end, text in fixes]
    first, last = params.range.start.line, params.range.end.line
    here = [
        edit for edit in edits if edit.range.start.line <= last and first <= edit.range.end.line
    ]
    offers = {"Correct this": here} if here else {}
    if here and len(edits) > len(here):
        offers["Correct all pasted lines"] = edits
    return [
        types.CodeAction(
            title, types.CodeActionKind.QuickFix, edit=types.WorkspaceEdit({uri: chosen})
        )
        for title, chosen in offers.items()
    ]


def serve() -> None:
    """Talk to an editor on standard input and output, until it leaves."""
    server = Server()
    handlers: dict[str, Any] = {
        types.INITIALIZE: initialize,
        types.TEXT_DOCUMENT_DID_OPEN: changed,
        types.TEXT_DOCUMENT_DID_CHANGE: changed,
        types.TEXT_DOCUMENT_DID_SAVE: saved,
        types.TEXT_DOCUMENT_DID_CLOSE: closed,
        types.TEXT_DOCUMENT_HOVER: hover,
        types.TEXT_DOCUMENT_DEFINITION: definition,
        types.TEXT_DOCUMENT_COMPLETION: completion,
        types.TEXT_DOCUMENT_CODE_ACTION: code_actions,
        types.SHUTDOWN: shut_down,
    }
    for method, handler in handlers.items():
        server.feature(method)(handler)
    with os.fdopen(os.dup(1), "wb") as channel:  # pygls closes it, and must not close sys.stdout
        server.start_io(stdout=channel)
