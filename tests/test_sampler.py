"""The dimod sampler, in place of dwave-samplers' annealing."""

import inspect
import itertools
import unittest

import dimod
import dimod.testing
import numpy as np
import pytest
from dwave.samplers import SimulatedAnnealingSampler
from scipy import stats
from scipy.optimize import linear_sum_assignment

from qubo_rl import InputError
from qubo_rl.dimod import QuboRLSampler
from qubo_rl.engines.chains import Chains
from qubo_rl.solvers.annealing import sampling

SAMPLER = QuboRLSampler()
GLASS = dimod.generators.ran_r(1, 60, seed=0)


@dimod.testing.load_sampler_bqm_tests(QuboRLSampler)
class TestDimodsOwnSuite(unittest.TestCase):
    def test_interface(self):
        dimod.testing.assert_sampler_api(SAMPLER)
        assert {"num_reads", "beta_range", "initial_states", "time_limit"} < set(SAMPLER.parameters)


@pytest.mark.parametrize("vartype", ["BINARY", "SPIN"])
@pytest.mark.parametrize("more", [{}, {"time_limit": 5}, {"beta_range": (0.1, 50), "num_reads": 9}])
def test_it_finds_what_the_exact_solver_does(vartype, more):
    for seed in range(3):
        model = dimod.generators.gnp_random_bqm(12, 0.6, vartype, random_state=seed)
        model.add_linear_from(dict.fromkeys(model.variables, -1))
        model.relabel_variables({each: ("v", -each) for each in model.variables})
        found = SAMPLER.sample(model, seed=seed, **more)
        dimod.testing.assert_sampleset_energies(found, model)
        assert found.first.energy == pytest.approx(dimod.ExactSolver().sample(model).first.energy)


def test_the_seed_the_sweeps_and_the_temperatures_have_their_effects():
    def reads(**more):
        return SAMPLER.sample(GLASS, **{"num_reads": 20, "seed": 0, "num_sweeps": 3} | more).record

    assert np.array_equal(reads().sample, reads().sample)
    assert not np.array_equal(reads().sample, reads(seed=1).sample)
    long, hot = reads(num_sweeps=300), reads(num_sweeps=300, beta_range=(0, 1e-3))
    assert long.energy.mean() < reads().energy.mean() < hot.energy.mean() - 200


def test_each_read_begins_in_its_initial_state():
    chain = dimod.BQM({}, {("b", "a"): -1, ("a", "c"): -1}, 0, "SPIN")
    states = ([[1, 1, 1], [-1, -1, -1], [-1, -1, -1]], "cab")
    cold = SAMPLER.sample(chain, beta_range=(1e3, 1e3), initial_states=states)
    assert cold.record.sample.sum(axis=1).tolist() == [3, -3, -3]
    start = {"c": 1, "a": -1, "b": -1}
    assert SAMPLER.sample(chain, num_sweeps=0, initial_states=start).first.sample == start


def test_bad_and_unknown_parameters_are_named():
    with pytest.raises(InputError, match="beta_range must be two"):
        SAMPLER.sample(GLASS, beta_range=[1])
    with pytest.warns(dimod.exceptions.SamplerUnknownArgWarning, match="annealing_time"):
        SAMPLER.sample(GLASS, num_sweeps=1, annealing_time=2)


def test_a_pyqubo_model_decodes_with_no_broken_constraint():
    import pyqubo

    x, cost = pyqubo.Array.create("x", (5, 5), "BINARY"), np.arange(25).reshape(5, 5) ** 2 % 11
    lines = [[x[i, j] for j in range(5)] for i in range(5)]
    lines += zip(*lines, strict=True)
    one_hot = sum(pyqubo.Constraint((sum(line) - 1) ** 2, f"{at}") for at, line in enumerate(lines))
    model = (sum(int(cost[at]) * x[at] for at in np.ndindex(5, 5)) + 20 * one_hot).compile()
    best = min(
        model.decode_sampleset(SAMPLER.sample(model.to_bqm(), num_reads=4, seed=0)),
        key=lambda each: each.energy,
    )
    assert not best.constraints(only_broken=True)
    assert best.energy == cost[linear_sum_assignment(cost)].sum()


def test_it_has_the_signature_the_parameters_and_the_info_of_dwave_samplers():
    theirs = SimulatedAnnealingSampler()
    own, other = (
        list(inspect.signature(each.sample).parameters.values()) for each in (SAMPLER, theirs)
    )
    assert [(p.name, p.default, p.kind) for p in own[:13]] == [
        (p.name, p.default, p.kind) for p in other[:13]
    ]
    assert SAMPLER.parameters.items() >= theirs.parameters.items()
    assert SAMPLER.properties == theirs.properties
    for more in (
        {},
        {"beta_range": (0.1, 2)},
        {"beta_schedule_type": "custom", "beta_schedule": [1, 2]},
    ):
        info, wanted = (each.sample(GLASS, **more).info for each in (SAMPLER, theirs))
        assert info.keys() == wanted.keys() | {"solver", "seed", "seconds", "stopped_by"}
        assert info["timing"].keys() == wanted["timing"].keys()
        assert info["beta_range"] == wanted["beta_range"] or not more
    first, last = SAMPLER.sample(GLASS, time_limit=0.2).info["beta_range"]
    assert 0 < first < last


@pytest.fixture
def betas(monkeypatch):
    """Those of every sweep that is made."""
    made, run = [], Chains.run
    monkeypatch.setattr(
        Chains, "run", lambda self, own, *more: (made.extend(own), run(self, own, *more))
    )
    return made


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (((1, 8), 1, 8, 2), [1, 1, 2, 2, 4, 4, 8, 8]),
        (((0, 3), 1, 4, 1, "linear"), [0, 1, 2, 3]),
        (((1, 5), 1, 3, 3), [5, 5, 5]),
        ((None, 1, None, 2, "custom", 0, None, [3, 0, np.inf]), [3, 3, 0, 0, np.inf, np.inf]),
        (((3, 1), 1, 2, 1, "custom", 0, None, np.array([3, 1])), [3, 1]),
    ],
)
def test_schedules_given_by_position_are_followed(betas, arguments, expected):
    SAMPLER.sample(GLASS, *arguments)
    assert betas == pytest.approx(expected)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"beta_schedule": [1]}, "go together"),
        ({"beta_schedule_type": "custom"}, "go together"),
        ({"beta_schedule_type": "custom", "beta_schedule": [1, -1]}, "negative"),
        ({"beta_schedule_type": "custom", "beta_schedule": [1, 2], "num_sweeps": 3}, "makes 2"),
        (
            {"beta_schedule_type": "custom", "beta_schedule": [1, 2], "beta_range": (1, 3)},
            "the ends",
        ),
        ({"num_sweeps": 5, "num_sweeps_per_beta": 2}, "no multiple"),
        ({"proposal_acceptance_criteria": "Glauber"}, "proposal_acceptance_criteria"),
        ({"num_reads": 0}, "at least 1"),
    ],
)
def test_parameters_that_disagree_are_named(more, message):
    with pytest.raises(InputError, match=message):
        SAMPLER.sample(GLASS, **more)


@pytest.mark.parametrize("vartype", ["BINARY", "SPIN"])
@pytest.mark.parametrize("criteria", ["Metropolis", "Gibbs"])
@pytest.mark.parametrize("shuffle", [False, True])
def test_reads_follow_the_boltzmann_distribution(vartype, criteria, shuffle):
    # Fixed-order Metropolis never leaves ++-- on this ring, unless it sometimes idles.
    ring = dimod.BQM({}, dict.fromkeys([(0, 1), (1, 2), (2, 3), (3, 0)], 1), 0, "SPIN")
    for model in ring, dimod.generators.gnp_random_bqm(4, 1, "SPIN", random_state=0):
        model, more = (
            model.change_vartype(vartype, inplace=False),
            (None, None, None, "random", shuffle, criteria),
        )
        found = SAMPLER.sample(model, (0.5, 0.5), 10_000, 400, 1, "linear", 0, *more)
        every = dimod.ExactSolver().sample(model).record
        counts = [(found.record.sample == row).all(axis=1).sum() for row in every.sample]
        weights = np.exp(-0.5 * every.energy)
        assert stats.chisquare(counts, 10_000 * weights / weights.sum()).pvalue > 1e-4


def test_gibbs_flips_a_free_variable_half_the_time_and_metropolis_nearly_always():
    free, shares = dimod.BQM({"a": 0}, {}, 0, "BINARY"), []
    for criteria in "gibbs", "Metropolis":
        more = {"initial_states": {"a": 0}, "initial_states_generator": "tile"}
        found = SAMPLER.sample(
            free, (1, 1), 4000, 1, seed=0, proposal_acceptance_criteria=criteria, **more
        )
        shares.append(found.record.sample.mean())
    assert shares == pytest.approx([0.5, 0.985], abs=0.025)


def test_the_mean_of_a_calls_reads_varies_as_that_of_independent_chains():
    energies = SAMPLER.sample(GLASS, (0.2, 0.2), 64 * 3000, 5, seed=0).record.energy.reshape(-1, 64)
    assert 64 * energies.mean(axis=1).var() / energies.var() == pytest.approx(1, abs=0.1)


def test_interrupt_function_is_asked_after_each_read():
    asked = itertools.count(1)
    found = SAMPLER.sample(
        GLASS, None, 100, 5, seed=0, interrupt_function=lambda: next(asked) == 21
    )
    whole = SAMPLER.sample(GLASS, None, 100, 5, seed=0, threads=1)
    assert np.array_equal(found.record.sample, whole.record.sample[:21])
    assert (found.info["stopped_by"], whole.info["stopped_by"]) == ("interrupt", "steps")


@pytest.mark.parametrize("sweeps", [None, 10**9])
@pytest.mark.parametrize("limit", [1e-9, 0.5])
def test_a_time_limit_shortens_the_schedule_and_every_read_ends_cold(
    betas, sweeps, limit, monkeypatch
):
    ticks = itertools.count()
    monkeypatch.setattr(
        sampling, "time", type("Clock", (), {"perf_counter": lambda: next(ticks) / 1000})
    )
    monkeypatch.setattr(sampling, "_CELLS", 1)
    found = SAMPLER.sample(GLASS, (0.01, 5), 40, sweeps, time_limit=limit, seed=0, threads=1)
    runs = np.split(betas, np.flatnonzero(np.diff(betas) < 0) + 1)
    assert [(run[0] < 0.02, run[-1], len(run) >= 10) for run in runs] == [
        (True, pytest.approx(5), True)
    ] * 3
    assert (len(found), found.info["stopped_by"]) == (40, "time")
    assert found.record.energy.max() < -200


def test_numpy_numbers_work_as_pythons_do():
    plain = SAMPLER.sample(GLASS, [0.5, 2], 3, 20, 2, seed=3, randomize_order=True, threads=1)
    numbers = np.array([0.5, 2], np.float32), np.int8(3), np.int64(20), np.uint16(2)
    other = SAMPLER.sample(
        GLASS, *numbers, seed=np.uint32(3), randomize_order=np.True_, threads=np.int64(1)
    )
    assert np.array_equal(plain.record.sample, other.record.sample)


@pytest.mark.parametrize(
    "composite",
    [
        dimod.TrackingComposite,
        lambda child: dimod.TruncateComposite(child, 2),
        lambda child: dimod.StructureComposite(
            child, range(8), itertools.combinations(range(8), 2)
        ),
    ],
)
def test_it_works_inside_dimods_composites(composite):
    model = dimod.generators.gnp_random_bqm(8, 1, "SPIN", random_state=0)
    found = composite(SAMPLER).sample(model, num_reads=5, seed=0)
    assert found.first.energy == pytest.approx(dimod.ExactSolver().sample(model).first.energy)


def test_it_solves_a_polynomial_inside_a_composite_and_takes_dicts():
    terms = {(0, 1, 2): 2, (1, 2, 3): -3, (0,): 1, (2, 3): 1}
    found = dimod.HigherOrderComposite(SAMPLER).sample_hubo(
        terms, penalty_strength=9, num_reads=9, seed=0
    )
    assert found.first.energy == dimod.ExactPolySolver().sample_hubo(terms).first.energy
    assert SAMPLER.sample_qubo({("a", "a"): -1, ("a", "b"): 2}, num_reads=2).first.energy == -1
    assert SAMPLER.sample_ising({}, {(0, 1): 1}).first.energy == -1
