"""Best known objectives: a name and a value in each row of a table, or on each line."""

import os

from qubo_rl.formats import numbers, spreadsheet
from qubo_rl.formats.source import Source
from qubo_rl.problems import Number

_UNKNOWN = "=unkn=", "=inf=", "=unbd="  # in MIPLIB's .solu files


def read(path: str | os.PathLike[str]) -> dict[str, Number]:
    """Rows before the first number are headings."""
    source, found = Source(path), dict[str, Number]()
    if source.suffix == ".csv":
        rows = list(spreadsheet.values_last(source))
    else:
        rows = [(line, text.split()) for line, text in source.lines("#")]
        rows = [
            (line, cells[cells[0].startswith("=") :])
            for line, cells in rows
            if cells[0] not in _UNKNOWN
        ]
    for line, cells in rows:
        value = spreadsheet.number_in(cells[-1]) if len(cells) > 1 else None
        if value is None and not found and not any(map(str.isdigit, "".join(cells[1:]))):
            continue
        if value is None or len(cells) > 2:
            raise source.error(line, f"expected a name and a number, not {' '.join(cells)[:60]!r}")
        name, number = cells[0].strip(), numbers.number(source, line, value)
        if found.setdefault(name, number) != number:
            raise source.error(line, f"{name[:40]!r} has two values")
    if not found:
        raise source.ended("with no name and value")
    return found
