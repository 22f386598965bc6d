"""Programs for one kind of problem each, on one thread. Their answers are re-scored.

Each runs in a process of its own, as some print, overrun their time or have no limit at all.
Converting the problem is off the clock.
"""

import contextlib
import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from functools import partial
from multiprocessing.connection import Connection, Pipe
from typing import Any, NamedTuple

import numpy as np
import psutil
from scipy import sparse

from qubo_rl.bench.answers import result_of
from qubo_rl.errors import InputError
from qubo_rl.models import rounding
from qubo_rl.models.node_sets import NodeSet
from qubo_rl.problems import Array, MaxCut, MaxSat, Problem, Tsp
from qubo_rl.result import Result
from qubo_rl.search import Search
from qubo_rl.system.options import Options

Searcher = Callable[[], Array | None]  # the search, which gives a state if it has one
_OVERRUN = 3.0  # seconds, that one with a limit of its own may take beyond twice that
_MOST_CITY_DISTANCE = 10**6  # LKH sums in 32 bits, at a hundred times the precision
# MQLib's wheels end at Python 3.7, and its source package lacks the headers.
_MQLIB_PYTHON = "QUBO_RL_MQLIB_PYTHON"
_MQLIB_PROGRAM = """
import json, MQLib, scipy.sparse
size, ends, weights, limit, seed = json.loads(input())
graph = MQLib.Instance("M", scipy.sparse.coo_matrix((weights, ends), (size, size), float))
print(flush=True)
input()
sides = MQLib.runHeuristic("BURER2002", graph, limit, seed)["solution"]
print(json.dumps([int(each > 0) for each in sides]))
"""


def _independent(method: str, problem: NodeSet, limit: float, seed: int) -> Searcher:
    from chszlablib import Graph, IndependenceProblems

    size, weights = problem.num_variables, problem.linear.astype(np.int64)
    if method != "chils" and (problem.linear != 1).any():
        raise InputError("this peer takes no weights; use chils")
    if (weights != problem.linear).any() or (problem.pairs[:, 0] == problem.pairs[:, 1]).any():
        raise InputError("this peer takes whole weights only, and no loops")
    half = sparse.csr_array((np.ones(len(problem.pairs)), tuple(problem.pairs.T)), (size, size))
    both = sparse.csr_array(half + half.T)
    both.sort_indices()
    graph = Graph.from_csr(both.indptr, both.indices, weights)
    more = {"num_concurrent": 1} if method == "chils" else {}

    def run() -> Array:
        found = getattr(IndependenceProblems, method)(graph, time_limit=limit, seed=seed, **more)
        return np.isin(np.arange(size), found.vertices) ^ (problem.kind == "vertex-cover")

    return run


def _lkh(problem: Tsp, limit: float, seed: int) -> Searcher:
    from elkai import _elkai  # its public functions take neither a time limit nor a seed

    apart = problem.distances * (1 - np.eye(len(problem.distances)))
    if not rounding.is_whole(apart).all() or abs(apart).max() > _MOST_CITY_DISTANCE:
        apart = apart * _MOST_CITY_DISTANCE / abs(apart).max()
    lines = [f"TYPE : {'TSP' if (apart == apart.T).all() else 'ATSP'}", f"DIMENSION : {len(apart)}"]
    lines += ["EDGE_WEIGHT_TYPE : EXPLICIT", "EDGE_WEIGHT_FORMAT : FULL_MATRIX"]
    lines += [
        "EDGE_WEIGHT_SECTION",
        *(" ".join(map(str, row)) for row in np.rint(apart).astype(int)),
    ]
    settings = f"RUNS = 100000\nTOTAL_TIME_LIMIT = {limit}\nSEED = {seed + 1}\n"
    text = f"{settings}PROBLEM_FILE = :stdin:\n", "\n".join([*lines, ""])
    return lambda: problem.bits_of(np.array(_elkai.solve_problem(*text)))


def _burer(problem: MaxCut, limit: float, seed: int) -> Searcher:
    python = os.environ.get(_MQLIB_PYTHON)
    if not python:
        raise InputError(f"set {_MQLIB_PYTHON} to a Python that has the package MQLib")
    graph = sparse.coo_array(sparse.triu(problem.qubo.upper_triangle(), 1) / 2)  # of the weights
    task = problem.num_variables, [each.tolist() for each in graph.coords], graph.data.tolist()
    pipes: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    child = subprocess.Popen([python, "-I", "-c", _MQLIB_PROGRAM], text=True, **pipes)
    assert child.stdout is not None
    with contextlib.suppress(BrokenPipeError):
        print(json.dumps([*task, limit, seed % 2**16]), file=child.stdin, flush=True)
    if not child.stdout.readline():
        raise InputError(" ".join([f"{python} failed:", *child.communicate()[1].splitlines()[-1:]]))
    return lambda: np.array(json.loads(child.communicate("\n")[0]))


def _formula(problem: MaxSat) -> Any:
    from pysat.formula import WCNF

    if not rounding.is_whole(problem.costs).all() or (problem.costs < 0).any():
        raise InputError("this peer takes whole, positive weights only")
    formula = WCNF()
    for clause in problem.hard.rows():
        formula.append(list(map(int, clause)))
    for clause, weight in zip(problem.clauses.rows(), problem.costs.tolist(), strict=True):
        formula.append(list(map(int, clause)), weight=int(weight))
    return formula


def _bits(problem: MaxSat, literals: Any) -> Array:
    return np.isin(1 + np.arange(problem.size), literals)


def _kissat(problem: MaxSat, _: float, __: int) -> Searcher:
    from pysat.solvers import Kissat404

    formula = _formula(problem)
    solver = Kissat404(bootstrap_with=formula.hard + formula.soft)
    return lambda: _bits(problem, solver.get_model()) if solver.solve() else None


def _probsat(problem: MaxSat, _: float, seed: int) -> Searcher:
    import z3

    z3.set_param("sat.prob_search", True, "sat.random_seed", seed)
    clauses = problem.hard.rows() + problem.clauses.rows()
    lines = (" ".join(map(str, [*clause, 0])) for clause in clauses)
    solver = z3.SolverFor("QF_FD")
    solver.from_string("\n".join([f"p cnf {problem.size} {len(clauses)}", *lines, ""]))

    def run() -> Array | None:
        if solver.check() != z3.sat:
            return None
        words = re.findall(r"k!(\d+) \(\) Bool\s+true", solver.model().sexpr())
        return _bits(problem, list(map(int, words)))

    return run


def _rc2(problem: MaxSat, limit: float, _: int) -> Searcher:
    from hermax.non_incremental import RC2

    solver = RC2(_formula(problem))
    return lambda: _bits(problem, solver.get_model()) if solver.solve(time_limit=limit) else None


class _Peer(NamedTuple):
    build: Callable[[Any, float, int], Searcher]
    takes: type[Problem]
    what: str
    has_limit: bool = True  # otherwise it answers only if it finishes in time


_SETS = NodeSet, "independent sets, cliques and vertex covers"
PEERS = {
    "redumis": _Peer(partial(_independent, "redumis"), *_SETS),
    "chils": _Peer(partial(_independent, "chils"), *_SETS),
    "lkh": _Peer(_lkh, Tsp, "a TSP"),
    "burer": _Peer(_burer, MaxCut, "Max-Cut"),
    "probsat": _Peer(_probsat, MaxSat, "formulas", has_limit=False),
    "kissat": _Peer(_kissat, MaxSat, "formulas", has_limit=False),
    "rc2": _Peer(_rc2, MaxSat, "formulas"),
}


def _serve(pipe: Connection) -> None:
    """In the child."""
    name, *arguments = pipe.recv()
    try:
        search = PEERS[name].build(*arguments)
        pipe.send(None)
        pipe.send(search())
    except ImportError as error:
        extra = "lkh" if error.name == "elkai" else "specialists"
        pipe.send(InputError(f"{error.name} is not installed; install qubo-rl's extra `{extra}`"))
    except Exception as error:
        pipe.send(InputError(str(error) or repr(error)))


def _received(pipe: Any, seconds: float | None) -> Any:
    try:
        message = pipe.recv() if pipe.poll(seconds) else None
    except EOFError:
        raise InputError("the peer's process died") from None
    if isinstance(message, InputError):
        raise message
    return message


def _kill(pid: int) -> None:
    """With its descendants: RC2's worker has a session of its own, and would run for ever."""
    with contextlib.suppress(psutil.Error):
        root = psutil.Process(pid)
        root.suspend()
        for each in (*root.children(recursive=True), root):
            with contextlib.suppress(psutil.Error):
                each.kill()


def run(search: Search, name: str, seed: int, options: Mapping[str, Any]) -> Result:
    Options.require_known(options)
    peer, problem, limit = PEERS[name], search.problem, search.stop.timed_limit
    if not search.stop.is_timed:
        raise InputError(f"{name} takes a time limit, and no steps")
    if not isinstance(problem, peer.takes):
        raise InputError(f"{name} takes {peer.what}, and this is a {problem.kind}")
    ours, theirs = Pipe()
    with theirs:
        child = subprocess.Popen(
            [sys.executable, "-m", __name__, str(theirs.fileno())],
            env=os.environ | {"OMP_NUM_THREADS": "1"},
            pass_fds=[theirs.fileno()],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
    with ours, child:
        try:
            ours.send((name, problem, limit, seed))
            _received(ours, None)
            began = time.perf_counter()
            x = _received(ours, 2 * limit + _OVERRUN if peer.has_limit else limit)
            search.stop.add_seconds(time.perf_counter() - began)
        finally:
            _kill(child.pid)
    search.stop.request("time" if x is None or peer.has_limit else "finished")
    return result_of(search, name, seed, None if x is None else x[None])


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
