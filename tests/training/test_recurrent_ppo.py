"""`qubo-rl train solver=rlnmc`."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
import torch

from qubo_rl.learning.ppo import validation
from qubo_rl.learning.ppo.ppo import against_twins
from qubo_rl.learning.ppo.validation import Control
from qubo_rl.learning.ppo.whitened import Whitened
from qubo_rl.solvers.rlnmc import Rlnmc, weights
from tests.helpers import ROOT, load_checkpoint, metrics

SMALL = [
    *("solver=rlnmc", "problem=sat", "problem.size=24", "problem.ratio=12", "solver.episodes=1"),
    *("solver.jumps=6", "solver.cycle_sweeps=3", "solver.replicas=16"),
]
ITERATION = 108  # sweeps: 54 of annealing, and 6 jumps of 3 cycles of 3


def train(cli, *overrides):
    status, _, err = cli("train", *overrides)
    assert status == 0, err


def load(folder):
    return load_checkpoint(Path(folder, "last.ckpt"), "rlnmc")


def column(folder, name):
    return [float(row[name]) for row in metrics(Path(folder)) if row.get(name)]


def test_twins_are_each_others_baseline():
    assert against_twins(torch.tensor([1.0, 3, 10, 10])).tolist() == [-2, 2, 0, 0]


def test_the_whitened_step_moves_a_weak_direction_as_far_as_a_strong_one():
    weight, rng = torch.zeros(3, requires_grad=True), np.random.default_rng(0)
    optimizer, (strong, weak) = Whitened([weight], 1.0), torch.tensor([[1.0, 1, 0], [1, -1, 0]])
    for a, b in rng.normal(0.3, 1, (1000, 2)).tolist():
        weight.grad = 10 * a * strong + b * weak
        optimizer.step()
    assert (weight @ strong).item() < -20
    assert (weight @ weak / (weight @ strong)).item() == pytest.approx(0.9, abs=0.3)


def test_it_learns_to_excite_fewer_variables_and_does_better_for_it(cli):
    """With so few sweeps to recover in, exciting half of the variables loses the state."""
    harder = "problem.size=60", "solver.replicas=64", "solver.learning_rate=0.5"
    train(cli, *SMALL, *harder, "solver.anneal_share=0.1", "steps=3000", "output_dir=run")
    backbone, reward = column("run", "policy/backbone"), column("run", "policy/reward")
    assert backbone[0] > 0.4 > 0.3 > np.mean(backbone[-10:])
    assert np.mean(reward[-15:]) > np.mean(reward[:5])
    rates = column("run", "ppo/learning_rate")
    assert rates == sorted(rates, reverse=True)
    assert rates[-1] < 0.03


@pytest.mark.parametrize("backend", ["numba", "torch"])
def test_the_papers_update_sees_what_the_rollout_saw_through_restarts(cli, backend):
    """Before any step, sequences replayed from their stored memory give a ratio of 1."""
    paper = "experiment=rlnmc_paper_sf250", "solver.sweeps=null", "solver.rollout=4"
    once = "solver.epochs=1", "solver.minibatches=1", "solver.episodes=9", "init=shipped"
    easier = "problem.ratio=9", f"trainer.backend={backend}", "validation.instances=0"
    train(cli, *SMALL, *paper, *once, *easier, "steps=600", "output_dir=run")
    assert len(column("run", "episode/lowest_energy")) > 2
    assert max(map(abs, column("run", "ppo/approx_kl"))) < 1e-6
    assert all(map(math.isfinite, column("run", "ppo/value_loss")))


def test_validation_picks_the_policy_that_solves_across_resumed_runs(cli, monkeypatch):
    rewards = iter([0.5, 1.0, 3.0, 2.0])  # the first is of the start
    monkeypatch.setattr(Control, "on_train_batch_end", lambda *_: None)
    monkeypatch.setattr(validation, "_outcome", lambda *_: [next(rewards), 0])
    latest = []
    for count in (1, 2, 3):
        more = f"steps={count * ITERATION}", *["resume=parts/last.ckpt"] * (count > 1)
        train(cli, *SMALL, "validation.instances=1", *more, "output_dir=parts")
        latest.append(load("parts").weights(latest=True))
    progress = load("parts").progress
    assert progress.iteration == len(progress.optimizer[0]["recent"]) == 3
    assert (latest[1]["logit.weight"] != latest[2]["logit.weight"]).any()
    for found in (load("parts").weights(), weights.read(Path("parts/policy.json"))):
        np.testing.assert_equal(found, latest[1])

    cli("generate", "sat", 50, "-o", "f.cnf")
    runs = [
        cli("solve", "f.cnf", "--steps", 400, "--seed", 0, "--json", "--checkpoint", path)[1]
        for path in ("parts/last.ckpt", "parts/policy.json", Rlnmc.shipped)
    ]
    flips = [json.loads(run)["work"]["flips"] for run in runs]
    assert flips[0] == flips[1] != flips[2]


def test_fine_tuning_starts_from_the_given_weights_on_a_folder_with_wandb(cli):
    Path("set").mkdir()
    for seed, family in enumerate(["maxcut", "hypergraph-cut", "sat"]):
        cli("generate", family, 20, "--seed", seed, "-o", f"set/{seed}")
    Path("start.json").write_text(weights.text_of(weights.untrained(7)))
    where = "problem.path=set", "validation.instances=1", "logger=wandb", "logger.offline=true"
    train(cli, *SMALL, *where, "init=start.json", f"steps={2 * ITERATION}", "output_dir=run")
    moved = np.abs(load("run").weights()["query.weight"] - weights.untrained(7)["query.weight"])
    assert 0 < moved.max() < 0.01
    assert math.isfinite(load("run").progress.score)
    [record] = Path("run/wandb").glob("offline-run-*/*.wandb")
    assert b"validation/score" in record.read_bytes()


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        (["solver.branches=5"], "a multiple of them"),
        (["solver.hold=5"], "hold"),
        (["init=shipped", "resume=x"], "give one of them"),
        ([f"resume={ROOT}/tests/data/rla-v1.ckpt"], "is for rla, not for rlnmc"),
        ([f"problem.path={ROOT}/examples", "validation.instances=9"], "must be below"),
    ],
)
def test_bad_runs_are_refused_in_one_line(cli, overrides, cause):
    status, _, err = cli("train", *SMALL, *overrides, "output_dir=run")
    assert (status, err.count("\n")) == (2, 1)
    assert cause in err
