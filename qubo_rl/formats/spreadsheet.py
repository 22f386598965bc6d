"""CSV as spreadsheets save it, and as they can open it safely."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from numbers import Real

from qubo_rl.formats import numbers
from qubo_rl.formats.source import Source


def delimiter_of(text: str) -> str:
    """Told from the last line, as a title may hold any punctuation. A space is for none.

    `csv.Sniffer` takes a decimal comma for the delimiter.
    """
    last = re.sub(r'"[^"]*"', "", text).rstrip("\r\n ").rpartition("\n")[2]
    for mark in ";\t|":
        is_in_name = re.search(r"[^-+.,\s\d].*,", last.rpartition(mark)[2])
        is_stray = mark not in last.strip() and re.search(r"\w[ ,] *[-\d]", last)
        if mark in last and not (is_in_name or is_stray):
            return mark
    return "," if "," in last else " "


def text_of(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(map(as_text, row) for row in rows)
    return text.getvalue()


def as_text(value: object) -> object:
    """A spreadsheet would run a name that starts like a formula."""
    if value is None or isinstance(value, Real):
        return value
    return f"'{value}" if str(value).lstrip(" ").startswith(tuple("=+-@\t\r\n")) else value


def values_last(source: Source) -> Iterator[tuple[int, list[str]]]:
    """The values are in the column headed `value`, or else in the last."""
    column = None
    for line, cells in _rows(source):
        if column is not None and column < len(cells):
            yield line, [*cells[:column], *cells[column + 1 :], cells[column]]
        elif "value" in (headings := [cell.strip().lower() for cell in cells]) and not number_in(
            cells[-1]
        ):
            column = headings.index("value")
        else:
            yield line, cells


def _rows(source: Source) -> Iterator[tuple[int, list[str]]]:
    """Those that are not blank, less any blank cells at their end."""
    delimiter = delimiter_of(source.text.strip()).replace(" ", ",")
    reader = csv.reader(io.StringIO(source.text), delimiter=delimiter)
    try:
        for cells in reader:
            while cells and not cells[-1].strip():
                cells.pop()
            if cells:
                yield reader.line_num, cells
    except csv.Error as error:
        raise source.error(reader.line_num, str(error)) from None


def number_in(cell: str) -> str | None:
    """A decimal comma is taken only before zeros that cannot be thousands."""
    text = re.sub(r",(0{1,2}|0{4,})$", "", cell.strip().strip('"'))
    return text if numbers.is_number(text) else None
