"""Subscripts in round brackets, with colons, or from zero."""

from bltl.syntax.pasted.draft import Draft

_LETTERS = ("X", "WX", "G", "F", "U", "R", "W")


def time_indices(draft: Draft) -> None:
    """`x(k+1) = a*x(k)`."""
    clocks = set()
    for index, word in enumerate(draft.words):
        after = [draft.at(index + offset) for offset in range(1, 7)]
        if (
            word.text in draft.states
            and after[0] in ("(", "[")
            and after[2:4] == ["+", "1"]
            and after[5] == "="
        ):
            clocks.add(after[1])
            draft.replace(index, index + 5, f"{word.new}'", "an update reads `x' = ...`")
            draft.words[index + 1].text = ""  # so that it is no subscript
    looped = {draft.at(index + 1) for index in draft.find("for")}
    for index, word in enumerate(draft.words):
        timed = draft.at(index + 2) in clocks - looped and draft.partner.get(index + 1) == index + 3
        if timed and draft.is_value(word.text):
            rest = draft.words[index + 3].new[1:]
            is_table = word.text in draft.bodies and draft.rank_of(word.text) > 0
            text = f"{word.new}[step + 1]" if is_table else word.new
            draft.replace(index, index + 3, text + rest, "a name stands for its current value")
            draft.words[index + 1].text = ""


def subscripts(draft: Draft) -> None:
    uses = [
        opener
        for opener in draft.find("(", "[")
        if draft.touches(opener) and opener in draft.partner and _is_subscript(draft, opener)
    ]
    from_zero = _counted_from_zero(draft, uses)
    for opener in sorted(uses, key=lambda index: -draft.depth[index]):
        name, closer = draft.at(opener - 1), draft.partner[opener]
        shifted = name in from_zero and not _is_size(draft, opener)
        round_ones = draft.at(opener) == "("
        if not round_ones and not shifted:
            continue
        sizes = (f"len({name})", f"len({name}[1])")
        given = draft.arguments(opener)
        if len(given) > 2:
            continue
        places = [
            _place(draft, *part, size, shifted and not round_ones)
            for part, size in zip(given, sizes, strict=False)
        ]
        if None in places:
            continue
        if len(places) == 2 and places[1] == f"1..{sizes[1]}":
            places.pop()
        text = f"[{', '.join(map(str, places))}]"
        if not draft.written(opener, closer).replace(" ", "").startswith(text.replace(" ", "")):
            reason = "indices stand in square brackets" if round_ones else "indices start at 1"
            draft.replace(opener, closer, text + draft.words[closer].new[1:], reason)


def _counted_from_zero(draft: Draft, uses: list[int]) -> set[str]:
    """Names with an index 0, unless one of their indices is their declared size."""
    sizes: set[tuple[str, str]] = set()
    indices: set[tuple[str, str]] = set()
    for opener in uses:
        if draft.at(opener) == "[":
            found = sizes if _is_size(draft, opener) else indices
            for first, _ in draft.arguments(opener):
                if draft.at(first + 1) in (",", "]", ":"):
                    found.add((draft.at(opener - 1), draft.at(first)))
    return {name for name, index in indices if index == "0"} - {name for name, _ in sizes & indices}


def _is_subscript(draft: Draft, opener: int) -> bool:
    name, closer = draft.at(opener - 1), draft.partner[opener]
    if (
        not draft.is_value(name)
        or closer == opener + 1
        or draft.at(opener - 2) == "."
        or not draft.arguments(opener)
    ):
        return False
    if name in _LETTERS:  # `G(x > 0)` and `F[0, 5] p` are formulas, whatever else the letter names
        plain = all(
            draft.kind(i) == "number" or draft.at(i) in (",", ":", "end")
            for i in range(opener + 1, closer)
        )
        if not plain or (draft.at(opener) == "[" and name in "GF"):
            return False
    return draft.rank_of(name) > 0 or draft.at(draft.bodies.get(name, -1)) == "load"


def _is_size(draft: Draft, opener: int) -> bool:
    """Whether this is the `[2]` of `state y, x[2]`."""
    index = opener - 2
    while draft.at(index) == "," and opener - index < 100:
        index = draft.operand_before(index - 1) - 1
    return draft.at(index) in ("state", "noise", "input", "disturbance")


def _place(draft: Draft, first: int, last: int, size: str, from_zero: bool) -> str | None:
    """One index or range, or None if it has no spelling here."""
    for word in draft.words[first : last + 1]:
        if word.text == "end" and not draft.is_value("end"):
            word.new = size
    colons = [index for index in draft.outer(first, last) if draft.at(index) == ":"]
    if len(colons) > 1:
        return None
    if not colons:
        text = draft.written(first, last)
        return _from_zero(text, size, 1) if from_zero else text
    start, stop = draft.written(first, colons[0] - 1), draft.written(colons[0] + 1, last)
    if from_zero:  # Python leaves out the last
        start, stop = _from_zero(start, size, 1), _from_zero(stop, size, 0)
    return f"{start or 1}..{stop or size}"


def _from_zero(text: str, size: str, shift: int) -> str:
    """A loop's index is left alone, since its range is already written the way of this language."""
    if not text.removeprefix("-").isdecimal() or len(text) > 9:
        return text
    number = int(text) + shift
    if not text.startswith("-"):
        return str(number)
    return f"{size} - {-number}" if number else size
