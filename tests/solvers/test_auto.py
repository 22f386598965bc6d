"""The default solver, and the reductions and recombination that it uses."""

import itertools
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qubo_rl
from qubo_rl import InputError, MaxCut, MaxSat, NQueens, Qap, Qubo, Tsp, generate, solvers
from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.sweeps import Sweep, Use, Watch, drive, make_sweeps, recombine
from qubo_rl.job import Job
from qubo_rl.learning.policies.steering import Steering
from qubo_rl.presolve.reduction import reduce
from qubo_rl.problems import storage
from qubo_rl.search import Budget, Search
from qubo_rl.solvers.annealing.population import Population
from qubo_rl.solvers.auto import enumeration
from tests.helpers import all_bits, minimum, shuffled

GRAPH = generate("maxcut", 300, density=0.012)


@given(seed=st.integers(0, 2**32), unit=st.sampled_from([1, 6, 1e-6, None]))
def test_a_reduction_keeps_every_energy_and_the_minimum(seed, unit):
    rng = np.random.default_rng(seed)
    weights = rng.normal(size=(11, 11)) if unit is None else rng.integers(-9, 10, (11, 11)) * unit
    matrix = weights * ((rng.random((11, 11)) < rng.uniform(0.05, 0.35)) | np.eye(11, dtype=bool))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(storage, "_DENSE_SHARE", 2)
        qubo = Qubo(matrix, 3)
        core, lift, _, scale, offset = reduce(qubo)
    states = all_bits(core.num_variables).astype(np.int8)
    energies = [scale * core.energy(x) + offset for x in states]
    assert energies[::9] == pytest.approx([qubo.energy(lift(x)) for x in states[::9]], rel=1e-12)
    assert min(energies) == pytest.approx(minimum(matrix) + 3, rel=1e-12)
    assert core.is_integer or unit is None


@pytest.mark.parametrize(
    "problem",
    [
        generate("qubo", 9),
        generate("scale-free-sat", 9, order=3),
        generate("hypergraph-cut", 9, order=3),
        MaxSat([[1], [2, 3], [-3]], [4, 2, 1.5], hard=[[-1, -2], [-1, 3]]),
        generate("tsp", 4),
        Qap(*np.random.default_rng(0).integers(0, 30, (2, 3, 3))),
    ],
)
def test_a_tiny_problem_is_solved_exactly_and_at_once(problem):
    result = qubo_rl.solve(problem, time_limit=10**6)
    assert result.energy == min(problem.energy(x) for x in all_bits(problem.num_variables))
    assert (result.solver, result.stopped_by, result.feasible) == ("exact", "finished", True)


@pytest.mark.parametrize(
    ("problem", "objective"),
    [
        (Qubo([], 5), 5),
        (Qubo(np.zeros((3, 3))), 0),
        (Tsp([[0]]), 0),
        (Tsp(generate("tsp", 3).distances, 1), generate("tsp", 3).length([1, 2, 3])),
        (qubo_rl.Ising(np.resize([0.001, -0.001], 100), np.zeros((100, 100))), -0.1),
        (MaxCut(100_000, np.arange(100_000).repeat(2)[1:-1].reshape(-1, 2)), 99_999),
    ],
)
def test_what_needs_no_search_gets_none(problem, objective):
    result = qubo_rl.solve(problem, time_limit=10**6)
    assert (result.objective, result.stopped_by) == (pytest.approx(objective), "finished")


def test_annealing_reaches_the_exact_tour():
    tsp = generate("tsp", 9)
    shortest = min(
        tsp.length([1, *rest])
        for rest in itertools.permutations(range(2, 10))
        if rest[0] < rest[-1]
    )
    assert tsp.decode(enumeration.lowest(tsp, 1)[0]).objective == shortest
    result = qubo_rl.solve(shuffled(tsp), steps=100, seed=0)
    assert (result.energy, result.details["moves"]) == (tsp.energy_at(shortest), "swaps")


@pytest.mark.parametrize("problem", [GRAPH, generate("spin-glass", 200)])
def test_the_scale_of_the_weights_and_the_threads_change_nothing(problem):
    matrix = problem.qubo.upper_triangle()
    results = [
        qubo_rl.solve(matrix * scale, steps=60, seed=0, threads=threads)
        for scale, threads in ((1, 1), (1e-6, 2), (10**6, 5))
    ]
    for result, scale in zip(results[1:], (1e-6, 10**6), strict=True):
        assert np.divide(result.replica_energies, scale) == pytest.approx(
            results[0].replica_energies
        )
    assert (results[0].stopped_by, len(results[0].replica_energies)) == ("steps", 64)
    assert min(results[0].replica_energies) == results[0].energy


@given(seed=st.integers(0, 2**32), density=st.floats(0.1, 1), width=st.sampled_from([2, 4, 11]))
def test_a_mixture_beats_its_first_parent_and_is_exact_where_tables_may_be_wide(
    seed, density, width
):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-5, 6, (11, 11)) * (rng.random((11, 11)) < density)
    qubo, parents = Qubo(matrix), rng.integers(0, 2, (40, 11), dtype=np.int8)
    parents[1:12] = parents[0] ^ np.eye(11, dtype=np.int8)  # so that each variable is a block
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(recombine, "_WIDTH", width)
        mixer = recombine.Recombiner(qubo, 1)
    for family in (np.arange(12), np.arange(12, 14), np.arange(14, 18)):
        (child,), (change,) = mixer.mix(parents, family[None], rng)
        assert qubo.energy(child) - qubo.energy(parents[family[0]]) == change <= 0
        if width == 11:
            least = minimum(matrix) if len(family) == 12 else min(map(qubo.energy, parents[family]))
            assert qubo.energy(child) <= least


def test_resampling_copies_low_states_over_high_ones():
    engine, rng = make_sweeps(GRAPH.qubo, 64, Hardware(), Use.PLAIN), np.random.default_rng(0)
    engine.reset(engine.random_bits(64, rng))
    before, states = engine.energies(), {x.tobytes() for x in engine.bits()}
    drive.resample(engine, 1.0, rng)
    assert {x.tobytes() for x in engine.bits()} < states
    assert engine.energies().min() == before.min()
    assert engine.energies().mean() < before.mean() - before.std() / 2


@pytest.mark.parametrize(
    ("family", "size", "is_short"), [("torus", 2500, True), ("maxcut", 900, False)]
)
def test_a_lattice_gets_short_runs_and_a_random_graph_long_ones(family, size, is_short):
    problem, rng = generate(family, size), np.random.default_rng(0)
    engine = make_sweeps(problem.qubo, 64, Hardware(), Use.PLAIN)
    engine.reset(engine.random_bits(64, rng))
    engine.run(np.linspace(1, 0.1, 100), Sweep(Watch.LAST))
    job = Job(Search.of(problem), Hardware(), 0, {}, Steering())
    (population := Population(job, engine, problem.qubo, rng)).plan(10)
    assert (population.wish.longest is not None) == is_short == (not population.wish.selection)


def test_recombination_beats_annealing_alone_on_a_torus():
    alone, crossed = (
        qubo_rl.solve(generate("torus", 2500), "sa", steps=100, seed=0, recombine=flag).objective
        for flag in (False, True)
    )
    assert crossed > alone + 15


@pytest.mark.parametrize(
    ("problem", "ran"),
    [
        (generate("tsp", 12), ["rlsa with swaps"]),
        (generate("spin-glass", 200), ["sa", "tabu"]),
        (generate("colouring", 60, density=0.2), ["rlsa with swaps", "repair", "sa"]),
    ],
)
def test_the_structure_decides_what_runs_and_the_result_says_so(problem, ran):
    result = qubo_rl.solve(problem, time_limit=2, seed=0)
    assert result.details["ran"][: len(ran)] == ran
    assert (result.details["ran"] == ran) == (len(ran) < 3)
    assert (result.stopped_by, result.energy) == ("time", problem.energy(result.x))


def test_a_target_or_a_floor_ends_the_search():
    assert qubo_rl.solve(GRAPH, time_limit=10**6, target=400).stopped_by == "target"
    for problem in (generate("sat", 50, ratio=7), NQueens(12)):
        result = qubo_rl.solve(problem, time_limit=60, seed=0)
        assert (result.stopped_by, result.energy) == ("finished", problem.floor)


def test_a_signal_ends_the_whole_race():
    sent = []

    def interrupt():
        if not sent:
            sent.append(os.kill(os.getpid(), signal.SIGINT))

    search = Search.of(generate("spin-glass", 200), Budget(10**6))
    search.hooks.progress.append(interrupt)
    result = solvers.run(search, "auto", Hardware(), 0, Steering(), {})
    assert (result.stopped_by, result.details["ran"]) == ("interrupt", ["sa"])


def test_it_imports_no_torch_and_names_what_it_does_not_take():
    script = (
        "import sys, qubo_rl;"
        "result = qubo_rl.solve(qubo_rl.generate('scale-free', 400), steps=9);"
        "print(result.solver, {'torch', 'gymnasium'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "sa set()\n"
    with pytest.raises(InputError, match="each named solver has its own"):
        qubo_rl.solve([[1]], tenure=3)
