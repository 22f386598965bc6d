"""A square of numbers as people and spreadsheets save it."""

import csv
import re
from collections.abc import Hashable, Iterable, Iterator
from itertools import dropwhile

from qubo_rl.formats import numbers, spreadsheet
from qubo_rl.formats.source import Source
from qubo_rl.problems import Number
from qubo_rl.system import limits

Row = tuple[int, list[str]]

# A comment, but not a spreadsheet's #DIV/0! or #N/A; and Excel's hint of the delimiter.
_SKIPPED = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|sep=.\s*$)")
_RECORD = re.compile(r'((?:(?<![^\s,;|])"(?:[^"]|"")*+"(?![^\s,;|])|[^\n])*+)\n?')
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?")
_MISSING = "na", "n/a", "n.a.", "null", "none", "missing", "undefined"
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# The mark between thousands, which may be a code page's fixed space; more groups; any fraction.
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([., \udca0'])\d{3}((?:\1\d{3})*)((?!\1)[.,]\d+)?")


def read(source: Source) -> tuple[list[list[Number]], list[Hashable] | None]:
    """The rows, and the variables' names where the table has distinct ones."""
    limits.require_entries(len(source.text) // 3, "parsing it")
    rows, delimiter = _rows(source)
    if delimiter not in ", " or '"' in source.text:
        _ungroup(rows)
    rows, labels = _without_labels(source, rows)
    if not rows:
        raise source.ended("with no rows of numbers")
    _settle_decimal_mark(source, rows, delimiter)
    size = len(rows)
    for line, cells in rows:
        if len(cells) != size:
            cause = f"a matrix of {size} rows must be square, but this row has {len(cells)} cells"
            raise source.error(line, cause)
    _require_blanks_in_one_triangle(source, rows)
    values = [numbers.many(source, line, [cell or "0" for cell in cells]) for line, cells in rows]
    return values, [*labels] if len(labels) == len(set(labels) - {""}) == size else None


def _is_numeric(cell: str) -> bool:
    return numbers.is_number(cell) or _DECIMAL_COMMA.fullmatch(cell) is not None


def _records(text: str) -> Iterator[tuple[int, str]]:
    """Numbered lines. A line break within a quoted cell ends none."""
    line = 1
    for record in _RECORD.findall(text) if '"' in text else text.split("\n"):
        yield line, record
        line += 1 + record.count("\n")


def _rows(source: Source) -> tuple[list[Row], str]:
    """Cells by line, without blank rows, comment lines and blank columns at either side."""
    lines = [
        each for each in _records(source.text) if each[1].strip() and not _SKIPPED.match(each[1])
    ]
    delimiter = spreadsheet.delimiter_of(lines[-1][1] if lines else "")
    rows = []
    for line, text in lines:
        try:
            spaced = " ".join(text.split()) if delimiter == " " else text
            cells = next(csv.reader([spaced], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise source.error(line, str(error)) from None
        cells = [cell.strip() for cell in cells]
        if any(cells):
            rows.append((line, cells))
    first = min((_blanks_before(cells) for _, cells in rows), default=0)
    stop = max((len(cells) - _blanks_before(reversed(cells)) for _, cells in rows), default=0)
    return [(line, cells[first:stop]) for line, cells in rows], delimiter


def _blanks_before(cells: Iterable[str]) -> int:
    return next(index for index, cell in enumerate(cells) if cell)


def _ungroup(rows: list[Row]) -> None:
    """Drop a mark between thousands, where some cell shows that it is no decimal mark."""
    found = [
        (cells, at, match)
        for _, cells in rows
        for at, cell in enumerate(cells)
        if len(cell) > 4 and (match := _THOUSANDS.fullmatch(cell))
    ]
    certain = {match[1] for *_, match in found if match[1] not in ".," or match[2] or match[3]}
    for cells, at, match in found:
        if match[1] in certain:
            cells[at] = match[0].replace(match[1], "")


def _counts(cells: list[str]) -> bool:
    """Whether these are 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(cells == [str(first + at) for at in range(len(cells))] for first in (0, 1))


def _is_heading(cell: str) -> bool:
    return cell[:1].isalpha() and cell.lower() not in _MISSING and not re.search(r"\d", cell)


def _without_labels(source: Source, rows: list[Row]) -> tuple[list[Row], list[str]]:
    """Drop titles, a row of column labels and a column of row labels, and return the labels."""
    data = list(dropwhile(lambda row: not any(map(_is_numeric, row[1])), rows))
    if not data:
        return [], []
    for line, cells in rows:
        if cells[0].startswith("#") and len(cells) > 1:
            raise source.error(line, f"the cell {cells[0]} stands for a value that is missing")
    header = rows[len(rows) - len(data) - 1][1] if len(data) < len(rows) else []
    top, left = data[0][1], [cells[0] for _, cells in data]
    right = [(line, cells[1:]) for line, cells in data]
    # Numbers as labels, as pandas writes them: under an empty corner, or as a row too many.
    has_labels = len(header) == len(top) and all(header)
    if len(data) > 1 and not (has_labels or _is_numeric(top[0])) and top[1:] == left[1:]:
        if not (_counts(left[1:]) or _is_heading(top[0])):
            cause = (
                "the first row and column may be labels, or a matrix's that lacks its first cell"
            )
            raise source.error(data[0][0], f"{cause}; fill that cell with a number, or with `id`")
        return right[1:], left[1:]
    if len(data) == len(top) + 1 > 2 and _counts(top):
        return data[1:], top
    if all(label and not _is_numeric(label) for label in left):
        columns = header[-len(left) :]
        if columns != left and sorted(columns) == sorted(left):
            raise source.error(data[0][0], "the rows and the columns are in different orders")
        return right, left
    # A short first column may count up by chance, in a matrix that has lost its last row.
    if len(top) == len(data) + 1 and _counts(left) and (len(data) > 3 or header[:1] == [""]):
        return right, header[1:]
    return data, header if len(data) > 1 else []


def _settle_decimal_mark(source: Source, rows: list[Row], delimiter: str) -> None:
    """Turn decimal commas into points, unless a mark could be grouping thousands."""
    if delimiter != ";" and not any("," in "".join(cells) for _, cells in rows):
        return
    marked = [(line, cell) for line, cells in rows for cell in cells if re.search("[.,]", cell)]
    commas = [(line, cell) for line, cell in marked if _DECIMAL_COMMA.fullmatch(cell)]
    points = [(line, cell) for line, cell in marked if numbers.is_number(cell)]
    if commas and points:
        cause = f"{commas[0][1]} and {points[0][1]} mix two decimal marks; use points throughout"
        raise source.error(commas[0][0], cause)
    # Semicolons go with decimal commas, so there it is a point that may group thousands.
    doubtful = points if delimiter == ";" else commas
    if doubtful and all(_GROUPED.fullmatch(cell) for _, cell in doubtful):
        cause = f"{doubtful[0][1]} may be a fraction or thousands; save with commas between cells"
        raise source.error(doubtful[0][0], f"{cause}, decimal points and no grouping")
    if commas:
        for _, cells in rows:
            cells[:] = [cell.replace(",", ".") for cell in cells]


def _require_blanks_in_one_triangle(source: Source, rows: list[Row]) -> None:
    """An empty triangle is zeros. Any other blank may be a value that was lost."""
    blanks = [
        (line, i, j)
        for i, (line, cells) in enumerate(rows)
        if "" in cells
        for j, cell in enumerate(cells)
        if not cell
    ]
    one_side = all(i > j for _, i, j in blanks) or all(i < j for _, i, j in blanks)
    if blanks and not (one_side and len(blanks) == len(rows) * (len(rows) - 1) // 2):
        line, _, column = blanks[0]
        raise source.error(line, f"cell {column + 1} is empty; only a whole triangle may be")
