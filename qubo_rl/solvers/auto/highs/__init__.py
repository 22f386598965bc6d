"""HiGHS as a helper of `auto`: on linear models, and on linear approximations of others."""

from qubo_rl.solvers.auto.highs.helper import Helper, linear_form
from qubo_rl.solvers.auto.highs.oracle import NAME, Oracle
from qubo_rl.solvers.auto.highs.process import Process
from qubo_rl.solvers.auto.highs.tangents import Tangents
from qubo_rl.solvers.auto.highs.turns import TIGHT, Turns

__all__ = ["NAME", "TIGHT", "Helper", "Oracle", "Process", "Tangents", "Turns", "linear_form"]
