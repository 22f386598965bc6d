"""The solver for PuLP, through the real package. These tests pass on PuLP 3 and on PuLP 4."""

import json
import math
import signal

import numpy as np
import pulp
import pytest

from qubo_rl import InputError, solve
from qubo_rl.pulp import QuboRL

LONG = 600
IS_4 = hasattr(pulp, "LpSolveStatus")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def plant(need=2.5, most=4, cat="Continuous"):
    problem = pulp.LpProblem("plant", pulp.LpMaximize)
    opened = problem.add_variable("open", cat="Binary")
    buy, flow = (
        problem.add_variable("buy", 0, most, "Integer"),
        problem.add_variable("flow", 0, None, cat),
    )
    problem += 100 - 10 * opened - 2 * flow - (9 if most else -9) * buy
    problem += flow + buy >= need, "need"
    problem += flow <= 4 * opened, "link"
    return problem


def hard():
    """A market split, which no solver proves in seconds."""
    problem, rng = pulp.LpProblem("split"), np.random.default_rng(0)
    bits = [problem.add_variable(f"b{at}", cat="Binary") for at in range(60)]
    misses = [problem.add_variable(f"miss{at}", 0) for at in range(7)]
    problem += pulp.lpSum(misses)
    for miss in misses:
        weights = rng.integers(100, size=60).tolist()
        problem += pulp.lpDot(weights, bits) + miss == sum(weights) // 2
    return problem


def status_of(problem, solver):
    """PuLP's word, and whether there is an answer."""
    outcome = problem.solve(solver)
    if IS_4:
        return outcome.status.name, outcome.has_solution
    return pulp.LpStatus[outcome], problem.sol_status in (1, 2)


def row(problem, name):
    return problem.get_constraint_by_name(name)


@pytest.mark.parametrize("msg", [False, True])
def test_msg_prints_the_log(capsys, msg):
    plant().solve(QuboRL(timeLimit=LONG, msg=msg))
    assert ("bound" in capsys.readouterr().out) == msg


def test_it_gets_its_values_and_statuses():
    assert solve(plant(), time_limit=LONG).sample == {"buy": 0, "flow": 2.5, "open": 1}
    problem = plant()
    assert status_of(problem, QuboRL(timeLimit=LONG, msg=False)) == ("Optimal", True)
    assert (pulp.value(problem.objective), row(problem, "link").slack) == (85, 1.5)
    limited = status_of(problem, QuboRL(warmStart=True, solver="repair", steps=1).copy())
    assert limited == ("IterationLimit" if IS_4 else "Optimal", True)
    assert IS_4 or problem.sol_status == pulp.LpSolutionIntegerFeasible
    assert pulp.value(problem.objective) == pytest.approx(85)  # it may use a row's tolerance
    problem.solve(QuboRL(mip=False))
    assert pulp.value(problem.objective) == 88.75
    assert status_of(plant(need=9), QuboRL(steps=5)) == ("Infeasible", False)
    assert status_of(plant(most=None), QuboRL(steps=5)) == ("Unbounded", False)


def test_a_problem_may_have_sets_or_no_objective():
    problem = plant(need=4.5)
    members = {each: at for at, each in enumerate(problem.variables()) if each.name != "open"}
    if IS_4:
        problem.add_sos_group(pulp._rustcore.SosKind.Sos1, "either", members)
    else:
        problem.sos1["either"] = members
    assert solve(problem, steps=5).status == "infeasible"
    problem = pulp.LpProblem()
    x = problem.add_variable("x", cat="Integer")
    problem += 2 * x == -6
    assert (status_of(problem, QuboRL()), x.value()) == (("Optimal", True), -3)


def test_an_answer_is_not_called_optimal_at_a_limit_that_the_caller_did_not_set(monkeypatch):
    monkeypatch.setattr("qubo_rl.search.stop.DEFAULT_SECONDS", 0.3)
    with pytest.warns(UserWarning, match="timeLimit sets the time"):
        assert status_of(hard(), QuboRL(warmStart=True))[0] == (
            "TimeLimit" if IS_4 else "Not Solved"
        )

    def ctrl_c(seen):
        if seen.feasible:
            signal.raise_signal(signal.SIGINT)

    stopped = status_of(hard(), QuboRL(timeLimit=LONG, callback=ctrl_c))
    assert stopped == ("Interrupted" if IS_4 else "Not Solved", True)


def test_other_solvers_arguments_are_taken(tmp_path):
    with pytest.warns(UserWarning, match="options is for other solvers"):
        solver = QuboRL(
            timeLimit=LONG,
            keepFiles=True,
            gapAbs=500,
            options=["cuts on"],
            logPath=tmp_path / "log",
        )
    problem = hard()
    assert status_of(problem, solver) == ("GapLimit" if IS_4 else "Optimal", True)
    logged = json.loads((tmp_path / "log").read_text())
    assert logged["objective"] == pytest.approx(pulp.value(problem.objective))
    assert logged["objective"] - logged["bound"] <= 500


def test_another_solvers_duals_do_not_stay():
    problem = plant()
    row(problem, "need").pi = problem.variables()[0].dj = 2.0
    problem.solve(QuboRL())
    for each in row(problem, "need").pi, problem.variables()[0].dj:
        assert each is None or math.isnan(each)


def test_values_from_another_solver_may_be_noisy_or_nan():
    problem = plant()
    variables = problem.variablesDict()
    variables["buy"].varValue = math.nan
    variables["open"].lowBound = variables["open"].upBound = 1 - 3e-8
    assert status_of(problem, QuboRL(warmStart=True)) == ("Optimal", True)
    assert pulp.value(problem.objective) == 85


@pytest.mark.skipif(IS_4, reason="PuLP 4 checks the category itself")
def test_a_category_in_lower_case_is_never_taken_for_another():
    assert solve(plant(cat="continuous")).sample["flow"] == 2.5
    with pytest.raises(InputError, match=r"whose cat is not.*'flow'"):
        solve(plant(cat="integer"))
