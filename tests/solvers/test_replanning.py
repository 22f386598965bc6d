"""Starts that go by name, fixed variables, and a price on changes."""

import json
from pathlib import Path

import numpy as np
import pulp
import pyomo.environ as pyo
import pytest

import qubo_rl
import qubo_rl.pyomo
from qubo_rl import InputError, Ising, Model, generate
from qubo_rl.pulp import QuboRL
from tests.helpers import all_bits, all_values

LONG = 600
# One of a and b, and a number of n that pays up to its bound.
PLAN = Model([1, 3, -1], [[1, 1, 0]], 1, 1, upper=[1, 1, 5], labels=["a", "b", "n"])


def test_a_start_may_be_partial_have_names_that_are_gone_and_leave_the_bounds():
    result = qubo_rl.solve(PLAN, initial={"b": 1, "n": 9, "old": 4}, steps=5)
    assert result.details["start"] == {"used": 2, "missing": 1, "gone": 1}
    assert (result.sample, result.details["changed"]) == ({"a": 1, "b": 0, "n": 5}, 2)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("solver", ["auto", "highs"])
def test_the_answer_is_the_best_with_its_changes_priced(seed, solver):
    rng = np.random.default_rng(seed)
    sense, upper = ["min", "max"][seed % 2], [1, 1, 1, 4, 3, 1]
    model = Model(
        rng.integers(-9, 9, 6), rng.integers(0, 4, (2, 6)), high=9, upper=upper, sense=sense
    )
    start = dict(enumerate(rng.integers(0, np.add(upper, 1))[:5].tolist()))
    result = qubo_rl.solve(
        model, solver, time_limit=LONG, initial=start, fixed={0: 1}, change_cost=4
    )

    def changes(x):
        return sum(x[at] != value for at, value in start.items())

    states = [x for x in all_values(model) if x[0] == 1 and model.decode(x).feasible]
    least = min(model.energy(x) + 4 * changes(x) for x in states)
    assert model.energy(result.x) + 4 * changes(result.x) == least
    assert (result.objective, result.details["changed"]) == (
        model.decode(result.x).objective,
        changes(result.x),
    )
    assert (result.status, result.bound) == ("optimal", None)


def test_an_integer_with_no_bound_pays_once_for_any_change():
    model = Model([1], [[1]], low=3, upper=np.inf)
    found = [
        qubo_rl.solve(model, time_limit=LONG, initial=[50], change_cost=each) for each in (46, 48)
    ]
    assert [each.objective for each in found] == [3, 50]


def test_spins_and_qubos_can_be_fixed_and_priced():
    result = qubo_rl.solve(Ising({"s": -1, "t": 0}, {("s", "t"): -1}), fixed={"s": -1}, steps=9)
    assert (result.sample, result.objective) == ({"s": -1, "t": -1}, 0)
    qubo, start = generate("qubo", 8), np.ones(8, dtype=int)
    result = qubo_rl.solve(qubo, initial=start, change_cost=900, steps=50)
    least = min(qubo.energy(x) + 900 * (x != start).sum() for x in all_bits(8))
    assert result.objective + 900 * result.details["changed"] == least


def test_fixing_leaves_the_users_model_as_it_was_and_can_be_proved_infeasible():
    assert qubo_rl.solve(PLAN, fixed={"a": 0, "b": 0}, time_limit=LONG).status == "infeasible"
    assert qubo_rl.solve(PLAN, time_limit=LONG).objective == -4


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"change_cost": 1}, "needs initial"),
        ({"change_cost": -1, "initial": [1, 0, 0]}, "change_cost"),
        ({"fixed": {"typo": 1}}, "'typo', which is no variable"),
        ({"fixed": {"n": 6}}, "cannot be fixed at 6"),
        ({"fixed": {"n": 0.5}}, "whole number"),
        ({"fixed": [1, 0, 0]}, "must be a dict"),
        ({"initial": {"typo": 1}}, "names none of the variables"),
    ],
)
def test_bad_input_is_refused_with_its_cause(keywords, cause):
    with pytest.raises(InputError, match=cause):
        qubo_rl.solve(PLAN, steps=1, **keywords)


def test_the_command_takes_both(cli):
    qubo_rl.write(PLAN, "plan.lp")
    Path("old.sol").write_text("a 0\nb 1\nn 2\nretired 1\n")
    Path("fix.txt").write_text("n 4\n")
    flags = "--initial", "old.sol", "--fix", "fix.txt", "--change-cost", 5, "--json"
    result = json.loads(cli("solve", "plan.lp", *flags)[1])
    assert (result["x"], result["objective"], result["details"]["changed"]) == ([0, 1, 4], -1, 1)
    assert result["details"]["start"] == {"used": 3, "missing": 0, "gone": 1}


def test_pulp_and_pyomo_price_the_changes_to_their_variables_values():
    problem = pulp.LpProblem()
    a, b, n = (
        problem.add_variable(name, 0, most, "Integer")
        for name, most in zip("abn", (1, 1, 5), strict=True)
    )
    problem += a + 3 * b - n
    problem += a + b == 1
    a.varValue, b.varValue = 0, 1
    problem.solve(QuboRL(change_cost=5, fixed={"n": 4}))
    assert [each.varValue for each in (a, b, n)] == [0, 1, 4]

    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1, 2], domain=pyo.Binary, initialize={0: 0, 1: 1})
    model.cost = pyo.Objective(expr=model.x[0] + 3 * model.x[1] - model.x[2])
    model.one = pyo.Constraint(expr=model.x[0] + model.x[1] == 1)
    fixed = pyo.ComponentMap([(model.x[2], 0)])
    pyo.SolverFactory("qubo_rl").solve(model, options={"change_cost": 5, "fixed": fixed})
    assert [each.value for each in model.x.values()] == [0, 1, 0]
