"""Which format a file is in: by its extension where that tells, and by its content otherwise."""

import re
from itertools import islice

from qubo_rl.formats import dimacs, matrix, maxcut, numbers
from qubo_rl.formats.source import Source

SUFFIXES = {
    **dict.fromkeys([".mc", ".rud"], "maxcut"),
    ".qubo": "qbsolv",
    **dict.fromkeys([".tsp", ".atsp"], "tsplib"),
    **dict.fromkeys([".csv", ".tsv", ".npy", ".npz", ".mtx"], "matrix"),
    **{f".{name}": name for name in dimacs.NAMES},
}
# Some of these look like an edge list, and would be misread as one.
_UNSUPPORTED = (".sparse", ".qplib", ".coo")
_HEAD = 65536


def detect(source: Source) -> str:
    if source.suffix in SUFFIXES:
        return SUFFIXES[source.suffix]
    if source.suffix in _UNSUPPORTED:
        raise source.error(None, f"{source.suffix} files are not supported")
    if matrix.declares_itself(source):
        return "matrix"
    if re.search(r"^\s*p\s+qubo\b", source.text[:_HEAD], re.I | re.M):
        return "qbsolv"
    first = next((text for _, text in source.lines() if text[0] not in "cC"), "")
    if found := re.match(rf"p\s+({'|'.join(dimacs.NAMES)})\b", first, re.I):
        return found[1].lower()
    if re.search(r"^\s*h(\s+-?\d+)*\s+0\s*$", source.text[:_HEAD], re.M):
        return "wcnf"
    if re.search(r"^\s*(DIMENSION|EDGE_WEIGHT_TYPE)\b", source.text[:_HEAD], re.I | re.M):
        return "tsplib"
    rows = [text.split() for _, text in islice(source.lines(maxcut.COMMENTS), 3)]
    widths = [len(row) for row in rows]
    if source.suffix == ".dat" and widths[:1] in ([1], [2]):
        return "qaplib"
    if widths[:2] in ([2], [2, 3]) and all(map(numbers.is_number, rows[0])):
        return "maxcut"
    if len(set(widths)) == 1 and (widths[0] > 1 or re.search("[,;]", rows[0][0])):
        return "matrix"
    raise source.error(None, "cannot tell the format; pass --format")
