import json
import queue
import re
import subprocess
import sys
import threading

import psutil
import pytest
from oracles import EXAMPLES
from pygments.token import Error, Keyword, Name, Operator

from bltl.editor import vocabulary
from bltl.editor.lexer import BltlLexer
from bltl.files import shipped
from bltl.model.evaluate import Evaluator
from bltl.syntax.tokens import STATEMENTS

HUNG = 120  # seconds; it only keeps a broken server from hanging the tests


class Client:
    """The protocol over pipes, with no code in common with the server."""

    def __init__(self, **options):
        command = [sys.executable, "-m", "bltl", "lsp", "--stdio"]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.replies, self.published, self.count = queue.Queue(), queue.Queue(), 0
        threading.Thread(target=self.listen, daemon=True).start()
        start = {"processId": None, "rootUri": None, "capabilities": {}}
        self.ask("initialize", **start, initializationOptions=options)
        self.tell("initialized")

    def listen(self):
        while header := self.process.stdout.readline():
            while self.process.stdout.readline().strip():
                pass
            message = json.loads(self.process.stdout.read(int(header.split(b":")[1])))
            (self.replies if "id" in message else self.published).put(message)

    def send(self, **message):
        body = json.dumps({"jsonrpc": "2.0", **message}).encode()
        self.process.stdin.write(b"Content-Length: %d\r\n\r\n%s" % (len(body), body))
        self.process.stdin.flush()

    def tell(self, method, **params):
        self.send(method=method, params=params)

    def ask(self, method, **params):
        self.count += 1
        self.send(id=self.count, method=method, params=params or None)
        return self.replies.get(timeout=HUNG)["result"]

    def open(self, path, text):
        document = {"uri": path.as_uri(), "languageId": "bltl", "version": 1, "text": text}
        self.tell("textDocument/didOpen", textDocument=document)

    def change(self, path, text):
        document = {"uri": path.as_uri(), "version": 2}
        self.tell("textDocument/didChange", textDocument=document, contentChanges=[{"text": text}])

    def diagnostics(self, path):
        while (message := self.published.get(timeout=HUNG)["params"])["uri"] != path.as_uri():
            pass
        return message["diagnostics"]

    def at(self, method, path, text, marker):
        """A request just inside the first character of `marker`."""
        before = text[: text.index(marker)].split("\n")
        position = {"line": len(before) - 1, "character": len(before[-1].encode("utf-16-le")) // 2}
        return self.ask(
            f"textDocument/{method}", textDocument={"uri": path.as_uri()}, position=position
        )

    def hover(self, *place):
        return self.at("hover", *place)["contents"]["value"]

    def close(self):
        children = psutil.Process(self.process.pid).children()
        self.ask("shutdown")
        self.send(method="exit")
        assert self.process.wait(HUNG) == 0
        assert not psutil.wait_procs(children, HUNG)[1]


@pytest.fixture(scope="module")
def client():
    started = Client()
    yield started
    started.close()


LIBRARY = "# How fast it forgets.\nconst decay = 1 - 0.1\n"
MODEL = """import std.sets\r
import "library.bltl"\r
const 𝛂 = 2  const A = decay*[[1, 0], [0, 1/3]]\r
def energy(x) = dot(x, x)
system Other { state x  x' = x }
system Plant {
  state y, x[2]
  noise w[2] ~ normal(std = 0.1)
  let pushed = A*x
  x' = pushed + w
  y' = y
}
spec s for Plant { initial x == 0 and y == 0  formula G ball(x, 0, 2)  steps 3 }
"""


@pytest.fixture
def model(client, write):
    write(LIBRARY, "library.bltl")
    path = write("", "a model.bltl")
    client.open(path, MODEL)
    assert client.diagnostics(path) == []
    return path


def test_diagnostics_follow_the_typing(client, model):
    client.change(model, MODEL.replace("decay*", "decai*"))
    (found,) = client.diagnostics(model)
    assert "did you mean `decay`" in found["message"]
    assert found["range"]["start"] == {"line": 2, "character": 24}  # 𝛂 counts twice
    client.change(model, MODEL)
    assert client.diagnostics(model) == []


def test_hover_gives_values_and_shapes(client, model):
    assert "[[0.9, 0],\n [0, 0.3]]" in client.hover(model, MODEL, "A*x")
    assert "How fast it forgets" in client.hover(model, MODEL, "decay")
    assert "`pushed` is a vector of 2" in client.hover(model, MODEL, "pushed + w")
    assert "`x` is a vector of 2" in client.hover(model, MODEL, "x == 0")
    assert "`x` is a number" in client.hover(model, MODEL, "x' = x")
    assert "std = s" in client.hover(model, MODEL, "normal")


def test_definitions_are_found_across_imports(client, model):
    def find(marker):
        place = client.at("definition", model, MODEL, marker)
        return place["uri"].rsplit("/", 1)[1], *place["range"]["start"].values()

    assert find("decay") == ("library.bltl", 1, 6)
    assert find("ball")[0] == find("std.sets")[0] == "sets.bltl"
    assert find("x, x)")[1:] == (3, 11)
    assert find("x == 0")[1:] == (6, 11)
    assert find("Plant { initial")[1:] == (5, 7)


def test_a_half_written_file_still_has_completion_and_hover(client, model):
    text = MODEL.replace("y' = y\n}", "y' = (pu\n  noise v ~ no")
    client.change(model, text)
    assert client.diagnostics(model)
    offered = {item["label"] for item in client.at("completion", model, text, "\n  noise v")}
    assert offered >= {"pushed", "w", "y", "decay", "ball", "sqrt", "let"}
    families = client.at("completion", model, text, "\nspec")
    assert {item["label"] for item in families} == set(vocabulary.DISTRIBUTIONS)
    assert "`A` was, when last checked, a 2-by-2 matrix" in client.hover(model, text, "A*x")


def test_an_unsaved_import_counts(client, model):
    client.open(model.with_name("library.bltl"), "const decay = 1/0")
    found = client.diagnostics(model)[0]
    assert "library.bltl:1: division by zero" in found["message"]
    assert found["range"]["start"]["line"] == 1


def test_pasted_lines_have_a_quick_fix(client, write):
    path = write("")
    client.open(path, "% gains\nconst K = [1 2; 3 4]")
    place = client.diagnostics(path)[1]["range"]
    asked = {"textDocument": {"uri": path.as_uri()}, "context": {"diagnostics": []}}
    one, every = client.ask("textDocument/codeAction", **asked, range=place)
    (edit,) = one["edit"]["changes"][path.as_uri()]
    assert edit["newText"] == "const K = [[1, 2], [3, 4]]"
    assert edit["range"]["end"] == {"line": 1, "character": 20}
    assert len(every["edit"]["changes"][path.as_uri()]) == 2


HEAVY = "const A = ones(300, 300)/7\n" + "".join(
    f"const B{i} = expm({i + 1}*A)\n" for i in range(50)
)


def test_a_heavy_file_holds_nothing_up(client, write):
    path = write("")
    client.open(path, HEAVY)
    assert client.at("definition", path, HEAVY, "A)")["range"]["start"]["line"] == 0
    assert "ones(300, 300)" in client.hover(path, HEAVY, "A)")
    client.change(path, "const a = b")
    assert "`b` is not defined" in client.diagnostics(path)[0]["message"]


def test_a_check_is_stopped_at_the_time_limit(write):
    client, path = Client(timeLimit=0.5), write("")
    client.open(path, HEAVY)
    assert "not checked: it takes over 0.5 s" in client.diagnostics(path)[0]["message"]
    client.close()


def test_the_vocabulary_is_the_language():
    assert set(vocabulary.KEYWORDS) == STATEMENTS | {"input"}
    assert set(vocabulary.FUNCTIONS) == {name for name in Evaluator.built_in if name[0] != "_"}


def test_the_lexer_keeps_the_text_and_tells_letters_apart():
    for path in EXAMPLES.glob("*.bltl"):
        text = path.read_text("utf-8")
        tokens = list(BltlLexer().get_tokens(text))
        assert "".join(word for _, word in tokens) == text
        assert all(kind is not Error for kind, _ in tokens)
    kinds = {
        word: kind for kind, word in BltlLexer().get_tokens("formula G (F*x <= steps) U sin(a)")
    }
    assert [kinds[word] for word in ("formula", "G", "F", "steps", "U", "sin")] == [
        Keyword, Operator.Word, Name, Name, Operator.Word, Name.Builtin,
    ]  # fmt: skip


def test_the_textmate_grammar_knows_every_word():
    grammar = json.loads((shipped("grammar") / "bltl.tmLanguage.json").read_text("utf-8"))
    rules = [rule for rule in grammar["patterns"] if "variable" not in rule.get("name", "")]
    for word in [*vocabulary.USES, *vocabulary.CONNECTING_WORDS]:
        matches = (re.match(rule["match"], f"{word}(a)") for rule in rules)
        assert word in [match[0] for match in matches if match]
