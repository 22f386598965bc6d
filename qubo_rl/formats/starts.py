"""Reading a solution as a warm start: one of ours, another solver's, or a bare list."""

import json
import os
import re
from collections.abc import Iterable
from itertools import dropwhile, takewhile
from typing import Any, NamedTuple

from qubo_rl.errors import InputError
from qubo_rl.formats import numbers, spreadsheet
from qubo_rl.formats.models import spelling
from qubo_rl.formats.source import Source, normalised
from qubo_rl.models import Constrained, Model, feasibility, states
from qubo_rl.models.states import Start
from qubo_rl.problems import Number, Problem
from qubo_rl.result import as_json

Line = tuple[int, str]

_SOL_NOTE = re.compile(r"#|=obj=|(solution status|objective value):", re.I)
_SOL_ENTRY = re.compile(r'("(?:[^"\\]|\\.)*"|\S+)\s+(\S+)(?:\s+\(obj:.*\))?')
_CBC_HEADING = re.compile(r"\w[^#]* - objective value\s+\S+$", re.I)
_TOUR_SECTION = re.compile(r"TOUR_SECTION\s*:?", re.I)
_CONSTANT = re.compile(r"Constant(_\d+)*")  # which our LP files fix at 1


class _Gone(NamedTuple):
    """A name that the problem lacks, and that cannot be taken for a label."""

    text: str

    def __repr__(self) -> str:
        return repr(self.text[:40])


class _Listed(dict[Any, Number]):
    """The values in a solver's file."""


class _Entry(NamedTuple):
    line: int
    name: str
    value: str


def read(path: str | os.PathLike[str], problem: Problem) -> Start:
    source = Source(path)
    with source.naming():
        values = _values(source, problem)
        # Some solvers write only the values that are not 0.
        if isinstance(values, _Listed) and all(values.values()):
            values = dict.fromkeys(problem.labels or range(problem.num_variables), 0) | values
        return states.start_of(problem, values)


def read_fixed(path: str | os.PathLike[str], problem: Problem) -> dict[Any, Number]:
    """Only the variables that it names."""
    source = Source(path)
    with source.naming():
        values = _values(source, problem, is_named=True)
        if not isinstance(values, dict):
            raise InputError("expected a variable's name and its value on each line")
        return values


def _values(source: Source, problem: Problem, is_named: bool = False) -> Any:
    if source.text.lstrip().startswith(("{", "[")):
        try:
            content = json.loads(source.text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"not valid JSON: {error}") from None
        is_result = isinstance(content, dict) and isinstance(content.get("x"), list)
        return _of_result(content, problem) if is_result else content
    if source.suffix == ".csv":
        return _table(source, problem)
    if is_named or isinstance(problem, Constrained):
        places, lines = _places(problem), list(source.lines(""))
        for layout in _highs, _cbc, _literals, _pairs:
            entries = layout(source, lines, places)
            if entries is not None:
                return _Listed(_by_name(source, entries, places, problem))
    return _unnamed(source, problem)


def _of_result(content: dict[str, Any], problem: Problem) -> Any:
    labels = content.get("labels")
    if not isinstance(labels, list) or problem.labels is None:
        return content["x"]
    own = {json.dumps(as_json(label)): label for label in problem.labels}
    return states.by_label(
        problem, [own.get(each, _Gone(each)) for each in map(json.dumps, labels)], content["x"]
    )


def _unnamed(source: Source, problem: Problem) -> list[Number]:
    lines = list(source.lines("#"))
    for nth, (at, text) in enumerate(lines):
        heading = _TOUR_SECTION.match(text)
        if heading:
            return _first_tour(source, [(at, text[heading.end() :]), *lines[nth + 1 :]])
    lines = [(at, text[1:].strip()) for at, text in lines if text[0] in "vV"] or lines
    if len(lines) == 1 and re.fullmatch("[01]*", lines[0][1]):
        return list(map(int, lines[0][1]))
    values = numbers.flat(source, [(at, re.sub(r"x(?=\d)", "", text)) for at, text in lines])
    if problem.kind == "maxsat":  # literals, as SAT solvers and older MaxSAT solvers give them
        literals = sorted(filter(None, values), key=abs)
        if list(map(abs, literals)) == list(range(1, problem.num_variables + 1)):
            return [int(each > 0) for each in literals]
    is_sln = problem.kind == "qap" and values and values[0] == len(values) - 2
    return values[2:] if is_sln and source.suffix in (".sln", ".sol") else values


def _first_tour(source: Source, lines: list[Line]) -> list[Number]:
    """A -1 ends each tour, and another may end the section."""
    cities = numbers.flat(source, [(at, re.sub(r"(?i)\bEOF\b", "", text)) for at, text in lines])
    return cities[: cities.index(-1)] if -1 in cities else cities


def _places(problem: Problem) -> dict[str, int]:
    """Each variable's index, by every spelling of its label that we write. The plainest wins."""
    labels = problem.labels or range(problem.num_variables)
    texts = [normalised(str(label)) for label in labels]
    mends = (spelling.for_mps, spelling.for_lp) if isinstance(problem, Constrained) else ()
    spellings: list[Iterable[str]] = [
        *(spelling.variable_names(problem, mend) for mend in mends),
        (str(spreadsheet.as_text(text)).strip() for text in texts),
        (json.dumps(str(label)) for label in labels),
        map(str.strip, texts),
        (str(spreadsheet.as_text(text)) for text in texts),
        texts,
    ]
    return {name: at for names in spellings for at, name in enumerate(names)}


def _by_name(
    source: Source, entries: list[_Entry], places: dict[str, int], problem: Problem
) -> dict[Any, Number]:
    """By label."""
    labels, values = problem.labels or range(problem.num_variables), dict[Any, Number]()
    found = [(places.get(each.name, places.get(each.name.strip())), each) for each in entries]
    has_known = any(at is not None for at, _ in found)
    for at, (line, name, text) in found:
        if at is None and _CONSTANT.fullmatch(name):
            continue
        if at is None and not (has_known and numbers.is_number(text)):
            cause = f"expected a variable of the model and its value, not {name[:40]!r}"
            raise source.error(line, cause)
        label = _Gone(name) if at is None else labels[at]
        if label in values:
            raise source.error(line, f"{name[:40]!r} is given twice")
        value = numbers.number(source, line, text)
        is_whole = not (at is None or (isinstance(problem, Model) and problem.is_continuous[at]))
        is_near = abs(value - round(value)) < feasibility.INTEGER
        values[label] = round(value) if is_whole and is_near else value
    return values


def _entries(source: Source, lines: Iterable[Line], name: int, value: int) -> list[_Entry]:
    """From the words at these places."""
    entries = []
    for line, text in lines:
        words = text.split()
        if len(words) < 2 + (max(name, value) > 1):
            raise source.error(line, f"expected a variable and its value, not {text[:40]!r}")
        entries.append(_Entry(line, words[name], words[value]))
    return entries


def _highs(source: Source, lines: list[Line], _: object) -> list[_Entry] | None:
    """Its raw, sparse or pretty style."""
    texts = [text.lower() for _, text in lines[:2]]
    if texts[:1] == ["columns"] and texts[-1].startswith("index"):
        columns = takewhile(lambda line: line[1].lower() != "rows", lines[2:])
        # Status and Dual may be blank, so the value is found from the left, after the two bounds.
        bare = ((at, re.sub(r"^\d+\s+([A-Z]{2}\s)?", "", text)) for at, text in columns)
        return _entries(source, bare, -1, 2)
    if texts[:1] != ["model status"]:
        return None
    primal = takewhile(lambda line: not line[1].lower().startswith("# dual"), lines)
    rest = list(dropwhile(lambda line: not line[1].lower().startswith("# columns"), primal))
    if not rest:
        raise InputError("HiGHS wrote no solution in this file")
    count = abs(numbers.number(source, rest[0][0], [*rest[0][1].split(), ""][2]))
    if len(rest) <= count:
        raise source.ended(f"before all of its {count} columns")
    return _entries(source, rest[1 : 1 + int(count)], 0, 1)


def _cbc(source: Source, lines: list[Line], _: object) -> list[_Entry] | None:
    """An index, a name, a value and a cost; ** marks a broken bound. Rows may come first."""
    if not _CBC_HEADING.match(lines[0][1]):
        return None
    rest = [(at, text.lstrip("* ")) for at, text in lines[1:]]
    indices = [numbers.number(source, at, [*text.split(), ""][0]) for at, text in rest]
    restarts = [at for at in range(1, len(rest)) if indices[at] <= indices[at - 1]]
    return _entries(source, rest[max(restarts, default=0) :], 1, 2)


def _literals(_: Source, lines: list[Line], places: dict[str, int]) -> list[_Entry] | None:
    """The `v` lines of a pseudo-Boolean solver."""
    split = [(at, text.split()) for at, text in lines]
    entries = [
        _Entry(at, word.lstrip("-~"), str(int(word[0] not in "-~")))
        for at, (kind, *words) in split
        if kind.lower() == "v"
        for word in words
    ]
    are_names = any(each.name in places and not each.name.isdigit() for each in entries)
    return entries if are_names else None


def _pairs(source: Source, lines: list[Line], places: dict[str, int]) -> list[_Entry] | None:
    """A name and a value on each line, as we, SCIP and Gurobi write them."""
    found = ((at, text, _SOL_ENTRY.fullmatch(text)) for at, text in lines)
    entries = [
        _Entry(at, *match.groups()) if match else _Entry(at, text, "")
        for at, text, match in found
        if not _SOL_NOTE.match(text)
    ]
    fits = all(each.value for each in entries) and any(each.name in places for each in entries)
    return entries if fits or source.suffix == ".sol" else None


def _table(source: Source, problem: Problem) -> list[Number] | dict[Any, Number]:
    """Rows are taken in their order only if no column names them."""
    size, places = problem.num_variables, _places(problem)

    def is_heading(row: tuple[int, list[str]]) -> bool:
        *names, value = row[1]
        return not (spreadsheet.number_in(value) or any(each.strip() in places for each in names))

    rows = list(dropwhile(is_heading, spreadsheet.values_last(source)))
    if not rows:
        raise source.ended("with no rows of values")
    choices = [places]
    if problem.labels is None and len(rows) == size:  # others may count from 1, or put x in front
        choices += [
            {f"{x}{at + one}": at for at in range(size)} for x in ("", "x") for one in (0, 1)
        ]
    columns = [
        [
            _Entry(at, cells[column], spreadsheet.number_in(cells[-1]) or cells[-1])
            for at, cells in rows
        ]
        for column in reversed(range(min(len(cells) for _, cells in rows) - 1))
    ]
    fits = [
        (sum(each.name.strip() in names for each in entries) - len(rows), entries, names)
        for entries in columns
        for names in choices
    ]
    misses, entries, names = max(fits, key=lambda each: each[0], default=(-1, [], places))
    if not entries or (problem.labels is None and (misses or len(rows) != size)):
        return numbers.flat(
            source, [(at, spreadsheet.number_in(row[-1]) or row[-1]) for at, row in rows]
        )
    return _by_name(source, entries, names, problem)
