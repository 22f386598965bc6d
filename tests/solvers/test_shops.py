"""Shops are found in big-M models however they are written, and their search is right."""

import itertools

import dimod
import numpy as np
import pytest

from benchmarks.instances import SHOPS, big_m, taillard
from qubo_rl import Model, read, solve
from qubo_rl.interop.inputs import as_problem
from qubo_rl.structures.shop import finder as shops

TIMES, ROUTES = taillard(3, 3, 123456, 654321)


def schedules(times, routes, one_order=False):
    """The end of each job, for every choice of orders that has no cycle."""
    jobs, machines = times.shape
    orders = list(itertools.permutations(range(jobs)))
    choices = (
        [[each] * machines for each in orders]
        if one_order
        else itertools.product(orders, repeat=machines)
    )
    for choice in choices:
        queues, done, ends, free = list(map(list, choice)), [0] * jobs, [0] * jobs, [0] * machines
        for job in list(range(jobs)) * times.size:
            if done[job] < machines and queues[machine := routes[job, done[job]]][:1] == [job]:
                ends[job] = free[machine] = max(ends[job], free[machine]) + times[job, done[job]]
                done[job], queues[machine] = done[job] + 1, queues[machine][1:]
        if not any(queues):
            yield ends


def written(style, goal="makespan", due=None):
    """The small shop as a CQM, as different people would state it."""
    cqm, big = dimod.CQM(), int(TIMES.sum())
    start = {at: dimod.Integer(at, upper_bound=big) for at in np.ndindex(TIMES.shape)}
    end = {at: each + TIMES[at] for at, each in start.items()}
    if style == "ends":
        end = {at: dimod.Integer(("end", at), upper_bound=big) for at in start}
        for at in start:
            cqm.add_constraint(end[at] - start[at] == TIMES[at])
    span = dimod.Integer("span", upper_bound=big)
    for job, step in start:
        cqm.add_constraint(3 * start.get((job, step + 1), span) - 3 * end[job, step] >= 0)
    for a, b in itertools.combinations(start, 2):
        y, z = dimod.Binaries([(a, b), (b, a)])
        if ROUTES[a] != ROUTES[b]:
            continue
        if style == "product":
            cqm.add_constraint(y * (start[b] - end[a]) + (1 - y) * (start[a] - end[b]) >= 0)
            continue
        if style == "two bits":
            cqm.add_constraint(y + z == 1)
        cqm.add_constraint(end[a] - start[b] - big * (1 - y) <= 0)
        cqm.add_constraint(end[b] - start[a] - big * (1 - z if style == "two bits" else y) <= 0)
    if due is not None:
        cqm.add_constraint(end[0, 2] <= due)
    cqm.set_objective(
        span if goal == "makespan" else sum((1 + job) * end[job, 2] for job in range(3))
    )
    return cqm


def searched(problem):
    result = solve(problem, steps=300, seed=0)
    assert result.details["ran"] == ["sequencing"]
    return result.objective


@pytest.mark.parametrize("style", ["one bit", "two bits", "ends", "product"])
def test_every_way_of_writing_a_job_shop_gets_its_optimum(style):
    assert searched(written(style)) == min(map(max, schedules(TIMES, ROUTES)))


def test_weighted_ends_and_deadlines_get_their_optima():
    ends = np.array(list(schedules(TIMES, ROUTES)))
    assert searched(written("one bit", "sum")) == (ends @ [1, 2, 3]).min()
    due = int(ends[:, 0].min())
    best = ends[ends[:, 0] <= due].max(axis=1).min()
    assert searched(written("one bit", due=due)) == best > ends.max(axis=1).min()


@pytest.mark.parametrize("seed", range(1, 5))
@pytest.mark.parametrize("kind", ["job", "flow", "one order"])
def test_shuffled_shops_with_continuous_times_get_their_optima(seed, kind):
    times, routes = taillard(
        3 + 2 * (kind == "one order"), 3, 9999 * seed, 7777 * seed if kind == "job" else None
    )
    times = times / 7 * (times > 10)  # some steps take no time
    model, best = (
        big_m(times, routes, True, kind == "one order"),
        schedules(times, routes, kind == "one order"),
    )
    assert searched(model) == pytest.approx(min(map(max, best)))


def test_a_large_shop_is_feasible_at_once_and_repeats_with_any_threads():
    model = big_m(*taillard(*SHOPS["ta41"][:4]))
    one, other = (solve(model, steps=20, seed=0, threads=each) for each in (1, 2))
    assert one.details["found"] == ["a shop of 20 machines"]
    assert one.feasible
    assert (one.x == other.x).all()
    assert solve(model, steps=1, initial=one).objective <= one.objective


def test_the_public_shop_is_the_generators_and_comes_within_six_percent(instances):
    model = read(instances / "mixed/ta01.lp.xz")
    lags = np.unique(shops.view(model).problem.fixed.lag, return_counts=True)
    assert np.array_equal(lags, np.unique(taillard(*SHOPS["ta01"][:4])[0], return_counts=True))
    assert solve(model, steps=3000, seed=0).objective <= 1304


def test_other_models_are_no_shops():
    (cqm := written("one bit")).add_constraint(
        sum(
            cqm.variables.count(each) * dimod.Binary(each)
            for each in cqm.variables
            if cqm.vartype(each).name == "BINARY"
        )
        == 0
    )
    assert shops.view(as_problem(cqm)) is None
    assert shops.view(Model([1, 1, 0], [[1, 1, -9]], 1, upper=[9, 9, 1])) is None
    assert shops.view(Model([1, 0, 0], [[1, -1, 9]], 1, upper=[9, 9, 1])) is None
