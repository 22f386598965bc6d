"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import qubo_rl
from qubo_rl import cli as command_line
from qubo_rl.generators.families import FAMILIES
from qubo_rl.search import Incumbent, Stop
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
TUTORIAL = ROOT / "docs/tutorial.md"
# What stands in for the files that the examples name.
FILES = {
    **dict.fromkeys(["G1", "G22", "my/instances/a.mc"], ("maxcut", 60)),
    **dict.fromkeys(["formula.cnf", "my/formulas/a.cnf", "my/formulas/b.cnf"], ("sat", 30)),
    "glass.mc": ("spin-glass", 5),
    "burma14.tsp": ("tsp", 6),
    "new.qubo": ("qubo", 30),
}
# These need a GPU, other processes, public files or minutes, so they are parsed and no more.
NOT_RUN = re.compile(
    r"cuda|devices|experiment=|wandb|--multirun|sf250_model|validation|solver=auto|big\.npy"
)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)


def commands(page):
    """The arguments of each `qubo-rl` command, under whatever launcher."""
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    found = (
        re.search(r"^[^#]*?(?:qubo-rl|-m qubo_rl|scripts/run(?= solve)) (.*)", line)
        for line in lines
    )
    return [shlex.split(each[1], comments=True) for each in found if each]


def pages_with(examples):
    return pytest.mark.parametrize("page", [*filter(examples, PAGES)], ids=lambda page: page.name)


@pages_with(lambda page: page != TUTORIAL and blocks(page, "python"))
def test_the_python_examples_run(page, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    Path("examples").symlink_to(ROOT / "examples")
    for example in blocks(page, "python"):
        assert "assert" in example
        exec(example, {})


def test_the_tutorial_runs_in_a_short_form(tmp_path):
    """Its own assertions say that the clip acted, and that the policy beats its start."""
    script = "\n".join(blocks(TUTORIAL, "python"))
    for long, short in {
        "time_limit=SECONDS": "steps=30_000",
        "solve_time=0.25, time_limit=100": "solve_time=0.07, time_limit=6",
        '"clustering", 2000': '"clustering", 60',
        "150, 200, 24": "100, 20, 4",
        '"sweeps": 8000': '"sweeps": 1500',
        "time_limit=0.5": "time_limit=0.05",
    }.items():
        assert long in script
        script = script.replace(long, short)
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, timeout=600)
    assert (tmp_path / "curve.png").exists()


@pages_with(commands)
def test_the_commands_run_in_their_order(page, cli, monkeypatch):
    def soon(stop, should_stop=Stop.should_stop):
        if stop.seconds > 0.05 and stop._work["steps"] and not unsettled:
            stop.request("time")
        return should_stop(stop)

    def take(best, x, energy, take=Incumbent._take):
        """A solve is cut short only once it is feasible."""
        take(best, x, energy)
        if words[0] == "solve" and best._parent is None:
            unsettled[:] = [x] * (not best.problem.decode(x).feasible)

    unsettled, words = [], []
    monkeypatch.setattr(Stop, "should_stop", soon)
    monkeypatch.setattr(Incumbent, "_take", take)
    Path("examples").symlink_to(ROOT / "examples")
    for name, family in FILES.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        qubo_rl.write(qubo_rl.generate(*family), name)
    for words in commands(page):
        if not NOT_RUN.search(" ".join(words)):
            assert cli(*words)[0] == 0, words
        elif words[0] == "solve":
            assert command_line._parser().parse_args(words).files[0] == words[1]
        else:
            one_job = [word.partition(",")[0] for word in words if word != "--multirun"]
            status, _, error = cli(*(one_job if "--multirun" in words else words), "--cfg", "job")
            assert status == 0, error


def test_the_readmes_first_answer_is_the_one_that_it_gives():
    length = int(re.search(r"# tour length (\d+)", PAGES[0].read_text())[1])
    result = qubo_rl.solve(qubo_rl.read(ROOT / "examples/cities16.tsp"), steps=300, seed=0)
    assert result.objective == length


def test_links_and_named_files_exist():
    for page in PAGES:
        text = page.read_text()
        for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
                anchors = [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
                assert anchor in anchors, (page.name, path, anchor)
        for path in re.findall(r"\b(?:benchmarks|tests)/\w+\.py", text):
            assert (ROOT / path).exists(), (page.name, path)
        assert page == PAGES[0] or f"docs/{page.name}" in PAGES[0].read_text()


def test_every_family_can_be_trained_on():
    assert {path.stem for path in ROOT.glob("conf/problem/*.yaml")} == set(FAMILIES)
