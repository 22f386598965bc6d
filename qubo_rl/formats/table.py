"""A square of numbers as people and spreadsheets save it."""

import csv
import io
import re
from itertools import dropwhile

from qubo_rl.formats import numbers
from qubo_rl.formats.source import Source
from qubo_rl.problems.base import Number

Row = tuple[int, list[str]]

# A comment, but not a spreadsheet's #DIV/0! or #N/A; and Excel's hint of the delimiter.
_SKIPPED = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|sep=.\s*$)")
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def read(source: Source) -> list[list[Number]]:
    rows, delimiter = _rows(source)
    rows = _without_labels(source, rows)
    if not rows:
        raise source.error(None, "found no rows of numbers")
    _settle_decimal_mark(source, rows, delimiter)
    size = len(rows)
    for line, cells in rows:
        if len(cells) != size:
            cause = f"a matrix of {size} rows must be square, but this row has {len(cells)} cells"
            raise source.error(line, cause)
    _require_blanks_in_one_triangle(source, rows)
    return [[numbers.number(source, line, cell or "0") for cell in cells] for line, cells in rows]


def _is_numeric(cell: str) -> bool:
    return numbers.is_number(cell) or _DECIMAL_COMMA.fullmatch(cell) is not None


def _rows(source: Source) -> tuple[list[Row], str]:
    """Cells by line, without blank rows, comment lines and blank columns at either side."""
    lines = [
        (line, text.rstrip("\n"))
        for line, text in enumerate(io.StringIO(source.text), start=1)
        if text.strip() and not _SKIPPED.match(text)
    ]
    # The last line is data, where a title may hold any punctuation.
    sample = re.sub(r'"[^"]*"', "", lines[-1][1].strip(" ")) if lines else ""
    delimiter = next((mark for mark in ";\t|," if mark in sample), " ")
    if delimiter == "\t" and re.search(r"\d[ ,] *[-\d]", sample) and "\t" not in sample.strip():
        delimiter = "," if "," in sample else " "  # a stray tab at the end of the line
    rows = []
    for line, text in lines:
        try:
            spaced = " ".join(text.split()) if delimiter == " " else text
            cells = next(csv.reader([spaced], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise source.error(line, str(error)) from None
        if any(cells := [cell.strip() for cell in cells]):
            rows.append((line, cells))
    filled = [index for _, cells in rows for index, cell in enumerate(cells) if cell]
    first, last = min(filled, default=0), max(filled, default=0)
    return [(line, cells[first : last + 1]) for line, cells in rows], delimiter


def _without_labels(source: Source, rows: list[Row]) -> list[Row]:
    """Drop titles, a row of column labels and a column of row labels."""
    data = list(dropwhile(lambda row: not any(map(_is_numeric, row[1])), rows))
    if not data:
        return []
    header = rows[len(rows) - len(data) - 1][1] if len(data) < len(rows) else []
    top = data[0][1]
    left = [cells[0] for _, cells in data]
    # Numbers as labels, as pandas writes them: under an empty corner, or as a row too many.
    if len(data) > 1 and not _is_numeric(top[0]) and top[1:] == left[1:]:
        return [(line, cells[1:]) for line, cells in data[1:]]
    if len(data) == len(top) + 1 > 2 and top == [str(index) for index in range(len(top))]:
        return data[1:]
    if all(label and not _is_numeric(label) for label in left):
        columns = header[-len(left) :]
        if columns != left and sorted(columns) == sorted(left):
            raise source.error(data[0][0], "the rows and the columns are in different orders")
        return [(line, cells[1:]) for line, cells in data]
    return data


def _settle_decimal_mark(source: Source, rows: list[Row], delimiter: str) -> None:
    """Turn decimal commas into points, unless a mark could be grouping thousands."""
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
        for j, cell in enumerate(cells)
        if not cell
    ]
    one_side = all(i > j for _, i, j in blanks) or all(i < j for _, i, j in blanks)
    if blanks and not (one_side and len(blanks) == len(rows) * (len(rows) - 1) // 2):
        line, _, column = blanks[0]
        raise source.error(line, f"cell {column + 1} is empty; only a whole triangle may be")
