"""`auto`'s plan is a pure function of a few features, and `--explain` prints it."""

import json
from dataclasses import replace

import pytest

import qubo_rl
from qubo_rl import generate
from qubo_rl.search import Budget
from qubo_rl.solvers.auto.describing import Features, Form, features
from qubo_rl.solvers.auto.planning import Tuning, plan
from qubo_rl.structures.found import Entrant

SPARSE = Features(1000, is_dense=False, is_penalised=False, coupled=0.01)
MODEL = Features(
    1000, entries=50_000, rows=10, exact_solver="highs", is_discrete=True, has_linear_rows=True
)


def form(name, **traits):
    return Form(name, entrants=(Entrant("auto", name),), **traits)


def names(planned):
    return [each.form if each.solver == "auto" else each.solver for each in planned.entrants]


@pytest.mark.parametrize(
    ("changes", "entrants", "trial"),
    [
        ({}, ["guided"], 0),
        ({"is_dense": True}, ["sa", "tabu"], 0),
        ({"is_penalised": True}, ["rlsa", "tabu"], 0.06),
        ({"coupled": 0.5, "on_torch": True}, ["sb"], 0),
        ({"forms": (form("a"), form("b", is_sure=True))}, ["b"], 0),
        ({"forms": (form("a"), form("b"))}, ["a", "b", "guided", "tabu"], 0.05),
        ({"is_tiny": True}, ["exact"], 0),
    ],
)
def test_the_features_choose_the_entrants(changes, entrants, trial):
    chosen = plan(replace(SPARSE, **changes), Budget(10))
    assert (names(chosen), chosen.entrants[0].trial) == (entrants, pytest.approx(trial))


def test_the_guide_runs_only_after_a_trial():
    for problem in generate("scale-free", 500), generate("er-set", 200):
        first = plan(features(problem), Budget(1)).entrants[0]
        assert (first.solver, first.options["trial"]) == ("guided", True)
    assert names(plan(SPARSE, Budget(steps=9))) == ["sa"]


def test_a_form_that_may_miss_is_checked_in_time_and_left_out_under_steps():
    doubtful = replace(SPARSE, forms=(form("strict", may_miss=True), form("priced")))
    timed, stepped = plan(doubtful, Budget(10)), plan(doubtful, Budget(10, steps=5))
    assert names(timed)[-2:] == ["priced", "tabu"]
    assert [each.is_warm for each in timed.entrants[-3:]] == [False, True, True]
    assert names(stepped) == ["priced"]


def has_tree(planned):
    return any(each.solver in ("highs", "scip") and not each.options for each in planned.entrants)


def test_highs_joins_where_it_has_the_time():
    budgets = Budget(1), Budget(2), Budget(steps=9)
    assert [has_tree(plan(MODEL, each)) for each in budgets] == [False, True, False]
    assert has_tree(plan(MODEL, Budget(1), Tuning(entries=1e6)))
    assert plan(MODEL, Budget(1)).entrants[-1].options == {"if_stuck": True}
    assert names(plan(MODEL, Budget(0.03))) == ["repair"]


def test_a_mixed_model_gets_an_exact_solver_unless_it_is_huge():
    mixed = replace(MODEL, is_discrete=False, continuous=10)
    assert plan(mixed, Budget(1)).entrants[-1].solver == "lns"
    assert plan(replace(mixed, rows=10**5), Budget(1)).entrants[-1].options == {"if_stuck": True}
    assert names(plan(replace(mixed, continuous=1000), Budget(1))) == ["highs"]
    assert "scip" in names(plan(replace(mixed, exact_solver="scip"), Budget(2)))


def test_features_are_those_of_the_presolved_problem():
    assert features(generate("tsp", 30)).forms[0].is_sure
    assert features(generate("tsp", 6)).is_tiny
    roster = generate("roster", 200)
    assert features(roster).entries == roster.rows.nnz


def test_explain_prints_the_features_the_plan_and_the_outcomes(cli):
    qubo_rl.write(generate("qubo", 200, density=1), "q.qubo")
    _, output, errors = cli("solve", "q.qubo", "--time-limit", 1, "--explain", "--json")
    lines = [line.split(None, 1) for line in errors.splitlines()]
    assert [kind for kind, _ in lines] == ["features", "plan", "plan", "reached", "reached"]
    assert "variables 200" in lines[0][1]
    assert lines[2][1] == "tabu on main: 50% at first"
    assert f": {json.loads(output)['objective']} in " in errors
    assert "only auto" in cli("solve", "q.qubo", "--solver", "sa", "--steps", 5, "--explain")[1]
