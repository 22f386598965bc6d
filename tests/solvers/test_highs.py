"""`auto` on models: proofs, HiGHS's process, the CQM sampler and the peers."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import dimod
import numpy as np
import pytest

import qubo_rl
from qubo_rl import MaxSat, Model, generate
from qubo_rl.bench import model_peers
from qubo_rl.dimod import QuboRLCQMSampler
from qubo_rl.engines.hardware import Hardware
from qubo_rl.interop.inputs import as_problem
from qubo_rl.search import Budget, Search
from tests.helpers import ROOT, all_values, exact_solver_first

LONG = 600  # seconds, which no test here reaches: a proof or a callback ends each search
HARD = generate("knapsack", 400, order=20)
WORKSHOP = qubo_rl.read(ROOT / "examples/workshop.lp")


@pytest.fixture
def children(monkeypatch):
    """HiGHS's processes. It has the first turn."""
    started, popen = [], subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: started.append(popen(*a, **k)) or started[-1]
    )
    exact_solver_first(monkeypatch)
    yield started
    assert all(each.poll() is not None for each in started)


@pytest.mark.parametrize("threads", [1, 2])
def test_highs_proves_an_optimum_and_ends_the_search(children, threads):
    result = qubo_rl.solve(WORKSHOP, time_limit=LONG, threads=threads, seed=0, solutions=3)
    chairs, tables, shelves = np.indices((151, 41, 61))
    stools = np.minimum(
        (600 - 3 * chairs - 12 * tables - 8 * shelves) // 2,
        (560 - 4 * chairs - 10 * tables - 5 * shelves) // 7,
    ).clip(None, 50)
    profits = (
        45 * chairs
        + 170 * tables
        + 95 * shelves
        + 60 * stools
        - 400 * (tables > 0)
        - 250 * (shelves > 0)
    )
    assert (
        result.objective
        == profits[(stools >= 0) & (chairs >= 4 * tables) & (stools + shelves >= 25)].max()
    )
    assert (result.details["proved"], result.details["proved_by"]) == ("optimal", "highs")
    assert (result.stopped_by, len(result.solutions)) == ("finished", 3)
    assert threads > 1 or result.solver == "highs"


@pytest.mark.parametrize("threads", [1, 2])
def test_an_infeasible_model_exits_with_its_least_broken_state(children, cli, threads):
    ones = np.ones(40)
    qubo_rl.write(
        Model(ones, [ones, ones], [22, None], [None, 20], row_names=["demand", "cap"]), "m.lp"
    )
    status, text, _ = cli(
        "solve", "m.lp", "--time-limit", LONG, "--threads", threads, "-o", "x.json"
    )
    result = json.loads(Path("x.json").read_text())
    assert (status, result["objective"], result["details"]["proved_by"]) == (3, None, "highs")
    assert result["violations"] == [{"name": "demand", "amount": 2}]
    assert "proved infeasible" in text
    assert "demand by 2" in text


def test_contradictory_clauses_are_infeasible_with_no_advice_on_penalties(cli):
    qubo_rl.write(MaxSat([[k, -k - 1] for k in range(1, 99)], hard=[[1], [-1]]), "f.wcnf")
    status, text, _ = cli("solve", "f.wcnf", "--time-limit", LONG, "-o", "x.sol")
    assert (status, "penalty" in text, "hard clause" in text) == (3, False, True)
    assert Path("x.sol").read_text() == "s UNSATISFIABLE\n"


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("how", ["callback", "signal", "target"])
def test_a_search_can_be_stopped_while_highs_runs(children, threads, how):
    def callback(progress):
        if progress.objective and progress.seconds > 0.3 and how == "signal":
            os.kill(os.getpid(), signal.SIGINT)
        return progress.objective and progress.seconds > 0.3 and how == "callback"

    target = 1000 if how == "target" else None
    result = qubo_rl.solve(HARD, time_limit=LONG, threads=threads, callback=callback, target=target)
    assert result.stopped_by == ("target" if target else "interrupt")
    assert result.objective == HARD.decode(result.x).objective >= 1000
    assert "highs" in result.details["ran"]


def test_the_search_goes_on_where_highs_dies(children):
    def callback(progress):
        children[0].kill() if children else None
        return bool(progress.objective)

    with pytest.warns(UserWarning, match="goes on without HiGHS: its process ended"):
        result = qubo_rl.solve(HARD, time_limit=LONG, threads=1, callback=callback)
    assert result.objective > 0
    assert "proved" not in result.details


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"executable": "/no/such/python"}, "cannot start /no/such/python"),
        ({"frozen": True}, "it needs Python"),
        ({"executable": None, "exec_prefix": "/no/such"}, "sys.executable is None"),
        ({"path": [os.path.dirname(os.__file__)]}, "No module named"),  # noqa: PTH120
    ],
)
def test_the_search_goes_on_and_says_why_where_highs_cannot_start(monkeypatch, changes, cause):
    qubo_rl.solve(HARD, steps=1)
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match=cause):  # noqa: PT031
        for name, value in changes.items():
            patch.setattr(sys, name, value, raising=False)
        result = qubo_rl.solve(
            HARD, time_limit=3, threads=1, callback=lambda seen: seen.spent > 0.4
        )
    assert result.feasible
    assert cause in result.details["highs_failed"]


def test_a_program_that_embeds_python_finds_the_interpreter_beside_it(children, monkeypatch):
    monkeypatch.setattr(sys, "executable", "/usr/bin/uwsgi")
    assert qubo_rl.solve(WORKSHOP, time_limit=LONG).details["proved_by"] == "highs"


def test_the_time_limit_ends_highs(children, monkeypatch):
    assert qubo_rl.solve(HARD, time_limit=0.6, threads=1).stopped_by == "time"
    assert children


def test_steps_leave_highs_out_so_that_a_run_repeats(children):
    assert qubo_rl.solve(HARD, steps=20, time_limit=LONG).details["ran"] == ["repair"]
    assert not children


def test_neighbourhoods_improve_a_poor_state_and_prove_nothing_false():
    model = generate("assignment", 45, order=3)
    bare = Model(0 * model.linear, model.rows, model.low, model.high)
    poor, optimum = (
        qubo_rl.solve(bare, steps=50, seed=0),
        qubo_rl.solve(model, time_limit=LONG).energy,
    )
    result = qubo_rl.solve(model, "lns", time_limit=LONG, initial=poor.x, target=optimum)
    assert (result.status, result.solver, result.bound) == ("feasible", "lns", None)
    assert result.energy == optimum < model.energy(poor.x)


def mixed_cqm():
    (a, b), s, n = (
        dimod.Binaries("ab"),
        dimod.Spin(("s", 1)),
        dimod.Integer(0, lower_bound=-2, upper_bound=3),
    )
    cqm = dimod.CQM()
    cqm.set_objective(n * n - 3 * n * s + 2.5 * a * b - 4 * a - 3 * b + s + 1)
    cqm.add_constraint(n + 2 * s + 1 <= 4, label="cap")
    cqm.add_constraint(a + b <= 0, label="quiet", weight=1.5, penalty="quadratic")
    cqm.add_constraint(0.5 * n - a >= 1, label="wish", weight=2)
    cqm.add_discrete("xyz", label="one")
    return cqm


@pytest.mark.parametrize("solver", ["auto", "repair"])
def test_the_cqm_sampler_agrees_with_dimods_exact_one(solver):
    cqm = mixed_cqm()
    exact = dimod.ExactCQMSolver().sample_cqm(cqm).filter(lambda row: row.is_feasible)
    with QuboRLCQMSampler(token="unused") as sampler:
        found = sampler.sample_cqm(cqm, label="plan", steps=50, seed=0, solver=solver)
    assert found.record.energy == pytest.approx(sorted(exact.record.energy)[:10])
    assert found.record.is_feasible.all()
    assert found.record.is_satisfied.shape == (10, len(found.info["constraint_labels"])) == (10, 4)
    assert found.info["problem_label"] == "plan"
    model = as_problem(cqm)
    assert sorted(map(model.energy, all_values(model)))[: len(exact)] == pytest.approx(
        sorted(exact.record.energy)
    )


def test_a_cqm_is_solved_from_its_file_and_from_a_sample(saved):
    result = qubo_rl.solve(cqm := mixed_cqm())
    assert result.objective == dimod.SampleSet.from_samples_cqm(result.sample, cqm).first.energy
    assert qubo_rl.solve(qubo_rl.read(saved("m", cqm.to_file().read()))).sample == result.sample
    assert (
        qubo_rl.solve(cqm, "repair", steps=1, initial=result.sample).objective == result.objective
    )


def test_an_empty_cqm_has_one_empty_sample():
    assert [row.sample for row in QuboRLCQMSampler().sample_cqm(dimod.CQM()).data()] == [{}]


def test_an_infeasible_cqm_says_so():
    (cqm := mixed_cqm()).add_constraint(dimod.Binary("a") >= 2, label="never")
    assert QuboRLCQMSampler().sample_cqm(cqm).record.is_feasible.tolist() == [False]


def test_the_peers_solve_the_same_models():
    models, methods = (
        [generate("facilities", 20), generate("production", 3)],
        ["highs", "scip", "cp-sat"],
    )
    for model, peers in zip(models, (methods, methods[1:]), strict=True):
        best = qubo_rl.solve(model, steps=500, seed=0).objective
        for name in peers:
            found = model_peers.run(
                Search.of(model, Budget(LONG)), name, Hardware(threads=1), 0, {}
            )
            assert (found.objective, found.stopped_by) == (best, "finished"), name
