"""What has been proved of a problem, by whom, and what would refute it."""

import math
from typing import Literal, NamedTuple

from qubo_rl.problems import Number

Prover = Literal["exact", "bounds", "highs", "scip", "cadical"]


class Proof(NamedTuple):
    """That no feasible state has an energy below `bound`, which is infinite if there is none.

    A bound of minus infinity says that feasible states have no lowest energy.
    """

    by: Prover
    bound: Number = math.inf

    @property
    def claim(self) -> str:
        return {math.inf: "infeasible", -math.inf: "unbounded"}.get(self.bound, "optimal")

    def details(self) -> dict[str, str]:
        return {"proved": self.claim, "proved_by": self.by}
