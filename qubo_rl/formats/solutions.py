"""Solutions in their field's form, and reading one back as a warm start."""

import json
import os
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from qubo_rl.errors import InputError
from qubo_rl.formats import numbers, spreadsheet, streams
from qubo_rl.formats.source import Source
from qubo_rl.problems import Problem, states
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.base import Number
from qubo_rl.problems.model import Constrained
from qubo_rl.result import Result

_SOL_NOTE = re.compile(r"#|=obj=|(solution status|objective value):", re.I)
_SOL_ENTRY = re.compile(r'("(?:[^"\\]|\\.)*"|\S+)\s+(\S+)(?:\s+\(obj:.*\))?')
_TOUR_SECTION = re.compile(r"TOUR_SECTION\s*:?", re.I)
_WHOLE = 1e-5  # other solvers' integers may be off by this

# None where the form has no way to say that no solution is feasible.
Writer = Callable[[Result], str | None]


def _json(result: Result) -> str:
    return result.to_json() + "\n"


def _csv(result: Result) -> str:
    return spreadsheet.text_of([("variable", "value"), *result.sample.items()])


def _tour(result: Result) -> str | None:
    if (tour := result.tour) is None:
        return None
    lines = ["TYPE: TOUR", f"DIMENSION: {len(tour)}", "TOUR_SECTION", *map(str, tour)]
    return "\n".join([*lines, "-1", "EOF\n"])


def _sln(result: Result) -> str | None:
    if (places := result.permutation) is None:
        return None
    return f"{len(places)} {result.objective}\n{' '.join(map(str, places))}\n"


def _maxsat(floor: Number | None, result: Result) -> str:
    """As in the MaxSAT Evaluation since 2020."""
    if not result.feasible:
        return "s UNSATISFIABLE\n" if result.details.get("proved") else "s UNKNOWN\n"
    proved = result.energy == floor or result.stopped_by == "finished"
    status, bits = "OPTIMUM FOUND" if proved else "SATISFIABLE", "".join(map(str, result.x))
    return f"o {result.objective}\ns {status}\nv {bits}\n"


def _named(result: Result) -> str:
    """A name and a value on each line."""
    notes = [f"Objective value = {result.objective}" if result.feasible else "Infeasible"]
    notes += [f"Breaks {_word(each['name'])} by {each['amount']}" for each in result.violations]
    lines = [f"{_word(label)} {value}" for label, value in result.sample.items()]
    return "".join(f"{line}\n" for line in (*(f"# {note}" for note in notes), *lines))


def _word(label: object) -> str:
    """In JSON's quotes where it would not be read back as one word."""
    is_plain = str(label).isprintable() and re.fullmatch(r'[^\s#"=\[{]\S*', str(label))
    return str(label) if is_plain else json.dumps(str(label))


_FIELDS: dict[str, Writer] = {"tsp": _tour, "qap": _sln}


def writer(problem: Problem, name: str) -> Writer:
    """The form that a file of this name gets."""
    suffix = streams.plain_suffix(Path(name))
    kind = {".tour": "tsp", ".sln": "qap"}.get(suffix)
    if kind not in (None, problem.kind):
        raise InputError(f"{name}: *{suffix} is for a {kind}, and this is a {problem.kind}")
    if kind or suffix == ".sol" or name == streams.STANDARD:
        if problem.kind == "maxsat":
            return partial(_maxsat, problem.floor)
        return _named if isinstance(problem, Constrained) else _FIELDS.get(problem.kind, _json)
    return _csv if suffix == ".csv" else _json


def read(path: str | os.PathLike[str], problem: Problem) -> Array:
    """Rows of bits, from a file in any of the forms above or from a bare list."""
    source = Source(path)
    with source.naming():
        return states.as_bits(problem, _values(source, problem))


def _values(source: Source, problem: Problem) -> Any:
    if source.text.lstrip().startswith(("{", "[")):
        try:
            content = json.loads(source.text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"not valid JSON: {error}") from None
        is_result = isinstance(content, dict) and isinstance(content.get("x"), list)
        return content["x"] if is_result else content
    lines = list(source.lines("" if source.suffix == ".csv" else "#"))
    if source.suffix == ".csv":
        return numbers.flat(source, [(at, re.split("[,;]", text)[-1]) for at, text in lines[1:]])
    if isinstance(problem, Constrained) and (named := _by_name(source, problem)) is not None:
        return named
    for nth, (at, text) in enumerate(lines):
        if heading := _TOUR_SECTION.match(text):
            return _first_tour(source, [(at, text[heading.end() :]), *lines[nth + 1 :]])
    lines = [(at, text[1:].strip()) for at, text in lines if text[0] in "vV"] or lines
    if len(lines) == 1 and re.fullmatch("[01]*", lines[0][1]):
        return list(map(int, lines[0][1]))
    values = numbers.flat(source, lines)
    is_sln = problem.kind == "qap" and values and values[0] == len(values) - 2
    return values[2:] if is_sln and source.suffix in (".sln", ".sol") else values


def _first_tour(source: Source, lines: list[tuple[int, str]]) -> list[Number]:
    """A -1 ends each tour, and another may end the section."""
    cities = numbers.flat(source, [(at, re.sub(r"(?i)\bEOF\b", "", text)) for at, text in lines])
    return cities[: cities.index(-1)] if -1 in cities else cities


def _by_name(source: Source, problem: Problem) -> list[float] | None:
    """Lines of a name and a value, as solvers write them. A variable that is left out is 0."""
    labels = problem.labels or range(problem.num_variables)
    places = {spelt(label): at for at, label in enumerate(labels) for spelt in (str, _word)}
    lines = [each for each in source.lines("") if not _SOL_NOTE.match(each[1])]
    entries = [_SOL_ENTRY.fullmatch(text) for _, text in lines]
    if source.suffix != ".sol" and not (
        all(entries) and any(each and each[1] in places for each in entries)
    ):
        return None
    values = [0.0] * len(labels)
    for (line, text), entry in zip(lines, entries, strict=True):
        if entry is None or entry[1] not in places:
            raise source.error(
                line, f"expected a variable of the model and its value, not {text[:40]!r}"
            )
        value = numbers.number(source, line, entry[2])
        values[places[entry[1]]] = round(value) if abs(value - round(value)) < _WHOLE else value
    return values
