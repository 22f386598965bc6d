import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode

from qubo_rl import InputError, Qubo, generate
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
