"""Violated factors, the rule that excites them, and the packaged network that reads them."""

import json
from pathlib import Path

import numpy as np
import pytest

import qubo_rl
from qubo_rl import InputError, MaxSat, PSpin, Pubo, generate
from qubo_rl.engines import draws
from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.sweeps import make_sweeps
from qubo_rl.engines.sweeps.jumps import JumpOptions
from qubo_rl.engines.violations import Violations
from qubo_rl.learning.episodes.nmc import NmcEnvOptions, NmcEpisodes
from qubo_rl.learning.policies.agent import Agent
from qubo_rl.learning.policies.network import TorchActor
from qubo_rl.problems.factors import as_graph
from qubo_rl.search import Search
from qubo_rl.solvers.rlnmc import Rlnmc, focus
from qubo_rl.solvers.rlnmc.focus_lanes import LaneFocus
from qubo_rl.solvers.rlnmc.options import RlnmcTraining
from tests.helpers import all_bits, load_checkpoint, metrics

TERMS = {(0, 1, 2): -2, (1,): 3, (2, 3): 1, (0, 3, 4, 5): 5, (4, 6): -1}
MIXED = MaxSat([[1], [1, -2], [1, 2, 3], [2, 4, -5, 6], [1, 3, 4, 5, 6, -7]], size=8)


@pytest.mark.parametrize("problem", [MIXED, Pubo(TERMS), PSpin(TERMS)])
def test_violated_factors_are_those_that_raise_the_energy_above_its_bound(problem):
    """Each costs its weight, or twice that for spins, above the least that it could."""
    graph, states = as_graph(problem.function), all_bits(problem.num_variables)[3:]
    violations, costs = Violations(graph), np.abs(graph.weights) * (1 + graph.spins)
    least = -np.abs(graph.weights) if graph.spins else np.minimum(graph.weights, 0)
    factors = violations.factors(states)
    energies = factors @ costs + least.sum() + graph.offset
    assert energies.tolist() == [problem.energy(x) for x in states]
    members = [np.isin(np.arange(graph.size), row) for row in graph.factors.rows()]
    assert (violations.variables(factors) == (factors @ np.array(members, dtype=int) > 0)).all()
    engine = make_sweeps(graph, len(states), Hardware())
    marked = engine.unpack(violations.packed_variables(engine.pack(states)))
    assert (marked == violations.variables(factors)).all()


def test_uniform_draws_give_each_chance():
    drawn = draws.uniform((3, 100_001), np.random.default_rng(0))
    shares = [(drawn < chance * draws.SPAN).mean() for chance in (0, 0.02, 1)]
    assert shares == [0, pytest.approx(0.02, abs=0.001), 1]


def test_null_jumps_makes_as_many_as_fit():
    assert JumpOptions(jumps=None).plan(9000) == (4500, 50, 30)
    assert JumpOptions(jumps=None, cycle_sweeps=100, anneal_share=0.3).plan(1000) == (400, 2, 100)


def test_the_rule_excites_the_variables_of_the_falsified_clauses():
    formula, same = generate("sat", 40, ratio=14), {"steps": 300, "seed": 0}
    members = np.array([np.isin(np.arange(40), row) for row in formula.factors.rows()], dtype=int)

    class ByHand:
        def prepare(self, env):
            self.rng = env.rng

        def __call__(self, seen):
            draws.uniform((64, 40), self.rng)  # as the rule draws its random fraction
            return seen["factors"] @ members > 0

    rule = qubo_rl.solve(formula, "nmc", fraction=0, violated=True, **same)
    by_hand = qubo_rl.solve(formula, "rlnmc", policy=ByHand(), factors=True, **same)
    plain = qubo_rl.solve(formula, "nmc", fraction=0, **same)
    assert rule.work["flips"] == by_hand.work["flips"] != plain.work["flips"]


@pytest.mark.parametrize(
    "problem",
    [
        MIXED,
        generate("scale-free-sat", 90),
        generate("maxcut", 50),
        Pubo({(0, 1, 2): -0.3, (1, 3): 0.7}),
    ],
)
@pytest.mark.parametrize("cycles", [1, 3])
def test_the_passes_without_torch_equal_the_module(problem, cycles):
    rng, options = np.random.default_rng(0), NmcEnvOptions(sweeps=600, cycles=cycles, factors=True)
    weights = {name: rng.normal(size=shape).astype("f4") for name, shape in focus.SHAPES.items()}
    env = NmcEpisodes.build(Search.of(problem), Hardware(), 70, options)
    env.reset(env.ended)
    env.engine.move_to(env.engine.bits() ^ (rng.random((70, env.action_size)) < 0.02))
    agent = Agent(Rlnmc(RlnmcTraining(architecture="focus")), weights)
    agent.prepare(env)
    assert isinstance(agent.actor, focus.FocusActor)
    seen, fresh = env.observe(), np.ones(70, dtype=bool)
    fast, module = (
        each.evaluate(seen, fresh) for each in (agent.actor, TorchActor(agent.network, env))
    )
    assert module[0].std() > 0.1
    for ours, theirs in zip(fast, module, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=2e-4)

    lanes = LaneFocus(weights)
    lanes.prepare(env)
    chances, shares = 1 / (1 + np.exp(-module[0])), np.mean([lanes(None) for _ in range(2000)], 0)
    assert np.abs(shares - chances).max() < 0.06  # over five deviations of a share


def test_the_packaged_policy_beats_annealing_a_random_backbone_and_itself_on_another_graph():
    formulas = [generate("sat", 400, seed) for seed in range(3)]
    plan, weights = {"jumps": None, "anneal_share": 0.3}, Rlnmc.json.read(Rlnmc.shipped)

    def residual(solver, **options):
        runs = [qubo_rl.solve(each, solver, sweeps=30_000, seed=0, **options) for each in formulas]
        return np.mean([run.replica_energies for run in runs])

    def misled(seen, actor=focus.FocusActor(weights, generate("sat", 400, 9))):  # noqa: B008
        logits = actor.evaluate(seen, None)[0]
        return rng.logistic(size=logits.shape) < logits

    rng, packaged = np.random.default_rng(0), residual("rlnmc")
    assert packaged < residual("nmc", fraction=0.05, **plan) < residual("sa")
    assert packaged < residual("rlnmc", policy=misled, factors=True, **plan)


def test_a_large_formula_gets_single_cycles_and_beats_annealing_with_them():
    formula, same = generate("sat", 1500, seed=7), {"sweeps": 12_000, "seed": 0}
    policy, plain = (qubo_rl.solve(formula, name, **same) for name in ("rlnmc", "sa"))
    assert policy.work["policy_calls"] == 64 * 6000 // 60
    assert np.mean(policy.replica_energies) < np.mean(plain.replica_energies)


def test_fine_tuning_keeps_the_packaged_network_and_draws_its_cycles(cli):
    small = "solver.sweeps=600", "solver.cycle_range=[3,40]", "solver.episodes=1", "steps=3000"
    start = "solver=rlnmc", "problem=sat", "problem.size=40", "problem.ratio=12", "init=shipped"
    assert cli("train", *start, *small, "output_dir=run")[::2] == (0, "")
    assert load_checkpoint("run/last.ckpt", "rlnmc").options.architecture == "focus"
    tuned, shipped = (Rlnmc.json.read(path) for path in (Path("run/policy.json"), Rlnmc.shipped))
    assert 0 < np.abs(tuned["coefficients.weight"] - shipped["coefficients.weight"]).max() < 0.2
    single = np.s_[:, len(focus.CONTEXT) :]
    np.testing.assert_allclose(
        *(each["coefficients.weight"][single] for each in (tuned, shipped)), atol=1e-6
    )
    calls = np.diff([0, *(float(row["search/policy_calls"]) for row in metrics(Path("run")))])
    assert len(set(calls[:4])) > 2
    results = [
        qubo_rl.solve(MIXED, checkpoint=f"run/{name}", steps=400, seed=0)
        for name in ("last.ckpt", "policy.json")
    ]
    assert (results[0].solver, results[0].work) == (results[1].solver, results[1].work)


def test_a_damaged_file_is_named(tmp_path):
    content = json.loads(Rlnmc.shipped.read_text())
    content["weights"]["coefficients.weight"].pop()
    (tmp_path / "policy.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=r"not a policy for rlnmc: coefficients.weight must be"):
        qubo_rl.solve(MIXED, checkpoint=tmp_path / "policy.json")
