"""The table for a paper."""

from pathlib import Path

import numpy as np
import pytest

import qubo_rl
from qubo_rl import InputError, MaxCut, Model
from qubo_rl.bench import metrics
from qubo_rl.formats import references
from qubo_rl.solvers.guided import Guided

PATHS = [MaxCut(3, [(0, 1), (1, 2)], [scale, 3 * scale]) for scale in (1, 10)]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_figures_of_known_answers():
    methods = {
        "some": lambda problem: [0, 0, 1],
        "a_b & 100%": lambda problem: [0, 1, 0] if problem is PATHS[0] else [0, 0, 1],
        "least": lambda problem: [1, 0, 0],
    }
    found = qubo_rl.compare(PATHS, methods, reference={"maxcut 1": 4, "maxcut 2": 40})
    figures = [
        [row[key] for key in ("mean_objective", "gap", "wins", "ties", "losses")]
        for row in found.methods
    ]
    assert figures == [[16.5, 0.25, 0, 2, 0], [17, 0.125, 1, 1, 0], [5.5, 0.75, 0, 0, 2]]
    assert "| maxcut 2 | 30 | 30 | 10 |" in found.text
    assert not [
        key for row in found.methods + found.runs for key in row if "success" in key or "tts" in key
    ]
    assert not [word for word in ("∞", "TTS", "solved", "primal") if word in found.text]
    tex = (found.folder / "table.tex").read_text()
    assert r"a\_b \& 100\% & 17 (4 to 30) & 12.50\% (0.00\% to 25.00\%) & 100\% & 1/1/0 \\" in tex


def test_a_feasible_answer_beats_a_cheaper_one_that_is_not():
    methods = {"broken": lambda problem: [0], "kept": lambda problem: [1]}
    broken, kept = qubo_rl.compare(Model([5], [[1]], low=1), methods).methods
    assert (broken["answered"], broken["mean_objective"], kept["wins"]) == (0, None, 1)


def test_the_primal_integral_of_a_worked_case():
    gains = [(1, 200), (3, 125), (4, 100), (12, 50)]
    assert metrics.primal_integral(gains, 100, 10) == pytest.approx((1 + 2 * 0.5 + 0.2) / 10)
    assert metrics.primal_integral([], 100, 10) == 1


def test_intervals_cover_the_truth_where_training_seeds_differ_more_than_instances():
    rng, covered = np.random.default_rng(0), np.zeros(2)
    for _ in range(200):
        values = 10 + rng.normal(0, 1, 3) + rng.normal(0, 0.1, (20, 1))
        for at, each in enumerate([metrics.mean(values), metrics.mean(values.mean(axis=1))]):
            covered[at] += each.low <= 10 <= each.high
    assert (covered[0] >= 180, covered[1] < 60) == (True, True)


def test_bench_pools_the_checkpoints_of_a_pattern(cli):
    for seed in range(3):
        Path(str(seed)).mkdir()
        Path(f"{seed}/policy.json").write_text(Guided.shipped.read_text() + " " * seed)
    qubo_rl.write(PATHS[0], "path.mc")
    Path("best.solu").write_text("=unkn= other\n=opt= path 4\n")
    keys = "path=path.mc", "+methods.mine.checkpoint='*/policy.json'", "solvers=[sa]"
    status, output, errors = cli("bench", *keys, "reference=best.solu", "time_limit=0.05")
    header, _, _, mine = (line.split(" | ") for line in output.splitlines()[:4])
    assert status == 0, errors
    assert header[1:6] == ["mean objective", "gap", "feasible", "primal integral", "trainings"]
    assert (mine[1:4], mine[5], 0 < float(mine[4].split()[0]) <= 1) == (
        ["4", "0.00%", "100%"],
        "3",
        True,
    )


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.txt", "# best/G1 11624/G2 -2.5/"),
        ("a.csv", "\ufeffinstance;value\r/G1;11624\r/G2;-2.5\r/"),
        ("a.solu", "=opt= G1 11624/=inf= G3/=best= G2 -2.5"),
    ],
)
def test_references_are_read_as_people_keep_them(saved, name, text):
    assert references.read(saved(name, text)) == {"G1": 11624, "G2": -2.5}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("G1;11,624", "a name and a number"),
        ("G1,1/G1,2", "two values"),
        ("G1,800,11624", "a name and"),
    ],
)
def test_an_unclear_reference_is_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        references.read(saved("a.csv", text))


def test_an_instance_with_no_reference_is_refused_before_any_run():
    with pytest.raises(InputError, match="no number for maxcut 2"):
        qubo_rl.compare(PATHS, ["sa"], reference={"maxcut 1": 4})
