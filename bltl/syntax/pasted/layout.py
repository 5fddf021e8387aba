"""Comments, symbols and statements."""

import re
from decimal import Decimal

from bltl.syntax.pasted.draft import STARTERS, Draft
from bltl.syntax.source import Span

COMMENT = "comments start with `#`"
_COMPARISONS = {"~=": "!=", "<>": "!=", "=<": "<="}
_BLOCKS = ("system", "spec", "labels")


def comments(draft: Draft) -> None:
    for before, word in zip([None, *draft.everything], draft.everything, strict=False):
        if word.kind != "comment" or word.text.startswith("#"):
            continue
        span = Span(draft.source, word.start, word.end)
        inline = before and "\n" not in word.gap and before.text not in (";", "{", "}", ",")
        if inline and re.match(r"(%|//) ?(\d+|\(.*|\w{1,2})\s*($|[-+*/=<>)\]}])", word.text):
            continue  # more likely a remainder or a quotient, which have no spelling here
        elif word.text.startswith("..."):
            word.new = re.sub(r"^\.\.\.[\s%]*(.)?", lambda m: f"# {m[1]}" if m[1] else "", word.new)
            draft.faults.append((span, "a line goes on without `...`"))
        elif (
            word.text.startswith("/*") and draft.source.text[word.end :].partition("\n")[0].strip()
        ):
            word.new = "\n" * word.text.count("\n")
            draft.faults.append((span, COMMENT))
        else:
            bare = re.sub(r"(?m)^[ \t]*%[{}]|^/\*|\*/$|^%+|^//+", "", word.new)
            word.new = "\n".join("#" + line.rstrip() for line in bare.split("\n"))
            draft.faults.append((span, COMMENT))


def _fraction(percent: str) -> str:
    plain = re.fullmatch(r"[\d.]{1,20}", percent)
    return format((Decimal(percent) / 100).normalize(), "f") if plain else f"{percent}/100"


def symbols(draft: Draft) -> None:
    for index, word in enumerate(draft.words):
        before = draft.at(index - 1)
        if word.text in _COMPARISONS:
            right = _COMPARISONS[word.text]
            draft.replace(index, index, right, f"`{word.text}` is written `{right}`")
        elif word.text == "~" and before != "initial" and not _draws(draft, index):
            draft.replace(index, index, "!", "`!` negates, not `~`")
        elif word.text in ("%", "％") and draft.kind(index - 1) == "number":
            reason = "a probability is a fraction, not a percentage"
            draft.replace(index - 1, index, _fraction(before), reason)
        elif word.text == "\\" and draft.opens_line(index + 1):
            draft.replace(index, index, "", "a line goes on without `\\`")
        elif word.kind == "string" and word.text[0] == "'" and before in ("(", ",", "import"):
            draft.replace(index, index, f'"{word.new[1:-1]}"', "text stands in double quotes")
        elif word.text == "for" and draft.is_name(index + 1):
            _loop(draft, index + 2)


def _draws(draft: Draft, index: int) -> bool:
    """`w ~ normal(...)`, and not `G ~a`."""
    if draft.at(index - 1) in ("G", "F", "X", "WX", "U", "R", "W"):
        return (
            draft.is_name(index + 1)
            and draft.at(index + 2) == "("
            and draft.at(index + 1) not in draft.functions
        )
    return draft.ends_value(index - 1) or draft.at(index - 2) in ("noise", ",")


def _loop(draft: Draft, index: int) -> None:
    colon = draft.value_end(index + 1) + 1
    if draft.at(index) not in ("=", "in") or draft.at(colon) != ":":
        return
    if draft.at(draft.value_end(colon + 1) + 1) != ":":  # a range with a stride has no spelling
        draft.words[index].gap, draft.words[index + 1].gap = (
            draft.words[index].gap or " ",
            draft.words[index + 1].gap or " ",
        )
        draft.words[index].new, draft.words[colon].new = "in", ".."
        draft.blame(index, colon, "a loop reads `for i in 1..n`")


def assignments(draft: Draft) -> None:
    """`a = 1` as a statement: a `const`, a `let` or an update."""
    block = ""
    braces = 0
    for index, word in enumerate(draft.words):
        if word.text in _BLOCKS and not braces:
            block = word.text
        braces = max(0, braces + (word.text == "{") - (word.text == "}"))
        starts = draft.opens_line(index) or draft.at(index - 1) in (";", "{")
        assigns = draft.is_name(index) and draft.at(index + 1) == "=" and not draft.depth[index]
        if not starts or not assigns or draft.at(index - 1) in STARTERS:
            continue
        if braces and block == "system" and word.text in draft.states:
            draft.replace(index, index, f"{word.new}'", "an update has `'` after its state")
        elif not braces or block == "system":
            keyword = "let" if braces else "const"
            draft.replace(
                index, index, f"{keyword} {word.new}", f"a named value starts with `{keyword}`"
            )
            draft.bodies[word.text] = index + 2
