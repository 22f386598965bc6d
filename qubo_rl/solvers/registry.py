"""The solvers that have one method each. `auto` chooses among them."""

from qubo_rl.solvers import exact, guided, lns, repair, rla, rlnmc, rlsa, sb
from qubo_rl.solvers.annealing import nmc, sa
from qubo_rl.solvers.flips import abs, bvf, cyclic_min, greedy, maxmin, posmin, rfmc, tabu
from qubo_rl.structures.registry import STRUCTURES

_SPECS = (
    *(rla.SPEC, rlnmc.SPEC, rlsa.SPEC, repair.SPEC, guided.SPEC, lns.SPEC, sa.SPEC, nmc.SPEC),
    *(maxmin.SPEC, posmin.SPEC, greedy.SPEC, tabu.SPEC, cyclic_min.SPEC),
    *(rfmc.SPEC, abs.SPEC, bvf.SPEC, sb.SPEC, exact.HIGHS, exact.SCIP),
    *(spec for _, specs in STRUCTURES for spec in specs),
)
METHODS = {spec.name: spec for spec in _SPECS}
LEARNERS = {spec.name: spec.learner for spec in _SPECS if spec.learner is not None}
