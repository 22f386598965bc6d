"""Binary optimisation by local search that reinforcement learning steers.

The names in `__all__`, and those of `qubo_rl.envs`, are the public interface.
"""

from qubo_rl.errors import InputError
from qubo_rl.formats import read
from qubo_rl.problems import (
    Ising,
    Lhz,
    MaxCut,
    MaxSat,
    NQueens,
    Problem,
    PSpin,
    Pubo,
    Qap,
    Qubo,
    Tsp,
    generate,
)
from qubo_rl.result import Result
from qubo_rl.solvers import solve

__version__ = "0.1.0"

__all__ = [
    "InputError",
    "Ising",
    "Lhz",
    "MaxCut",
    "MaxSat",
    "NQueens",
    "PSpin",
    "Problem",
    "Pubo",
    "Qap",
    "Qubo",
    "Result",
    "Tsp",
    "generate",
    "read",
    "solve",
]
