"""Problems: what is minimised, and how bits become an answer."""

from qubo_rl.problems.arrays import Array, Matrix
from qubo_rl.problems.assignment import Assignment
from qubo_rl.problems.base import Number, Problem
from qubo_rl.problems.factors import FactorGraph, Function, as_graph
from qubo_rl.problems.ising import Ising
from qubo_rl.problems.lhz import Lhz
from qubo_rl.problems.maxcut import MaxCut
from qubo_rl.problems.maxsat import MaxSat
from qubo_rl.problems.polynomials import PSpin, Pubo
from qubo_rl.problems.qap import Qap
from qubo_rl.problems.qubo import Maximized, Qubo
from qubo_rl.problems.queens import NQueens
from qubo_rl.problems.tsp import Tsp
from qubo_rl.problems.view import View

__all__ = [
    "Array",
    "Assignment",
    "FactorGraph",
    "Function",
    "Ising",
    "Lhz",
    "Matrix",
    "MaxCut",
    "MaxSat",
    "Maximized",
    "NQueens",
    "Number",
    "PSpin",
    "Problem",
    "Pubo",
    "Qap",
    "Qubo",
    "Tsp",
    "View",
    "as_graph",
]
