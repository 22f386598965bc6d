"""A program against any release keeps working, and the files that it stored still open.

Each folder of tests/data has a README that says how its commit wrote them.
"""

import json
import shutil
from importlib import import_module
from pathlib import Path

import gymnasium
import pytest
import torch
import yaml

import qubo_rl
import qubo_rl.envs
from qubo_rl.bench import runs
from tests.helpers import ROOT, load_checkpoint

STORED = ROOT / "tests" / "data" / "2ec55db"
GRAPH = qubo_rl.read(STORED / "graph.mc")
RELEASES = STORED, LATER = STORED, STORED.with_name("62b20b8")
THIRD = STORED.with_name("ed654d1")
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda each: each.name)


def stored(name, release=STORED):
    return json.loads((release / name).read_text())


def each_file(pattern):
    found = [path for release in RELEASES for path in sorted(release.glob(pattern))]
    return pytest.mark.parametrize(
        "path", found, ids=lambda path: f"{path.parent.name}-{path.stem}"
    )


@every_release
def test_its_names_are_all_there(release):
    for module, names in stored("names.json", release).items():
        if module != "options":
            assert all(getattr(import_module(module), name) for name in names)


@every_release
def test_each_solver_takes_its_options_and_gives_its_keys(release, cli):
    before = stored("result.json", release)
    for solver, options in stored("names.json", release)["options"].items():
        settings = "--set", *(f"{key}={value}" for key, value in options.items())
        flags = "--solver", solver, "--steps", 60, "--json"
        status, out, err = cli("solve", release / "graph.mc", *flags, *settings)
        assert status == 0, err
        assert set(before) <= set(after := json.loads(out))
        assert set(before["work"]) <= set(after["work"])


@pytest.mark.parametrize(
    ("name", "shape"), [("RLA", (4, 5)), ("Anneal", (4, 10)), ("NMC", (4, 30, 2))]
)
def test_the_environments_keep_their_defaults(name, shape):
    envs = gymnasium.make_vec(f"qubo_rl/{name}-v0", 4, problem=GRAPH)
    assert envs.metadata["autoreset_mode"] == gymnasium.vector.AutoresetMode.SAME_STEP
    envs.reset(seed=0)
    seen, *_, info = envs.step(envs.action_space.sample())
    if name == "NMC":
        assert set(seen) == {"variables", "overall"}
        seen = seen["variables"]
    assert seen.shape == shape
    assert GRAPH.energy(envs.best_solution()) <= info["lowest_energy"].min()


@every_release
def test_its_problem_and_result_files_open(release):
    before = stored("result.json", release)
    for name in ("graph.mc", "graph.npz"):
        assert qubo_rl.read(release / name).energy(before["x"]) == before["energy"]


def test_its_result_is_a_warm_start(cli):
    start = "--initial", STORED / "result.json", "--solver", "posmin", "--steps", 1
    after = json.loads(cli("solve", STORED / "graph.mc", *start, "--json")[1])
    assert after["energy"] <= stored("result.json")["energy"]


@pytest.mark.parametrize("kind", ["sol", "csv", "json"])
def test_a_models_solution_is_a_warm_start(kind, cli):
    before = stored("model.json", LATER)
    start = "--initial", LATER / f"model.{kind}", "--target", before["objective"]
    after = json.loads(cli("solve", LATER / "model.lp", "--solver", "repair", *start, "--json")[1])
    assert (after["x"], after["labels"]) == (before["x"], before["labels"])


@each_file("r*[acr].json")
def test_a_checkpoint_holds_the_weights_of_its_json_and_both_solve_alike(path):
    name = path.stem
    results = [
        qubo_rl.solve(GRAPH, checkpoint=path.with_suffix(f".{kind}"), steps=600, seed=0)
        for kind in ("ckpt", "json")
    ]
    assert [each.solver for each in results] == [name, name]
    assert results[0].work == results[1].work


@each_file("*.ckpt")
def test_a_checkpoint_opens_whole_and_resumes_under_its_own_config(path, cli):
    name = path.stem
    raw, saved = torch.load(path, weights_only=True), load_checkpoint(path, name)
    torch.testing.assert_close(saved.policy, raw["policy"])
    torch.testing.assert_close(saved.progress.optimizer, raw["progress"]["optimizer"])
    assert raw["options"].items() <= vars(saved.options).items()
    kept = {*saved.progress.returns, "score", *(f"chosen.{key}" for key in saved.progress.chosen)}
    assert set(raw["progress"].get("learner", ())) <= kept

    config, overrides = yaml.safe_load(path.with_suffix(".yaml").read_text()), []
    config |= {"steps": 2 * config["steps"], "output_dir": "run", "resume": f"'{path}'"}
    for key, value in config.items():
        group = value if isinstance(value, dict) else {"": value}
        overrides += [f"{key}.{at}".strip(".") + f"={_text(each)}" for at, each in group.items()]
    status, _, err = cli("train", f"solver={name}", *overrides)
    assert status == 0, err
    assert load_checkpoint("run/last.ckpt", name).progress.iteration > saved.progress.iteration


def _text(value):
    return "null" if value is None else str(value).replace(" ", "")


@pytest.mark.parametrize(
    ("folder", "more"), [("runs", []), ("cells", ["+grid={tenure:[2],patience:[9]}"])]
)
def test_a_benchmarks_stored_run_opens_and_is_kept_beside_one_of_todays_code(folder, more, cli):
    [old] = shutil.copytree(STORED / folder, Path("out", folder)).iterdir()
    same = f"path='{STORED / 'graph.mc'}'", "solvers=[tabu]", "steps=50", "threads=1", *more
    status, _, err = cli("bench", *same, "output_dir=out")
    assert (status, len(list(old.parent.iterdir()))) == (0, 2), err
    opened = runs.load(old, dict) if more else vars(runs.Record.load(old))
    assert opened | {"version": 1} == dict.fromkeys(opened) | stored(f"{folder}/{old.name}")


@pytest.mark.parametrize("name", ["mixed.lp", "mixed.mps"])
def test_a_mixed_model_and_its_solution_open(name, cli):
    start = "--initial", THIRD / "mixed.highs.sol", "--target", -5
    after = json.loads(cli("solve", THIRD / name, "--solver", "repair", *start, "--json")[1])
    assert (after["objective"], after["labels"]) == (-5, ["open", "flow", "vans"])


@pytest.mark.filterwarnings("error::qubo_rl.errors.SolveWarning")
def test_a_guide_and_a_plan_open_and_steer():
    guides = (THIRD / f"guided.{kind}" for kind in ("ckpt", "json"))
    one, other = (qubo_rl.solve(GRAPH, checkpoint=each, steps=48, seed=0) for each in guides)
    assert (one.solver, one.replica_energies) == ("guided", other.replica_energies)
    cover = qubo_rl.generate("set-cover", 60)
    assert (
        qubo_rl.solve(cover, checkpoint=THIRD / "auto.json", steps=5).details["moves"]
        == "weighting"
    )
