"""Imports follow the layers of docs/architecture.md, and form no cycle."""

import ast
import collections
import graphlib
import re
import subprocess
import sys

import pytest

from tests.helpers import ROOT

FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.glob("qubo_rl/**/*.py")
}


def imported(node, with_types=True):
    """The package's modules that this code imports, inside functions too, and perhaps for types."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING" and not with_types:
        return
    if isinstance(node, ast.Import):
        yield from (each.name for each in node.names if each.name in FILES)
    elif isinstance(node, ast.ImportFrom):
        assert node.level == 0
        if node.module in FILES:
            names = (f"{node.module}.{each.name}" for each in node.names)
            yield from (name if name in FILES else node.module for name in names)
    for child in ast.iter_child_nodes(node):
        yield from imported(child, with_types)


IMPORTS = {name: set(imported(ast.parse(path.read_text()))) for name, path in FILES.items()}


def test_imports_inside_functions_are_seen():
    assert "qubo_rl.engines.sweeps.torch_engine" in IMPORTS["qubo_rl.engines.sweeps.choose"]


def test_there_is_no_import_cycle():
    running = {
        name: {*imported(ast.parse(path.read_text()), False)} for name, path in FILES.items()
    }
    assert len(list(graphlib.TopologicalSorter(running).static_order())) == len(FILES)


def test_no_folder_has_more_than_24_modules():
    assert max(collections.Counter(path.parent for path in FILES.values()).values()) <= 24


def test_the_folders_are_those_of_the_architecture_page_and_imports_point_up():
    listed = re.findall(
        r"^\| `qubo_rl/([\w/]+)`", (ROOT / "docs/architecture.md").read_text(), re.M
    )
    layers = [each.replace("/", ".") for each in listed]
    folders = {path.parent.name for path in ROOT.glob("qubo_rl/*/__init__.py")}
    assert {each.partition(".")[0] for each in layers} == folders
    for depth, layer in enumerate(layers, start=1):
        below = tuple(f"qubo_rl.{each}" for each in layers[depth:])
        for name in (name for name in FILES if name.startswith(f"qubo_rl.{layer}")):
            assert not [each for each in IMPORTS[name] if each.startswith(below)], name


@pytest.mark.parametrize(
    ("call", "unwanted"),
    [
        ("[solve(p, name, steps=600) for name in ('auto', 'rlsa', 'rlnmc')]", "torch gymnasium"),
        ("[solve(p, checkpoint=each, steps=600) for each in glob('*.ckpt')]", "lightning"),
    ],
)
def test_inference_never_imports_training(call, unwanted):
    script = (
        "import sys; from glob import glob; from qubo_rl import generate, solve;"
        f"p = generate('maxcut', 60); assert len({call}) == 3; print(*sys.modules)"
    )
    folder = ROOT / "tests/data/2ec55db"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True, cwd=folder).split()
    assert not {"qubo_rl.learning.ppo", *unwanted.split()} & set(loaded)
