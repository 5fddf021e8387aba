"""The text that Octave's `save` writes unless told otherwise."""

import re

from bltl.model.data import arrays
from bltl.model.data.arrays import Array, DataError
from bltl.syntax.source import decode

_NAME = re.compile(r"^[#%] name: *(\S+)[ \t]*\r?$", re.MULTILINE)
_KEY = re.compile(r"^[#%] (\w+): *([^\r\n]*)", re.MULTILINE)
_REAL = re.compile(
    r"(global )?((float|u?int\d+|bool) )?(scalar|bool|matrix|(sparse( bool)?|diagonal) matrix)"
)
_AGAIN = "save it again with `save -v7 file.mat A B`"


def is_text(data: bytes) -> bool:
    return data[:1] in (b"#", b"%") and bool(_NAME.search(decode(data[:2000])))


def read(data: bytes, name: str | None) -> Array:
    pieces = _NAME.split(decode(data))
    found: dict[str, str] = {}
    nested = 0  # fields and cells are written just like variables, after their owner
    for variable, body in zip(pieces[1::2], pieces[2::2], strict=True):
        if nested:
            nested -= 1
        else:
            found[variable] = body
        nested += _members(body)
    body = found[arrays.choose(name, found)]
    try:
        return _matrix(body)
    except (LookupError, ValueError):
        raise arrays.damaged("a file of Octave's") from None


def _members(body: str) -> int:
    keys = dict(_KEY.findall(body))
    kind = keys.get("type", "").removeprefix("global ")
    try:
        if kind in ("scalar struct", "struct", "class", "function handle"):
            return int(keys.get("length", 0))
        if kind == "cell":
            return int(keys["rows"]) * int(keys["columns"])
    except (LookupError, ValueError):
        raise DataError("it has a struct or a cell array that is not read", _AGAIN) from None
    return 0


def _matrix(body: str) -> Array:
    keys = dict(_KEY.findall(body))
    kind = keys["type"].strip()
    if not _REAL.fullmatch(kind):
        raise DataError(f"Octave's type {arrays.quoted(kind)} is not read from text", _AGAIN)
    words = re.sub(r"[#%].*", "", body).split()
    if "ndims" in keys:
        shape = tuple(map(int, words[: int(keys["ndims"])]))
        words = words[len(shape) :]
    else:
        shape = (int(keys["rows"]), int(keys["columns"])) if "matrix" in kind else (1, 1)
    arrays.check_shape(shape)
    if "sparse" in kind:
        if len(words) != 3 * int(keys["nnz"]):
            raise ValueError
        triples = zip(words[::3], words[1::3], words[2::3], strict=True)
        placed = ((int(i) - 1, int(j) - 1, _entry(word, kind)) for i, j, word in triples)
        return arrays.from_sparse(placed, shape)
    entries = [_entry(word, kind) for word in words]
    if "diagonal" in kind:
        indices = range(min(shape))
        return arrays.from_sparse(zip(indices, indices, entries, strict=True), shape)
    return arrays.from_matlab(entries, shape, by_columns="ndims" in keys)


def _entry(word: str, kind: str) -> object:
    """Octave prints 17 digits of a double, so 0.1 comes as 0.10000000000000001."""
    if "int" in kind:
        return int(word)
    value = float("nan" if word == "NA" else word)
    return arrays.single(value) if "float" in kind else value
