"""Other solvers' solutions are warm starts, and HiGHS reads ours."""

import itertools
import subprocess
import sys
from pathlib import Path

import pytest

from qubo_rl import InputError, MaxSat, Model, Qubo, generate, read, write
from qubo_rl.formats import starts
from tests.helpers import ROOT

MODEL = Model([1, 1, 1], [[1, 1, 1]], high=9, upper=[1, 1, 5], labels=["x1", "x2", "v"])


@pytest.mark.parametrize(
    ("name", "text", "values"),
    [
        ("s.sol", "Optimal - objective value 5.0/ 0 x1 1 1/ 2 v 4 1", [1, 0, 4]),
        ("s.txt", "Stopped on time - objective value 4/ 0 R1 4 0/ 0 x1 0 1/** 2 v 4 1", [0, 0, 4]),
        ("s.sol", "c a solver/o 2/s OPTIMUM FOUND/v -x1/v v x2", [0, 1, 1]),
        ("s.out", "v ~x2 x1", [1, 0, 0]),
        ("s.sol", "v 3/x2 1", [0, 1, 3]),
        ("s.csv", "variable,value/v,3/x2,1/x1,0", [0, 1, 3]),
        ("s.csv", "Plan;/name;value/v;3,0/x2;1/x1;0/;", [0, 1, 3]),
        ("s.csv", ",variable,value/0,v,3/1,x1,1/2,x2,0", [1, 0, 3]),
        ("s.csv", "v,3/x2,1/x1,0", [0, 1, 3]),
        ("s.csv", "value,name,note/3,v,ok/1,x2,ok/0,x1,ok", [0, 1, 3]),
        ("s.csv", "value/1/0/2", [1, 0, 2]),
    ],
)
def test_values_are_matched_by_name(saved, name, text, values):
    assert starts.read(saved(name, text), MODEL).states.tolist() == [values]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("s.csv", "variable,value/y,3/z,1", "s.csv:2: .* not 'y'"),
        ("s.csv", "variable,value/v,about 3/x2,1", "s.csv:2: .*'about 3'"),
        ("s.csv", "variable,value/v,3/x2,1/v,0", "'v' is given twice"),
        ("s.sol", "Model status/Infeasible/# Primal solution values/None", "no solution"),
        ("s.sol", "Model status/Optimal/# Columns 3/x1 1", "before all of its 3 columns"),
    ],
)
def test_a_start_that_does_not_fit_is_refused(saved, name, text, cause):
    with pytest.raises(InputError, match=cause):
        starts.read(saved(name, text), MODEL)


@pytest.mark.parametrize(
    ("name", "text", "counts"),
    [
        ("s.csv", "variable,value/v,3/x2,1/y,0", (2, 1)),
        ("s.sol", "s OPTIMUM FOUND/v x1 -x9", (1, 1)),
        ("s.sol", "x1 1", (3, 0)),  # as from a solver that writes no zeros
    ],
)
def test_a_start_may_lack_names_and_have_others(saved, name, text, counts):
    start = starts.read(saved(name, text), MODEL)
    assert (start.is_known.sum(), start.gone) == counts


@pytest.mark.parametrize("text", ["i,x/2,0/0,0/1,1", "i,x/3,0/1,0/2,1", "i,x/a,0/b,1/c,0"])
def test_variables_with_no_labels_are_matched_by_number(saved, text):
    assert starts.read(saved("s.csv", text), Qubo([[0] * 3] * 3)).states.tolist() == [[0, 1, 0]]


@pytest.mark.parametrize("text", ["s SATISFIABLE/v -1 3/v 2 0", "v -x1 x2 x3", "v 011"])
def test_a_formula_takes_literals(saved, text):
    assert starts.read(saved("s.sol", text), MaxSat([[1, 2, 3]])).states.tolist() == [[0, 1, 1]]


def test_a_label_may_hold_a_line_break_in_a_table_and_in_its_answer(cli):
    Path("q.csv").write_text(',"a\nb",=c\n"a\nb",-1,0\n=c,0,1\n')
    assert (problem := read("q.csv")).labels == ["a\nb", "=c"]
    assert cli("solve", "q.csv", "-o", "x.csv")[0] == 0
    assert starts.read("x.csv", problem).states.tolist() == [[1, 0]]


@pytest.mark.filterwarnings("ignore:.*had to change for LP")
def test_highs_reads_our_solution_and_we_read_each_of_its_styles(cli):
    shop = read(ROOT / "examples/workshop.lp")
    shop.labels[0] = "chairs[oak]"
    write(shop, "m.lp")
    Path("own.lp").write_text(Path("m.lp").read_text().replace("(oak)", "[oak]"))
    assert cli("solve", "own.lp", "-o", "x.highs.sol", "--time-limit", 600)[0] == 0
    script = """
import highspy
highs = highspy.Highs(); highs.readModel("m.lp")
assert highs.readSolution("x.highs.sol", 0) == highspy.HighsStatus.kOk
assert list(highs.getSolution().col_value) == [23, 0, 60, 24, 0, 1]
highs.run()
for style in 0, 1, 4: highs.writeSolution(f"{style}.sol", style)
"""
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
    for name in "x.highs.sol", "0.sol", "1.sol", "4.sol":
        assert shop.decode(starts.read(name, shop).states[0]).objective == 7925


@pytest.mark.parametrize(
    ("heading", "ending"),
    [
        *itertools.product(
            ["TOUR_SECTION/", "TOUR_SECTION:/", "tour_section : "],
            ["", "/-1/-1/EOF", " -1 EOF", "/-1/1 2 3 4 -1/-1"],
        )
    ],
)
def test_tours_are_read_as_others_save_them(saved, heading, ending):
    problem = generate("tsp", 4)
    (bits,) = starts.read(
        saved("t.tour", f"NAME : t/TYPE : TOUR/{heading}1 3/2 4{ending}"), problem
    ).states
    assert problem.decode(bits).tour == [1, 3, 2, 4]
