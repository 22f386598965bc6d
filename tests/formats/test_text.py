"""Nothing in a file is dropped or guessed in silence, and other solvers read what we write."""

import json
import stat
from pathlib import Path

import highspy
import numpy as np
import pyscipopt
import pytest

from qubo_rl import InputError, Model, Tsp, read, solve, write

PAIR = "Maximize\n 2 {0} + 7 {1}\nSubject To\n {0} + {1} <= 1\nBinary\n {0} {1}\nEnd\n"


@pytest.mark.parametrize(
    ("page", "names"), [("cp1251", ("xЃ", "xЏ")), ("cp1252", ("é", "è")), ("gbk", ("甲", "乙"))]
)
def test_names_in_any_code_page_stay_distinct_and_come_back(cli, saved, page, names):
    path = saved("m.lp", PAIR.format(*names).encode(page))
    for name in "x.sol", "x.json", "x.csv":
        assert "objective    7 " in cli("solve", path, "-o", name)[1]
        assert cli("solve", path, "--initial", name)[0] == 0
    assert f"{names[1]},1" in Path("x.csv").read_text(page)


def test_one_stray_byte_in_a_comment_changes_no_name(saved):
    path = saved("m.lp", b"\\ M\xfcller\n" + PAIR.format("voilà", "voilá").encode())
    assert solve(read(path)).sample == {"voilà": 0, "voilá": 1}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (PAIR.format("表", "b").encode("shift_jis"), "half of a letter.*save it as UTF-8"),
        (PAIR.format("a", "b").replace("7 ", "7\xa0").encode("cp1252"), "a space in some code"),
        (PAIR.format("a", "b").encode("utf-16")[:-1], "not valid utf-16"),
    ],
)
def test_bytes_that_could_mean_several_things_are_refused_with_the_cause(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        read(saved("m.lp", content))


@pytest.mark.parametrize("corner", ["", "#REF!", "NA", "?", "about 5"])
def test_a_symmetric_matrix_that_lacks_its_first_cell_is_refused(cli, saved, corner):
    path = saved("q.csv", f"{corner},4,9,6/4,-3,1,0/9,1,-8,2/6,0,2,-5")
    status, _, errors = cli("solve", path)
    assert (status, "q.csv:1: " in errors) == (2, True)
    assert read(saved("q.csv", "id,4,9/4,-3,1/9,1,-8")).labels == ["4", "9"]


def test_a_list_of_entries_is_a_cut_only_where_it_can_hardly_be_a_qubo(cli, saved):
    status, _, errors = cli("solve", path := saved("q.txt", "3 2/1 2 -4/2 3 6"))
    assert (status, "pass --format" in errors) == (2, True)
    assert json.loads(cli("solve", path, "--format", "biqmac", "--json")[1])["objective"] == -8
    for weights in (1, -1), (4, 6):
        assert read(saved("G0", "3 2/1 2 {}/2 3 {}".format(*weights))).kind == "maxcut"
    with pytest.warns(UserWarning, match="read as a graph, as it has no extension"):
        assert read(saved("w05_3.1", path.read_bytes())).kind == "maxcut"


def test_a_product_needs_no_star(saved):
    text = "Maximize/ x + y/Subject To/ [ 2 x y + y^2 ] <= 8/Bounds/ x <= 3/General/ x y/End"
    assert solve(read(saved("m.lp", text)), steps=9).sample == {"x": 3, "y": 1}


def test_a_diagonal_that_no_tour_uses_may_be_anything(saved):
    big = 2**64 - 1
    head = "TYPE: ATSP/DIMENSION: 3/EDGE_WEIGHT_TYPE: EXPLICIT/EDGE_WEIGHT_FORMAT: FULL_MATRIX"
    path = saved("t.atsp", f"{head}/EDGE_WEIGHT_SECTION/{big} 2 9/9 {big} 3/6 9 {big}/EOF")
    assert solve(read(path)).objective == 11
    assert solve(Tsp([[np.inf, 2, 9], [9, np.inf, 3], [6, 9, np.inf]])).objective == 11


def test_a_semi_continuous_bound_of_0_is_0(saved):
    text = "NAME/ROWS/ N cost/COLUMNS/ x cost -1/BOUNDS/ SC BND x 0/ENDATA"
    assert solve(read(saved("m.mps", text))).objective == 0


def test_other_solvers_read_our_squares_and_constant_and_we_read_their_answers(cli):
    model = Model(np.diag([1, 2]), [[1, 1]], 3, offset=-7, upper=5, labels=["n", "Constant"])
    write(model, "m.lp")
    assert ("-7 Constant_2" in (text := Path("m.lp").read_text()), "^ 2" in text) == (True, False)
    assert read("m.lp").fingerprint == model.fingerprint
    (scip := pyscipopt.Model()).hideOutput()
    scip.readProblem("m.lp")
    scip.optimize()
    assert scip.getObjVal() == pytest.approx(-1)

    write(Model([1, 2], [[1, 1]], 3, offset=-7, upper=5), "m.lp")
    cli("solve", "m.lp", "-o", "x.highs.sol")
    (highs := highspy.Highs()).silent()
    highs.readModel("m.lp")
    assert highs.readSolution("x.highs.sol", 0).name == "kOk"
    highs.run()
    highs.writeSolution("theirs.sol", 0)
    assert highs.getObjectiveValue() == -4
    assert cli("solve", "m.lp", "--initial", "theirs.sol")[0] == 0


@pytest.mark.filterwarnings("ignore:.*had to change for MPS")
@pytest.mark.parametrize("name", ["NAME", "objsense", "RHS", "BND", "RANGES", "QCMATRIX", "ENDATA"])
def test_highs_reads_an_mps_file_whose_names_were_keywords(tmp_path, name):
    model = Model(
        [5, 1], [[2, 1]], None, 7, upper=3, sense="max", labels=[name, "y"], row_names=[name]
    )
    write(model, path := tmp_path / "m.mps")
    (highs := highspy.Highs()).silent()
    highs.readModel(str(path))
    highs.run()
    assert highs.getObjectiveValue() == solve(read(path)).objective == 16


def test_a_private_file_stays_private_when_it_is_written_over(saved):
    (path := saved("m.lp", "old")).chmod(0o600)
    write(Model([1]), path)
    assert (stat.S_IMODE(path.stat().st_mode), read(path).num_variables) == (0o600, 1)


def test_an_earlier_result_is_a_start_by_its_labels(cli):
    gains = {f"item{at}": at - 19.5 for at in range(40)}
    first, turned = (
        Model([gains[each] for each in labels], labels=labels)
        for labels in ([*gains], [*gains][::-1])
    )
    before = solve(first)
    seen = []
    solve(turned, "greedy", steps=1, initial=before, callback=seen.append)
    assert seen[0].sample == before.sample
    write(turned, "m.lp")
    Path("x.json").write_text(before.to_json())
    output = cli("solve", "m.lp", "--solver", "greedy", "--steps", 1, "--initial", "x.json")[1]
    assert f"objective    {before.objective}" in output
