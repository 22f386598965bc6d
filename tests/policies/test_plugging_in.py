"""A user's policy, network and wrappers, in `solve`, `train` and `compare`."""

import copy
import json
import subprocess
import sys
import traceback
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
import yaml
from gymnasium.wrappers.vector import NormalizeObservation, RescaleAction, TransformObservation

import qubo_rl
import qubo_rl.envs
from qubo_rl import InputError, generate
from tests.helpers import ROOT, load_checkpoint
from tests.networks import Dial, Marker, Negated

GLASS, FORMULA = generate("spin-glass", 60), generate("sat", 30, ratio=12)
PROBLEMS = {"rla": GLASS, "rlsa": GLASS, "rlnmc": FORMULA}
WIDTHS = {"rla": 1, "rlsa": 1, "rlnmc": 30}
NETWORKS = {"rla": partial(Dial, 6, 2), "rlsa": Dial, "rlnmc": Marker}
# With these, an iteration is about 100 steps.
SHORT = {
    "rla": {"hold": 6, "growth": 0},
    "rlsa": {"sweeps": 100},
    "rlnmc": {"jumps": 6, "cycle_sweeps": 3, "replicas": 16, "episodes": 1},
}
ENVIRONMENTS = {
    "rla": ("RLA-v0", {"episode_length": 16, "spread": 4}),
    "rlsa": ("Anneal-v0", {}),
    "rlnmc": ("NMC-v0", {"factors": True}),
}
every_learner = pytest.mark.parametrize("name", PROBLEMS)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT)
    torch.manual_seed(0)


def rows(observations):
    return len(observations["overall"] if isinstance(observations, dict) else observations)


def solve(name, **more):
    return qubo_rl.solve(PROBLEMS[name], name, steps=300, seed=0, **more)


def others(name):
    return lambda rng: generate("sat" if name == "rlnmc" else "spin-glass", 30, rng.integers(999))


def test_a_function_that_does_what_a_rule_does_gives_its_very_result():
    halves = solve("rlsa", policy=lambda seen: np.full((len(seen), 1), 0.5))
    assert halves.replica_energies == qubo_rl.solve(GLASS, "sa", steps=300, seed=0).replica_energies
    stiff = solve("rlnmc", policy=lambda seen: torch.tensor(seen["variables"][..., 1] >= 2))
    rule = qubo_rl.solve(FORMULA, "nmc", threshold=2, steps=300, seed=0)
    assert (stiff.work["flips"], stiff.solver) == (rule.work["flips"], "rlnmc")
    assert stiff.work["policy_calls"] > rule.work["policy_calls"] == 0


@every_learner
def test_a_function_sees_gymnasiums_observations_and_is_told_of_the_instance_and_of_resets(name):
    space = gymnasium.make(f"qubo_rl/{ENVIRONMENTS[name][0]}", problem=PROBLEMS[name])
    events = []

    class Remembering:
        def prepare(self, env):
            events.append((env.problem, env.graph["variable"].num_nodes))

        def reset(self, which):
            events.append(which.all())

        def __call__(self, seen):
            first = {key: seen[key][0] for key in seen} if name == "rlnmc" else seen[0]
            assert first in space.observation_space
            events.append("act")
            return np.zeros((rows(seen), WIDTHS[name]))

    solve(name, policy=Remembering())
    assert events[:3] == [(PROBLEMS[name], PROBLEMS[name].num_variables), True, "act"]
    assert name != "rla" or False in events  # its episodes end one by one


@every_learner
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda zeros: zeros[1:], "must return an array of shape"),
        (lambda zeros: zeros.T, "must return an array of shape"),
        (lambda zeros: (zeros, None), "not tuple"),
        (lambda _: None, "not NoneType"),
        (lambda zeros: zeros + np.nan, "returned NaN"),
        (lambda zeros: zeros + 1.5, "returned 1.5; an action is"),
        (lambda zeros: zeros - np.inf, "returned -inf"),
    ],
)
def test_wrong_actions_are_named(name, change, cause):
    with pytest.raises(InputError, match=cause):
        solve(name, policy=lambda seen: change(np.zeros((rows(seen), WIDTHS[name]))))


@every_learner
@pytest.mark.parametrize("kind", [KeyError, ImportError, MemoryError, StopIteration])
def test_a_policy_that_raises_keeps_its_traceback(name, kind):
    def faulty(_):
        raise kind("mine")

    for call in (
        lambda: solve(name, policy=faulty),
        lambda: qubo_rl.compare(FORMULA, {"a": {"solver": "rlsa", "policy": faulty}}, steps=40),
    ):
        with pytest.raises((kind, InputError)) as caught:
            call()
        error = caught.value.__cause__ if kind is MemoryError and caught.value.__cause__ else None
        assert traceback.extract_tb((error or caught.value).__traceback__)[-1].name == "faulty"


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"solver": "auto", "policy": len}, "name the solver that policy is for"),
        ({"solver": "sa", "policy": len}, "takes no policy"),
        ({"policy": "last.ckpt"}, "a file is a checkpoint"),
        ({"policy": len, "checkpoint": "x"}, "not both"),
        ({"network": Dial}, "an instance of a torch module"),
        ({"network": Dial(10, 2)}, r"shapes \[\(64, 1\), \(64,\)\], not \[\(64, 2\)"),
        ({"network": torch.nn.Linear(10, 1)}, r"must return \(outputs, values\)"),
        ({"network": "no.such.Module"}, "cannot load no.such.Module"),
        ({"wrappers": Negated}, "must be a list"),
        ({"wrappers": [gymnasium.RewardWrapper]}, "must wrap a vector environment"),
        ({"wrappers": [lambda env: RescaleAction(env, -1, 1)]}, "changes the action space"),
    ],
)
def test_what_cannot_be_plugged_in_is_named(more, cause):
    with pytest.raises(InputError, match=cause):
        qubo_rl.solve(GLASS, **{"solver": "rlsa", "steps": 40} | more)


@every_learner
@pytest.mark.parametrize("own", [False, True])
def test_a_network_trains_validates_resumes_and_solves_from_its_checkpoint(name, own):
    def network():
        return NETWORKS[name]() if own else None

    same = SHORT[name] | {"output_dir": "run", "validation": {"instances": 2, "every": 2}}
    first = qubo_rl.train(others(name), name, network=network(), steps=300, **same)
    assert abs(first.metrics[0]["ppo/approx_kl"]) < 0.1
    assert {"validation/start_score", "validation/start_energy"} < set(first.metrics[0])
    before = load_checkpoint(first.checkpoint, name)
    run = qubo_rl.train(
        others(name), name, network=network(), steps=700, resume="run/last.ckpt", **same
    )
    after = load_checkpoint(run.checkpoint, name)
    assert run.metrics[0]["step"] == before.progress.iteration + 1
    assert any(not torch.equal(before.policy[key], part) for key, part in after.policy.items())
    scores = [row.get("validation/score", np.inf) for row in first.metrics + run.metrics]
    assert after.progress.score == min(*scores, first.metrics[0]["validation/start_score"])
    assert b"networks" not in run.checkpoint.read_bytes()

    budget = {"steps": 300, "seed": 0}
    live = qubo_rl.solve(PROBLEMS[name], policy=run.policy, **budget)
    stored = qubo_rl.solve(PROBLEMS[name], checkpoint=run.checkpoint, network=network(), **budget)
    assert (live.solver, live.work) == (name, stored.work)
    if own:
        with pytest.raises(InputError, match="pass the module again"):
            qubo_rl.solve(GLASS, checkpoint=run.checkpoint)
    with pytest.raises(InputError, match="do not fit the network"):
        qubo_rl.solve(GLASS, checkpoint=run.checkpoint, network=torch.nn.Linear(1, 1))

    identifier, options = ENVIRONMENTS[name]
    options = options | {"factors": own} if name == "rlnmc" else options
    envs = gymnasium.make_vec(f"qubo_rl/{identifier}", 3, problem=PROBLEMS[name], **options)
    seen, _ = envs.reset(seed=0)
    if name == "rlnmc":
        with pytest.raises(InputError, match="reads the graph"):
            run.policy(seen)
        run.policy.prepare(envs)
    assert run.policy(seen).shape == envs.action_space.shape
    envs.step(run.policy(seen))


def test_a_memory_is_replayed_as_the_rollout_had_it():
    once = {"sequence": 2, "sequences": None, "exploration": 0, "rollout": 8, "optimizer": "adam"}
    run = qubo_rl.train(FORMULA, "rlnmc", network=Marker(), steps=600, **SHORT["rlnmc"], **once)
    assert max(abs(row.get("ppo/approx_kl", 0)) for row in run.metrics) < 1e-6
    assert run.result.energy == FORMULA.energy(run.result.x)


def test_a_wrappers_reward_is_what_is_learned_and_validation_keeps_the_true_one():
    hot = {"sweeps": 40, "beta_start": 0.5, "beta_end": 0.7, "learning_rate": 0.02, "steps": 600}
    graphs = [generate("maxcut", 200, seed, 0.02) for seed in range(3)]
    start, ends = Dial(), {}
    torch.nn.init.zeros_(start.layer.weight)
    for label, wrappers in (("plain", []), ("negated", [Negated])):
        network, held = copy.deepcopy(start), {"instances": 1}
        run = qubo_rl.train(
            graphs, "rlsa", network=network, wrappers=wrappers, validation=held, **hot
        )
        ends[label] = run.metrics[-1]["validation/score"] - run.metrics[0]["validation/start_score"]
    assert ends["plain"] < 0 < ends["negated"]


def test_a_policy_keeps_the_observation_wrappers_that_it_trained_with():
    def first_three(env):
        box = gymnasium.spaces.Box(-np.inf, np.inf, (3,))
        batch = gymnasium.vector.utils.batch_space(box, env.num_envs)
        return TransformObservation(env, lambda seen: seen[:, :3], batch, box)

    wrappers = [NormalizeObservation, first_three]
    run = qubo_rl.train(GLASS, "rlsa", network=Dial(3), wrappers=wrappers, sweeps=40, steps=100)
    again = solve("rlsa", checkpoint=run.checkpoint, network=Dial(3), wrappers=wrappers)
    assert solve("rlsa", policy=run.policy).work == again.work


@pytest.mark.parametrize(
    ("problems", "sizes"),
    [
        ([[-1, 0], [0, -1]], {2}),
        (
            [np.diag([-1]), {(0, 0): -1, (1, 1): -1}, [[-1, 0, 0], [0, -1, 0], [0, 0, -1]]],
            {1, 2, 3},
        ),
        ("set", {1, 2}),
        (Path("set/b.csv"), {2}),
        (lambda rng: -np.eye(rng.integers(1, 3)), {1, 2}),
    ],
)
def test_problems_come_in_every_form(problems, sizes):
    Path("set").mkdir()
    Path("set/a.csv").write_text("-1")
    Path("set/b.csv").write_text("-1,0\n0,-1")
    run = qubo_rl.train(problems, "rla", steps=1920, **SHORT["rla"])
    assert {-row["episode/lowest_energy"] for row in run.metrics} == sizes
    found = qubo_rl.compare(problems, ["greedy"], steps=9, diversity={"radii": 0})
    assert {-row["energy"] for row in found.runs} == sizes


def test_keywords_are_the_commands_keys_and_a_users_text_stays_text():
    folder = Path("a ${b}, c=d")
    keys = {
        "experiment": "rla_paper",
        "solver.hidden": [4],
        "problem": {"size": 8},
        "logger": "none",
    }
    qubo_rl.train(**keys, solver={"replicas": 2}, rollout=8, total_steps=32, output_dir=folder)
    config = yaml.safe_load((folder / "config.yaml").read_text())
    assert (config["solver"]["hidden"], config["solver"]["epochs"], config["steps"]) == (
        [4],
        10,
        16,
    )
    assert (config["defaults"][1], (folder / "logs").exists()) == (
        {"override solver": "rla"},
        False,
    )


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"learner": "rlnmcc"}, "did you mean 'rlnmc'"),
        ({"epoch": 2}, "did you mean 'epochs'"),
        ({"trainer": {"device": 2}}, "did you mean 'trainer.devices'"),
        ({"validation": 2}, "must be a dict"),
        ({"time_limit": "soon"}, "finite number"),
        ({"experiment": "nothing"}, "experiment/nothing"),
        ({"problems": []}, "is empty"),
        ({"network": torch.nn.Tanh()}, "no parameters"),
    ],
)
def test_bad_runs_are_named(more, cause):
    with pytest.raises(InputError, match=cause):
        qubo_rl.train(**{"problems": GLASS, "learner": "rla", "steps": 100} | more)


def test_the_command_builds_a_network_and_wrappers_by_name(cli):
    own = "network._target_=tests.networks.Dial", "wrappers=[tests.networks.Negated]"
    train = "train", "solver=rlsa", "problem.size=30", "solver.sweeps=20", "output_dir=run", *own
    assert cli(*train, "+network.inputs=10", "steps=50")[::2] == (0, "")
    assert cli(*train, "steps=100", "resume=run/last.ckpt")[::2] == (0, "")
    qubo_rl.write(GLASS, "g.mc")
    solving = "solve", "g.mc", "--checkpoint", "run/last.ckpt", "--steps", 40, "--json"
    assert "pass the module again" in cli(*solving)[2]
    assert json.loads(cli(*solving, "--network", "tests.networks.Dial")[1])["solver"] == "rlsa"
    mine = "+methods.mine={solver:rlsa,checkpoint:run/last.ckpt,network:tests.networks.Dial}"
    assert cli("bench", "path=g.mc", mine, "steps=40")[::2] == (0, "")


def test_a_script_trains_its_network_on_two_ranks_logs_to_wandb_and_runs_only_once():
    script = f"""if True:
        import sys, torch, qubo_rl
        sys.path.append({str(ROOT)!r})
        from tests.policies.test_plugging_in import NETWORKS, SHORT, others
        from qubo_rl.learning.ppo.module import PPO

        def report(module):
            torch.save(module.policy.state_dict(), f"{{name}}{{module.global_rank}}.pt")

        PPO.on_train_end = report
        torch.ones(2000, 2000).sum()  # starts OpenMP's threads, which a fork loses
        for name, network in NETWORKS.items():
            run = qubo_rl.train(
                others(name), name, network=network(), steps=400, output_dir=name, **SHORT[name],
                trainer={{"devices": 2, "threads": 2}}, validation={{"instances": 3}},
                logger={{"kind": "wandb", "offline": True}},
            )
            print(name, run.metrics[0]["search/policy_calls"])
    """
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=300
    )
    assert done.stdout.splitlines() == ["rla 512", "rlsa 2560", "rlnmc 192"], done.stderr
    for name in NETWORKS:
        first, second = (torch.load(f"{name}{rank}.pt") for rank in (0, 1))
        torch.testing.assert_close(first, second, rtol=0, atol=0)
        torch.testing.assert_close(first, load_checkpoint(f"{name}/last.ckpt", name).policy)
        [record] = Path(name).glob("wandb/offline-run-*/*.wandb")
        assert b"validation/score" in record.read_bytes()


def test_compare_takes_names_keywords_policies_and_functions_and_scores_them_itself():
    calls = []

    def all_ones(problem, seed, time_limit):
        calls.append((seed, time_limit))
        return np.ones(problem.num_variables)

    policy = qubo_rl.train(GLASS, "rlsa", sweeps=20, steps=20).policy
    methods = {"plain": "sa", "same": partial(qubo_rl.solve, solver="sa"), "ones": all_ones}
    methods |= {"hot": {"solver": "sa", "beta_end": 0.01}, "trained": policy}
    for _ in range(2):
        found = qubo_rl.compare([GLASS, FORMULA], methods, steps=30, seeds=2, output_dir="out")
    assert calls == [(0, None), (1, None)] * 4  # no run of a user's code is taken up again
    residuals = {row["method"]: row["mean_residual"] for row in found.methods}
    assert residuals["plain"] == residuals["same"] < min(residuals["hot"], residuals["ones"])
    ones = {row["energy"] for row in found.runs if row["method"] == "ones"}
    assert ones == {each.energy(np.ones(each.num_variables)) for each in (GLASS, FORMULA)}
    assert str(found) == Path("out/summary.md").read_text()
    assert Path("out/residual.png") in found.plots


def test_compare_names_a_function_that_overruns_or_gives_no_answer(monkeypatch):
    ticks = iter([0.0, 9.0])
    monkeypatch.setattr("qubo_rl.bench.functions.perf_counter", lambda: next(ticks, 0.0))
    slow = qubo_rl.compare(GLASS, {"slow": lambda _: [0] * 60}, time_limit=1)
    assert "slow took 9 s of 1" in slow.text
    assert qubo_rl.compare([[5]], {"poor": lambda _: [1]}, steps=1).runs[0]["energy"] == 5
    with pytest.raises(InputError, match=r"short on .*its answer must have 60 values"):
        qubo_rl.compare(GLASS, {"short": lambda _: [0]}, time_limit=1)
