"""Binary optimisation by local search that reinforcement learning steers.

The public interface is `__all__` here, in `qubo_rl.envs` and in `qubo_rl.dimod`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qubo_rl.bench.compare import Comparison, compare
    from qubo_rl.errors import InputError, SolveWarning
    from qubo_rl.formats import read, write
    from qubo_rl.generators.families import generate
    from qubo_rl.learning.api import Run, train
    from qubo_rl.learning.plans.options import AutoRun
    from qubo_rl.models import Model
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
    )
    from qubo_rl.result import Result, Solution
    from qubo_rl.solvers import solve
    from qubo_rl.solvers.progress import Progress

__version__ = "0.1.0"

__all__ = [
    "AutoRun",
    "Comparison",
    "InputError",
    "Ising",
    "Lhz",
    "MaxCut",
    "MaxSat",
    "Model",
    "NQueens",
    "PSpin",
    "Problem",
    "Progress",
    "Pubo",
    "Qap",
    "Qubo",
    "Result",
    "Run",
    "Solution",
    "SolveWarning",
    "Tsp",
    "compare",
    "generate",
    "read",
    "solve",
    "train",
    "write",
]
_HOMES = {
    "AutoRun": "learning.plans.options",
    "Model": "models",
    "generate": "generators.families",
    **dict.fromkeys(["InputError", "SolveWarning"], "errors"),
    **dict.fromkeys(["Comparison", "compare"], "bench.compare"),
    **dict.fromkeys(["Run", "train"], "learning.api"),
    **dict.fromkeys(["read", "write"], "formats"),
    **dict.fromkeys(["Result", "Solution"], "result"),
    **dict.fromkeys(["Progress", "solve"], "solvers"),
}


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """Names are imported when first used, so that the command starts fast."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'problems')}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
