"""`qubo_rl/Guide-v0`, the guide, and its training."""

import subprocess
import sys

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env
from scipy import sparse

import qubo_rl
import qubo_rl.envs
from qubo_rl import MaxCut, MaxSat, Pubo, generate
from qubo_rl.engines.sweeps.guide import _classes
from qubo_rl.learning.episodes import anneal
from qubo_rl.learning.episodes.guide import STAGES
from qubo_rl.learning.policies.actor import weights_of
from qubo_rl.solvers.guided import Guided
from qubo_rl.solvers.guided.actor import GuideActor
from qubo_rl.solvers.guided.exploration import Smooth
from qubo_rl.solvers.guided.players import Score, winner

HUBS = generate("ba-maxcut", 300, 7)
FILES = "last.ckpt", "policy.json"
KINDS = [
    HUBS,
    generate("qubo", 170),
    generate("weighted-sat", 40),
    generate("hypergraph-cut", 40),
    Pubo({(0, 1, 2): 1.5, (2, 3): -1, (5,): 2}),  # with variables that have no neighbour
]


def environment(problem, count=2, **options):
    options = {"sweeps": 48, "replicas": 8} | options
    return gymnasium.make_vec("qubo_rl/Guide-v0", count, problem=problem, **options)


def episode(problem, actions, **options):
    envs = environment(problem, len(actions), **options)
    seen = [envs.reset(seed=0)[0]]
    for stage in range(STAGES):
        own = np.tile(np.array(actions)[:, None], envs.single_action_space.shape)
        observations, rewards, ended, _, info = envs.step(own)
        assert ended.all() == rewards.all() == (stage == STAGES - 1)
        seen.append(observations)
    return seen, rewards, info["final_info"]["lowest_energy"]


def mean_energy(problem, solver="guided", **options):
    return np.mean(qubo_rl.solve(problem, solver, seed=0, **options).replica_energies)


@pytest.mark.filterwarnings("ignore:.*symmetric and normalized space")
def test_the_environment_passes_gymnasiums_checker():
    check_env(gymnasium.make("qubo_rl/Guide-v0", problem=HUBS, sweeps=24).unwrapped)


def test_each_episode_has_its_own_rules_and_the_reward_ranks_the_outcomes(backend):
    _, rewards, energies = episode(HUBS, [0.5, 0.6, 0.7], backend=backend)
    assert energies[0] < energies[1] < energies[2]
    assert np.corrcoef(rewards, energies)[0, 1] == pytest.approx(-1)


def test_observations_do_not_depend_on_the_scale_of_the_weights():
    small, large = (
        episode(MaxCut(HUBS.num_variables, HUBS.edges, HUBS.weights * scale), [0.5])[0][5]
        for scale in (1, 2**20)
    )
    for key in small:
        np.testing.assert_allclose(small[key], large[key], atol=1e-3)


@pytest.mark.parametrize("problem", KINDS, ids=lambda each: each.kind)
def test_the_compiled_guide_is_the_torch_one(problem):
    envs, network = environment(problem), Guided().network(0)
    for part in network.parameters():
        torch.nn.init.normal_(part, std=0.4, generator=torch.Generator().manual_seed(part.numel()))
    envs.reset(seed=0)
    seen = envs.step(np.full(envs.action_space.shape, 0.5))[0]
    inner = envs.unwrapped._episodes
    wanted = network({key: torch.tensor(each) for key, each in seen.items()}, inner.graph)[0]
    ours = GuideActor(weights_of(network), inner.couplings).evaluate(seen, None)[0]
    np.testing.assert_allclose(ours, wanted.detach(), atol=2e-3)


def test_the_ratio_recovers_the_coefficients_of_an_episodes_noise():
    seen, smooth = episode(HUBS, [0.5] * 4)[0][:STAGES], Smooth(0.1)
    smooth.begin(4, np.random.default_rng(0))
    noise = torch.tensor(np.stack([smooth.noise(each) for each in seen]))
    stacked = {key: torch.tensor(np.stack([each[key] for each in seen])) for key in seen[0]}

    def log_prob(share):
        return smooth.log_probs(share * 0.1 * noise, 0.1 * noise, None, stacked)[0][0, :, 0]

    assert (log_prob(0) < -1).all()
    torch.testing.assert_close(log_prob(0.5), log_prob(0) / 4)
    np.testing.assert_array_equal(smooth._noise[0], -smooth._noise[1])


def test_classes_are_few_and_keep_unlike_rules_apart():
    heat, shift = np.random.default_rng(0).normal(size=(2, 5000)).astype(np.float32)
    classes = _classes(heat, shift)
    assert classes.max() < 96
    assert max(np.ptp(heat[classes == each]) for each in set(classes)) < 1


@pytest.mark.parametrize(("family", "size"), [("ba-maxcut", 2000), ("scale-free-sat", 250)])
def test_the_packaged_guide_beats_annealing_with_twice_its_sweeps(family, size):
    """By three standard errors, so that another CPU's draws do not decide it."""
    guided, plain = (
        np.array(qubo_rl.solve(generate(family, size, 7), seed=0, **each).replica_energies)
        for each in (
            {"solver": "guided", "sweeps": 1000, "stages": 12},
            {"solver": "sa", "sweeps": 2000},
        )
    )
    error = np.hypot(guided.std(), plain.std()) / len(plain) ** 0.5
    assert guided.mean() < plain.mean() - 3 * error


@pytest.mark.parametrize("problem", [HUBS, generate("qubo", 60), generate("knapsack", 20).qubo])
def test_the_solver_guides_whatever_the_problem(problem):
    assert qubo_rl.solve(problem, "guided", sweeps=60, moves="flips").work["policy_calls"] == STAGES


def test_a_trial_goes_by_the_lowest_energy_to_expect_and_wants_a_clear_lead():
    draws = np.random.default_rng(0).normal(size=64)
    plain, narrow, level, ahead = map(Score.of, (draws, draws / 4 - 1, draws - 0.1, draws - 1))
    assert [winner({"sa": plain, "guided": each}) for each in (narrow, level, ahead)] == [
        "sa",
        "sa",
        "guided",
    ]


def test_the_winner_of_the_trial_makes_the_later_runs(monkeypatch):
    monkeypatch.setattr("qubo_rl.solvers.guided.players.winner", lambda _: "sa")
    monkeypatch.setattr("qubo_rl.solvers.guided.players._LOOK_CALLS", 1e-9)
    monkeypatch.setattr("qubo_rl.solvers.guided.players._LOOK_VARIABLES", 1e12)
    result = qubo_rl.solve(HUBS, "guided", time_limit=1, trial=True, threads=1, replicas=64)
    assert result.work["policy_calls"] == STAGES + 64 * anneal.STAGES


@pytest.mark.parametrize("has_fields", [False, True])
def test_the_guide_gains_on_heavy_tailed_couplings(has_fields):
    rng = np.random.default_rng(0)
    edges = generate("maxcut", 500, density=0.015).edges
    weights = rng.choice([-1, 1], len(edges)) * rng.lognormal(0, 2, len(edges))
    couplings = sparse.csr_array((weights, tuple(edges.T)), (500, 500))
    glass = qubo_rl.Ising(rng.normal(size=500) * has_fields, couplings)
    assert mean_energy(glass, sweeps=8000) < mean_energy(glass, "sa", sweeps=32_000)


def weighted(weights_for):
    clauses = generate("sat", 300, order=3, ratio=6).clauses
    return MaxSat(clauses, weights_for(len(clauses.lengths)), size=300)


def test_evenly_spread_weights_get_a_schedule_that_beats_a_geometric_one():
    formula = weighted(lambda count: np.random.default_rng(0).integers(1, 1000, count))
    wide = qubo_rl.solve(formula, "sa", sweeps=3000, seed=0, schedule="geometric", beta_start=2e-3)
    assert mean_energy(formula, "sa", sweeps=3000) < np.mean(wide.replica_energies)


def test_a_guided_run_repeats_with_any_threads_and_needs_no_torch():
    script = (
        "import sys, qubo_rl; p = qubo_rl.generate('ba-maxcut', 300);"
        "r = [qubo_rl.solve(p, 'guided', sweeps=60, stages=6, replicas=256, seed=0, threads=t)"
        " for t in (1, 3)];"
        "print(r[0].replica_energies == r[1].replica_energies, r[0].work['policy_calls'],"
        " 'torch' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "True 6 False\n"


def test_a_function_sets_each_variables_rule():
    size = HUBS.num_variables

    def only_the_first_moves(seen):
        assert seen["variables"].shape == (1, size, 9)
        return np.r_[np.ones(size), 0.5, np.zeros(size - 1), 0.0][None]

    result = qubo_rl.solve(HUBS, "guided", policy=only_the_first_moves, sweeps=24, beta_end=0.01)
    assert 0 < result.work["flips"] <= 24 * 64
    with pytest.raises(qubo_rl.InputError, match="single flips"):
        qubo_rl.solve(HUBS, "guided", policy=only_the_first_moves, moves="swaps")


class Heats(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.rule = torch.nn.Linear(9, 2)

    def forward(self, seen, graph):
        rules = self.rule(seen["variables"])
        assert graph["variable"].num_nodes == rules.shape[1]
        outputs = torch.cat([rules.mT.flatten(1), 0 * rules[:, :1, 0]], dim=1)
        return outputs, 0 * outputs[:, 0]


def test_a_network_of_ones_own_trains_and_solves(tmp_path):
    network = Heats()
    before = network.rule.weight.detach().clone()
    run = qubo_rl.train(HUBS, "guided", network=network, sweeps=24, steps=600, output_dir=tmp_path)
    assert not torch.equal(before, network.rule.weight)
    assert mean_energy(HUBS, policy=run.policy, sweeps=24) == mean_energy(
        HUBS, checkpoint=run.checkpoint, network=Heats(), sweeps=24
    )


def test_training_on_two_ranks_mends_a_schedule_that_is_too_hot_and_its_files_solve(tmp_path):
    hot = {"sweeps": 48, "beta_start": 0.5, "beta_end": 0.7}
    more = {"episodes": 6, "learning_rate": 0.01, "trainer": {"devices": 2}}
    qubo_rl.train(HUBS, "guided", steps=4000, output_dir=tmp_path, **hot, **more)
    means = [mean_energy(HUBS, "auto", checkpoint=tmp_path / name, **hot) for name in FILES]
    assert means[0] == means[1] < mean_energy(HUBS, "sa", **hot) - 30


def test_the_fields_families_have_their_stated_shapes():
    sizes = [generate("er-set", 700, seed).num_variables for seed in range(4)]
    assert 700 <= min(sizes) < max(sizes) <= 800
    for seed in range(3):
        assert 800 <= generate("rb-set", 800, seed).num_variables <= 1200
        graph = generate("ba-maxcut", 800, seed)
        assert 800 <= graph.num_variables <= 1200
        assert len({*map(frozenset, graph.edges.tolist())}) == 4 * (graph.num_variables - 4)
