"""Models' files give their right answers, agree with other readers, and are refused by name."""

import gzip
import io
import itertools
import json
import lzma
import math
import re
import subprocess
import sys
import warnings
from pathlib import Path

import dimod
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qubo_rl import InputError, Model, generate, read, solve, write
from qubo_rl.formats.models import lp, opb
from tests.formats.test_formats import SAVED_AS
from tests.helpers import ROOT, random_model

LP = "Maximize|3 x + 2 y + 1|Subject To|{}|Binary|x y|End"
MPS = (
    "NAME plan|{}ROWS| N cost| L cap| G need| E pair|COLUMNS| M 'MARKER' 'INTORG'|"
    " x cost -3 cap 2| x pair 1| y cost -2 cap 1| y need 1| z cost 1 pair -1| M 'MARKER' 'INTEND'|"
    "RHS| rhs cap 9 cost -5| rhs need 1|{}BOUNDS| UP b x 4| UP b y 3| LI b z -1| UI b z 4|{}ENDATA"
)
FIXED = (
    "NAME          TWO WORDS|ROWS| N  THE COST| L  THE CAP|COLUMNS|"
    "    X 1       THE COST          -3.0   THE CAP            2.0|"
    "    X 2       THE COST        -2.0D0   THE CAP            1.0|"
    "RHS|              THE CAP            2.0|BOUNDS| BV BND       X 1| BV BND       X 2|ENDATA"
)
QPLIB = "plan|{}|maximize|2|1|1|2 1 -2|3|1|2 4|1|{}2|1 1 1|1 2 2|1.79769313486232E+308|"
QPLIB += "-1.79769313486232E+308|0|5|0|{}0|0|0|0|0|0|1|2 b|1|1 cap"
GRAPH = "c a path, then a triangle|p edge 5 5|e 1 2|e 2 3|e 3 4|e 4 5|e 5 3"

# A file name, its lines, and its best objective.
SAMPLES = [
    ("m.lp", LP.format("c: x + y <= 1"), 4),
    ("m.lp", LP.format("c: x + y + 1 <= 2"), 4),
    ("m.lp", LP.format("-1 <= -x - x - y <= 0"), 3),
    ("m.lp", LP.format("bin: x|+|y|=<|1|end : 1 => x"), 4),
    ("m.lp", "min|- x - y + [ 6 x * y ] / 2|bin|x y|end", -1),
    ("m.lp", "\\ note|MINIMISE obj: -3x$#@ -[2 x$#@^2]/2 s.t. bounds x$#@<=2 gen x$#@ end", -10),
    ("m.lp", "Minimize|obj: 2 e1 - 1e1 a[1,2] + 5|st|c: e1 - a[1,2] >= 0.5|Bounds|-3 <= e1 <= 3|"
     "a[1,2] >= -1|7 >= a[1,2]|Generals|e1 a[1,2]|End", -9),
    ("m.lp", "Minimize|obj:|Subject To|c: gen + st = 2|Binaries|gen|st|End", 0),
    ("m.lp", "Maximize|x + 9 one|Subject To|Bounds|one = 1|x = 0|Binary|x|End", 9),
    ("m.mps", MPS.format("", "", ""), -7),
    ("m.mps", MPS.format("OBJSENSE| MAX|", "", ""), 3),
    ("m.mps", MPS.format("OBJSENSE MAXIMIZE|", "RANGES| r cap 2|", ""), -3),
    ("m.mps", MPS.format("", "RANGES| r pair 1|", ""), -8),
    ("m.mps", MPS.format("OBJSENSE| MAX|", "RANGES| r pair -2 need 1|", ""), 5),
    ("m.mps", MPS.format("", "", "QUADOBJ| x x 2| x y 1|"), -1),
    ("m.mps", MPS.format("", "", "QMATRIX| x x 2| x y 1| y x 1|"), -1),
    ("m.mps", "NAME|ROWS|N c|COLUMNS|M 'MARKER' 'INTORG'|x c -1|RHS|RHS c 1|ENDATA", -2),
    ("m.mps", FIXED, -3),
    ("m.opb", "min: 2 x1 -3 ~x1 x2;|+1 x1 +1 x2 >= 1;", -3),
    ("m.opb", "* #variable= 4 #constraint= 1|min: -5 x1 ~x2 x3 +1 x3 -1 ~x1 ~x2 ;|"
     "+1 x1 x3|+2 ~x2 = 3 ;", -4),
    ("m.opb", "+1 a +1 b >= 1;|-1 a >= 0;", 0),
    ("m.qplib", QPLIB.format("QBL", "", ""), 7),
    ("m.qplib", QPLIB.format("QIL", "", "0|0|3|0|"), 11),
    ("m.qplib", QPLIB.format("QGL", "", "0|0|3|0|1|1|1 2|"), 10),
    ("g.gph", GRAPH, 2),
    ("g.clq", GRAPH + "|e 2 1", 3),
    ("g.gph", GRAPH + "|n 2 7", 8),
    ("m.lp", LP.format("none: 0 <= 4|x + y <= 2"), 6),
    ("m.lp", LP.format("none: -1 + 1 >= -2|- x - y >= -1|blank: <= 0"), 4),
    ("m.lp", LP.format("c: x <= 1|Lazy Constraints 3|x + y <= 2"), 6),
    ("m.lp", LP.format("c: x + y = 0.9999999999999999"), 4),
    ("m.lp", LP.format("c: x + y + 1000000000.1 = 1000000001.1"), 4),
    ("m.lp", LP.format("c: 1.3 <= x + y + 0.3 <= 1.3"), 4),
    ("m.mps", MPS.format("", "RANGES| r cap 1000000000.1|", "").replace("cap 9", "cap 1000000009.1")
     .replace("cost -3", "cost 3"), 11),
    ("m.mps", MPS.format("$ a note|", "", " BV b idle $ unused|").replace("L cap", "L cap $x 9")
     .replace("need 1", "need 1 $ cap 99").replace(" z ", " $z "), -7),
    ("m.opb", "min: -2 x1 -1 x2;|+1 x1 +1 x2 +0.1 = 1.1;", -2),
]  # fmt: skip


@pytest.fixture
def lines(saved):
    return lambda name, text: saved(name, text.replace("|", "\n").encode())


@pytest.mark.parametrize("way", sorted(SAVED_AS.keys() - {"tabs", "code page"}))
def test_small_files_give_their_right_answers_however_they_are_saved(saved, way):
    for name, text, answer in SAMPLES:
        if not (way == "upper case" and name == "m.opb"):  # whose names would lose their order
            path = saved(name, SAVED_AS[way](text.replace("|", "\n")))
            assert solve(read(path)).objective == answer, text


def test_standard_input_is_told_by_its_content(monkeypatch):
    for name, text, answer in SAMPLES:
        data = gzip.compress(text.replace("|", "\n").encode())
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
        if name.startswith("g."):
            with pytest.raises(InputError, match=r"DIMACS graph.*--problem"):
                read("-")
        else:
            assert solve(read("-")).objective == answer, text


@pytest.mark.parametrize("title", ["Max cut", "Rows", "2 sites;"])
def test_a_tables_title_is_not_taken_for_a_model(lines, title):
    assert read(lines("m.txt", f"{title}|-3;2|0;-3")).read_as == "matrix"


def test_a_file_that_is_cut_short_anywhere_is_refused(lines):
    for name, text, _ in SAMPLES:
        if name in ("m.lp", "m.mps"):
            for end in range(len(text) - 3):
                if text[:end].rstrip().endswith("|end"):  # a row's name, which looks like the end
                    continue
                with pytest.raises(InputError):
                    read(lines(name, text[:end]))


def test_the_bulk_paths_read_what_the_others_do(lines, monkeypatch):
    texts = [(name, text) for name, text, _ in SAMPLES if name in ("m.lp", "m.opb")]
    texts.append(("m.lp", LP.format("a: 2e1x -1e-1 y+x <= 3|b: - .5 x|+y >= -1|c: x + 2|y = 1")))
    texts.append(("m.lp", LP.format("c: y" + " - x +1e1y + 2 x|" * 30 + "+ 4 <= 7")))
    fast = [read(lines(*each)).fingerprint for each in texts]
    for module, name in (lp, "_PLAIN_ROW"), (lp, "_PLAIN_TERMS"), (opb, "_PLAIN_ROW"):
        monkeypatch.setattr(module, name, re.compile("(?!)"))
    assert fast == [read(lines(*each)).fingerprint for each in texts]


def test_damage_gives_an_input_error_or_a_model(lines):
    for name, text, _ in SAMPLES:
        for at, mark in zip(range(0, len(text), 2), itertools.cycle([*"-[x|9 :;~", "1e999", ""])):
            try:
                model = read(lines(name, text[:at] + mark + text[at + 1 :]))
            except InputError as error:
                assert name in str(error)  # noqa: PT017
            else:
                assert len(set(model.labels)) == len(model.start) == model.num_variables
                assert math.isfinite(model.energy(model.start))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        (
            "m.lp",
            LP.format("General Constraints|g: x = MAX ( y , 0 )"),
            "general constraints .* \\(1\\): 'g'",
        ),
        ("m.lp", LP.format("c: x <= 1 + y"), "m.lp:4: .*right side is one number"),
        ("m.lp", LP.format("c: x y <= 1"), "m.lp:4: expected .* found 'y'"),
        ("m.lp", LP.format("c: x + <= 1"), "m.lp:4: expected a number or a name"),
        ("m.lp", LP.format("c: 9007199254740993 x <= 1"), "reach 2.53.*'c'"),
        ("m.lp", LP.format("c: x <= 1")[:-4], "m.lp:6: .*truncated"),
        ("m.lp", "max: 3x + 2y;|c1: x + y <= 4;|int x;", "lp_solve"),
        ("m.mps", MPS.format("", "", "").replace("x pair", "x pear"), "m.mps:10: the row 'pear'"),
        (
            "m.mps",
            MPS.format("", "", "").replace("cap 9", "cap 9,5"),
            "m.mps:16: expected a number",
        ),
        ("m.mps", MPS.format("", "", " UP b y -3|"), "'y' has a negative upper bound"),
        ("m.lp", "min|bin + a|gen|bin|bin|a|end", "m.lp:5: 'bin' may be a variable or a section"),
        ("m.opb", "min: 1 x1;|+1 x1 >= 1", "m.opb:2: .*truncated"),
        ("m.opb", "* #variable= 1 #constraint= 2|+1 x1 >= 1;", "after 1 of the 2 rows"),
        ("m.opb", "+18446744073709551617 x1 +1 x2 >= 1;", "exact"),
        ("m.opb", "+1 x1 >= 18446744073709551617;|min: 1 x1;", "m.opb:2: expected a term"),
        ("m.qplib", QPLIB.format("QBL", "", "")[:-6], "the file ends before an index"),
        ("g.gph", GRAPH[:-6], "g.gph:6: the file ends after 4 of the 5"),
        ("g.gph", GRAPH + "|e 1 6", "g.gph:8: node 6"),
        ("g.col", GRAPH, "--problem"),
        ("m.cqm", "DIMODCQM junk", "damaged"),
    ],
)
def test_what_is_unsupported_or_malformed_is_refused_by_name(lines, name, text, message):
    with pytest.raises(InputError, match=message):
        read(lines(name, text))


@pytest.mark.parametrize("name", ["bound", "end", "bin", "gen", "max", "st", "free", "sos", "inf"])
@pytest.mark.parametrize("objective", ["OBJ: {0}", "{0}", "obj:|{0}", "OBJ: {0} + 0 a"])
def test_a_variable_may_be_named_like_a_keyword(lines, name, objective):
    text = f"Maximize|{objective}|Subject To|c: {{0}} - 4 a <= 3|d: {{0}} >= 1|Bounds| {{0}} <= 9|"
    text += "Generals|{0}|Binaries|a|End"
    assert solve(read(lines("m.lp", text.format(name)))).sample == {name: 7, "a": 1}


@pytest.mark.parametrize(
    ("name", "text", "broken"),
    [
        ("m.lp", LP.format("c: 0 >= 1"), "c"),
        ("m.lp", LP.format("c: 2 <= x + y <= 1"), "c"),
        ("m.lp", LP.format("Bounds|x >= 2"), "_bound(x)"),
        ("m.lp", LP.format("Bounds|0.2 <= x <= 0.8"), "_bound(x)"),
        ("m.mps", MPS.format("", "", " LO b y 5|"), "_bound(y)"),
        ("m.qplib", QPLIB.format("QIL", "", "2|0|1|0|"), "_bound(x1)"),
    ],
)
def test_sides_or_bounds_that_cross_are_an_infeasible_model(lines, cli, name, text, broken):
    status, output, _ = cli("solve", lines(name, text), "--json")
    result = json.loads(output)
    assert (status, result["details"]["proved"]) == (3, "infeasible")
    assert result["violations"][0]["name"].endswith(broken)


def test_a_written_lp_keeps_other_scripts_and_says_which_names_changed(cli):
    labels = ["x[1,2]", "größe", "数量", "x(1,2)"]
    Path("a.lp").write_text(f"Max\n{' + '.join(labels)}\nBinary\n{' '.join(labels)}\nEnd", "utf-8")
    with warnings.catch_warnings(action="always"):
        errors = cli("convert", "a.lp", "-o", "b.lp")[2]
    assert read("b.lp").labels == ["x(1,2)_0", *labels[1:]] == list(dimod.lp.load("b.lp").variables)
    assert '"x[1,2]" is x(1,2)_0' in errors
    assert Path("b.lp").read_text("utf-8").startswith('\\ x(1,2)_0 was "x[1,2]"\nMaximize')


def test_a_graph_answers_the_question_that_is_asked(lines, cli):
    path, answers = lines("g.col", GRAPH + "|e 2 1"), {}
    for problem in "maxcut", "independent-set", "clique", "vertex-cover":
        result = json.loads(cli("solve", path, "--problem", problem, "--json")[1])
        answers[result["problem"]] = result["objective"]
    assert answers == {"maxcut": 4, "independent-set": 2, "clique": 3, "vertex-cover": 3}
    assert (
        "problem applies to DIMACS graphs"
        in cli("solve", lines("m.csv", "1"), "--problem", "clique")[2]
    )


def test_values_and_labels_are_in_the_files_order(lines):
    result = solve(read(lines("m.opb", "* #variable= 3 #constraint= 0|min: -1 x3 x1 ~x2;")))
    assert result.sample == {"x1": 1, "x2": 0, "x3": 1}
    assert solve(read(lines("m.qplib", SAMPLES[22][1]))).sample == {"x1": 3, "b": 1}


@given(seed=st.integers(0, 10**6))
def test_a_written_model_means_the_same_to_us_and_to_dimod(tmp_path_factory, seed):
    model, truth = random_model(seed)
    write(model, path := tmp_path_factory.getbasetemp() / "m.lp")
    ours, theirs = read(path), dimod.lp.load(str(path))
    for x, (violation, cost) in list(truth.items())[::3]:
        assert (
            ours.decode(x).feasible
            == theirs.check_feasible(
                sample := dict(zip(ours.labels, x, strict=True)) | {"Constant": 1}
            )
            == (not violation)
        )
        assert theirs.objective.energy(sample) == pytest.approx(float(cost))
        assert violation or ours.energy(x) == pytest.approx(float(cost))


def test_what_highs_and_scip_write_is_read_as_the_same_model(tmp_path):
    model = generate("facilities", 40)
    write(model, tmp_path / "a.lp")
    write(quadratic := generate("production", 6), tmp_path / "q.lp")
    script = """
import highspy, pyscipopt
for name, outputs in ("a.lp", ["highs.lp", "highs.mps"]), ("q.lp", ["q.mps"]):
    highs = highspy.Highs(); highs.readModel(name); list(map(highs.writeModel, outputs))
scip = pyscipopt.Model(); scip.readProblem("a.lp")
for name in "scip.lp", "scip.mps", "scip.opb": scip.writeProblem(name, genericnames=True)
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, capture_output=True)
    assert read(tmp_path / "q.mps").fingerprint == quadratic.fingerprint
    best = solve(model, steps=300, seed=0).objective
    for name in "highs.lp", "highs.mps", "scip.lp", "scip.mps", "scip.opb":
        assert solve(read(tmp_path / name), steps=300, seed=0).objective == best, name


def test_names_stay_text_in_every_file_that_is_written(cli):
    labels = ["a b", "a_b", "end", "1st", "x\nBounds", "=cmd()", "#", "e1", "\x1b[2J"]
    cqm = dimod.CQM()
    bits = [dimod.Binary(label) for label in labels]
    cqm.set_objective(-sum(at * bit for at, bit in enumerate(bits, start=1)))
    cqm.add_constraint(sum(bits) <= 8, label="c: x >= 9\nEnd")
    Path("m.cqm").write_bytes(cqm.to_file().read())
    assert cli("convert", "m.cqm", "-o", "m.lp")[0] == 0
    assert (solve(read("m.lp")).objective, len(dimod.lp.load("m.lp").variables)) == (-44, 9)
    for name in "x.sol", "x.csv", "x.json":
        assert "\x1b" not in cli("solve", "m.cqm", "-o", name)[1]
    assert len(Path("x.sol").read_text().splitlines()) == 10
    for name in "x.sol", "x.csv", "x.json":
        status, text, _ = cli(
            "solve", "m.cqm", "--solver", "repair", "--initial", name, "--target", -44, "--json"
        )
        assert (status, json.loads(text)["work"]["flips"]) == (0, 0)


def test_a_solution_as_scip_writes_it_is_a_warm_start(cli):
    text = "solution status: optimal\nobjective value: 1\nstools 24.9999999 \t(obj:60)\n"
    Path("x.sol").write_text(text)
    arguments = (
        "solve",
        ROOT / "examples/workshop.lp",
        "--initial",
        "x.sol",
        "--target",
        1,
        "--json",
    )
    assert json.loads(cli(*arguments)[1])["x"] == [0, 0, 0, 25, 0, 0]
    Path("x.sol").write_text("stool 25\n")
    assert "x.sol:1: expected a variable of the model" in cli(*arguments)[2]


def test_convert_writes_a_penalty_qubo_with_the_same_optimum(cli):
    write(Model([5, 4, 3], [[2, 3, 1]], high=4, sense="max"), "m.lp")
    status, text, _ = cli("convert", "m.lp", "-o", "m.qubo")
    assert (status, "6 bits" in text) == (0, True)
    result = solve(read("m.qubo"))
    assert (result.energy, result.x[:3].tolist()) == (-8, [1, 0, 1])
    cli("convert", "m.lp", "--penalty", 0.1, "-o", "weak.qubo")
    assert solve(read("weak.qubo")).x[:3].tolist() == [1, 1, 1]


def test_the_public_files_are_read_as_dimod_reads_them(instances):
    path = instances / "models/qoblib_a010_t10_orig_b004_l0.0001.lp.xz"
    ours, theirs = read(path), dimod.lp.loads(lzma.decompress(path.read_bytes()).decode())
    result = solve(ours, steps=300, seed=0)
    assert theirs.check_feasible(result.sample)
    assert theirs.objective.energy(result.sample) == result.objective
    assert (
        solve(read(instances / "models/QPLIB_0067.opb.xz"), steps=2000, seed=0).objective == -110942
    )
