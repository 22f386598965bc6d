"""`auto` on models with continuous variables: answers, bounds, and what it says without one."""

import itertools
import json
import os
import subprocess

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from benchmarks.instances import facilities, lot_sizing
from qubo_rl import InputError, Model, generate, solve, write
from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.rows import RowsEngine
from qubo_rl.exact.client import Shared
from qubo_rl.exact.oracle import Oracle
from qubo_rl.exact.process import Process
from qubo_rl.exact.tree import Tree
from qubo_rl.search import Budget, Search
from qubo_rl.solvers.auto import conflicts, infeasible
from qubo_rl.solvers.lns.neighbourhoods import Neighbourhoods
from tests.helpers import all_values, random_model

LONG = 600  # seconds, which no test here reaches
FREE = {"lower": None, "upper": None, "kinds": "continuous"}


def optimum(model):
    rows = LinearConstraint(model.rows, model.low, model.high)
    whole, bounds = ~model.is_continuous, Bounds(model.lower, model.upper)
    options = {"mip_rel_gap": 0}
    return milp(
        model.linear, constraints=rows, integrality=whole, bounds=bounds, options=options
    ).fun


@pytest.mark.parametrize("threads", [1, 2])
def test_a_mixed_model_is_proved_optimal(threads):
    model = facilities(8, 20)
    result = solve(model, time_limit=LONG, threads=threads, solutions=3)
    assert result.objective == pytest.approx(optimum(model), rel=1e-7)
    assert (result.status, result.bound, result.gap) == ("optimal", result.objective, 0)
    assert (result.x.dtype, len(result.solutions)) == (np.float64, 3)


@pytest.mark.parametrize("model", [facilities(8, 20), lot_sizing(4, 8)])
def test_our_own_search_finds_a_fair_state_and_keeps_its_sums(model):
    result = solve(model, "repair", steps=3000, seed=0)
    assert result.objective <= 1.25 * optimum(model)
    engine = RowsEngine(model, model.view, 1, Hardware())
    engine.restart(np.ones(1, dtype=bool), None, engine.typical)
    engine.anneal(20, np.array([engine.typical]), np.array([8]), np.array([8]))
    assert engine.standings(False)[0, 1] == pytest.approx(model.linear @ engine.bits()[0])


def test_steps_repeat_with_any_threads():
    one, other = (solve(lot_sizing(4, 8), steps=20, seed=1, threads=each) for each in (1, 2))
    assert (one.x == other.x).all()


@pytest.mark.parametrize("budget", [{"time_limit": LONG}, {"steps": 1}])
def test_a_pure_lp_goes_to_highs_alone(budget):
    rows, upper = [[1, 1, 1], [1, 3, 1]], [3, None, 0]  # a fixed variable changes nothing
    model = Model([3, 2, 1], rows, high=[4.5, 6], upper=upper, kinds="continuous", sense="max")
    result = solve(model, **budget)
    assert (result.sample, result.status) == ({0: 3, 1: 1, 2: 0}, "optimal")
    assert (result.solver, result.details["ran"]) == ("highs", ["highs"])


@pytest.mark.parametrize("kinds", ["continuous", "integer", ["integer", "continuous"]])
@pytest.mark.parametrize("threads", [1, 2])
def test_an_unbounded_model_is_called_that(cli, kinds, threads):
    write(Model([-1, 0], [[1, -2]], high=3, upper=None, kinds=kinds), "m.lp")
    status, text, _ = cli(
        "solve", "m.lp", "--time-limit", LONG, "--threads", threads, "-o", "x.json"
    )
    with open("x.json") as file:  # noqa: PTH123
        result = json.load(file)
    assert (status, "proved unbounded" in text) == (3, True)
    assert (result["status"], result["bound"], result["feasible"]) == ("unbounded", None, True)


def test_an_unbounded_relaxation_with_no_whole_state_is_infeasible():
    model = Model(
        [-1, 0, 0],
        [[0, 2, -2]],
        1,
        1,
        upper=[None, 900, 900],
        kinds=["continuous"] + 2 * ["integer"],
    )
    assert solve(model, time_limit=LONG).status == "infeasible"


def test_a_quadratic_model_is_unbounded_along_a_linear_variable_or_else_warns():
    assert solve(Model([[1, 0], [0, 0]], linear=[0, 1], **FREE), steps=5).status == "unbounded"
    with pytest.warns(UserWarning, match="may be unbounded"):
        assert solve(Model([[-1]], **FREE), steps=5).status == "feasible"


def test_a_convex_quadratic_program_meets_its_linear_algebra():
    rng = np.random.default_rng(0)
    root, linear, rows = rng.normal(size=(30, 30)), rng.normal(size=30), rng.normal(size=(3, 30))
    system = np.block([[2 * root @ root.T + 2 * np.eye(30), rows.T], [rows, np.zeros((3, 3))]])
    x = np.linalg.solve(system, np.append(-linear, np.ones(3)))[:30]
    model = Model(root @ root.T + np.eye(30), rows, 1, 1, linear=linear, **FREE)
    result = solve(model, time_limit=LONG)
    assert result.x == pytest.approx(x, abs=1e-6)
    assert 0 <= result.gap < 1e-4


@pytest.mark.parametrize("seed", range(3))
def test_a_convex_model_over_unbounded_integers_meets_enumeration(seed):
    rng = np.random.default_rng(seed)
    root, centre = rng.integers(-2, 3, (3, 3)), rng.integers(-30, 30, 3)
    pairs = root @ root.T + 2 * np.eye(3)
    model = Model(pairs, [[1, 1, 1]], 1, linear=centre, lower=None, upper=None)
    states = np.array(list(itertools.product(range(-15, 16), repeat=3)))
    costs, excess = model.assess(states)
    result = solve(model, time_limit=LONG)
    assert (result.objective, result.status) == (costs[~excess.any(axis=1)].min(), "optimal")
    assert result.x.dtype == np.int64


def test_a_portfolio_of_few_assets_meets_the_best_of_all_choices():
    root, size = np.random.default_rng(0).normal(size=(8, 8)), 8
    risk, unit = root @ root.T / 100, np.eye(size)
    rows = np.block(
        [
            [np.ones(size), np.zeros(size)],
            [np.zeros(size), np.ones(size)],
            [unit, -unit],
            [-unit, -unit],
        ]
    )
    model = Model(
        np.pad(risk, (0, size)),
        rows,
        [1, 0] + [None] * 2 * size,
        [1, 3] + [0] * 2 * size,
        lower=[-1] * size + [0] * size,
        upper=1,
        kinds=["continuous"] * size + ["binary"] * size,
    )
    choices = itertools.combinations(range(size), 3)
    best = min(1 / np.linalg.inv(risk[np.ix_(each, each)]).sum() for each in choices)
    result = solve(model, time_limit=LONG)
    assert result.objective == pytest.approx(best, rel=1e-6)
    assert result.bound <= result.objective


@pytest.mark.parametrize(
    ("linear", "matrix", "sides", "best"),
    [
        ([-3, -4], np.eye(2), (None, 1), -5),  # a disc
        ([-3, -4], np.eye(2), (1, 1), -5),  # a circle
        ([1, 4], [[0, 1], [0, 0]], (4, None), 8),  # beyond a hyperbola
    ],
)
def test_products_of_continuous_variables_in_a_row(linear, matrix, sides, best):
    model = Model(linear, [[0, 0]], *sides, upper=9, kinds="continuous", products={0: matrix})
    assert solve(model, steps=1, seed=0).objective == pytest.approx(best, abs=1e-5)
    assert solve(model, time_limit=LONG, target=best + 1e-5).feasible
    with pytest.raises(InputError, match="no bounded integer's; use auto"):
        solve(model, "repair")


@pytest.mark.parametrize("threads", [1, 2])
def test_a_gap_stops_the_search_and_the_bound_is_in_the_users_sense(threads):
    model, seen = generate("knapsack", 400, order=20), []
    result = solve(model, time_limit=LONG, gap=0.05, threads=threads, callback=seen.append)
    assert (result.stopped_by, result.sense, result.status) == ("gap", "max", "feasible")
    assert 0 < (result.bound - result.objective) / result.objective == result.gap <= 0.05
    assert result.to_dict()["gap"] == result.gap
    assert seen[0].gap is None


def test_the_command_takes_a_gap_and_shows_the_bound(cli):
    write(generate("knapsack", 400, order=20), "m.mps")
    status, text, _ = cli("solve", "m.mps", "--gap", 0.05, "--time-limit", LONG)
    assert (status, "\nbound  " in text, "stopped by gap" in text) == (0, True, True)
    assert "gap must be at least 0" in cli("solve", "m.mps", "--gap", -1)[2]


def test_there_is_no_bound_where_a_proof_would_not_be_trusted():
    """No choice of units brings both rows' coefficients together."""
    rows = [[1, 1e-8, 1], [1e-8, 1, 1]]
    model = Model([1, 1, 9], rows, 2, kinds=["continuous", "continuous", "binary"])
    result = solve(model, steps=20)
    assert result.objective == pytest.approx(4)
    assert (result.bound, result.gap, result.status) == (None, None, "feasible")


def test_a_state_below_a_bound_withdraws_it_for_good():
    best = Search.of(model := Model([-1], upper=5)).best
    best.raise_bound(-3)
    assert best.bound == -3
    best.offer(np.array([4]), model.energy([4]))
    best.raise_bound(-9)
    assert best.bound is None


def test_a_paused_tree_goes_on_in_the_same_process(monkeypatch):
    started, popen = [], subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: started.append(popen(*a, **k)) or started[-1]
    )
    search = Search.of(model := generate("knapsack", 30, order=4), Budget(LONG))
    with Process() as process:
        tree = Tree(Shared(search, model.view, "highs", 0), process)
        for _ in range(3):
            tree.work_apart(True)
            tree.work_apart(False)
            assert os.WIFSTOPPED(os.waitpid(started[0].pid, os.WUNTRACED)[1])
        tree.advance(LONG)
    assert (search.best.proof.claim, len(started)) == ("optimal", 1)


@pytest.mark.parametrize("kinds", ["continuous", "integer"])
def test_an_infeasible_answer_is_the_least_broken_then_the_cheapest_and_names_a_conflict(kinds):
    size = 40
    rows = np.vstack([np.ones((2, size)), np.eye(size) + np.eye(size, k=1)])
    names = ["demand", "cap", *(f"pair{at}" for at in range(size))]
    low, high = [22, None] + [None] * size, [None, 20] + [2] * size
    model = Model(np.arange(size) - 21.5, rows, low, high, upper=1, kinds=kinds, row_names=names)
    result = solve(model, time_limit=LONG, seed=0)
    assert (result.status, result.details["conflict"]) == ("infeasible", ["demand", "cap"])
    assert result.x == pytest.approx(1 * (np.arange(size) < 22), abs=1e-6)
    assert result.details["conflict_is_minimal"]


def overloaded(items=12, days=10):
    """Stock can be carried forward, but the first three days need more than they can make."""
    size, each = items * days, sparse.eye_array(items * days)
    carried = sparse.kron(sparse.eye_array(items), sparse.eye_array(days, k=-1))
    shared = sparse.kron(np.ones((1, items)), sparse.eye_array(days))
    demand = np.tile([5, 5, 21] + [1] * (days - 3), items)
    names = [f"stock[{item},{day}]" for item in range(items) for day in range(days)]
    return Model(
        np.ones(2 * size),
        sparse.block_array([[each, carried - each], [shared, None]]),
        np.append(demand, np.full(days, -np.inf)),
        np.append(demand, np.full(days, 10 * items)),
        kinds="continuous",
        row_names=names + [f"hours_{day}" for day in range(days)],
    )


def test_a_conflict_is_shown_grouped_by_its_rows_names(cli):
    write(overloaded(), "m.mps")
    text = cli("solve", "m.mps", "--time-limit", LONG)[1]
    assert (
        "conflict     stock (36 rows, stock[0,0] to stock[11,2]), "
        "hours (3 rows, hours_0 to hours_2); none can be spared"
    ) in text


@pytest.mark.parametrize("looks", [0, 3])
def test_a_conflict_that_is_cut_short_says_so_and_is_still_one(looks):
    model, asked = overloaded(), itertools.count()
    with Process() as process:
        oracle = Oracle(process, Search.of(model), lambda: next(asked) >= looks)
        names, is_minimal = conflicts.conflict(model, oracle)
    assert {"hours_0", "hours_1", "hours_2", "stock[11,2]"} <= {*names}
    assert (is_minimal, next(asked) <= looks + 4) == (False, True)


def test_a_conflict_may_hold_products_and_indicators_without_bounds():
    model = Model(
        [1, 1, 1],
        [[0, 0, 0], [1, 1, 0], [1, -1, 0], [0, 0, 1]],
        [None, 3, None, 1],
        [2, None, 7, None],
        kinds=["continuous", "continuous", "binary"],
        products={0: np.diag([1, 1, 0])},
        indicators={1: (2, 1)},
        row_names=["disc", "far", "spare", "on"],
    )
    details = solve(model, time_limit=LONG).details
    assert (details["conflict"], details["conflict_is_minimal"]) == (["disc", "far", "on"], True)


@pytest.mark.parametrize("seed", range(40))
def test_a_conflict_is_infeasible_and_no_row_of_it_can_be_spared(seed):
    model = random_model(seed)[0]
    broken = model.excess(1.0 * all_values(model)) > 0
    if broken.any(axis=1).all():
        rows = [int(name.split()[1]) for name in solve(model).details["conflict"]]
        assert broken[:, rows].any(axis=1).all()
        assert not any(broken[:, list({*rows} - {each})].any(axis=1).all() for each in rows)


@pytest.mark.parametrize("seed", range(20))
def test_the_relaxed_forms_keep_just_the_states_that_are_no_more_broken(seed):
    model = random_model(seed)[0]
    states = all_values(model)
    view, least = infeasible.as_broken_as(model, states[0], True), infeasible.least_broken(model)
    for x in states[:: 1 + len(states) // 30]:
        is_kept = view.problem.decode(view.project(x)).feasible
        assert is_kept == (model.violation(x) <= model.violation(states[0]))
        assert least.problem.energy(least.project(x)) == pytest.approx(model.violation(x))


def test_a_neighbourhood_that_is_too_large_shrinks_fast_until_one_is_finished():
    model, rng = Model(-np.ones(2000), np.ones((1, 2000)), high=9), np.random.default_rng(0)
    parts = Neighbourhoods(model, model.start, rng.random(2000), rng)
    sizes = []
    for used in np.inf, np.inf, np.inf, 0.5, np.inf:
        parts.learn(used, gained=True)  # so the kind stays
        sizes.append(parts.free(model.start).sum())
    assert sizes == [400, 160, 64, 80, 64]


def test_chains_do_not_creep_over_a_tight_row():
    model = Model([-1] * 20, np.eye(20), high=[1.5] * 20, upper=2.5, kinds="continuous")
    assert (solve(model, "repair", steps=200, seed=0).x == 1.5).all()
