"""numpy, scipy and math."""

import re

from bltl.syntax.pasted.draft import Draft

_MODULES = ("np", "numpy", "math", "sp", "scipy", "la", "linalg", "jnp")
_RENAMED = {
    "arctan": "atan", "arctan2": "atan2", "maximum": "max", "minimum": "min", "fabs": "abs",
    "absolute": "abs", "amax": "max", "amin": "min", "e": "exp(1)",
}  # fmt: skip
# A placeholder in brackets is an operand, which gets them only if it needs them.
_FORMS = {
    ("array", 1): "<0>", ("asarray", 1): "<0>", ("matrix", 1): "<0>", ("square", 1): "<0>^2",
    ("power", 2): "<0>^<1>", ("pow", 2): "<0>^<1>", ("matmul", 2): "<0>*<1>",
    ("solve", 2): "inv({0})*<1>", ("matrix_power", 2): "<0>^<1>", ("hypot", 2): "norm([{0}, {1}])",
    ("clip", 3): "min(max({0}, {1}), {2})", ("where", 3): "if {0} then {1} else {2}",
    ("deg2rad", 1): "<0>*pi/180", ("radians", 1): "<0>*pi/180",
}  # fmt: skip


def imports(draft: Draft) -> None:
    for index in draft.find("import", "from"):
        if draft.opens_line(index) and draft.at(index + 1) in ("numpy", "scipy", "math"):
            last = index
            while not draft.opens_line(last + 1):
                last += 1
            draft.replace(index, last, "", "Python's modules need no import")
            for word in draft.words[index : last + 1]:
                word.text = ""


def library_calls(draft: Draft) -> None:
    for index in sorted(draft.find("."), key=lambda place: -draft.depth[place]):
        if (
            draft.at(index - 1) in _MODULES
            and draft.at(index - 2) != "."
            and not draft.is_value(draft.at(index - 1))
        ):
            name = index + 1
            while draft.at(name + 1) == "." and draft.at(name) in _MODULES:
                name += 2
            if draft.is_name(name) and draft.at(name) != "random":
                _call(draft, index - 1, name)
        elif (
            draft.at(index + 1) == "dot"
            and draft.at(index + 2) == "("
            and index + 2 in draft.partner
            and draft.ends_value(index - 1)
            and draft.at(index - 1) not in _MODULES
        ):
            first, closer = draft.operand_before(index - 1), draft.partner[index + 2]
            text = _dot(draft, [(first, index - 1), (index + 3, closer - 1)])
            draft.replace(first, closer, text + draft.words[closer].new[1:], "there are no methods")


def _call(draft: Draft, first: int, index: int) -> None:
    name = draft.at(index)
    reason = f"functions and constants need no `{draft.at(first)}.`"
    before = draft.words[first].new.removesuffix(draft.at(first))
    called = draft.at(index + 1) == "(" and index + 1 in draft.partner
    given = (
        [part for part in draft.arguments(index + 1) if draft.at(part[0]) != "dtype"]
        if called
        else []
    )
    texts = [draft.written(*part) for part in given]
    if name == "dot" and len(given) == 2:
        text = _dot(draft, given)
    elif name in ("zeros", "ones") and len(given) == 1:
        shape = (
            texts[0][1:-1].rstrip(", ")
            if draft.partner.get(given[0][0]) == given[0][1]
            else texts[0]
        )
        text = f"{name}({shape})"
    elif form := _FORMS.get((name, len(given))):
        operands = [_operand(draft, *part) for part in given]
        text = re.sub(
            r"<(\d)>|{(\d)}", lambda m: operands[int(m[1])] if m[1] else texts[int(m[2])], form
        )
        if (
            form == "<0>"
            and draft.partner.get(given[0][0]) == given[0][1] == draft.partner[index + 1] - 1
        ):
            draft.replace(first, index + 1, before, reason)  # a matrix keeps its lines
            draft.words[given[0][1] + 1].new = draft.words[given[0][1] + 1].new[1:]
            draft.blame(first, given[0][1] + 1, reason)
            return
        tight = draft.at(first - 1) in ("^", "**", "/") or draft.at(
            draft.partner[index + 1] + 1
        ) in ("^", "**", "[")
        text = f"({text})" if name == "where" or (tight and "<" in form) else text
    else:
        after = draft.words[index].new.removeprefix(name)
        draft.replace(first, index, before + _RENAMED.get(name, name) + after, reason)
        return
    closer = draft.partner[index + 1]
    draft.replace(first, closer, before + text + draft.words[closer].new[1:], reason)


def _operand(draft: Draft, first: int, last: int) -> str:
    text = draft.written(first, last)
    simple = all(
        draft.kind(i) != "symbol" or draft.at(i) in "()[]." for i in draft.outer(first, last)
    )
    return text if simple else f"({text})"


def _dot(draft: Draft, given: list[tuple[int, int]]) -> str:
    """numpy's `dot` of a matrix is a product. Here it would be a sum over all entries."""
    if all(draft.rank(*part) == 1 for part in given):
        return f"dot({draft.written(*given[0])}, {draft.written(*given[1])})"
    return f"({_operand(draft, *given[0])}*{_operand(draft, *given[1])})"
