"""Tables of numbers as spreadsheets and scripts write them. What reads two ways is refused."""

import csv
import io
import math
import re
from dataclasses import dataclass
from decimal import Decimal

from flint import fmpq

from bltl import limits
from bltl.model.data import arrays
from bltl.model.data.arrays import Array, DataError, quoted
from bltl.syntax.source import decode

_BYTES = 16_000_000
_CELLS = 4 * limits.ENTRIES  # a table may hold more than the column that is taken from it
_PLAIN = str.maketrans("−–\xa0\u202f\u2009", "--   ", "\ufeff\u200b\x1a")
_NUMBER = re.compile(r"[-+]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_MEANT_AS_NUMBER = re.compile(
    r"[-+(]?[$€£]?[.,]?\d.*|[-+]?(nan|inf|infinity)|na|n/a|null|none|true|false|#[\w/]+[!?]|#n/a|-+|\?",
    re.IGNORECASE,
)
_MAYBE_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_DOUBLE_DIGITS = range(16, 20)  # `%.17g` and numpy's `%.18e` print a double with this many


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]
    width: int = 0  # with the empty cells at its end

    @property
    def is_text(self) -> bool:
        cells = [cell for cell in self.cells if cell != "-"]  # in a row of units, none
        if len(self.cells) == 1 and re.fullmatch(r"\S* ?-?\d*[.,]\d+", self.cells[0][:80]):
            return False  # `about 0.5` is a spoilt entry, not a header
        return any(cells) and not any(map(_MEANT_AS_NUMBER.fullmatch, cells))


def read(data: bytes, name: str | None) -> Array:
    """A matrix; a vector if it has one column or `name` picks one; a number if it has one cell."""
    if len(data) > _BYTES:
        raise DataError(f"it is larger than {_BYTES // 10**6} MB", "keep only what the model needs")
    text = re.sub("\r\n?", "\n", decode(data).translate(_PLAIN))
    if "\0" in text or data.startswith(b"PK\3\4"):
        raise DataError("it is not text", "in a spreadsheet, choose Save As, then CSV")
    if declared := re.match(r'"?sep=(.)"? *(?=\n)', text):
        text = text[declared.end() :]
    separator = declared[1] if declared else _separator(text)
    header, rows = _split(_rows(text, separator), name)
    if separator == "," and not declared:
        _check_commas(header, rows)
    width = len(header.cells if header else rows[0].cells)
    for row in rows:
        if len(row.cells) != width and (name is None or len(row.cells) > width):
            message = f"line {row.line} has {len(row.cells)} cells, but the table has {width}"
            raise DataError(message, "fill every cell; with decimal commas, separate cells by `;`")
    columns = _columns(header, rows, name, bool(declared))
    arrays.check_shape((len(rows), len(columns)))
    table = _numbers(rows, columns, separator)
    if len(columns) > 1:
        return table
    return table[0][0] if len(table) == 1 and name is None else tuple(row[0] for row in table)


def _separator(text: str) -> str:
    """Judged by the last lines, since titles come first. A space stands for any run of blanks."""
    lines = [line[:2000] for line in text.rstrip().rsplit("\n", 50)[-50:] if not _is_comment(line)]
    bare = [re.sub(r'"[^"]*"', "0", line).strip() for line in lines]
    sample = "\n".join(
        line for line in bare if re.search(r"(^|[\s,;|])[-+.]?\d[\d.eE+-]*($|[,;|\t])", line)
    )
    for mark in ";|":
        if mark in sample:
            return mark
    if re.search(r"[^,\s] *\t+ *[^,\s]", sample):
        return "\t"
    spaced = re.search(r"\d +[-+.]?\d", sample)
    if spaced and not re.search(r"[^\d\s.,eE+-]|,\s|\s,|\..*,|,.*\.", sample):
        return " "
    return " " if spaced and "," not in sample else ","


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%")) and not re.match(r"\s*#([A-Z/0]+[!?]|N/A)", line)


def _rows(text: str, separator: str) -> list[_Row]:
    """Rows with something in them. Of the comments only one just above the numbers is kept, since
    numpy.savetxt puts the header there."""
    if (
        max(
            text.count("\n"),
            len(re.findall(" +", text)) if separator == " " else text.count(separator),
        )
        > _CELLS
    ):
        raise arrays.too_many()
    if separator == " ":
        text = re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]+", " ", text))
    lines = ["" if _is_comment(line) else line for line in text.split("\n")]
    reader = csv.reader(
        io.StringIO("\n".join(lines)), delimiter=separator, skipinitialspace=True, strict=True
    )
    rows = []
    try:
        for cells in reader:
            cells, width = [cell.strip() for cell in cells], len(cells)
            if cells == [""] and '"' in lines[reader.line_num - 1]:  # a lone column's missing value
                raise DataError(f"line {reader.line_num} has an empty cell", "give it a number")
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(_Row(reader.line_num, cells, width))
    except (csv.Error, ValueError) as problem:
        raise DataError(
            f"line {reader.line_num} is not CSV: {problem}", "check its quotes"
        ) from None
    if rows and rows[0].line > 1 and not rows[0].is_text:
        above = text.split("\n", rows[0].line)[rows[0].line - 2].lstrip("#% ")
        comment = _Row(rows[0].line - 1, [cell.strip() for cell in above.split(separator)])
        if all(comment.cells) and comment.is_text and len(comment.cells) == len(rows[0].cells):
            rows.insert(0, comment)
    return rows


def _split(rows: list[_Row], name: str | None) -> tuple[_Row | None, list[_Row]]:
    """The header, if there is one, and the rows of numbers. Titles are dropped."""
    first = 0
    while first < len(rows) and (rows[first].is_text or _is_title(rows, first)):
        first += 1
    if first + 1 < len(rows) and _is_header_with_digits(rows[first], rows[first + 1]):
        first += 1
    if first == len(rows):
        raise DataError("it holds no numbers", "check what was saved")
    above, body = rows[:first], rows[first:]
    named = [row for row in above if name in row.cells]
    fitting = [row for row in above if len(body[0].cells) <= len(row.cells) <= body[0].width]
    return (named[-1] if named else fitting[-1] if fitting else None), body


def _is_title(rows: list[_Row], index: int) -> bool:
    """Such as `Run 3, 2024`: it has words, and is narrower than the table or above its header."""
    row = rows[index]
    has_words = any(
        re.search(r"[^\W\d]{3}", cell) and not _MEANT_AS_NUMBER.fullmatch(cell)
        for cell in row.cells
    )
    if not has_words or index + 1 == len(rows) or index > 20:
        return False
    narrower = len(row.cells) < len(rows[-1].cells) and len(row.cells) < len(rows[index + 1].cells)
    return narrower or rows[index + 1].is_text


def _is_header_with_digits(row: _Row, below: _Row) -> bool:
    """pandas writes `,0,1` above a table whose first column is its index."""
    return row.cells == ["", *map(str, range(len(row.cells) - 1))] and bool(below.cells[0])


def _check_commas(header: _Row | None, rows: list[_Row]) -> None:
    """`1,5` on every line may be one column or two."""
    joined = [",".join(row.cells) for row in rows]
    if not all(_NUMBER.fullmatch(line) and "." not in line for line in joined):
        return
    if all(len(row.cells) == 1 for row in rows) or (header and len(header.cells) == 2):
        return
    row = next(row for row in rows if len(row.cells) == 2)
    message = f"line {row.line}, {quoted(','.join(row.cells))}, may be one number or two"
    raise DataError(message, "add a first line `sep=,` for two, or `sep=;` for a decimal comma")


def _columns(header: _Row | None, rows: list[_Row], name: str | None, declared: bool) -> list[int]:
    if name is not None:
        if not header:
            raise DataError(f"it has no header, so no column {quoted(name)}", "drop the name")
        arrays.choose(name, [cell for cell in header.cells if cell], "column")
        if header.cells.count(name) > 1:
            raise DataError(f"two columns are named {quoted(name)}", "rename one")
        return [header.cells.index(name)]
    columns = list(range(len(rows[0].cells)))
    if not header and not declared and _may_be_column_numbers(rows):
        message = f"line {rows[0].line} may be a row, or the numbers of the columns"
        raise DataError(message, "delete it if it is a header; otherwise write `0.0` for its `0`")
    while len(columns) > 1 and not any(row.cells[columns[0]] for row in rows):
        del columns[0]
    unnamed = header and not header.cells[columns[0]]
    labelled = not any(_MEANT_AS_NUMBER.fullmatch(row.cells[columns[0]]) for row in rows)
    return (
        columns[1:] if len(columns) > 1 and (unnamed or (labelled and len(rows) > 1)) else columns
    )


def _may_be_column_numbers(rows: list[_Row]) -> bool:
    """pandas heads a matrix with `0,1,2`, and writes all its entries with a point."""
    width = len(rows[0].cells)
    counts = rows[0].cells == list(map(str, range(width)))
    pointed = all(not cell.lstrip("-").isdigit() for row in rows[1:] for cell in row.cells)
    return counts and pointed and width > 1 and len(rows) not in (1, width)


def _numbers(rows: list[_Row], columns: list[int], separator: str) -> tuple[tuple[fmpq, ...], ...]:
    cells = {
        f"line {row.line}, column {column + 1}": row.cells[column]
        if column < len(row.cells)
        else ""
        for row in rows
        for column in columns
    }
    for place, cell in cells.items():
        if not _NUMBER.fullmatch(cell):
            hint = "give every cell a finite number, without units or thousands separators"
            raise DataError(f"{place} is {quoted(cell) if cell else 'empty'}", hint)
    _check_marks(cells, separator)
    flat = [_number(cell.replace(",", "."), place) for place, cell in cells.items()]
    return tuple(tuple(flat[i : i + len(columns)]) for i in range(0, len(flat), len(columns)))


def _check_marks(cells: dict[str, str], separator: str) -> None:
    """A point or a comma may mark decimals or thousands."""
    points = {place: cell for place, cell in cells.items() if "." in cell}
    commas = {place: cell for place, cell in cells.items() if "," in cell}
    if points and commas:
        message = f"{next(iter(points))} has a point, but {next(iter(commas))} has a comma"
        raise DataError(message, "use one decimal mark, and no thousands separators")
    unusual = points if separator == ";" else commas
    if unusual and all(map(_MAYBE_GROUPED.fullmatch, unusual.values())):
        place, cell = next(iter(unusual.items()))
        hint = f"remove thousands separators, or write `{cell}0` if these are decimals"
        raise DataError(f"{place}, {quoted(cell)}, may have decimals or thousands", hint)


def _number(text: str, place: str) -> fmpq:
    """Exact as written, unless it is just a double printed in full."""
    digits = len(text.lower().partition("e")[0].replace(".", "").lstrip("+-0"))
    if digits in _DOUBLE_DIGITS and not text.lstrip("+-").isdigit():
        double = float(text)
        if 0 < abs(double) < math.inf and Decimal(f"{double:.{digits - 1}e}") == Decimal(text):
            text = repr(double)
    return arrays.exact(text, place)
