"""RLNMC's policy: the torch module, the fused pass and the weights' file."""

import json
import subprocess
import sys

import numpy as np
import pytest
import torch

from qubo_rl import InputError, MaxSat, generate
from qubo_rl.engines.hardware import Hardware
from qubo_rl.learning.episodes.nmc import NmcEnvOptions, NmcEpisodes
from qubo_rl.learning.policies import stored
from qubo_rl.learning.policies.agent import Agent
from qubo_rl.learning.policies.distributions import Bernoulli
from qubo_rl.search import Search
from qubo_rl.solvers.rlnmc import Rlnmc, recurrent, weights
from qubo_rl.solvers.rlnmc.neighbourhoods import Neighbourhoods
from qubo_rl.solvers.rlnmc.recurrent import Graph, RecurrentPolicy

# Orders 1 to 6, a repeated pair, and variable 8 in no clause.
MIXED = MaxSat([[1], [1, -2], [1, 2, 3], [2, 4, -5, 6], [1, 3, 4, 5, 6, -7]], size=8)


def random_weights(gain=1.0):
    rng = np.random.default_rng(0)
    drawn = {
        name: rng.normal(0, 0.4, part.T.shape).T for name, part in weights.untrained(0).items()
    }
    return {
        name: (part * (gain if "query" in name else 1)).astype("f4") for name, part in drawn.items()
    }


def observations(steps, replicas, size):
    rng = np.random.default_rng(1)
    variables = rng.integers(0, [2, 6], (steps, replicas, size, 2)).astype(np.float32)
    return variables, rng.random((steps, replicas, 2), dtype=np.float32)


def episodes(problem, replicas, backend="numba"):
    hardware = Hardware(backend=backend, threads=1)
    return NmcEpisodes.build(Search.of(problem), hardware, replicas, NmcEnvOptions())


def actor_for(policy, env):
    agent = Agent(Rlnmc(), policy)
    agent.prepare(env)
    return agent.actor


def act(policy, problem, backend, variables, overall, fresh):
    actor = actor_for(policy, episodes(problem, variables.shape[1], backend))
    outputs = [
        actor.evaluate({"variables": own, "overall": shared}, new)
        for own, shared, new in zip(variables, overall, fresh, strict=True)
    ]
    return [np.stack(column) for column in zip(*outputs, strict=True)]


@pytest.mark.parametrize("name", ["sf250", "uf500"])
def test_the_published_weights_give_the_authors_outputs(instances, backend, name):
    folder = instances.parent / "rlnmc-published"
    given = json.loads((folder / "expected.json").read_text())
    variables = np.stack([given["x"], given["field"]], axis=-1).astype(np.float32)
    overall = np.stack([given["temperature"], given["scaled_best_energy"]], axis=-1).astype("f4")
    policy, problem = weights.read(folder / f"{name}_model.json"), MaxSat(given["clauses"])
    logits, values = act(policy, problem, backend, variables, overall, np.zeros((3, 2), dtype=bool))
    np.testing.assert_allclose(logits, given[name]["logits"], rtol=0, atol=2e-3)
    np.testing.assert_allclose(values, given[name]["value"], rtol=0, atol=1e-5)


@pytest.mark.parametrize("gain", [1, 300])  # the second overflows a softmax that is careless
@pytest.mark.parametrize("problem", [MIXED, generate("sat", 30), generate("maxcut", 400)])
def test_the_fused_pass_equals_the_torch_module(problem, gain):
    inputs = observations(4, 11, problem.num_variables)
    fresh = np.random.default_rng(2).random((4, 11)) < 0.3
    fused, module = (
        act(random_weights(gain), problem, each, *inputs, fresh) for each in ("numba", "torch")
    )
    assert module[0].std() > 0.05
    for ours, theirs in zip(fused, module, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=2e-5 * gain)


@pytest.mark.parametrize("slots", [1, 50, 300])
def test_the_fused_pass_may_be_cut_anywhere_and_can_stop_between_the_parts(monkeypatch, slots):
    variables, overall = observations(3, 19, MIXED.num_variables)
    inputs = variables, overall, np.random.default_rng(2).random((3, 19)) < 0.3
    whole = act(random_weights(), MIXED, "numba", *inputs)
    monkeypatch.setattr("qubo_rl.solvers.rlnmc.fused._SLOTS_PER_CALL", slots)
    np.testing.assert_equal(act(random_weights(), MIXED, "numba", *inputs), whole)

    env, stops = episodes(MIXED, 19), iter([False, True])
    env.search.stop.should_hurry = lambda: next(stops)
    seen = {"variables": variables[0], "overall": overall[0]}
    logits, _ = actor_for(random_weights(), env).evaluate(seen, inputs[2][0])
    assert not logits[-1].any()


@pytest.mark.parametrize("dense_share", [0, 2])
def test_attention_is_within_each_factor_and_averaged_over_them(monkeypatch, dense_share):
    monkeypatch.setattr(recurrent, "_DENSE_SHARE", dense_share)
    net, memory = RecurrentPolicy(random_weights()), torch.linspace(-9, 9, 128).sin().view(1, 8, 16)
    seats = [[] for _ in range(8)]
    for factor in [*MIXED.factors.rows(), [7]]:
        parts = (layer(memory[:, factor]) for layer in (net.query, net.key, net.value))
        attended = net.out(torch.nn.functional.scaled_dot_product_attention(*parts))[0]
        for variable, row in zip(factor, attended, strict=True):
            seats[variable].append(row)
    expected = torch.stack([torch.stack(rows).mean(dim=0) for rows in seats])
    found = net._attend(Graph.of(Neighbourhoods.of(8, MIXED.factors), "cpu"), memory)
    torch.testing.assert_close(found[0], expected)


def test_memory_resets_with_the_episode(backend):
    variables, overall = observations(5, 2, 8)
    variables[3:, 1], overall[3:, 1] = variables[:2, 1], overall[:2, 1]
    variables[3:, 0], overall[3:, 0] = variables[:2, 0], overall[:2, 0]
    fresh = np.zeros((5, 2), dtype=bool)
    fresh[3, 1] = True
    logits, _ = act(random_weights(), MIXED, backend, variables, overall, fresh)
    np.testing.assert_allclose(logits[3:, 1], logits[:2, 1], atol=1e-6)
    assert np.abs(logits[3:, 0] - logits[:2, 0]).max() > 1e-2


def test_the_module_runs_on_meta_where_host_reads_and_stray_tensors_raise():
    variables, overall = (torch.tensor(part[0], device="meta") for part in observations(1, 3, 8))
    seen, net = {"variables": variables, "overall": overall}, RecurrentPolicy(random_weights())
    graph = episodes(MIXED, 3).graph
    memory = net.to("meta")(seen, graph, None)[2]
    assert net(seen, graph, memory)[0].shape == (3, 8)


def test_actions_are_bernoulli():
    logits = np.tile(np.float32([-1e4, -2, 0, 1e4]), (20_000, 1))
    chances = Bernoulli().sample(logits, np.random.default_rng(0)).mean(axis=0)
    assert chances == pytest.approx([0, 1 / (1 + np.e**2), 0.5, 1], abs=0.01)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_weights_read_back_exactly(tmp_path, encoding):
    (tmp_path / "w").write_text(weights.text_of(random_weights()), encoding=encoding)
    assert stored.text_in(tmp_path / "w")
    np.testing.assert_equal(weights.read(tmp_path / "w"), random_weights())


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("}}}}", "", "not valid JSON"),
        ("attention", "a", "attention/query/kernel is not an array"),
        ('"bias": [', '"bias": [1, ', r"bias must be finite numbers of shape \(48,\)"),
    ],
)
def test_damaged_weights_are_named(tmp_path, old, new, cause):
    (tmp_path / "w.json").write_text(weights.text_of(random_weights()).replace(old, new))
    with pytest.raises(InputError, match=cause):
        weights.read(tmp_path / "w.json")


def test_the_shipped_policy_solves_a_formula_without_torch(cli):
    cli("generate", "sat", 60, "--ratio", 8, "-o", "f.cnf")
    code = "import sys; from qubo_rl.cli import main; main(); assert 'torch' not in sys.modules"
    solve = "solve", "f.cnf", "--solver", "rlnmc", "--json"
    output = subprocess.check_output([sys.executable, "-c", code, *solve])
    assert json.loads(output).items() >= {"solver": "rlnmc", "objective": 0}.items()
