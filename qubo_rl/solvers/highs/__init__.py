"""HiGHS as a helper of `auto` on linear models."""

from qubo_rl.solvers.highs.helper import Helper, can_help
from qubo_rl.solvers.highs.process import Process
from qubo_rl.solvers.highs.turns import Turns

__all__ = ["Helper", "Process", "Turns", "can_help"]
