"""What is minimised. Nothing here imports torch."""

from qubo_rl.problems.base import Decoded, Problem
from qubo_rl.problems.generators import generate
from qubo_rl.problems.ising import Ising
from qubo_rl.problems.lhz import Lhz
from qubo_rl.problems.maxcut import MaxCut
from qubo_rl.problems.maxsat import MaxSat
from qubo_rl.problems.model import Model
from qubo_rl.problems.polynomials import PSpin, Pubo
from qubo_rl.problems.qap import Qap
from qubo_rl.problems.qubo import Maximized, Qubo
from qubo_rl.problems.queens import NQueens
from qubo_rl.problems.tsp import Tsp

__all__ = [
    "Decoded",
    "Ising",
    "Lhz",
    "MaxCut",
    "MaxSat",
    "Maximized",
    "Model",
    "NQueens",
    "PSpin",
    "Problem",
    "Pubo",
    "Qap",
    "Qubo",
    "Tsp",
    "generate",
]
