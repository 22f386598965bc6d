"""One solve on all the ranks of a job. Each searches from its own seed, and all get the best."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from qubo_rl.cluster.team import Team
from qubo_rl.problems import Assignment, Problem
from qubo_rl.result import Result, scored
from qubo_rl.search import Proof, Search

_PAUSE = 0.05  # seconds between looks at whether another rank has stopped
_PROBES = 4  # permutations


def task_of(problem: Problem) -> str:
    """What ranks with one problem agree on. A permutation's fingerprint would build its QUBO."""
    if not isinstance(problem, Assignment):
        return problem.fingerprint
    rng, cells = np.random.default_rng(0), np.eye(problem.size, dtype=np.int8)
    return repr([problem.energy(rng.permutation(cells).reshape(-1)) for _ in range(_PROBES)])


def solve(team: Team, search: Search, run: Callable[[Team], Result]) -> Result:
    stop, due = search.stop, 0.0

    def listen() -> None:
        nonlocal due
        if stop.seconds >= due:
            due, reason = stop.seconds + _PAUSE, team.heard("stop")
            # A run bounded by steps must repeat, so another rank's luck does not end it.
            if reason == "interrupt" or (reason and stop.is_timed):
                stop.request(reason)

    search.hooks.progress.append(listen)
    try:
        own = run(team)
    finally:
        search.hooks.progress.remove(listen)
    team.announce(own.stopped_by)
    report = own.to_dict() | {
        "x": own.x.tolist(),
        "proof": search.best.proof,
        "others": [each.x.tolist() for each in own.solutions or ()],
    }
    return _merged(own, team.gather(report), search, team)


def _merged(own: Result, reports: list[Any], search: Search, team: Team) -> Result:
    problem = search.problem
    states = [np.array(each["x"], dtype=own.x.dtype) for each in reports]
    found = [scored(problem, x) for x in states]
    best = min(range(team.count), key=lambda at: (not found[at].feasible, found[at].energy))
    solutions = None
    if own.solutions is not None:
        distinct = dict.fromkeys(tuple(x) for each in reports for x in each["others"])
        rated = (scored(problem, np.array(x, dtype=own.x.dtype)) for x in distinct)
        solutions = sorted(rated, key=lambda each: each.energy)[
            : max(len(each["others"]) for each in reports)
        ]
    search.best.start_from(states)
    for proof in filter(None, (each["proof"] for each in reports)):
        search.best.accept(Proof(*proof))
    for bound in (each["bound"] for each in reports if each["bound"] is not None):
        search.best.raise_bound(problem.energy_at(bound))
    details = {key: each for key, each in reports[best]["details"].items() if "proved" not in key}
    details |= {} if search.best.proof is None else search.best.proof.details()
    return replace(
        own,
        **vars(found[best]),
        **{key: reports[best][key] for key in ("solver", "seed", "improved_at", "stopped_by")},
        solutions=solutions,
        bound=search.best.bound,
        replica_energies=[energy for each in reports for energy in each["replica_energies"]],
        work={key: sum(each["work"][key] for each in reports) for key in own.work},
        details=details | {"rank": team.rank, "ranks": team.count},
    )
