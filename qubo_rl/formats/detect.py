"""Which format a file is in: by its extension where that tells, and by its content otherwise."""

import re
from itertools import islice

from qubo_rl.errors import InputError
from qubo_rl.formats import coo, dimacs, edges, graph, matrix, numbers, ocean
from qubo_rl.formats.models import lp, opb, qplib
from qubo_rl.formats.source import Source

SUFFIXES = {
    **dict.fromkeys([".mc", ".rud"], "maxcut"),
    ".qubo": "qbsolv",
    ".wbo": "opb",
    ".sparse": "biqmac",
    **dict.fromkeys([".tsp", ".atsp"], "tsplib"),
    **dict.fromkeys([".csv", ".tsv", ".npy", ".npz", ".mtx"], "matrix"),
    **{f".{name}": name for name in ("qplib", "coo", "lp", "mps", "opb", "cqm", *dimacs.NAMES)},
}
_KEYWORDS = {
    "qbsolv": r"p[ \t]+qubo\b",
    **{name: rf"p[ \t]+{name}[ \t]+\d" for name in dimacs.NAMES},
    "graph": graph.HEADER,
    "tsplib": r"(DIMENSION[ \t]*:?[ \t]*\d|EDGE_WEIGHT_TYPE\b)",
}
_ROWS = 200  # that the shape is told from


def detect(source: Source) -> str:
    name = ocean.detect(source)
    if name:
        return name
    if source.suffix in SUFFIXES:
        return SUFFIXES[source.suffix]
    if matrix.declares_itself(source):
        return "matrix"
    name = _by_words(source) or _by_shape(source)
    if name:
        is_qoblib = name == "maxcut" and (
            source.suffix == ".qs" or edges.OFFSET.search(source.text)
        )
        return "biqmac" if is_qoblib else name
    raise source.error(None, "cannot tell the format; pass --format")


def by_content(source: Source) -> str | None:
    """The format that its words declare, if any."""
    try:
        return ocean.detect(source) or _by_words(source)
    except InputError:  # it is no text
        return None


def _by_words(source: Source) -> str | None:
    if coo.VARTYPE.search(source.text[: numbers.HEAD]):
        return "coo"
    words = [text.split()[0] for _, text in islice(source.lines(qplib.COMMENTS), 3)]
    if len(words) == 3 and qplib.TYPE.fullmatch(words[1]) and qplib.SENSE.fullmatch(words[2]):
        return "qplib"
    lines = (text for _, text in source.lines() if text[0] not in "cC")
    head = list(islice(lines, _ROWS))
    for name, pattern in _KEYWORDS.items():
        if any(re.match(pattern, text, re.I) for text in head):
            return name
    if any(re.fullmatch(r"h(\s+-?\d+)*\s+0", text, re.I) for text in head):
        return "wcnf"
    # A table's title may be such a word too, so a second one must follow.
    if "ROWS" in map(str.upper, head) and re.search(r"^\s*COLUMNS\s*$", source.text, re.I | re.M):
        return "mps"
    first = next((text for _, text in source.lines("\\") if text[0] != "*"), "")
    if opb.BEGINNING.match(source.text[: numbers.HEAD]) or opb.BEGINNING.match(first):
        return "opb"
    has_section = lp.BEGINNING.match(first) and re.search(r"\s(subject|end)\b", source.text, re.I)
    return "lp" if has_section else None


def _by_shape(source: Source) -> str | None:
    rows = [text.split() for _, text in islice(source.lines(edges.COMMENTS), _ROWS)]
    widths = [len(row) for row in rows]
    if not rows:
        return None
    if all(map(numbers.is_number, rows[0])):
        if widths[:3] == [1, 2, 3] or (widths == [1, 2] and rows[1][1] == "0"):
            return "orlib"
        # A QAP of size 3 with its best value begins as an edge list does.
        is_edge_list = widths[:3] in ([2], [2, 3], [2, 3, 3])
        if is_edge_list and (source.suffix != ".dat" or float(rows[0][0]) != 3):
            return "maxcut"
        if widths[0] <= 2 and (source.suffix == ".dat" or _is_qap(rows)):
            return "qaplib"
        if widths[:2] == [2, 3]:
            return "maxcut"  # whose reader names the line that is wrong
    # A title and labels may take two rows. Other lists of numbers could mean several things.
    is_square = len(rows) > 1 and max(widths) > 1 and max(widths) >= len(rows) - 2
    return "matrix" if is_square or re.search("[,;]", "".join(rows[-1])) else None


def _is_qap(rows: list[list[str]]) -> bool:
    """After the size, and perhaps the best value, come the two matrices."""
    spare = sum(map(len, rows)) - 2 * float(rows[0][0]) * float(rows[0][0])
    return len(rows[0]) == 1 < len(rows) or (len(rows) > 2 and spare == 2) or len(rows[-1]) > 3
