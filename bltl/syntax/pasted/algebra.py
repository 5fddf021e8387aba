"""MATLAB's matrices and their operators."""

import re

from bltl.syntax.pasted.draft import Draft

_TIMES = ("*", "@", "/", ".*", "./")


def matrices(draft: Draft) -> None:
    """`[1 2; 3 4]`. One row or column becomes a vector, unless a product needs it as a matrix."""
    found = {}
    for opener in draft.find("["):
        is_index = draft.touches(opener) and draft.ends_value(opener - 1)
        if opener in draft.partner and not is_index and (cuts := _cuts(draft, opener)):
            found[opener] = cuts
    owners = {start: name for name, start in draft.bodies.items()}
    factors: dict[str, list[int]] = {}
    for index in draft.find("*", "@"):
        factors.setdefault(draft.at(index - 1), []).append(index + 1)
    # Rows first: whether `B*u` needs a matrix depends on whether `u = -K*x` is a vector.
    for opener, (entries, rows) in sorted(found.items(), key=lambda item: bool(item[1][1])):
        closer = draft.partner[opener]
        flipped = draft.at(closer + 1) in ("'", ".'")
        uses = factors.get(owners.get(opener, ""), []) + [closer + 2] * (
            draft.at(closer + 1) in ("*", "@")
        )
        needs_matrix = any(draft.rank(use, draft.operand_after(use)) for use in uses[:20])
        commas = any(draft.at(i) == "," for i in draft.outer(opener + 1, closer - 1))
        is_matrix = bool(rows and (entries or commas)) or (needs_matrix and not flipped)
        if draft.at(opener + 1) == "[":
            is_matrix = False  # numpy prints `[[1 2] [3 4]]`, whose rows have their brackets
        else:
            draft.literal_ranks[opener] = 1 + is_matrix
            draft.ranks.pop(owners.get(opener, ""), None)
        _rewrite(draft, opener, entries, rows, is_matrix)


def _cuts(draft: Draft, opener: int) -> tuple[list[int], list[int]] | None:
    """The words that start an entry without a comma, and those that start a row."""
    entries: list[int] = []
    rows: list[int] = []
    inside = list(draft.outer(opener + 1, draft.partner[opener] - 1))
    if any(draft.at(index) in ("for", "if") for index in inside):
        return None
    certain = False
    for index in inside[1:]:
        word = draft.at(index)
        signed = word in ("-", "+") and draft.touches(index + 1)
        starts = draft.is_name(index) or draft.kind(index) == "number" or word in ("(", "[")
        if draft.at(index - 1) == ";":
            rows.append(index)
            certain = True
        elif (starts or signed) and draft.ends_value(index - 1) and not draft.touches(index):
            blank = draft.between(index)
            breaks = blank.count("\n") > len(re.findall(r"\.\.\..*\n", blank))
            (rows if breaks and draft.at(opener + 1) != "[" else entries).append(index)
            certain = certain or (starts and not (word in "([" and draft.is_name(index - 1)))
    literal = all(draft.kind(i) == "number" or draft.at(i) in ("-", "+") for i in inside)
    return (entries, rows) if certain or (literal and entries) else None


def _rewrite(
    draft: Draft, opener: int, entries: list[int], rows: list[int], is_matrix: bool
) -> None:
    words, closer = draft.words, draft.partner[opener]
    if any(
        draft.rank(i, draft.operand_after(i))
        for i in [opener + 1, *entries, *rows]
        if draft.is_name(i)
    ):
        return  # a matrix of blocks has no spelling here
    for index in entries:
        words[index - 1].new += ","
    for index in rows:
        if draft.at(index - 1) == ";":
            words[index - 1].new = ""
            words[index].gap = words[index].gap or " "
        words[index - 1].new += "]," if is_matrix else ","
        words[index].new = "[" * is_matrix + words[index].new
    if draft.at(closer - 1) == ";":
        words[closer - 1].new = ""
    if is_matrix:
        words[opener + 1].new = "[" + words[opener + 1].new
        words[closer - 1].new += "]"
    reason = "commas separate entries"
    draft.blame(opener, closer, f"{reason}, and each row has its brackets" if is_matrix else reason)


def transposes(draft: Draft) -> None:
    for index in range(len(draft.words)):
        python = draft.at(index) == "T" and draft.at(index - 1) == "."
        if not python and (draft.at(index) not in ("'", ".'") or draft.at(index + 1) == "="):
            continue
        last = index - 1 - python
        if not draft.ends_value(last):
            continue
        first = draft.operand_before(last)
        rank, operand = draft.rank(first, last), draft.written(first, last)
        after = (
            draft.words[index].new.removeprefix(draft.at(index))
            if draft.words[index].new.startswith(draft.at(index))
            else ""
        )
        if rank == 1 and draft.at(index + 1) in ("*", "@"):
            _inner_product(draft, first, operand, index + 2)
        elif rank == 1 and draft.at(first) == "[":
            draft.replace(first, index, operand + after, "a vector needs no transpose")
        elif rank == 2 or (draft.at(first) not in draft.ranks and draft.at(first) != "("):
            text = (
                f"transpose{operand}"
                if draft.partner.get(first) == last and operand[:1] == "("
                else f"transpose({operand})"
            )
            draft.replace(first, index, text + after, "a transpose reads `transpose(A)`")


def _inner_product(draft: Draft, first: int, left: str, start: int) -> None:
    """`x'*P*x`: the product runs as far as its next vector."""
    factor = start
    while factor < len(draft.words) and factor - start < 50:
        last = draft.operand_after(factor)
        if draft.rank(factor, last) == 1:
            right = re.sub(r"(\w+)(\.?'|\.T\b)", r"transpose(\1)", draft.written(start, last))
            draft.replace(
                first, last, f"dot({left}, {right})", "a quadratic form reads `dot(x, P*x)`"
            )
            for word in draft.words[start : last + 1]:
                word.text = "" if word.text in ("'", ".'", "T") else word.text  # already corrected
            return
        if draft.at(last + 1) not in ("*", "@"):
            return
        factor = last + 2


def dotted_operators(draft: Draft) -> None:
    for index in sorted(
        draft.find(".^", ".*", "./", "\\"), key=lambda i: (-draft.depth[i], draft.at(i) != ".^")
    ):
        if (
            not draft.ends_value(index - 1)
            or not draft.words[index].new
            or index + 1 == len(draft.words)
        ):
            continue
        sign, first = draft.at(index), draft.operand_before(index - 1)
        while (
            sign != ".^"
            and draft.at(first - 1) in (*_TIMES, "^", ".^")
            and draft.ends_value(first - 2)
            and index - first < 100
        ):
            first = draft.operand_before(first - 2)
        last = draft.operand_after(index + 1)
        left, right = draft.written(first, index - 1), draft.written(index + 1, last)
        ranks = draft.rank(first, index - 1), draft.rank(index + 1, last)
        reason = f"there is no `{sign}`"
        if sign == "\\":
            draft.replace(first, last, f"inv({left})*{right}", reason)
        elif (ranks[1] == 0 and (sign != ".^" or ranks[0] < 2)) or (ranks[0] == 0 and sign == ".*"):
            draft.replace(index, index, sign[1], reason)
        else:
            draft.replace(first, last, _entrywise(left, sign[1], right, ranks), reason)


def _entrywise(left: str, sign: str, right: str, ranks: tuple[int, int]) -> str:
    a, b = (text if re.fullmatch(r"[\w.]+", text) else f"({text})" for text in (left, right))
    i, j = (name if not re.search(rf"\b{name}\b", a + " " + b) else name * 2 for name in "ij")
    places = ("", f"[{i}]", f"[{i}, {j}]")
    entry, whole = (
        f"{a}{places[ranks[0]]}{sign}{b}{places[ranks[1]]}",
        a if ranks[0] >= ranks[1] else b,
    )
    if max(ranks) == 2:
        entry = f"[{entry} for {j} in 1..len({whole}[1])]"
    return f"[{entry} for {i} in 1..len({whole})]"


def covariances(draft: Draft) -> None:
    """`normal(0, W)`. For a number there is no telling a variance from a deviation."""
    for index in draft.find("normal"):
        if draft.at(index + 1) == "(" and index + 1 in draft.partner and draft.at(index - 1) == "~":
            given = draft.arguments(index + 1)
            if len(given) == 2 and draft.at(given[1][0] + 1) != "=" and draft.rank(*given[1]) == 2:
                draft.words[given[1][0]].new = "cov = " + draft.words[given[1][0]].new
                draft.blame(*given[1], "the spread of `normal` must be named")
