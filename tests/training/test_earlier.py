"""Learning from the answers to earlier problems of a series."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import qubo_rl
from qubo_rl import InputError, Model, SolveWarning, generate
from qubo_rl.engines.hardware import Hardware
from qubo_rl.exact.task import Relaxation
from qubo_rl.learning.episodes.lns import LnsEnvOptions, LnsEpisodes
from qubo_rl.learning.episodes.lns.earlier import Earlier, Solved
from qubo_rl.learning.episodes.lns.evidence import Evidence
from qubo_rl.learning.episodes.lns.sketch import Sketch
from qubo_rl.learning.plans import run as running
from qubo_rl.learning.plans.answers import Answers
from qubo_rl.learning.plans.solves import Solves
from qubo_rl.learning.policies.actor import weights_of
from qubo_rl.search import Search
from qubo_rl.solvers.auto.learned import Choice, Learned
from qubo_rl.solvers.lns.imitation import imitate
from qubo_rl.solvers.lns.network import Network

LONG = 600


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def picking(costs):
    """One of the named items must be picked."""
    return Sketch(Model(list(costs.values()), [[1] * len(costs)], 1, 1, labels=list(costs)))


EARLIER = Earlier.of(
    [
        Solved(picking({"a": 1, "b": 5, "c": 9}), np.array([1, 0, 0])),
        Solved(picking({"c": 9, "b": 1, "a": 5}), np.array([0, 1, 0])),
    ]
)


def test_answers_match_by_name_and_the_nearest_weighs_most():
    new = picking({"new": 7, "b": 1, "a": 4})
    recalled = EARLIER.recall(new)
    assert np.nan_to_num(recalled.answers, nan=-1).tolist() == [[-1, 1, 0], [-1, 0, 1]]
    assert Evidence(new, recalled, None).chance == pytest.approx([1 / 2, 2 / 3, 1 / 3])
    assert EARLIER.share_known(new.problem) == pytest.approx(2 / 3)


def test_in_training_a_problem_does_not_see_its_own_answer():
    own = picking({"a": 1, "b": 5, "c": 9})
    assert EARLIER.recall(own).answers[0].tolist() == [1, 0, 0]
    assert EARLIER.recall(own, is_blind=True).answers.tolist() == [[0, 1, 0]]


def test_a_variable_that_its_rows_fixed_has_no_vote():
    model = Model([1, 5, 0], [[1, 1, 1], [1, 0, 0]], [1, 0], [1, 0], labels=list("abc"))
    earlier = Earlier.of([Solved(Sketch(model), np.array([0, 0, 1]))])
    assert np.isnan(earlier.recall(picking({"a": 1, "b": 5, "c": 9})).answers).tolist() == [
        [True, False, False]
    ]


@pytest.mark.parametrize(("relaxed", "trust"), [(np.eye(3), 0.9), (1 - np.eye(3), 0)])
def test_the_relaxation_is_trusted_as_far_as_it_foretold_the_answers(relaxed, trust):
    sketch, none = picking({"a": 1, "b": 5, "c": 9}), np.zeros(0)
    solved = [
        Solved(sketch, x, Relaxation(own, none, none, none))
        for x, own in zip(np.eye(3), relaxed, strict=True)
    ]
    assert Earlier.of(solved).trust == pytest.approx(trust)


@pytest.mark.parametrize(("foretold", "kept"), [([0, 0, 1], [1, 0, 0]), ([0, 1, 0], [0, 1, 0])])
def test_a_policys_guess_is_tried_first_and_kept_only_if_it_beats_the_answers(foretold, kept):
    earlier = Earlier.of([Solved(picking({"a": 1, "b": 5, "c": 9}), np.array([1, 0, 0]))])
    search = Search.of(picking({"a": 4, "b": 1, "c": 9}).problem)
    env = LnsEpisodes.build(search, Hardware(threads=1), 1, LnsEnvOptions(relax=False))
    env.earlier, env.foretell = earlier, lambda: np.array(foretold)
    env.reset(np.ones(1, dtype=bool))
    env.follow_best()
    assert (env.trails[0].x.tolist(), search.best.x.tolist()) == (foretold, [1, 0, 0])
    env.step(np.zeros((1, 3), dtype=bool))
    assert env.trails[0].x.tolist() == search.best.x.tolist() == kept


def day(number, family="knapsack", size=40, **shape):
    return generate(family, size, number, drift=0.05, **shape)


@pytest.fixture(scope="module")
def solved():
    models = [day(each, order=3, turnover=0.1) for each in range(8)]
    return [Solved(Sketch(each), qubo_rl.solve(each, time_limit=LONG).x) for each in models]


def checkpoint(solved, choice, **more):
    problem, path = solved[0].sketch.problem, running.Path("auto.json")
    sizes, earlier = [problem.num_variables] * 2, Earlier.of(solved)
    Learned(
        LONG, [problem.kind], sizes, choice, earlier=earlier, least_known=0.9, path=path, **more
    ).write()
    return path


VOTE = Choice("lns", "main", "rows", {"control": "vote"}, recalls=True, company=0.02)


def test_one_part_around_the_vote_beats_one_around_nothing(solved):
    new, path = (
        day(99, order=3, turnover=0.1),
        checkpoint(
            solved, replace(VOTE, options={"control": "vote", "relax": False, "width": 0.3})
        ),
    )
    own = qubo_rl.solve(new, checkpoint=path, steps=1, seed=0, callback=lambda _: None)
    bare = qubo_rl.solve(new, "lns", steps=1, seed=0, relax=False, width=0.3)
    assert own.energy < bare.energy


def test_a_trained_plan_still_proves_only_what_holds_of_the_whole_model(solved):
    """Its earlier answers are made as misleading as they can be."""
    wrong = [each._replace(x=0 * each.x) for each in solved]
    new = day(99, order=3, turnover=0.1)
    result = qubo_rl.solve(new, checkpoint=checkpoint(wrong, VOTE), time_limit=LONG, threads=1)
    optimum = qubo_rl.solve(new, time_limit=LONG).objective
    assert (result.status, result.objective, result.bound) == (
        "optimal",
        pytest.approx(optimum),
        pytest.approx(optimum),
    )


def test_a_model_with_other_names_gets_plain_auto(solved):
    with pytest.warns(SolveWarning, match="know only 0% of this problem's variables"):
        qubo_rl.solve(
            generate("knapsack", 40, order=3), checkpoint=checkpoint(solved, VOTE), steps=5
        )


def test_imitation_lowers_the_loss_on_a_later_model_and_solves_without_torch(solved, monkeypatch):
    from qubo_rl.solvers.lns.imitation import _Lesson

    monkeypatch.setattr("qubo_rl.solvers.lns.imitation.STEPS", 100)
    network, earlier = Network(0), Earlier.of(solved[:6])
    lessons = [_Lesson(network, each, earlier, False) for each in solved[6:]]
    before = sum(each.loss().item() for each in lessons)
    imitate(network, solved[:6], earlier, 0, lambda: 0)
    assert sum(each.loss().item() for each in lessons) < before
    choice = replace(VOTE, options={}, own_policy=True, before_ppo=True)
    checkpoint(solved, choice, imitated=weights_of(network))
    script = (
        "import sys, qubo_rl; model = qubo_rl.generate('knapsack', 40, 9, order=3, drift=0.05);"
        "result = qubo_rl.solve(model, checkpoint='auto.json', time_limit=600, threads=1);"
        "print(result.status, result.work['policy_calls'] > 0, 'torch' in sys.modules)"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", script], text=True) == "optimal True False\n"
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"arrays": "UEsDBA=="}, "damaged"),
        ({"arrays": "gASVAA=="}, "not a checkpoint"),
        ({"names": ["a"]}, "do not fit"),
    ],
)
def test_damaged_answers_are_refused(solved, change, cause):
    path = checkpoint(solved, VOTE)
    content = json.loads(path.read_text())
    content["earlier"] |= change
    path.write_text(json.dumps(content))
    with pytest.raises(InputError, match=cause):
        qubo_rl.solve(day(9, order=3), checkpoint=path, steps=1)


def test_a_qubo_starts_from_the_best_earlier_answer():
    days = [day(each, "heavy-weights", 300) for each in range(3)]
    solved = [Solved(Sketch(each), qubo_rl.solve(each, steps=2000, seed=0).x) for each in days[:2]]
    path = checkpoint(solved, Choice("auto", "main", "flips", recalls=True))
    own, plain = (qubo_rl.solve(days[2], checkpoint=each, steps=1, seed=0) for each in (path, None))
    assert own.energy <= min(days[2].energy(each.x) for each in solved) < plain.energy


@pytest.mark.parametrize(("shape", "are_alike"), [({"drift": 0.02}, True), ({}, False)])
def test_answers_are_kept_only_where_they_foretell_each_other(shape, are_alike):
    models = [generate("knapsack", 16, seed, order=1, **shape) for seed in range(5)]
    answers = Answers(models, Solves(Search.of(models[0]).stop, 0), Hardware(threads=2))
    assert answers.find(LONG, only_if_alike=True) == are_alike


def test_training_remembers_all_the_models_and_says_so(monkeypatch):
    monkeypatch.setattr("qubo_rl.learning.plans.contest.shows_gain", lambda *_: True)
    monkeypatch.setattr("qubo_rl.learning.plans.verdict.shows_gain", lambda *_: True)
    monkeypatch.setattr(running.Contest, "winner", lambda *_: VOTE)
    models = [generate("knapsack", 16, seed, order=1, drift=0.02) for seed in range(9)]
    run = qubo_rl.train(models, "auto", solve_time=0.05, time_limit=6, output_dir="run")
    assert "chosen by the vote of 5 earlier answers" in run.verdict
    learned = Learned.read(run.checkpoint)
    assert (len(learned.earlier.answers), learned.imitated is not None) == (9, True)
