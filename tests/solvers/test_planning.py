"""`auto`'s plan is a pure function of a few features, and `--explain` prints it."""

import json
from dataclasses import replace

import numpy as np
import pytest

import qubo_rl
from qubo_rl import generate
from qubo_rl.generators import graphs
from qubo_rl.models.node_sets import NodeSet
from qubo_rl.search import Budget
from qubo_rl.solvers.auto.describing import Features, Form, features
from qubo_rl.solvers.auto.planning import Tuning, plan

SPARSE = Features(1000, is_dense=False, is_penalised=False, coupled=0.01, degree_spread=1.0)
MODEL = Features(1000, entries=50_000, exact_solver="highs", is_discrete=True)


def names(entrants):
    return [each.solver.name if each.solver else each.form for each in entrants]


@pytest.mark.parametrize(
    ("changes", "entrants", "heat"),
    [
        ({}, ["sa"], 0),
        ({"degree_spread": 9.0}, ["guided"], 0),
        ({"degree_spread": None, "terms": 40.0}, ["guided"], 0),
        ({"degree_spread": None, "terms": 400.0}, ["rlsa"], 0),
        ({"degree_spread": None, "counts_clauses": True}, ["guided", "walk", "guided"], 0),
        ({"degree_spread": None, "counts_clauses": True, "on_torch": True}, ["guided"], 0),
        ({"field_spread": 0.6}, ["guided"], 0),
        ({"degree_spread": 9.0, "coupled": 0.1}, ["rlsa"], 0),
        ({"degree_spread": 9.0, "coupled": 0.1, "field_spread": 0.3}, ["guided"], 0),
        ({"degree_spread": 9.0, "variables": 10**6}, ["rlsa"], 0),
        ({"is_dense": True}, ["sa", "tabu"], 0),
        ({"is_penalised": True}, ["rlsa", "tabu"], 0.6),
        ({"coupled": 0.5, "on_torch": True}, ["sb"], 0),
        ({"forms": (Form("a"), Form("b", is_sure=True))}, ["b"], 0),
        ({"forms": (Form("a"), Form("b"))}, ["a", "b", "sa", "tabu"], 0.5),
        ({"is_tiny": True}, [], 0),
    ],
)
def test_the_features_choose_the_entrants(changes, entrants, heat):
    chosen = plan(replace(SPARSE, **changes), Budget(10))
    assert (names(chosen.entrants), chosen.heat) == (entrants, pytest.approx(heat))


def test_a_form_that_may_miss_is_checked_in_time_and_left_out_under_steps():
    doubtful = replace(SPARSE, forms=(Form("strict", may_miss=True), Form("priced")))
    timed, stepped = plan(doubtful, Budget(10)), plan(doubtful, Budget(10, steps=5))
    assert (names(timed.checks), timed.check) == (["priced", "tabu"], 0.25)
    assert (names(stepped.entrants), stepped.heat, stepped.checks) == (["priced"], 0, ())


def test_a_packing_is_guided_only_where_it_is_sparse_and_has_hubs():
    rng = np.random.default_rng(0)
    shapes = (graphs.preferential, 4), (graphs.preferential, 15), (graphs.uniform, 0.02)
    sets = [NodeSet("independent-set", np.ones(400), make(400, at, rng)) for make, at in shapes]
    firsts = [plan(features(each), Budget(1)).entrants[0] for each in sets]
    assert names(firsts) == ["guided", "sa", "sa"]


def takes_turns(planned):
    return planned.exact is not None and not planned.if_stuck


def test_highs_joins_where_it_has_the_time():
    budgets = Budget(1), Budget(2), Budget(steps=9)
    assert [takes_turns(plan(MODEL, each)) for each in budgets] == [False, True, False]
    assert takes_turns(plan(MODEL, Budget(1), Tuning(highs_entries=1e6)))
    assert plan(MODEL, Budget(600)).heat == 1
    assert plan(MODEL, Budget(1)).if_stuck == 0.3


def test_a_mixed_model_gets_an_exact_solver_unless_it_is_huge():
    mixed = replace(MODEL, is_discrete=False, continuous=10, has_linear_rows=True)
    assert takes_turns(plan(mixed, Budget(1)))
    assert not takes_turns(plan(replace(mixed, rows=10**5), Budget(1)))
    assert plan(replace(mixed, continuous=1000), Budget(1)).entrants == ()
    assert plan(replace(mixed, exact_solver="scip"), Budget(2)).exact == "scip"


def test_features_are_those_of_the_presolved_problem():
    assert features(generate("tsp", 30)).forms[0].uses_swaps
    assert features(generate("tsp", 6)).is_tiny
    assert features(generate("scale-free", 500)).degree_spread > 3
    even, uneven = (features(generate(name, 500)) for name in ("maxcut", "heavy-weights"))
    assert even.field_spread < Tuning().uneven < uneven.field_spread
    roster = generate("roster", 200)
    assert features(roster).entries == roster.rows.nnz


def test_explain_prints_the_features_the_plan_and_the_outcomes(cli):
    qubo_rl.write(generate("qubo", 200, density=1), "q.qubo")
    _, output, errors = cli("solve", "q.qubo", "--time-limit", 1, "--explain", "--json")
    lines = [line.split(None, 1) for line in errors.splitlines()]
    assert [kind for kind, _ in lines] == ["features", "plan", "reached", "reached"]
    assert "variables 200" in lines[0][1]
    assert lines[1][1].endswith("tabu on main")
    assert f": {json.loads(output)['objective']} in " in errors
    assert "only auto" in cli("solve", "q.qubo", "--solver", "sa", "--steps", 5, "--explain")[1]
