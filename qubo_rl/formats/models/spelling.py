"""What the writers of models share: names that other readers take, numbers, and one-sided rows."""

import json
import re
import warnings
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from qubo_rl.errors import SolveWarning
from qubo_rl.models import Model
from qubo_rl.problems import Problem

Mend = Callable[[str], str]

_UNSAFE_IN_LP, _UNSAFE_IN_MPS = re.compile(r"[^\w!#$%&(),.?@{}~]"), re.compile(r"^[$*']|[^!-~\w]")
_BRACKETS = str.maketrans("[]", "()")  # which HiGHS, SCIP and dimod do not read in a name
# What a reader would take for a number or a keyword.
_MISLEADING = re.compile(
    r"[\d.]|$|e[\de]|inf|nan|(e|min\w*|max\w*|subject|such|st\.?|s\.t\.|bounds?|gen(erals?|cons)?"
    r"|integers?|bin(ary|aries)?|semis?|sos[12]?|pwl(obj)?|lazy|user|free|end)$",
    re.I,
)
# A section's heading, the name of one of our sets of sides and bounds, or nothing.
_MPS_KEYWORD = re.compile(
    r"name|obj(sense?|name)|max(imize)?|min(imize)?|rows|lazycons|usercuts|columns|rhs|ranges"
    r"|bounds|bnd|sos|sets|quadobj|qc?matrix|[qc]section|indicators|gencons|pwl(obj|nam|con)"
    r"|delayedrows|modelcuts|endata|",
    re.I,
)
_LONGEST_NAME, _MOST_NAMED = 200, 3


def for_lp(label: str) -> str:
    name = _UNSAFE_IN_LP.sub("_", label.translate(_BRACKETS))[:_LONGEST_NAME]
    return f"_{name}" if _MISLEADING.match(name) else name


def for_mps(label: str) -> str:
    name = _UNSAFE_IN_MPS.sub("_", label)[:_LONGEST_NAME]
    return f"_{name}" if _MPS_KEYWORD.fullmatch(name) else name


def constant_name(variables: list[str]) -> str:
    """For the fixed variable that holds an LP file's constant."""
    return _names([*variables, "Constant"], str)[-1]


class Side(NamedTuple):
    row: int
    relation: str
    value: float
    name: str


class Spelling:
    """A range becomes two rows, as not all readers take one. Unsafe names are mended."""

    def __init__(self, model: Model, mend: Mend) -> None:
        self.variables, sides = variable_names(model, mend), []
        for at, (low, high) in enumerate(zip(model.low, model.high, strict=True)):
            own = [("=", low)] if low == high else [(">=", low), ("<=", high)]
            sides += [(at, relation, value) for relation, value in own if np.isfinite(value)]
        given = [model.row_name(at) for at, *_ in sides]
        *names, self.objective = _names([*given, *model.sets.names, "obj"], mend)
        self.sides = [Side(*side, name) for side, name in zip(sides, names, strict=False)]
        self.sets = names[len(sides) :]
        self._pairs = [*zip(map(str, model.labels or self.variables), self.variables, strict=True)]
        self._pairs += zip(given, names, strict=False) if model.has_row_names else ()

    def changes(self, form: str, mark: str) -> list[str]:
        """A comment for each name that is written otherwise, and one warning."""
        changed = [(json.dumps(old), new) for old, new in self._pairs if old != new]
        if changed:
            some = ", ".join(f"{old[:60]} is {new}" for old, new in changed[:_MOST_NAMED])
            cause = f"{len(changed):,} name(s) had to change for {form}"
            warnings.warn(f"{cause}, and the file's comments list them: {some}", SolveWarning, 2)
        return [f"{mark} {new} was {old}" for old, new in changed]


def variable_names(problem: Problem, mend: Mend) -> list[str]:
    return _names(problem.labels or (f"x{at}" for at in range(problem.num_variables)), mend)


def _names(labels: Iterable[object], mend: Mend) -> list[str]:
    """A name that is safe stays as it is, whatever the others become."""
    given = list(map(str, labels))
    reserved, taken = set(given), set()
    names: list[str] = []
    for label in given:
        name = mend(label)
        while name in taken or (name != label and name in reserved):
            name = f"{name}_{len(names)}"
        names.append(name)
        taken.add(name)
    return names


def number(value: float, sign: str = "") -> str:
    return f"{int(value) if float(value).is_integer() else float(value):{sign}}"


def stated_bounds(model: Model) -> tuple[list[float], list[float]]:
    """A semi-continuous variable's are those that hold where it is not 0."""
    lower, upper = 1.0 * model.lower, 1.0 * model.upper
    lower[model.semi.variable], upper[model.semi.variable] = model.semi.least, model.semi.most
    return lower.tolist(), upper.tolist()
