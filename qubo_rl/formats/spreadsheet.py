"""CSV as spreadsheets save it, and as they can open it safely."""

import csv
import io
import numbers
import re
from collections.abc import Iterable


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
    if value is None or isinstance(value, numbers.Real):
        return value
    return f"'{value}" if str(value).lstrip(" ").startswith(tuple("=+-@\t\r\n")) else value
