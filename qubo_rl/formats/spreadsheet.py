"""CSV that a spreadsheet can open safely."""

import csv
import io
import numbers
from collections.abc import Iterable


def text_of(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(map(as_text, row) for row in rows)
    return text.getvalue()


def as_text(value: object) -> object:
    """A spreadsheet would run a name that starts like a formula."""
    if value is None or isinstance(value, numbers.Real):
        return value
    return f"'{value}" if str(value).lstrip(" ").startswith(tuple("=+-@\t\r\n")) else value
