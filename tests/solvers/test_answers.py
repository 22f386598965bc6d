"""An answer is in the user's terms, whatever the form and the scale of the input."""

from itertools import combinations

import dimod
import numpy as np
import pytest

from qubo_rl import InputError, Ising, MaxCut, Qubo, Tsp, generate, read, solve
from qubo_rl.dimod import QuboRLSampler


@pytest.fixture(params=["auto", "sa", "tabu"])
def run(request):
    return lambda problem, **more: solve(problem, request.param, steps=300, seed=0, **more)


def test_a_triangle_its_transpose_and_the_symmetric_matrix_agree(run):
    for matrix in ([[-3, 2], [0, -3]], [[-3, 0], [2, -3]], [[-3, 1], [1, -3]]):
        assert ((result := run(matrix)).objective, result.x.tolist()) == (-4, [1, 1])
    assert run([[-3, 2], [2, -3]]).objective == -3


def test_the_format_gives_the_sign_and_the_doubling(run, saved):
    path = saved("q.txt", "2 3/1 1 3/2 2 4/1 2 -2")
    assert [run(read(path, name)).objective for name in ("mqlib", "biqmac")] == [4, 0]
    with pytest.raises(InputError, match=r"--format mqlib.*biqmac"):
        read(path)


def test_each_energy_is_that_of_its_own_sample():
    weights = {"c": -1, "a": -2, "b": -4}
    model = dimod.BQM(weights, {}, 0, "BINARY")
    for more in ({}, {"beta_range": (0.01, 0.01)}, {"time_limit": 1}):
        samples = QuboRLSampler().sample(model, num_reads=100, seed=0, **more)
        for sample, energy in samples.data(["sample", "energy"]):
            assert energy == sum(weights[name] * bit for name, bit in sample.items())
        assert (len(samples), samples.first.energy) == (100, -7)


def test_the_offset_is_kept(run):
    assert run(Ising({}, dict.fromkeys(combinations(range(4), 2), 1), 42)).objective == 40


def test_weights_that_a_float32_would_merge_are_told_apart(run, backend):
    result = run({(0, 0): -16777216, (1, 1): -16777217, (0, 1): 4e7}, backend=backend)
    assert (result.energy, result.x.tolist()) == (-16777217, [0, 1])


def test_defaults_do_not_depend_on_the_scale(run):
    assert run(Ising([0.001, -0.001] * 50, {})).objective == pytest.approx(-0.1)


@pytest.mark.parametrize("labels", [["x2", "x10", "x1"], [(2, 0), (10, 0), (1, 0)], [2, "b", (1,)]])
def test_labels_keep_their_order(run, labels):
    result = run({(label, label): w for label, w in zip(labels, [-1, 1, -1], strict=True)})
    assert (result.labels, result.x.tolist()) == (labels, [1, 0, 1])
    assert result.sample == dict(zip(labels, [1, 0, 1], strict=True))


@pytest.mark.filterwarnings("error")
def test_nothing_to_do_takes_no_search():
    for problem, answer in ((Qubo([], 5), 5), (np.zeros((3, 3)), 0), ([[-10]], -10)):
        result = solve(problem)
        assert (result.objective, result.stopped_by, result.work["updates"]) == (
            answer,
            "finished",
            0,
        )


def test_a_warm_start_is_left_or_refused(run):
    assert run({(0, 1): -1}, initial=[0, 1]).objective == -1
    with pytest.raises(InputError, match="only 0 and 1"):
        run({(0, 1): -1}, initial=[0, 10])


def test_several_answers(run):
    found = run([[-1, 2], [0, -1]], solutions=2).solutions
    assert sorted(each.x.tolist() for each in found) == [[0, 1], [1, 0]]


def test_edge_weights_count(run):
    triangle = [(0, 1), (1, 2), (0, 2)]
    assert [run(MaxCut(3, triangle, w)).objective for w in ([1, 1, -1], [-1, -1, -1])] == [2, 0]


def test_a_weak_penalty_never_passes_a_broken_tour(run):
    result = run(tsp := Tsp(generate("tsp", 12).distances, 1))
    assert result.objective == (tsp.length(result.tour) if result.feasible else None)
    assert result.feasible == (result.tour is not None) == (result.solver != "tabu")


def test_alternatives_score_only_the_leading_replicas(monkeypatch):
    problem, scored = generate("maxcut", 200), []
    energy = type(problem).energy
    monkeypatch.setattr(type(problem), "energy", lambda *both: scored.append(1) or energy(*both))
    result = solve(problem, "sa", steps=5, replicas=2000, backend="torch", solutions=3)
    assert len(scored) < 200
    assert result.solutions[2].energy <= sorted(result.replica_energies)[2]
