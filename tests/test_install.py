"""The built wheel, installed outside the checkout."""

import os
import shutil
import subprocess
import sys

from tests.helpers import ROOT

SCRIPT = """
import sys, qubo_rl
from qubo_rl.cli import main
assert qubo_rl.__file__.startswith(sys.argv[1]), qubo_rl.__file__
for command in [
    "generate sat 30 -o f.cnf",
    "solve f.cnf --solver rlsa --steps 20",
    "solve f.cnf --solver guided --steps 20 --set stages=2",
    "solve f.cnf --solver rlnmc --steps 1200",
    "solve workshop.lp --steps 50",
    "train problem.size=30 steps=512 output_dir=run",
]:
    assert main(command.split()) == 0, command
"""


def files_in(folder):
    return {path.relative_to(folder): path.stat().st_mtime for path in folder.rglob("*.*")}


def test_the_wheel_is_whole_and_solves_and_trains_without_writing_to_itself(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for folder in ("qubo_rl", "conf"):
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__py*"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    wanted = {*files_in(source / "qubo_rl"), *("conf" / each for each in files_in(source / "conf"))}
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    install = [sys.executable, "-m", "pip", "install", "--no-compile", "--target", site]
    subprocess.run([*install, *offline, source], check=True)
    installed = files_in(site / "qubo_rl")
    assert set(installed) == wanted

    shutil.copy(ROOT / "examples/workshop.lp", tmp_path)
    environment = os.environ | {"PYTHONPATH": str(site), "PYTHONDONTWRITEBYTECODE": "1"}
    subprocess.run([sys.executable, "-c", SCRIPT, site], cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / "run" / "last.ckpt").exists()
    assert files_in(site / "qubo_rl") == installed
