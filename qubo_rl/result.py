"""What every solver returns. docs/solving.md describes the fields."""

import json
from collections.abc import Hashable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from qubo_rl.problems import Array, Number, Problem
from qubo_rl.problems.base import Violation


@dataclass(frozen=True, eq=False)
class Solution:
    objective: Number | None
    energy: Number
    feasible: bool
    x: Array
    tour: list[int] | None
    permutation: list[int] | None
    labels: list[Hashable] | None = field(repr=False)
    _spins: Any = field(repr=False)
    violations: list[Violation] = field(default_factory=list, kw_only=True)

    @property
    def sample(self) -> dict[Hashable, Number]:
        """Each variable's value by its label, or else its index: -1 or 1 for a spin."""
        values = np.where(self._spins, 2 * self.x - 1, self.x)
        listed = values.tolist()
        if values.dtype.kind == "f":
            listed = [int(each) if each.is_integer() else each for each in listed]
        return dict(zip(self.labels or range(len(values)), listed, strict=True))


def gap_of(objective: Number | None, bound: Number | None) -> float | None:
    """Their distance over the objective's magnitude, or over the bound's if that is 0."""
    if objective is None or bound is None:
        return None
    return abs(objective - bound) / (abs(objective) or abs(bound) or 1)


@dataclass(frozen=True, eq=False)
class Bounded(Solution):
    """No feasible solution is better than `bound`, where one is known."""

    bound: Number | None = field(default=None, kw_only=True)

    @property
    def gap(self) -> float | None:
        return gap_of(self.objective, self.bound)


def scored(problem: Problem, x: Array) -> Solution:
    """Afresh, from the bits and the problem's own data."""
    found = problem.decode(x)
    own = found.objective, problem.energy(x), found.feasible, x, found.tour, found.permutation
    broken = [] if found.feasible else problem.violations(x)
    return Solution(*own, problem.labels, problem.spins, violations=broken)


@dataclass(frozen=True, eq=False, repr=False)
class Result(Bounded):
    """The best solution and its search. The fields are the keys of `--json`."""

    problem: str
    read_as: str | None
    sense: str
    solutions: list[Solution] | None
    replica_energies: list[Number]
    solver: str
    seed: int
    seconds: float
    improved_at: float
    stopped_by: str | None
    work: dict[str, int]
    details: dict[str, Any]

    @property
    def status(self) -> str:
        """What was proved: optimal, infeasible or unbounded. Otherwise feasible, or unknown."""
        usual = "optimal" if self.gap == 0 else "feasible" if self.feasible else "unknown"
        return str(self.details.get("proved", usual))

    def __repr__(self) -> str:
        parts = {"status": self.status, "objective": self.objective, "bound": self.bound}
        parts |= {"variables": len(self.x), "solver": self.solver}
        parts |= {"seconds": round(self.seconds, 3), "improved_at": round(self.improved_at, 3)}
        return f"Result({', '.join(f'{key}={each!r}' for key, each in parts.items())})"

    def to_dict(self) -> dict[str, Any]:
        content: dict[str, Any] = json.loads(self.to_json())
        return content

    def to_json(self) -> str:
        labels = None if self.labels is None else list(map(as_json, self.labels))
        solutions = None if self.solutions is None else list(map(_plain, self.solutions))
        more = {"gap": self.gap, "status": self.status, "labels": labels, "solutions": solutions}
        return json.dumps(_plain(self) | more)


def _plain(solution: Solution) -> dict[str, Any]:
    names = [each.name for each in fields(solution) if each.repr]
    return {name: getattr(solution, name) for name in names} | {"x": solution.x.tolist()}


def as_json(label: object) -> object:
    """As near as JSON comes."""
    if isinstance(label, tuple):
        return list(map(as_json, label))
    label = label.item() if isinstance(label, np.generic) else label
    return label if isinstance(label, str | int | float) else str(label)
