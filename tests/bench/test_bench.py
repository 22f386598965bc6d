"""`qubo-rl bench` and its metrics."""

import csv
import itertools
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qubo_rl
from qubo_rl.bench import cases, layout, metrics, peers, plots, provenance, runs
from qubo_rl.bench.diversity import diversity, independent_set
from tests.helpers import ROOT, all_bits, minimum

BENCH = [
    *("bench", "path=set", "solvers=[sa]", "+methods.random={solver:nmc,fraction:0.2}"),
    *("+options.sweeps=600", "seeds=2", "output_dir=out"),
]


@pytest.fixture
def formulas(cli):
    Path("set").mkdir()
    for seed, name in enumerate(["a", "b", "c"]):
        cli("generate", "sat", 50, "--ratio", 8.5, "--seed", seed, "-o", f"set/{name}.cnf")


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr(plots, "plot", lambda *_: [])


def rows(name):
    with Path("out", name).open() as file:
        return list(csv.DictReader(file))


def test_tts_is_equation_6_and_is_defined_at_rates_of_0_and_1():
    found = metrics.tts99(10, [0, 0.5, 0.9, 0.99, 0.995, 1])
    assert found == pytest.approx([np.inf, 10 * np.log2(100), 20, 10, 10, 10])


def test_the_bootstrap_brackets_the_percentile_and_does_not_invent_successes():
    chances, trials = np.linspace(0.01, 0.5, 101), np.full(101, 10_000)
    [estimates] = metrics.tts_percentiles(np.ones((1, 101)), chances * trials, trials)
    for percentile, found in zip((0.5, 0.8), estimates, strict=True):
        truth = np.quantile(metrics.tts99(1, chances), percentile)
        assert 0.5 * truth < found.low < truth < found.high < 2 * truth
    [(typical, hard)] = metrics.tts_percentiles(np.ones((1, 3)), np.array([0, 5, 5]), trials[:3])
    assert typical.value < hard.value == np.inf


def test_a_reduction_is_paired():
    baseline = np.random.default_rng(0).exponential(size=50)
    assert metrics.reduction(0.7 * baseline, baseline) == pytest.approx((0.3, 0.3, 0.3))
    value, low, high = metrics.mean(baseline)
    assert (high - low) / 2 == pytest.approx(1.96 * baseline.std() / 50**0.5, rel=0.15)
    assert value == baseline.mean()


@given(st.integers(0, 10**6), st.floats(0.1, 0.7))
def test_independent_sets_are_the_largest(seed, density):
    edges = np.triu(np.random.default_rng(seed).random((11, 11)) < density, 1)
    subsets = all_bits(11)
    independent = subsets[((subsets @ edges) * subsets).sum(axis=1) == 0]
    near = edges | edges.T | np.eye(11, dtype=bool)
    assert independent_set(near, 60) == (independent.sum(axis=1).max(), True)


def test_diversity_counts_the_solutions_that_are_further_apart_than_the_radius():
    solutions = np.tri(11, 10, -1, dtype=np.uint8)[[0, 0, 1, 5, 10]]
    for radius, count in ((0, 4), (0.1, 3), (0.5, 2), (1, 1)):
        assert diversity(solutions, np.array([radius]), 60) == (count, 0)
    assert diversity(solutions[:0], np.array([0.1]), 60) == (0, 0)


@pytest.mark.usefixtures("formulas")
def test_a_benchmark_reports_what_solve_gives_to_csv_plots_and_wandb(cli):
    status, out, err = cli(*BENCH, "logger=wandb", "logger.offline=true")
    assert status == 0, err
    direct = np.array(
        [
            qubo_rl.solve(
                qubo_rl.read(path), "nmc", fraction=0.2, sweeps=600, seed=seed
            ).replica_energies
            for path, seed in itertools.product(sorted(Path("set").iterdir()), range(2))
        ]
    )
    own = [row for row in rows("runs.csv") if row["method"] == "random"]
    assert [int(row["successes"]) for row in own] == (direct == 0).sum(axis=1).tolist()
    summary = rows("methods.csv")[1]
    assert float(summary["mean_residual"]) == pytest.approx(direct.min(axis=1).mean())
    assert float(summary["replica_residual"]) == pytest.approx(direct.mean())
    assert f"| random | {direct.min(axis=1).mean():.3f}" in out
    assert f"| nmc | {direct.shape[1]} | {direct.mean():.3f}" in out
    assert float(summary["diversity"]) > 1
    assert 0 < float(summary["tts99_seconds_p50"]) < np.inf
    assert {path.stem for path in Path("out").glob("*.png")} == {
        "residual",
        "tts",
        "distance",
        "jumps",
    }
    traces = [run.jumps for run in map(runs.Record.load, Path("out/runs").iterdir()) if run.jumps]
    assert np.mean([each["backbone"] for each in traces]) == pytest.approx(0.2, abs=0.01)
    [record] = Path("out/wandb").glob("offline-run-*/*.wandb")
    assert b"methods" in record.read_bytes()


@pytest.mark.usefixtures("formulas", "no_plots")
def test_an_interrupted_benchmark_goes_on_and_only_changed_runs_are_repeated(cli, monkeypatch):
    made, make = [], runs.make

    def counted(case):
        made.append(case.method)
        with monkeypatch.context() as patch:
            if len(made) == 4:
                patch.setattr(
                    runs._Recorder, "progress", lambda *_: os.kill(os.getpid(), signal.SIGTERM)
                )
            return make(case)

    monkeypatch.setattr(runs, "make", counted)
    assert cli(*BENCH)[0] == 130
    assert len(rows("runs.csv")) == 3
    assert (cli(*BENCH)[0], len(made), len(rows("runs.csv"))) == (0, 13, 12)
    assert cli(*BENCH, "methods.random.fraction=0.3")[0] == 0
    assert made[13:] == ["random"] * 6
    monkeypatch.setattr(provenance, "code_hash", lambda: "of other code")
    assert (cli(*BENCH)[0], len(made)) == (0, 19 + 12)


def test_the_hash_of_the_code_follows_its_source_and_the_peers_versions(tmp_path, monkeypatch):
    monkeypatch.setattr(provenance, "__file__", str(tmp_path / "bench/provenance.py"))
    hashes = {provenance.code_hash.__wrapped__()}
    (tmp_path / "kernel.py").write_text("STEP = 2")
    hashes.add(provenance.code_hash.__wrapped__())
    (peer := tmp_path / "openjij-99.dist-info").mkdir()
    (peer / "METADATA").write_text("Name: openjij\nVersion: 99")
    monkeypatch.syspath_prepend(tmp_path)
    assert len({*hashes, provenance.code_hash.__wrapped__()}) == 3


@pytest.mark.usefixtures("no_plots")
def test_two_methods_with_the_same_answers_tie_whatever_their_replicas(tmp_path):
    def again(problem, steps, seed):
        return qubo_rl.solve(problem, "sa", steps=steps, seed=seed).x

    graphs = [qubo_rl.generate("maxcut", 150, seed) for seed in range(3)]
    methods = {"sa": "sa", "again": again, "aside": "auto"}
    sa, same, aside = qubo_rl.compare(
        graphs, methods, steps=30, seeds=2, output_dir=tmp_path
    ).methods
    assert (same["below_first"], same["mean_residual"]) == (0, sa["mean_residual"])
    assert (same["replicas"], sa["replicas"] > 1) == (1, True)
    assert sa["replica_residual"] > sa["mean_residual"]
    assert aside["solvers"] == "sa"


def test_a_method_with_no_answer_has_none_in_the_table(cli):
    """HiGHS takes no quadratic cost, and all zeros would be feasible."""
    own = "+instances.q={family:quadratic-knapsack,size:20}", "solvers=[repair,highs]"
    status, out, err = cli("bench", *own, "time_limit=0.1", "shorter=[0.05]", "output_dir=out")
    assert status == 0, err
    assert ("| highs | none | 0% |" in out, " | none |\n" in out) == (True, True)
    assert [rows("runs.csv")[1][key] for key in ("objective", "energy")] == ["", ""]


def test_a_name_is_never_live_markdown():
    names = "[a](b)", "*c*", "_d_", "`e`", "http://f", "sa_1"
    assert list(map(layout.escaped, names)) == [
        *(r"\[a\](b)", r"\*c\*", r"\_d\_", r"\`e\`", r"http\://f", "sa_1")
    ]


@pytest.mark.usefixtures("formulas", "no_plots")
def test_two_labels_for_one_method_share_its_runs(cli, monkeypatch):
    made, make = [], runs.make
    monkeypatch.setattr(runs, "make", lambda case: made.append(case.method) or make(case))
    assert cli(*BENCH, "+methods.again={solver:sa}")[0] == 0
    assert (made, len(rows("runs.csv"))) == (["sa", "random"] * 6, 18)


def test_flip_solvers_run_on_generated_instances_and_names_stay_text(cli):
    Path("=1+1").write_text("2 1\n1 2 5\n")
    instances = "path='=1+1'", "+instances.g={family:maxcut,size:30,target:1}"
    status, out, err = cli("bench", *instances, "solvers=[greedy,sa]", "steps=50", "output_dir=out")
    assert status == 0, err
    assert {row["instance"] for row in rows("runs.csv")} == {"g", "'=1+1"}
    assert rows("runs.csv")[-1]["energy"] == "-5"
    assert "| objective | greedy | sa |" in out
    assert "\n| =1+1 | " in out


@pytest.mark.parametrize("path", sorted((ROOT / "conf/experiment/bench").glob("*.yaml")))
@pytest.mark.usefixtures("no_plots")
def test_every_experiment_runs(cli, instances, path, monkeypatch):
    """Its first instance, for a few steps."""
    every = cases._instances
    monkeypatch.setattr(cases, "_instances", lambda config: [next(every(config))])
    brief = (
        "+instances.last={size:9}",
        "steps=20",
        "seeds=1",
        "diversity.radii=0",
        f"data='{instances.parent}'",
    )
    if path.stem == "peers_models":  # which take no steps
        brief = "+instances.last={family:knapsack,size:9}", *brief[2:], "shorter=[]", "time_limit=1"
    elif path.stem.startswith("peers"):
        brief += ("+methods.dwave-tabu=null",)  # it takes no steps
    if "grid:" in path.read_text():
        brief += "grid.beta_cost=[1]", "grid.beta_penalty=[2]"
    status, out, err = cli("bench", f"experiment=bench/{path.stem}", *brief, "output_dir=out")
    assert status == 0, err
    assert out.count("\n| ") > 3


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        (["solvers=[sa]"], "no instances"),
        (["path=set"], "no solvers"),
        (["path=set", "solvers=[sa,nmx]"], "did you mean 'nmc'"),
        (["path=set", "solvers=[sa]", "+options.swoops=3"], "sa on set/a.cnf: unknown option"),
        (["solvers=[sa]", "+instances.x.pth=set"], "did you mean 'path'"),
    ],
)
@pytest.mark.usefixtures("formulas")
def test_bad_configs_are_refused_in_one_line(cli, overrides, cause):
    status, _, err = cli("bench", *overrides)
    assert (status, err.count("\n")) == (2, 1)
    assert cause in err


TWELVE = "+instances.q={family:qubo,size:12}"


def gaps_to_optimum(cli, *overrides):
    status, _, err = cli("bench", "experiment=bench/peers", TWELVE, *overrides, "output_dir=out")
    assert status == 0, err
    best = minimum(qubo_rl.generate("qubo", 12).upper_triangle().toarray())
    return [(row["method"], int(row["energy"]) - best) for row in rows("runs.csv")]


@pytest.mark.usefixtures("no_plots")
def test_peers_are_rescored(cli):
    """Twelve variables, whose optimum every peer finds unless its bits are read wrongly."""
    names = ["dwave-sa", "openjij", "bifurcation"]
    work = "time_limit=null", "shorter=[]", "steps=2000", "+options.replicas=16"
    assert gaps_to_optimum(cli, f"solvers=[{','.join(names)}]", *work) == [(n, 0) for n in names]


def test_peers_run_by_the_clock_and_quality_is_plotted_against_time(cli):
    gaps = dict(gaps_to_optimum(cli, "time_limit=0.2", "shorter=[0.05]", "threads=2")[:5])
    assert list(gaps) == ["auto", *peers.PEERS]
    # The others' sweeps depend on the machine's load. Tabu always ends its first search.
    assert gaps["auto"] == gaps["dwave-tabu"] == 0
    assert Path("out/quality.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.usefixtures("formulas", "no_plots")
def test_only_a_run_that_had_a_time_limit_can_overrun_it(cli, monkeypatch):
    monkeypatch.setattr(layout, "_GRACE_SECONDS", -np.inf)  # so that every run is late
    monkeypatch.setattr(layout, "_GRACE_SHARE", -np.inf)
    assert "Over the time limit" not in cli(*BENCH)[1]
    assert "Over the time limit" in cli(*BENCH, "time_limit=0.01")[1]


def test_a_sample_of_a_family_stands_beside_published_means(cli):
    sets = "+instances.cuts={family:ba-maxcut,size:12,count:3,seed:5,published:{Theirs:7.5}}"
    status, output, errors = cli("bench", sets, "solvers=[sa]", "steps=300")
    assert status == 0, errors
    cuts = [qubo_rl.solve(qubo_rl.generate("ba-maxcut", 12, at)).objective for at in (5, 6, 7)]
    assert f"| sa | {np.mean(cuts):.2f} ± " in output
    assert "| Theirs, published | 7.5 |" in output
    assert "other hardware" in output
    assert "a number for each" in cli("bench", sets.replace("7.5", "high"), "solvers=[sa]")[2]
