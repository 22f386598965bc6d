import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import (
    FlattenObservation,
    NormalizeObservation,
    NormalizeReward,
    RecordEpisodeStatistics,
)

from qubo_rl import InputError, MaxSat, Qubo, generate
from qubo_rl.engines.flips import STATISTICS
from qubo_rl.envs import RlaEnv, RlaVectorEnv

GREEDY = np.zeros(1, dtype=np.float32)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "options", [{}, {"hold": 5, "episode_length": 4, "spread": 2, "reward": "final"}]
)
def test_the_gymnasium_checker_passes(backend, options):
    env = gymnasium.make("qubo_rl/RLA-v0", problem=generate("qubo", 12), backend=backend, **options)
    check_env(env.unwrapped)
    assert env.reset(seed=0)[0] in env.observation_space


def test_an_episode_worked_by_hand(backend):
    """Δ starts at (-4, -2, 1); absmax(Q) is 4, and N is 3."""
    env = RlaEnv(Qubo([[-4, 0, 3], [0, -2, 0], [0, 0, 1]], offset=10), backend=backend)
    observation, _ = env.reset(seed=0)
    delta = np.array([-4, -2, 1]) / 4
    assert observation == pytest.approx([1 / 3, 0, delta.std(), delta.mean(), 2.5 / 4])
    _, reward, terminated, _, info = env.step(GREEDY)
    assert (reward, terminated, info["energy"]) == (pytest.approx(4 / 12), False, 6)
    observation, reward, terminated, _, info = env.step(GREEDY)
    assert (reward, terminated, info["energy"]) == (pytest.approx(2 / 12), True, 4)
    assert observation[:2] == pytest.approx([1, 2 / 3])
    assert env.best_solution().tolist() == [1, 1, 0]


def test_the_reward_is_clipped_and_a_free_variable_does_not_prolong_the_episode():
    matrix = np.pad(-np.ones((4, 4)), (0, 1))
    env = RlaEnv(matrix, hold=100)
    env.reset(seed=0)
    _, reward, terminated, _, info = env.step(GREEDY)
    assert (reward, terminated, info["energy"]) == (1, True, -16)


@pytest.mark.parametrize("dropped", range(5))
def test_each_statistic_can_be_dropped(dropped):
    problem = generate("qubo", 12)
    kept = [name for name in STATISTICS if name != STATISTICS[dropped]]
    observations = []
    for env in (RlaEnv(problem), RlaEnv(problem, features=kept)):
        env.reset(seed=1)
        observations.append(env.step(GREEDY)[0])
    assert observations[1].tolist() == np.delete(observations[0], dropped).tolist()


def test_fixed_episodes_hold_actions_show_the_time_and_pay_at_the_end():
    env = RlaEnv(-np.eye(10), hold=2, episode_length=3, reward="final")
    env.reset(seed=0)
    steps = [env.step(GREEDY) for _ in range(3)]
    assert [step[0][-1] for step in steps] == pytest.approx([1 / 3, 2 / 3, 1])
    assert [step[4]["energy"] for step in steps] == [-2, -4, -6]
    assert [step[1:3] for step in steps] == [(0, False), (0, False), (0.6, True)]


def test_the_vector_form_is_native_and_resets_only_what_ended(backend):
    env = gymnasium.make_vec("qubo_rl/RLA-v0", 64, problem=np.diag([-1, 5]), backend=backend)
    assert isinstance(env, RlaVectorEnv)
    assert env.metadata["autoreset_mode"] == AutoresetMode.SAME_STEP
    first, _ = env.reset(seed=0)
    observations, rewards, terminated, _, info = env.step(np.ones((64, 1)))
    assert 0 < terminated.sum() < 64
    assert observations in env.observation_space
    assert (observations[terminated] == first[terminated]).all()
    assert (info["energy"] == np.where(terminated, 0, 5)).all()
    assert (info["final_info"]["energy"][terminated] == -1).all()
    assert (np.stack(info["final_obs"][terminated])[:, :2] == [1, 0.5]).all()
    assert rewards == pytest.approx(np.where(terminated, 0.1, -0.5))


def test_a_cap_on_steps_truncates():
    env = gymnasium.make_vec("qubo_rl/RLA-v0", 2, problem=-np.eye(9), max_episode_steps=2)
    env.reset(seed=0)
    assert [env.step(np.zeros((2, 1)))[3].all() for _ in range(4)] == [False, True, False, True]


def test_bad_options_and_actions_are_named():
    with pytest.raises(InputError, match="did you mean 'hold'"):
        RlaEnv([[1]], hodl=2)
    with pytest.raises(InputError, match="NaN"):
        RlaEnv([[1]]).step(np.array([np.nan]))


FORMULA = generate("sat", 20, ratio=14)
SHORT = {
    "RLA": {"problem": generate("spin-glass", 20), "episode_length": 3},
    "Anneal": {"problem": generate("spin-glass", 200), "sweeps": 40},
    "NMC": {"problem": FORMULA, "jumps": 3, "cycle_sweeps": 3, "factors": True},
}
LENGTHS = {"RLA": 3, "Anneal": 20, "NMC": 3}
every_environment = pytest.mark.parametrize("name", SHORT)


def vector(name, **more):
    return gymnasium.make_vec(f"qubo_rl/{name}-v0", 4, **SHORT[name] | more)


def ends(envs, steps):
    """The steps, from 1, at which each environment's episode ended."""
    ended = np.array([envs.step(envs.action_space.sample())[2] for _ in range(steps)])
    return [(np.flatnonzero(column) + 1).tolist() for column in ended.T]


@every_environment
def test_a_mask_resets_only_the_environments_that_it_marks(name, backend):
    envs, length, mask = vector(name, backend=backend), LENGTHS[name], np.arange(4) == 1
    with pytest.raises(InputError, match="first reset"):
        envs.reset(options={"reset_mask": mask})
    envs.reset(seed=0)
    for _ in range(2):
        *_, before = envs.step(envs.action_space.sample())
    _, after = envs.reset(options={"reset_mask": mask})
    for key in ("energy", "lowest_energy"):
        assert (after[key][~mask] == before[key][~mask]).all()
    assert after["lowest_energy"][1] == after["energy"][1]
    assert [each[0] for each in ends(envs, length)] == [length - 2, length, length - 2, length - 2]
    with pytest.raises(InputError, match="4 booleans"):
        envs.reset(options={"reset_mask": [0, 1, 0, 0]})


def test_a_run_that_is_reset_alone_is_hot_while_the_others_are_cold():
    envs, half = vector("Anneal", sweeps=400), np.full((4, 1), 0.5)
    envs.reset(seed=0)
    for _ in range(17):
        envs.step(half)
    envs.reset(options={"reset_mask": np.arange(4) == 0})
    progress, _, acceptance = [envs.step(half)[0] for _ in range(2)][-1].T[:3]
    assert progress == pytest.approx([-0.8, 0.9, 0.9, 0.9])
    assert acceptance[0] > acceptance[1:].max() + 0.5


@every_environment
def test_next_step_mode_spends_a_step_on_each_reset_and_suits_gymnasiums_wrappers(name):
    envs, length = vector(name, autoreset_mode=AutoresetMode.NEXT_STEP), LENGTHS[name]
    envs = RecordEpisodeStatistics(NormalizeReward(NormalizeObservation(FlattenObservation(envs))))
    envs.reset(seed=0)
    envs.step(envs.action_space.sample())
    envs.env.env.env.reset(options={"reset_mask": np.arange(4) == 0})
    assert ends(envs, 2 * length + 1)[:2] == [[length, 2 * length + 1], [length - 1, 2 * length]]
    _, rewards, ended, _, info = envs.step(envs.action_space.sample())
    assert (rewards[0], ended[0], "final_obs" in info) == (0, False, False)
    assert vector(name).metadata["autoreset_mode"] == AutoresetMode.SAME_STEP


def test_disabled_mode_resets_nothing():
    envs = vector("RLA", autoreset_mode="Disabled")
    envs.reset(seed=0)
    assert ends(envs, 5)[0] == [3, 4, 5]


@every_environment
def test_a_reset_can_change_the_problem(name):
    other = generate("sat", 20, seed=5, ratio=14) if name == "NMC" else generate("maxcut", 33)
    changed, fresh = vector(name), vector(name, problem=other)
    changed.reset(seed=3)
    first = changed.unwrapped.graph
    np.testing.assert_equal(changed.reset(seed=1, options={"problem": other}), fresh.reset(seed=1))
    assert changed.unwrapped.graph is not first
    single = gymnasium.make(f"qubo_rl/{name}-v0", **SHORT[name])
    info = single.reset(options={"problem": other})[1]
    assert other.energy(single.unwrapped.best_solution()) <= info["energy"]


@pytest.mark.parametrize("other", [generate("sat", 21), generate("sat", 20, ratio=30)])
def test_a_problem_that_would_change_the_spaces_is_refused_and_the_old_one_stays(other):
    envs = vector("NMC")
    with pytest.raises(InputError, match="would change the spaces"):
        envs.reset(options={"problem": other})
    assert envs.reset(seed=0)[0] in envs.observation_space
    assert envs.unwrapped.problem is FORMULA


def test_the_graph_has_the_clauses_with_their_signs():
    graph = RlaEnv([[1, -2], [0, 0]]).graph
    assert graph["factor"].weight.tolist() == [1, -2]
    env = gymnasium.make("qubo_rl/NMC-v0", problem=MaxSat([[1, -3], [-2]], [5, 7], size=4))
    graph = env.unwrapped.graph
    assert graph.validate()
    assert (graph["variable"].num_nodes, graph["factor"].weight.tolist()) == (4, [5, 7])
    edges = graph["variable", "in", "factor"]
    assert edges.edge_index.tolist() == [[0, 2, 1], [0, 0, 1]]
    assert edges.edge_attr.tolist() == [[1], [-1], [-1]]
    assert graph["factor", "has", "variable"].edge_index.tolist() == [[0, 0, 1], [0, 2, 1]]
