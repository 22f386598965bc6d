"""What every solver returns."""

import dataclasses
import json
from typing import Any

from qubo_rl.problems.arrays import Array
from qubo_rl.problems.base import Number


@dataclasses.dataclass(frozen=True, eq=False)
class Result:
    """The fields are the keys of `--json`; docs/solving.md describes them."""

    problem: str
    objective: Number | None
    sense: str
    energy: Number
    feasible: bool
    x: Array
    tour: list[int] | None
    permutation: list[int] | None
    replica_energies: list[Number]
    solver: str
    seed: int
    seconds: float
    stopped_by: str | None
    work: dict[str, int]
    details: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self) | {"x": self.x.tolist()}

    def to_json(self) -> str:
        return json.dumps(self.to_dict())
