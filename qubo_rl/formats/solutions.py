"""Writing solutions in their field's form."""

import json
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from qubo_rl.errors import InputError
from qubo_rl.formats import spreadsheet, streams
from qubo_rl.formats.models import spelling
from qubo_rl.models import Constrained, Model
from qubo_rl.models.modelling import as_stated
from qubo_rl.problems import Number, Problem
from qubo_rl.result import Result

# None where the form has no way to say that no solution is feasible.
Writer = Callable[[Result], str | None]


def _json(result: Result) -> str:
    return result.to_json() + "\n"


def _csv(result: Result) -> str:
    return spreadsheet.text_of([("variable", "value"), *result.sample.items()])


def _tour(result: Result) -> str | None:
    tour = result.tour
    if tour is None:
        return None
    lines = ["TYPE: TOUR", f"DIMENSION: {len(tour)}", "TOUR_SECTION", *map(str, tour)]
    return "\n".join([*lines, "-1", "EOF\n"])


def _sln(result: Result) -> str | None:
    places = result.permutation
    if places is None:
        return None
    return f"{len(places)} {result.objective}\n{' '.join(map(str, places))}\n"


def _maxsat(floor: Number | None, result: Result) -> str:
    """As in the MaxSAT Evaluation since 2020."""
    if not result.feasible:
        return "s UNSATISFIABLE\n" if result.details.get("proved") else "s UNKNOWN\n"
    proved = result.energy == floor or "proved" in result.details
    status, bits = "OPTIMUM FOUND" if proved else "SATISFIABLE", "".join(map(str, result.x))
    return f"o {result.objective}\ns {status}\nv {bits}\n"


def _named(result: Result) -> str:
    """A name and a value on each line."""
    notes = [f"Objective value = {result.objective}" if result.feasible else "Infeasible"]
    notes += [f"Breaks {_word(each['name'])} by {each['amount']}" for each in result.violations]
    lines = [f"{_word(label)} {value}" for label, value in result.sample.items()]
    return "".join(f"{line}\n" for line in (*(f"# {note}" for note in notes), *lines))


def _highs(problem: Problem, result: Result) -> str:
    """HiGHS's own layout, for the file that was read or else for the LP file that we write."""
    view = as_stated(problem)
    names, values = spelling.variable_names(view.problem, spelling.for_lp), view.project(result.x)
    if problem.read_as in ("lp", "mps"):  # it reads brackets only in MPS, and a space as _
        names = [
            name if problem.read_as == "lp" and "[" in str(label) else str(label).replace(" ", "_")
            for name, label in zip(names, problem.labels or (), strict=True)
        ]
    constant = spelling.constant_name(names) if view.problem.offset else None
    if isinstance(problem, Model) and problem.read_as in ("lp", "mps"):
        constant = problem.constant_column
    if constant:
        names, values = [*names, constant], np.append(values, 1)
    status = "Optimal" if result.status == "optimal" else "Unknown"
    lines = ["Model status", status, "", "# Primal solution values"]
    lines += ["Feasible" if result.feasible else "Infeasible", f"Objective {result.objective or 0}"]
    lines += [f"# Columns {len(names)}", *map("{} {}".format, names, values.tolist())]
    return "".join(f"{line}\n" for line in lines)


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
    if name.lower().endswith(".highs.sol") and isinstance(problem, Constrained):
        return partial(_highs, problem)
    if kind or suffix == ".sol" or name == streams.STANDARD:
        if problem.kind == "maxsat":
            return partial(_maxsat, problem.floor)
        return _named if isinstance(problem, Constrained) else _FIELDS.get(problem.kind, _json)
    return _csv if suffix == ".csv" else _json


def usual_suffix(problem: Problem) -> str:
    """Of its field's form, or of JSON where the field has none."""
    is_named = problem.kind == "maxsat" or isinstance(problem, Constrained)
    return {"tsp": ".tour", "qap": ".sln"}.get(problem.kind, ".sol" if is_named else ".json")
