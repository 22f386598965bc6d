"""Every solver and learner on a GPU: the stand-in, or with `--device cuda` a real one."""

import contextlib

import gymnasium
import numpy as np
import pytest
import torch

import qubo_rl
import qubo_rl.envs
from benchmarks.device import Report
from qubo_rl import InputError, Qubo, generate, solvers
from qubo_rl.cluster import team
from qubo_rl.engines.flips import Move, Rule, make_flips
from qubo_rl.engines.flips.base import WEIGHTED
from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.sweeps import Sweep, Watch, make_sweeps
from qubo_rl.learning.episodes.guide import GuideEnvOptions, GuideEpisodes
from qubo_rl.learning.episodes.nmc import NmcEnvOptions, NmcEpisodes
from qubo_rl.learning.episodes.rla import RlaEnvOptions, RlaEpisodes
from qubo_rl.learning.policies.network import TorchActor
from qubo_rl.learning.ppo import rollout
from qubo_rl.search import Budget, Search
from qubo_rl.solvers.auto.describing import features
from qubo_rl.solvers.auto.planning import plan
from tests import standin
from tests.standin import Counter

GRAPH = generate("maxcut", 2000, density=0.01)  # G22's size and degree
SMALL, FORMULA = generate("maxcut", 40, density=0.15), generate("sat", 30)
JUMPS = {"replicas": 4, "sweeps": 60, "jumps": 4, "cycles": 1, "branches": 2, "cycle_range": []}
PAPERS_RLA = {"episode_length": None, "rollout": 16, "reward": "step", "hold": 1}
LEARNERS = {
    "rla": (SMALL, {"replicas": 4, "hold": 150, "episode_length": 8}),
    "rla, the paper's": (SMALL, {"replicas": 4, **PAPERS_RLA}),
    "rlsa": (SMALL, {"replicas": 4, "sweeps": 40}),
    "guided": (SMALL, {"replicas": 4, "episodes": 2, "sweeps": 24}),
    "rlsa with swaps": (generate("tsp", 6), {"replicas": 4, "sweeps": 20}),
    "rlnmc": (FORMULA, JUMPS | {"architecture": "focus"}),
    "rlnmc, the paper's": (FORMULA, JUMPS | {"architecture": "attention", "factors": False}),
}


@pytest.fixture(autouse=True)
def device(request):
    is_real = request.config.getoption("--device") == "cuda"
    if is_real and not torch.cuda.is_available():
        pytest.exit("--device cuda needs a GPU, and a build of torch for CUDA in .venv", 1)
    with contextlib.nullcontext() if is_real else standin.standin():
        yield


def test_the_device_refuses_what_a_gpu_does_and_its_reads_are_counted():
    there, here = torch.ones(3, device="cuda"), torch.ones(3)
    with pytest.raises(TypeError, match="cpu"):
        (there + 1).numpy()
    with pytest.raises(RuntimeError, match="tensors"):
        there + here
    with Counter() as counter:
        assert (there + here.to("cuda"))[1:].sum().item() == 4
        assert there.cpu().numpy().tolist() == here.tolist()
        assert len(there[there > 0]) == 3
    assert (counter.reads, counter.uploads, counter.waits) == (3, 1, 4)


@pytest.mark.parametrize(
    "solver",
    [name for name, spec in solvers.SOLVERS.items() if not spec.finds and name != "repair"],
)
def test_every_solver_runs_on_it(solver):
    options = {"auto": {}, "lns": {"steps": 2}}.get(solver, {"replicas": 4})
    with Counter() as counter:
        result = qubo_rl.solve(SMALL, solver, seed=0, device="cuda", **{"steps": 150} | options)
    assert counter.reads > 0
    assert result.energy == SMALL.energy(result.x) <= 0.85 * qubo_rl.solve(SMALL, steps=200).energy


@pytest.mark.parametrize(
    "problem",
    [FORMULA, generate("tsp", 11), generate("colouring", 12), generate("hypergraph-cut", 30)],
    ids=repr,
)
def test_auto_runs_other_problems_on_it(problem):
    result = qubo_rl.solve(problem, steps=5, seed=0, device="cuda", replicas=4)
    assert min(result.replica_energies) >= result.energy == problem.energy(result.x)


@pytest.mark.parametrize("family", ["tsp", "knapsack", "roster", "qap"])
def test_tours_and_rows_stay_on_the_host_and_get_its_answer(family):
    problem, keywords = generate(family, 30), {"steps": 20, "seed": 0}
    with Counter() as counter:
        there = qubo_rl.solve(problem, device="cuda", **keywords)
    assert (there.x.tolist(), counter.waits) == (qubo_rl.solve(problem, **keywords).x.tolist(), 0)


@pytest.mark.parametrize(
    ("problem", "wanted"),
    [
        (GRAPH, {("guided", False), ("guided", True)}),
        (generate("qubo", 400), {("sb", False), ("sa", True), ("tabu", True)}),
        (generate("sat", 300), {("guided", False), ("guided", True), ("walk", False)}),
        (generate("tsp", 120), {("eax", False), ("auto", False), ("tabu", False)}),
    ],
    ids=["sparse", "dense", "formula", "tour"],
)
def test_under_a_time_limit_the_hosts_engines_stay_in_the_plan(problem, wanted):
    there, here = (
        plan(features(problem, hardware=Hardware(each)), Budget(10)) for each in ("cuda", "cpu")
    )
    assert {each.solver for each in here.entrants} <= {each.solver for each in there.entrants}
    assert {(each.solver, each.on_host) for each in there.entrants} <= wanted
    assert sum(each.on_host for each in there.entrants) == sum(on_host for _, on_host in wanted)


def test_a_model_is_searched_by_numba_while_its_policy_may_be_on_the_device():
    model = generate("knapsack", 40)
    assert qubo_rl.solve(model, "repair", steps=30, device="cuda", backend="numba").feasible
    with pytest.raises(InputError, match="no network"):
        qubo_rl.solve(SMALL, "tabu", steps=5, device="cuda", backend="numba")


def train(name, folder, steps, **more):
    problem, options = LEARNERS.get(name) or (
        generate("knapsack", 30),
        {"shortest": 30, "longest": 30},
    )
    learner = name.split()[0].rstrip(",")
    return problem, qubo_rl.train(
        problem, learner, steps=steps, output_dir=folder, trainer="cuda", solver=options, **more
    )


@pytest.mark.parametrize(
    ("name", "backend"),
    [
        *((name, None) for name in LEARNERS),
        *((name, "numba") for name in ("rla", "rlsa", "rlnmc", "repair")),
    ],
)
def test_every_learner_trains_saves_resumes_and_solves(name, backend, tmp_path, monkeypatch):
    devices, forward = set(), TorchActor.forward

    def spy(actor, observations, fresh, memory):
        devices.add(fresh.device.type)
        return forward(actor, observations, fresh, memory)

    monkeypatch.setattr(TorchActor, "forward", spy)
    steps, where = 1300 if name == "rla" else 130, {"trainer.backend": backend}
    problem, first = train(name, tmp_path, steps, **where)
    _, second = train(name, tmp_path, 2 * steps, resume=str(first.checkpoint), **where)
    assert second.metrics[-1]["step"] > first.metrics[-1]["step"] > 0
    assert devices == {"cuda"}
    for hardware in {"device": "cuda", "backend": backend}, {}:
        result = qubo_rl.solve(problem, checkpoint=second.checkpoint, steps=30, seed=0, **hardware)
        assert result.energy == problem.energy(result.x)


@pytest.mark.parametrize("name", sorted(LEARNERS.keys() - {"guided", "rlsa with swaps"}))
def test_in_training_a_step_stays_on_the_device_and_seldom_waits(name, tmp_path, monkeypatch):
    reads, act = [], rollout.act

    def counted(agent):
        with Counter() as counter:
            rewards = act(agent)
        seen = agent.last.observations
        parts = [*seen.values()] if isinstance(seen, dict) else [seen]
        assert all(part.is_cuda for part in (*parts, agent.last.raw))
        reads.append((counter.reads, counter.uploads))
        return rewards

    monkeypatch.setattr(rollout, "act", counted)
    train(name, tmp_path, 1300 if name == "rla" else 130)
    assert len(reads) >= 4
    most, usual = np.max(reads, axis=0), np.median(reads, axis=0)
    assert (1 <= most[0] <= 2, sum(usual) <= 7) == (True, True), reads


@pytest.mark.parametrize("problem", [SMALL, FORMULA, generate("hypergraph-cut", 30)], ids=repr)
def test_observations_on_the_device_are_those_on_the_host(problem):
    kinds = [(NmcEpisodes, NmcEnvOptions(sweeps=60, jumps=3, factors=True))]
    kinds += [(RlaEpisodes, RlaEnvOptions(episode_length=5))] * (problem is SMALL)
    for kind, options in kinds:
        env = kind.build(Search.of(problem), Hardware("cuda"), 3, options)
        env.reset(np.ones(3, dtype=bool))
        env.step(np.ones((3, env.action_size)))
        on_host = env.observe()
        env.stay_on_device()
        torch.testing.assert_close(
            torch.utils._pytree.tree_map(lambda part: part.cpu().numpy(), env.observe()), on_host
        )


def test_gymnasium_still_gives_numpy():
    envs = gymnasium.make_vec("qubo_rl/RLA-v0", 3, problem=SMALL, device="cuda")
    envs.reset(seed=0)
    assert isinstance(envs.step(envs.action_space.sample())[0], np.ndarray)


def operations_each(run, fewer, more):
    counts = []
    for steps in fewer, more:
        with Counter() as counter:
            run(steps)
        counts.append(counter.operations)
    return (counts[1] - counts[0]) / (more - fewer)


@pytest.mark.parametrize(
    "move",
    [
        Move(Rule.TABU, tenure=(58, 116)),
        Move(Rule.MAX_MIN),
        Move(Rule.MAX_MIN, until_optimum=True),
        Move(Rule.POSITIVE_MIN, 1.5),
    ],
    ids=["tabu", "maxmin", "the paper's RLA", "our RLA"],
)
def test_a_flip_of_a_graph_like_g22_is_few_operations_and_bytes_and_never_waits(move):
    engine = make_flips(GRAPH.qubo, 16, Hardware("cuda"))
    steps = engine.steps_per_call
    engine.run(move, steps, 0.5)
    with Counter() as counter:
        engine.run(move, steps, 0.5)
    each = counter.operations / steps, counter.bytes / steps / engine.replicas / engine.size
    assert (each[0] <= 16, each[1] <= 12, counter.waits) == (True, True, 0), each


@pytest.mark.parametrize("rule", Rule)
@pytest.mark.parametrize(
    "function", [GRAPH.qubo, generate("qubo", 100), generate("scale-free", 2000).qubo], ids=repr
)
def test_a_flip_is_at_most_30_operations_and_no_read(rule, function):
    engine = make_flips(function, 4, Hardware("cuda"))
    move = Move(rule, 1.5, until_optimum=rule < Rule.TABU, tenure=(1, 3), memory=True)
    with Counter() as counter:
        engine.run(move, engine.steps_per_call, 0.5)
    assert counter.operations <= 30 * engine.steps_per_call
    assert counter.reads == 0


@pytest.mark.parametrize("rule", Rule)
@pytest.mark.parametrize("function", [SMALL.qubo, FORMULA], ids=repr)
def test_masks_targets_and_penalties_need_no_read_either(rule, function):
    engine = make_flips(function, 4, Hardware("cuda"), function if rule in WEIGHTED else None)
    with Counter() as counter:
        engine.reset(bits=engine.random_bits(np.random.default_rng(0)))
        engine.freeze(np.arange(engine.size) < 9)
        if rule not in WEIGHTED:
            engine.aim(np.ones(engine.size))
        engine.run(Move(rule, 1.5, True, True, (1, 3), memory=True), 20, 0.5)
    assert counter.reads == 0
    assert list(engine.status().energy + engine.offset) == list(map(function.energy, engine.bits()))


@pytest.mark.parametrize(
    ("function", "watch", "most"),
    [
        (GRAPH.qubo, Watch.SWEEPS, 32),
        (GRAPH.qubo, Watch.UPDATES, 60),
        (generate("sat", 250), Watch.UPDATES, 200),
    ],
    ids=repr,
)
def test_a_sweep_is_few_operations_and_a_call_waits_only_for_its_temperatures(
    function, watch, most
):
    engine = make_sweeps(function, 4, Hardware("cuda"))
    engine.run(np.ones(1), Sweep(watch))
    with Counter() as counter:
        engine.run(np.ones(engine.sweeps_per_call), Sweep(watch))
    each = counter.operations / engine.sweeps_per_call
    assert (each <= most, counter.reads, counter.uploads) == (True, 0, 1), each


def test_the_guide_trains_on_one_engine_with_rules_for_each_episode():
    options = GuideEnvOptions(sweeps=24, replicas=8)
    env = GuideEpisodes.build(Search.of(SMALL), Hardware("cuda"), 3, options)
    env.reset(np.ones(3, dtype=bool))
    for _ in range(env.length):
        env.step(np.repeat([[0.5], [1.0], [0.5]], env.action_size, axis=1))
    plain, hot, other = env.info()["energy"]
    assert ([each.engine.replicas for each in env.runs], max(plain, other) < hot) == ([24], True)


@pytest.mark.parametrize("solver", ["sa", "tabu", "sb"])
def test_the_hosts_work_does_not_grow_with_the_replicas(solver, monkeypatch):
    problem, calls = Qubo(np.random.default_rng(0).normal(size=(30, 30))), []
    for name in "energy", "deltas":
        own = getattr(Qubo, name)
        monkeypatch.setattr(Qubo, name, lambda *given, own=own: calls.append(1) or own(*given))
    result = qubo_rl.solve(problem, solver, steps=40, seed=0, device="cuda", replicas=2000)
    assert (len(calls) < 30, min(result.replica_energies)) == (True, result.energy)


def test_the_report_checks_every_solver_and_learner(capsys, monkeypatch, tmp_path):
    monkeypatch.setattr("benchmarks.device._GRACE", np.inf)
    monkeypatch.setattr(Hardware, "replicas", lambda *_: 8)
    monkeypatch.setattr(
        Report,
        "_solver",
        lambda self, name, problem, own=Report._solver: (
            own(self, name, problem) if name == "tabu" else []
        ),
    )
    monkeypatch.setattr(
        Report,
        "_learner",
        lambda self, name, own=Report._learner: own(self, name) if name == "rlsa" else [],
    )
    report = Report("cuda", 0.3, 10, size=30)
    report.write()
    text = capsys.readouterr().out
    named = {name for name, spec in solvers.SOLVERS.items() if not spec.finds}
    assert ([name for name in named if f"`{name}`" not in text], report.has_failed) == (
        [],
        False,
    ), text
    monkeypatch.setattr("qubo_rl.engines.flips.torch_terms.turn", lambda *_: None)
    report._row("tabu", lambda: report._solver("tabu", SMALL))
    assert (report.has_failed, "FAILED" in capsys.readouterr().out) == (True, True)


@pytest.mark.parametrize("size", [60, 400])
def test_a_step_of_auto_on_a_dense_qubo_is_at_most_20_operations(size):
    def run(steps):
        assert (
            qubo_rl.solve(generate("qubo", size), steps=steps, device="cuda", replicas=4).solver
            == "sb"
        )

    assert operations_each(run, 100, 300) <= 20


def test_replicas_follow_its_memory_and_not_the_cores(monkeypatch):
    def replicas(memory, threads):
        monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _: (memory, memory))
        results = (
            qubo_rl.solve(SMALL, name, steps=2, device="cuda", threads=threads)
            for name in ("sa", "tabu", "sb")
        )
        return [len(each.replica_energies) for each in results]

    assert replicas(1e7, 1) == replicas(1e7, 64) == [64] * 3
    assert replicas(4e7, 1) == [256] * 3


def test_running_out_of_its_memory_names_the_option(monkeypatch, tmp_path):
    def full(*_, **__):
        raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB. GPU 0 has")

    monkeypatch.setattr(torch, "copysign", full)
    with pytest.raises(InputError, match=r"out of memory; lower the option replicas .*2.00 GiB"):
        qubo_rl.solve(SMALL, "sa", steps=5, device="cuda", replicas=4)
    with pytest.raises(InputError, match=r"lower the option solver\.replicas"):
        train("rlsa", tmp_path, 50)


def test_each_rank_takes_its_own_gpu(monkeypatch):
    launch = {"TORCHELASTIC_RUN_ID": "job", "WORLD_SIZE": "4", "RANK": "3", "LOCAL_RANK": "1"}
    for name, value in launch.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr("qubo_rl.engines.hardware._accelerator", lambda: ("cuda", 2))
    used = []
    monkeypatch.setattr(
        "qubo_rl.solvers.flips.abs._search",
        lambda job, *_: used.append(job.hardware.device) or job.search.stop.add_seconds(1),
    )
    qubo_rl.solve(SMALL, "abs", steps=5, device="cuda", exchange=False)
    assert used == ["cuda:1"]
    assert team.own_hardware(Hardware("cuda:0")).device == "cuda:0"
