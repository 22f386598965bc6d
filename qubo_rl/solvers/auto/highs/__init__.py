"""HiGHS as a helper of `auto` on linear models."""

from qubo_rl.solvers.auto.highs.helper import NAME, Helper, suits
from qubo_rl.solvers.auto.highs.process import Process
from qubo_rl.solvers.auto.highs.turns import LEAST_BROKEN, Turns

__all__ = ["LEAST_BROKEN", "NAME", "Helper", "Process", "Turns", "suits"]
