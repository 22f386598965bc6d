"""Other libraries' objects, warm starts, several solutions and callbacks."""

import itertools
import json

import dimod
import networkx as nx
import numpy as np
import pytest
import torch
from scipy import sparse

from qubo_rl import InputError, Ising, MaxSat, Pubo, Qubo, generate, solve
from qubo_rl.interop.inputs import as_problem
from tests.helpers import all_bits, shuffled

MATRIX = np.array([[-3, 2.5, 0], [0, -3, 0], [1, 0, 4]])


def test_every_kind_of_matrix_is_the_same_problem():
    tensor = torch.tensor(MATRIX)
    for each in [
        *(MATRIX.tolist(), MATRIX.astype(np.float16), sparse.lil_matrix(MATRIX)),
        *(sparse.dok_array(MATRIX), tensor.bfloat16(), tensor.clone().requires_grad_()),
        *(tensor.to_sparse(), {(i, j): MATRIX[i, j] for i, j in np.ndindex(3, 3)}),
    ]:
        assert as_problem(each).fingerprint == Qubo(MATRIX).fingerprint


def test_whole_numbers_are_indices_unless_they_are_far_apart():
    assert solve({(3, 3): -1, (1, 1): 1}).x.tolist()[1::2] == [0, 1]
    assert solve({(10**12, 10**12): -1, 7: 1}).sample == {10**12: 1, 7: 0}
    assert solve(Pubo({("a", "b", "c"): -2, "a": 1})).sample == {"a": 1, "b": 1, "c": 1}


def test_any_label_reaches_json():
    result = solve({((1, np.int64(2)), frozenset("a")): -1, (None, None): 1})
    assert json.loads(result.to_json())["labels"] == [[1, 2], "frozenset({'a'})", "None"]


def test_a_graph_is_cut_by_its_weights_and_keeps_its_nodes():
    graph = nx.MultiGraph([("a", "b"), ("a", "b"), ("b", (0, 1), {"weight": -2.5})])
    graph.add_edge("a", (0, 1), weight=3)
    graph.add_node("alone")
    result = solve(graph)
    side = [node for node, bit in result.sample.items() if bit]
    assert result.objective == nx.cut_size(graph, side, weight="weight") == 5
    assert result.labels == list(graph)


@pytest.mark.parametrize("vartype", ["BINARY", "SPIN"])
def test_dimod_models_keep_their_labels_values_and_offset(vartype):
    model = dimod.BQM({"z": 1, 3: -0.5, ("a",): 2}, {("z", 3): -4, (3, ("a",)): 1.5}, 7, vartype)
    result = solve(model, initial=dict.fromkeys(model.variables, 1))
    assert result.objective == model.energy(result.sample)
    assert result.objective == dimod.ExactSolver().sample(model).first.energy
    cubic = dimod.BinaryPolynomial({"abc": 2, "ab": -1, "c": 0.5, (): 3}, vartype)
    assert (result := solve(cubic)).objective == cubic.energy(result.sample)
    assert result.objective == dimod.ExactPolySolver().sample_poly(cubic).first.energy


@pytest.mark.parametrize(
    ("problem", "options", "cause"),
    [
        ("G22", {}, "qubo_rl.read"),
        (nx.DiGraph([(0, 1)]), {}, "undirected"),
        (dimod.SampleSet.from_samples([], "SPIN", []), {}, "BinaryQuadraticModel"),
        ({(0, 1, 2): 1}, {}, "Pubo takes more"),
        ({(0, 1): "1"}, {}, "real numbers"),
        (torch.zeros(2, 3), {}, "square"),
        ([[1]], {"initial": [0, 1]}, "must have 1 values"),
        ([[1]], {"initial": [-1]}, "only 0 and 1"),
        ({"a": 1}, {"initial": {"b": 1}}, "names none of the variables"),
        (generate("tsp", 4), {"initial": [1, 2, 2, 4]}, "1 to 4 once"),
        ([[1]], {"callback": 5}, "must be a function"),
    ],
)
def test_bad_inputs_are_named(problem, options, cause):
    with pytest.raises(InputError, match=cause):
        solve(problem, **options)


def test_spins_tours_and_permutations_are_warm_starts():
    def start(problem, initial):
        return solve(problem, "greedy", initial=initial, target=10**9)

    assert start(Ising([1, 1], {}), [[1, 1], [-1, 1], [1, 1]]).energy <= 0
    assert start(generate("tsp", 5), [3, 1, 5, 2, 4]).tour == [1, 5, 2, 4, 3]
    assert start(generate("qap", 4), torch.tensor([3, 1, 4, 2])).permutation == [3, 1, 4, 2]


@pytest.mark.parametrize("family", ["torus", "tsp"])
def test_auto_refines_a_warm_start_through_its_reductions_and_its_swaps(family):
    problem = (
        shuffled(generate(family, 20))
        if family == "tsp"
        else generate("maxcut", 900, density=0.004)
    )
    good = solve(problem, steps=1000, seed=0)
    cold, warm = (solve(problem, steps=1, seed=0, initial=each) for each in (None, good))
    assert np.mean(warm.replica_energies) < np.mean(cold.replica_energies)
    assert warm.energy <= good.energy


def test_a_warm_start_that_breaks_the_constraints_is_passed_over():
    tsp = generate("tsp", 12)
    one_place = np.tile([1] + [0] * 10, 11)
    result = solve(tsp, steps=200, seed=0, initial=[np.ones(121), one_place, np.zeros(121)])
    assert result.replica_energies == solve(tsp, steps=200, seed=0).replica_energies


@pytest.mark.parametrize("size", [6, 12])
def test_several_tours_are_distinct_valid_and_sorted(size):
    tsp = generate("tsp", size)
    found = solve(tsp, steps=50, seed=0, replicas=1, solutions=9).solutions
    lengths = [tsp.length(each.tour) for each in found]
    assert lengths == sorted(each.objective for each in found)
    assert len({tuple(each.tour) for each in found}) == 9
    if size == 6:
        every = (tsp.length([1, *rest]) for rest in itertools.permutations(range(2, 7)))
        assert lengths == sorted(every)[:9]


def test_only_feasible_solutions_are_listed():
    formula = MaxSat([[1], [2]], hard=[[-1, -2]])
    listed = solve(formula, "sa", steps=20, solutions=10).to_dict()["solutions"]
    assert sorted(each["x"] for each in listed) == all_bits(2).tolist()[:3]


def test_a_callback_hears_of_an_answer_that_needed_no_search_and_its_errors_pass():
    seen = []
    solve([[-2]], callback=seen.append)
    assert [each.sample for each in seen] == [{0: 1}]
    with pytest.raises(ZeroDivisionError):
        solve(generate("spin-glass", 300), callback=lambda _: 1 / 0)
