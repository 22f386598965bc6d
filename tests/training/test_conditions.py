"""A checkpoint knows what it was trained under, and a damaged one is never used."""

import zipfile
from pathlib import Path

import pytest
import torch
from gymnasium.wrappers.vector import ClipReward, TransformObservation

import qubo_rl
from qubo_rl import InputError
from qubo_rl.learning.ppo.validation import Validation
from qubo_rl.solvers.rlsa import Rlsa

GRAPH = qubo_rl.generate("maxcut", 30)
SHORT = "train", "solver=rlsa", "solver.sweeps=24", "steps=48", "output_dir=run"


def halved(env):
    return TransformObservation(env, lambda seen: seen / 2)


def clipped(env):
    return ClipReward(env, -1, 1)


@pytest.mark.parametrize("key", ["+solver.learning_rat=1", "+trainer.devics=2", "+sed=1"])
def test_an_unknown_key_is_refused_even_with_a_plus(cli, key):
    status, _, errors = cli(*SHORT, key)
    assert (status, "did you mean" in errors) == (2, True)


def test_resuming_needs_the_same_problems_wherever_their_files_are(cli):
    assert cli(*SHORT, "problem=sat", "problem.size=20")[0] == 0
    status, _, errors = cli(*SHORT, "resume=run/last.ckpt", "steps=96")
    assert (status, "problem.family=sat problem.size=20" in errors) == (2, True)
    assert cli(*SHORT, "resume=run/last.ckpt", "steps=96", "problem=sat", "problem.size=20")[0] == 0

    Path("old").mkdir()
    for seed in range(2):
        qubo_rl.write(qubo_rl.generate("maxcut", 20, seed), f"old/{seed}.mc")
    assert cli(*SHORT, "problem.path=old", "output_dir=files")[0] == 0
    Path("old").rename("new")
    again = *SHORT, "problem.path=new", "output_dir=files", "resume=files/last.ckpt"
    assert cli(*again, "steps=96")[0] == 0
    qubo_rl.write(GRAPH, "new/1.mc")
    assert cli(*again, "steps=200")[0] == 2


def test_a_policy_runs_only_with_the_wrappers_that_changed_what_it_saw(cli):
    keywords = {"sweeps": 24, "steps": 48, "output_dir": "run"}
    run = qubo_rl.train(GRAPH, "rlsa", wrappers=[halved, clipped], **keywords)
    for path in run.checkpoint, "run/policy.json":
        with pytest.raises(InputError, match="trained with the wrappers TransformObservation, and"):
            qubo_rl.solve(GRAPH, checkpoint=path, steps=48)
        for wrappers in [halved], []:
            assert qubo_rl.solve(GRAPH, checkpoint=path, steps=48, wrappers=wrappers).feasible
    qubo_rl.write(GRAPH, "g.mc")
    command = "solve", "g.mc", "--steps", 48, "--checkpoint", run.checkpoint
    assert cli(*command, "--wrappers", f"{__name__}.halved")[0] == 0
    with pytest.raises(InputError, match="TransformObservation, ClipReward, and this run has"):
        qubo_rl.train(
            GRAPH, "rlsa", wrappers=[halved], resume=run.checkpoint, **keywords | {"steps": 96}
        )


@pytest.mark.parametrize("init", ["shipped", None])
def test_the_start_is_kept_where_training_only_made_it_worse(tmp_path, monkeypatch, init):
    scores = iter(range(99))
    monkeypatch.setattr(Validation, "_scores", lambda *a: {f"{a[2]}score": float(next(scores))})
    keywords = {"sweeps": 24, "steps": 200, "validation": {"instances": 1, "every": 1}}
    run = qubo_rl.train(lambda _: GRAPH, "rlsa", init=init, output_dir=tmp_path, **keywords)
    kept, start = Rlsa.json.read(tmp_path / "policy.json"), Rlsa().network(0).state_dict()
    latest = torch.load(run.checkpoint)["policy"]
    start = Rlsa.json.read(Rlsa.shipped) if init else start
    assert all((torch.tensor(kept[key]) == torch.as_tensor(start[key])).all() for key in kept)
    assert any((torch.tensor(kept[key]) != latest[key]).any() for key in kept)


@pytest.mark.parametrize(
    "damage",
    [
        {"iteration": "7"},
        {"work": []},
        {"seconds": None},
        {"best_x": torch.zeros(3)},
        {"optimizer": {0: {"exp_avg": torch.zeros(1, 1)}}},
    ],
)
def test_damaged_progress_is_refused_in_one_line(cli, damage):
    train = "train", "solver=rla", "problem.size=20", "problem.seed=1", "output_dir=run"
    cli(*train, "steps=40")
    content = torch.load("run/last.ckpt")
    content["progress"] |= damage
    torch.save(content, "run/last.ckpt")
    status, _, errors = cli(*train, "resume=run/last.ckpt", "steps=9999")
    assert (status, "is damaged" in errors, errors.count("\n")) == (2, True, 1)


def test_one_flipped_bit_among_the_weights_is_seen(cli):
    cli(*SHORT)
    data = bytearray(Path("run/last.ckpt").read_bytes())
    with zipfile.ZipFile("run/last.ckpt") as archive:
        weights = max(
            (archive.read(each) for each in archive.namelist() if "/data/" in each), key=len
        )
    data[data.index(weights)] ^= 1
    Path("run/last.ckpt").write_bytes(data)
    with pytest.raises(InputError, match="fails its checksum"):
        qubo_rl.solve(GRAPH, checkpoint="run/last.ckpt")
