"""Training `auto`. Solves are scripted where an outcome would depend on the clock."""

import csv
import json
import math
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from optuna.trial import FixedTrial

import qubo_rl
from qubo_rl import InputError, generate
from qubo_rl.engines.hardware import Hardware
from qubo_rl.errors import SolveWarning
from qubo_rl.learning.plans import run as running
from qubo_rl.learning.plans.space import Space
from qubo_rl.learning.plans.trials import Trials
from qubo_rl.learning.plans.verdict import gap, shows_gain, verdict
from qubo_rl.search import Search
from qubo_rl.solvers.auto.forms import forms_of
from qubo_rl.solvers.auto.learned import Choice, Learned
from qubo_rl.solvers.guided import Guided

GRAPHS = [generate("maxcut", 80, seed) for seed in range(12)]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def scripted(monkeypatch):
    """Each solve is charged its time, and costs what `cost(choice, times)` says."""

    def script(cost):
        solves = []

        def standing(self, problem, choice, times=1):
            self._solves.check()
            self._solves.stop.add_seconds(times * self._learned.solve_time)
            solves.append((problem, times))
            return [0.0, cost(choice, times)]

        monkeypatch.setattr(running.Contest, "standing", standing)
        monkeypatch.setattr(running, "_LEAST_POLICY", math.inf)
        monkeypatch.setattr(running.PlanTraining, "_remember", lambda _: None)
        return solves

    return script


def tabu_is_best(choice, times):
    if choice is None:
        return 100 - 4 * math.log2(times)
    return 94 if choice.solver == "tabu" else 101


def train(problems=GRAPHS, **more):
    more = {"solve_time": 1, "time_limit": 200, "output_dir": "run"} | more
    return qubo_rl.train(problems, "auto", **more)


def test_it_finds_the_better_plan_judges_it_on_unseen_instances_and_solve_follows_it(scripted):
    solves = scripted(tabu_is_best)
    run = train()
    assert run.gained
    assert "4 held-out instances" in run.verdict
    assert "needs 2.8 times as long" in run.verdict
    *trials, last = csv.DictReader(next(Path("run").rglob("metrics.csv")).read_text().splitlines())
    assert [json.loads(row["trial/plan"]) for row in trials] == [
        row["params"] for row in run.trials
    ]
    assert (last["verdict/words"], run.score) == (run.verdict, pytest.approx(-0.06))
    judged = {id(each) for each, times in solves if times > 1}
    assert len(judged) == 4
    assert not judged & {id(each) for each, _ in solves[:-24]}
    result = qubo_rl.solve(GRAPHS[0], checkpoint=run.checkpoint, steps=50)
    assert result.details["ran"] == ["tabu"]


def test_where_nothing_is_gained_it_says_so_and_is_plain_auto(scripted):
    scripted(lambda choice, times: 100)
    run = train()
    assert not run.gained
    assert "no gain" in run.verdict
    own, plain = (
        qubo_rl.solve(GRAPHS[0], steps=30, seed=0, **more)
        for more in ({"checkpoint": run.checkpoint}, {})
    )
    assert own.replica_energies == plain.replica_energies


def test_ctrl_c_keeps_the_trials_and_the_run_resumes_from_them(scripted):
    def interrupting(choice, times):
        if len(solves) == 40:
            os.kill(os.getpid(), signal.SIGINT)
        return tabu_is_best(choice, times)

    solves = scripted(interrupting)
    first = train()
    assert (first.was_interrupted, first.gained) == (True, False)
    with pytest.raises(InputError, match="exists; resume from it"):
        train()
    with pytest.raises(InputError, match="another solve_time"):
        train(resume=first.checkpoint, solve_time=2)
    second = train(resume=first.checkpoint)
    assert second.gained
    assert second.trials[: len(first.trials)] == first.trials != []
    assert sum(times for _, times in solves) <= 204


@pytest.mark.parametrize(
    ("problems", "more", "cause"),
    [
        (GRAPHS[:5], {}, r"5 instance\(s\) are too few"),
        (GRAPHS[0], {}, "too few"),
        (GRAPHS, {"validation": {"instances": 2}}, "at least 4"),
        (GRAPHS, {"time_limit": 10}, "at least 80"),
        (GRAPHS, {"trainer": {"accelerator": "cuda", "devices": 2}}, "in one process"),
        (GRAPHS, {"steps": 10}, "no steps"),
        (GRAPHS, {"wrappers": [dict]}, "no wrappers"),
        ([*GRAPHS[:4], *[generate("knapsack", 30)] * 4], {}, "not of one kind"),
    ],
)
def test_what_cannot_be_trained_is_refused_with_its_cause(scripted, problems, more, cause):
    scripted(tabu_is_best)
    with pytest.raises(InputError, match=cause):
        train(problems, **more)


@pytest.mark.parametrize(("family", "learner"), [("roster", "repair"), ("torus", "guided")])
def test_a_real_run_tries_plans_and_trains_a_policy(cli, monkeypatch, family, learner):
    monkeypatch.setattr(running, "_LEAST_POLICY", -math.inf)
    monkeypatch.setattr(Choice, "takes_policy", property(lambda self: self.solver == learner))
    monkeypatch.setattr(running.PlanTraining, "_remember", lambda _: None)
    left = running.PlanTraining._left
    monkeypatch.setattr(
        running.PlanTraining,
        "_left",
        lambda self, until: 0.3 if until == "policy" else left(self, until),
    )
    keys = f"problem={family}", "solver.solve_time=0.01", "time_limit=1", "output_dir=run"
    status, output, errors = cli("train", "solver=auto", *keys)
    assert status == 0, errors
    assert "held-out instances" in " ".join(output.split())
    assert Learned.read(running.Path("run/auto.json")).policy[0] == learner


def saved(tmp_path, **changes):
    weights = Guided.json.read(Guided.shipped)
    choice = Choice("guided", "main", "flips", {"stages": 3}, own_policy=True)
    policy = "guided", {name: 0 * each for name, each in weights.items()}
    Learned(0.5, ["maxcut"], [70, 90], choice, policy, path=(path := tmp_path / "a.json")).write()
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))
    return path


def test_the_checkpoints_own_policy_runs_and_explain_says_so(tmp_path, cli):
    own, packaged = (
        qubo_rl.solve(GRAPHS[0], checkpoint=saved(tmp_path, **changes), steps=30, seed=0)
        for changes in ({}, {"choice": vars(Choice("guided", "main", "flips", {"stages": 3}))})
    )
    assert own.work["policy_calls"] == packaged.work["policy_calls"] == 3
    assert own.work["flips"] != packaged.work["flips"]
    qubo_rl.write(GRAPHS[0], "g.mc")
    output = cli("solve", "g.mc", "--checkpoint", saved(tmp_path), "--steps", 9, "--explain")[1]
    assert "guided with its trained policy" in output


@pytest.mark.parametrize(
    ("problem", "changes", "cause"),
    [
        (generate("knapsack", 80), {}, "trained on maxcut, and this is model"),
        (generate("maxcut", 500), {}, "70 to 90 variables, and this has 500"),
        (GRAPHS[0], {"choice": vars(Choice("repair", "view 1", "rows"))}, "lacks the structure"),
    ],
)
def test_an_unlike_problem_gets_a_warning_and_plain_auto(tmp_path, problem, changes, cause):
    with pytest.warns(SolveWarning, match=cause):
        result = qubo_rl.solve(problem, checkpoint=saved(tmp_path, **changes), steps=20, seed=0)
    assert result.x.tolist() == qubo_rl.solve(problem, steps=20, seed=0).x.tolist()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"version": 3}, "upgrade"),
        ({"progress": 7}, "progress is no object"),
        ({"choice": vars(Choice("sa", "main", "flips", [["sweeps", 5]]))}, "are no object"),
        ({"choice": vars(Choice("sa", "view 1", None))}, "cannot search"),
        ({"sizes": None}, "not a checkpoint of auto"),
        ({"policy": None}, "no policy for guided"),
        ({"choice": vars(Choice("os.system", "main", "flips"))}, "no solver here"),
        ({"choice": vars(Choice("sa", "main", "flips", {"sweeps": -1}))}, "sweeps"),
        ({"choice": vars(Choice("sa", "main", "rows"))}, "cannot search"),
    ],
)
def test_a_damaged_checkpoint_is_refused(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        qubo_rl.solve(GRAPHS[0], checkpoint=saved(tmp_path, **changes), steps=5)


def test_a_plan_for_one_kind_of_model_or_time_gives_way_to_plain_auto(scripted):
    scripted(lambda choice, _: 90 if choice and choice.options.get("moves") else 100)
    path = train(lambda rng: generate("set-cover", 90, int(rng.integers(999)))).checkpoint
    cover = generate("set-cover", 120, 1234)
    assert qubo_rl.solve(cover, checkpoint=path, steps=5).details["moves"] == "weighting"
    for family in "knapsack", "assignment", "quadratic-knapsack":
        with pytest.warns(SolveWarning, match="other kinds of rows or variables"):
            qubo_rl.solve(generate(family, 90), checkpoint=path, steps=5)
    with pytest.warns(SolveWarning, match="time limit of 1 s, and this one is 600 s"):
        assert qubo_rl.solve(cover, checkpoint=path, time_limit=600).status == "optimal"
    first_version = json.loads(path.read_text()) | {"version": 1}
    del first_version["profiles"]
    path.write_text(json.dumps(first_version))
    with pytest.warns(SolveWarning, match="row weighting needs"):
        assert qubo_rl.solve(generate("quadratic-knapsack", 90), checkpoint=path, steps=5).feasible


@pytest.mark.parametrize(
    "damage",
    [{"seconds": "9"}, {"plain": [1]}, {"trials": [{}]}, {"trials": [{"gaps": [0], "params": {}}]}],
)
def test_damaged_progress_is_refused_when_it_is_resumed(scripted, damage):
    scripted(tabu_is_best)
    content = json.loads((path := train().checkpoint).read_text())
    content["progress"] |= damage
    path.write_text(json.dumps(content))
    with pytest.raises(InputError, match="not a checkpoint that can be resumed"):
        train(resume=path)


def test_a_plan_is_never_dropped_for_one_instance_but_may_be_for_two():
    space = Space([forms_of(GRAPHS[0], Search.of(GRAPHS[0]).stop, Hardware())], False)
    trials = Trials(space, [], 0)
    for gaps in *[[0, 0, 0, 0]] * 3, [1, -5, 0, 0], [1, 1, 0, 0]:
        trials.run_one(lambda _, places, gaps=gaps: [gaps[at] for at in places], None)
    assert [len(row["gaps"]) for row in trials.rows[3:]] == [4, 2]


def test_no_plan_is_tried_twice_and_the_finalists_are_of_several_kinds():
    space = Space([forms_of(GRAPHS[0], Search.of(GRAPHS[0]).stop, Hardware())], False, 1)
    trials, gaps = Trials(space, [], 0), {"auto": -2, "tabu": -1}
    for _ in range(50):
        trials.run_one(lambda choice, places: [gaps.get(choice.solver, 0) for _ in places], None)
    solvers = [trials.choice_of(row).solver for row in trials.ranked()]
    assert solvers[:5] == ["auto", *["tabu"] * 4]
    finalists = [each.solver for each in trials.finalists(5)]
    assert finalists[:2] == ["auto", "tabu"]
    assert finalists.count("tabu") <= 2  # with the earlier answers, and without


def test_the_verdict_says_where_a_gain_is_one_of_feasibility():
    gaps = np.array([[-1.0] * 3] * 5 + [[0.02] * 3])
    words = verdict(
        gaps, 1, np.array([[True, False]] * 5 + [[True, True]]), "a plan", np.zeros(0)
    ).words
    assert "feasible on 6, and plain auto on 1" in words
    assert "On the 1 where both were, its mean gain in cost is -2%" in words


def test_a_gap_puts_feasibility_first():
    assert (gap([0, 9], [2, 1]), gap([0, -90], [0, -100]), gap([0, 0], [0, 0])) == (-1, 0.1, 0)


def test_noise_is_called_a_gain_about_once_in_twenty():
    rng = np.random.default_rng(0)
    claims = [shows_gain(rng.normal(size=8)) for _ in range(400)]
    assert 8 <= sum(claims) <= 36


def test_one_very_large_gain_does_not_hide_many_small_ones():
    assert shows_gain(np.array([1, 0.01, 0.02, 0.01, 0.03, 0.02]))


def test_the_verdict_measures_up_to_sixteen_times(scripted):
    solves = scripted(lambda choice, times: 50 if choice else 100)
    assert "needs over 16 times as long" in train(time_limit=600).verdict
    assert max(times for _, times in solves) == 16


@pytest.mark.parametrize(("family", "is_quadratic"), [("portfolio", True), ("knapsack", False)])
def test_hedged_chains_are_tried_on_a_quadratic_objective_alone(family, is_quadratic):
    model = generate(family, 60)
    space = Space([forms_of(model, Search.of(model).stop, Hardware())], may_use_highs=False)
    choices = [space.choice(FixedTrial(each), None) for each in space.defaults()]
    hedged = [each for each in choices if each.options.get("hedged")]
    assert bool(hedged) == is_quadratic
    for each in hedged:
        result = qubo_rl.solve(model, each.solver, steps=20, **each.options)
        assert result.details["moves"].endswith("hedged")
