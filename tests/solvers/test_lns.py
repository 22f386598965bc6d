"""Large-neighbourhood search: its parts, its environment and its network."""

import itertools
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env
from scipy import optimize

import qubo_rl
import qubo_rl.envs
from qubo_rl import InputError, Model, PSpin, generate
from qubo_rl.engines.hardware import Hardware
from qubo_rl.learning.episodes.lns import LnsEnvOptions, LnsEpisodes
from qubo_rl.learning.episodes.lns.parts import clamped
from qubo_rl.learning.policies.actor import weights_of
from qubo_rl.search import Search
from qubo_rl.solvers.lns.actor import LnsActor
from qubo_rl.solvers.lns.choosing import Likeliest
from qubo_rl.solvers.lns.network import Network
from tests.helpers import all_bits

KNAPSACK = generate("knapsack", 40, order=3)
KINDS = [KNAPSACK, generate("portfolio", 30), generate("maxcut", 40), generate("sat", 30)]
every_kind = pytest.mark.parametrize("problem", KINDS, ids=["linear", "quadratic", "cut", "sat"])


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def episodes(problem, count=2):
    env = LnsEpisodes.build(Search.of(problem), Hardware(threads=1), count, LnsEnvOptions())
    env.reset(np.ones(count, dtype=bool))
    return env


@pytest.mark.parametrize(
    "problem",
    [
        generate("qubo", 9),
        generate("weighted-sat", 9),
        PSpin({each: at - 40 for at, each in enumerate(itertools.combinations(range(9), 3))}),
    ],
)
def test_a_clamped_function_has_the_energies_of_the_whole(problem):
    rng = np.random.default_rng(0)
    x, is_free = rng.integers(0, 2, 9), rng.permutation(9) < 5
    part, shifts = clamped(problem.function, x, is_free), set()
    for bits in all_bits(5):
        x[is_free] = bits
        shifts.add(problem.energy(x) - part.energy(bits))
    assert len(shifts) == 1


def test_a_step_finds_the_best_values_of_the_free_variables_alone():
    env, is_free = (
        gymnasium.make("qubo_rl/LNS-v0", problem=KNAPSACK, relax=False),
        np.arange(40) < 9,
    )
    env.reset(seed=0)
    energy = env.step(1 * is_free)[4]["energy"]
    states = np.zeros((2**9, 40), dtype=np.int64)
    states[:, :9] = all_bits(9)
    assert (
        energy
        == min(map(KNAPSACK.energy, states))
        == KNAPSACK.energy(env.unwrapped.best_solution())
    )


@every_kind
@pytest.mark.filterwarnings("ignore:.*Box observation space")
def test_gymnasium_accepts_the_environment(problem):
    check_env(gymnasium.make("qubo_rl/LNS-v0", problem=problem).unwrapped, skip_render_check=True)


@pytest.mark.parametrize("name", ["LNS", "Repair"])
def test_a_models_graph_has_its_rows_and_its_relaxation(name):
    model = Model([-5, -4, -3], [[2, 3, 1], [4, 1, 2]], high=[5, 5.5], upper=2)
    graph = gymnasium.make(f"qubo_rl/{name}-v0", problem=model).unwrapped.graph
    implied = [(0, 1), (0, 1), (0, 2)]
    optimum = optimize.linprog(model.linear, model.rows, [5, 5], bounds=implied)
    assert graph["variable"].relaxed.numpy() == pytest.approx(optimum.x, abs=1e-6)
    reduced = optimum.lower.marginals + optimum.upper.marginals
    assert graph["variable"].reduced_cost.numpy() == pytest.approx(reduced, abs=1e-6)
    assert graph["row", "has", "variable"].edge_attr.flatten().tolist() == [2, 3, 1, 4, 1, 2]


def test_totals_and_bits_that_the_rows_fix_are_no_choices():
    rows = [
        [3, 5, 9, -1, 0, 0, 0, 0],  # a load, whose bound leaves no room for the third bit
        [0, 0, 0, 2, -1, 0, 0, 0],  # its price
        [1, 1, 0, 0, 0, -1, 0, 0],  # at least a count
        [1, 0, 0, 0, 0, 0, 1, 1],  # two integers that share a total
    ]
    model = Model([1] * 8, rows, [0, 0, -9, 7], [0, 0, 0, 9], upper=[1, 1, 1, 8, 99, 9, 9, 9])
    sketch = episodes(model).sketch
    assert np.flatnonzero(sketch.follows).tolist() == [3, 4, 5]
    assert np.flatnonzero(sketch.is_choice).tolist() == [0, 1, 6, 7]


@every_kind
def test_the_network_without_torch_is_the_network(problem):
    env, network = episodes(problem), Network(0)
    for each in network.parameters():
        each.data += 0.2 * torch.randn(each.shape, generator=torch.Generator().manual_seed(1))
    for _ in range(3):
        seen = env.observe()
        outputs = network({key: torch.tensor(each) for key, each in seen.items()}, env.graph)[0]
        own = LnsActor(weights_of(network), env).evaluate(seen, np.zeros(2))[0]
        assert own == pytest.approx(outputs.detach().numpy(), rel=1e-3, abs=1e-3)
        env.step(Likeliest(env, 1).sample(own, env.rng))


def test_the_likelihood_of_a_part_is_near_the_rate_at_which_it_is_drawn():
    env = episodes(generate("maxcut", 200), 1)
    env.trails[0].counts = [10, 10]
    choosing, outputs = Likeliest(env, 2), np.linspace(-4, 4, 200)[None].repeat(2000, axis=0)
    drawn = choosing.sample(outputs, env.rng)
    log_probs = choosing.log_probs(torch.tensor(outputs[:1]), torch.tensor(drawn[:1]), None, None)[
        0
    ]
    chances = np.where(drawn[0], log_probs[0].exp(), 1 - log_probs[0].exp())
    assert set(drawn.sum(axis=1)) == {10}
    assert chances == pytest.approx(drawn.mean(axis=0), abs=0.03)


@every_kind
def test_with_steps_a_run_repeats(problem):
    one, other = (qubo_rl.solve(problem, "lns", steps=4, seed=1, threads=each) for each in (1, 2))
    assert (one.x.tolist(), one.work) == (other.x.tolist(), other.work)
    assert one.objective == problem.decode(one.x).objective is not None


def test_a_function_as_policy_frees_only_what_it_marks():
    def first_ten(observations):
        return np.arange(observations["state"].shape[1])[None] < 10

    result = qubo_rl.solve(KNAPSACK, "lns", policy=first_ten, steps=2, relax=False)
    assert result.x[:10].any()
    assert not result.x[10:].any()


def test_a_guess_that_breaks_rows_is_widened_until_it_is_feasible():
    model = generate("latin-square", 125)
    assert qubo_rl.solve(model, "lns", steps=8, relax=False, width=0.05).feasible


@pytest.mark.parametrize(
    ("problem", "options", "cause"),
    [
        (generate("tsp", 6), {}, "lns needs a model"),
        (KNAPSACK, {"control": "policy"}, "needs a checkpoint"),
        (KNAPSACK, {"control": "vote", "policy": print}, "takes no policy"),
    ],
)
def test_what_it_cannot_do_is_refused(problem, options, cause):
    with pytest.raises(InputError, match=cause):
        qubo_rl.solve(problem, "lns", steps=1, **options)


def test_ppo_moves_the_weights_on_two_ranks_and_the_policy_solves_without_torch(cli):
    keys = "problem=knapsack", "problem.size=30", "steps=6", "solver.length=3", "trainer.devices=2"
    command = [sys.executable, "-m", "qubo_rl", "train", "solver=lns", *keys, "output_dir=run"]
    subprocess.run(command, check=True, capture_output=True, timeout=300)
    script = (
        "import sys, qubo_rl; model = qubo_rl.generate('knapsack', 50);"
        "result = qubo_rl.solve(model, checkpoint='run/policy.json', steps=2);"
        "print(result.solver, result.work['policy_calls'], 'torch' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "lns 2 False\n"
    assert torch.load("run/last.ckpt")["policy"]["step.weight"].any()


class Own(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.layer = torch.nn.Linear(3, 1)
        self.layer.weight.data *= 0

    def forward(self, observations, graph):
        costs = graph["variable"].cost.sign().expand(len(observations["state"]), -1)
        side = observations["state"][..., 0]
        outputs = self.layer(torch.stack([costs * side, costs, side], dim=-1))[..., 0]
        return outputs, outputs.new_zeros(len(outputs))


def test_a_network_of_ones_own_imitates_the_answers_beside_the_models(tmp_path):
    """The answers are not the optima, so only the files can have taught it."""
    for seed in range(3):
        costs = np.random.default_rng(seed).choice([-1, 1], 30)
        model = Model(costs, np.ones((1, 30)), high=30)
        qubo_rl.write(model, f"{seed}.lp.gz")
        names = qubo_rl.read(f"{seed}.lp.gz").labels
        lines = (f"{name} {int(cost > 0)}\n" for name, cost in zip(names, costs, strict=True))
        (tmp_path / f"{seed}.sol").write_text("".join(lines))
    network = Own()
    qubo_rl.train(".", "lns", network=network, imitation=60, steps=1, output_dir="run")
    assert network.layer.weight[0, 0] > 0.5
