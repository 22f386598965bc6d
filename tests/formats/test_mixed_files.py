"""Files with continuous variables, products in rows and logic, as other tools write them."""

import highspy
import pyscipopt
import pytest

from qubo_rl import InputError, Model, read, solve, write
from tests.problems.test_kinds import any_model

# Each case below changes this model, whose optimum is 4.5 + 2 · 3 + 4 + 1 = 15.5.
LP = "Maximize|x + 2 y + z + b|Subject To|{}|Bounds|x <= 4.5|y <= 3|z <= 4|{}|Binary|b|{}|End"
MPS = (
    "NAME m|OBJSENSE| MAX|ROWS| N obj| L cap|COLUMNS| x obj 1 cap {}| y obj 2| z obj 1| b obj 1|"
    "RHS| rhs cap 3|BOUNDS| UP s x 4.5| UP s y 3| UP s z 4| BV s b|{}|ENDATA"
)
QPLIB = "m|LGQ|maximize|2|1|1|0|0|1|1 2 1 2|0|1E+30|-1E+30|0|5|0|0|0|4|0|0|1|2 1|0|0|0|0|0|0|0|0"
SAMPLES = [
    ("m.lp", LP.format("", "", ""), 15.5),
    ("m.lp", LP.format("c: x + y <= 5.25", "", ""), 13.25),
    ("m.lp", LP.format("c: [ x * b ] <= 3", "", ""), 14.5),
    ("m.lp", LP.format("c: z + [ x ^ 2 ] <= 8", "", ""), 13),
    ("m.lp", LP.format("c: [ x * y ] <= 3", "", "General|y"), 12),
    ("m.lp", LP.format("c: b = 1 -> x + y <= 7.25", "", ""), 15.25),
    ("m.lp", LP.format("b = 0 -> x = 1|c: b = 1 -> y = 0", "", ""), 11),
    ("m.lp", LP.format("", "", "General Constraints|g: b = 1 -> z <= 3.5"), 15),
    ("m.lp", LP.format("", "", "SOS|s1: S1:: x:1 y:2 z:3"), 7),
    ("m.lp", LP.format("", "", "SOS| s : S2 :: x : 1  y : 3  z : 2"), 11),
    ("m.lp", LP.format("", "", "SOS|S1::| x: 1| y: 2|S1::| y: 1| z: 2"), 9.5),
    ("m.lp", LP.format("c: x <= 1", "x >= 2", "Semi-continuous|x"), 11),
    ("m.lp", LP.format("c: x + y <= 5", "x >= 2.5", "General|x|Semis|x"), 12),
    ("m.lp", "Min|2 one + a|st|c: one = 1|d: a - r = 0|Bounds|one free|1 <= r <= 2|Gen|a|End", 3),
    ("m.lp", "Min|-3 m - n|st|c: 2 m + n <= 9|d: m - n <= 2|General|m n|End", -12),
    ("m.lp", "Min|5 m + 7 n|st|c: 3 m + 5 n >= 1001|General|m n|End", 1403),
    ("m.lp", "Min|- 3 x + [ 2 x ^ 2 ] / 2|st|Bounds|x free|End", -2.25),
    ("m.mps", MPS.format(1, ""), 14),
    ("m.mps", MPS.format(1, " LO s x 3.5| SC s x 4.5"), 11),
    ("m.mps", MPS.format(1.25, " SI s x 4"), 13),
    ("m.mps", MPS.format(0, "SOS| S1 SOS s1 1|    s1 x 1|    s1 y 2"), 11),
    ("m.mps", MPS.format(0, "SOS| S2 first|    x 1|    y 3|    z 2"), 11),
    ("m.mps", MPS.format(0, "SOS| S1 SOS|    x:1|    z:2"), 11.5),
    ("m.mps", MPS.format(0, "SETS| S1 p| S1 q|    p x 1|    p y 2|    q y 1|    q z 2"), 9.5),
    ("m.mps", MPS.format(1, "INDICATORS| IF cap b 1"), 14.5),
    ("m.mps", MPS.format(0, "QCMATRIX cap| x b 0.5| b x 0.5"), 14.5),
    ("m.mps", MPS.format(0, "QCMATRIX cap| x x 0.75"), 13),
    ("m.mps", MPS.format(0, "QSECTION cap| x x 1.5"), 13),
    ("m.qplib", QPLIB, 5.25),
    ("m.wbo", "soft: 6;|[2] +1 x1 >= 1;|[3] +2 x2 +1 x1 = 3;|-1 x1 -1 x2 >= -1;", 3),
    ("m.opb", "soft: ;|[5] +1 a ~b >= 1;|[4] +9 b >= 9;", 4),
    ("m.wbo", "soft: 2;|[2] +1 x1 >= 1;|[2] -1 x1 >= 0;", None),
]


def saved(folder, name, text):
    (path := folder / name).write_text(text.replace("|", "\n") + "\n")
    return path


@pytest.mark.parametrize(("name", "text", "best"), SAMPLES)
def test_each_gives_its_right_answer(tmp_path, name, text, best):
    result = solve(read(saved(tmp_path, name, text)), steps=20, seed=0)
    assert result.objective == (best and pytest.approx(best, abs=1e-6))


def test_one_message_counts_every_offender_by_kind(tmp_path):
    general = "|".join(f"g{k}: x = MAX ( y ,| {k} )" for k in range(5))
    rows = "i: b = 0 -> u + v <= 0|e: b = 1 <-> x >= 1|big: 9007199254740993 b <= 1"
    with pytest.raises(InputError) as caught:
        read(saved(tmp_path, "m.lp", LP.format(rows, "", f"General Constraints|{general}")))
    for part in "(5): 'g0', 'g1', 'g2' and 2 more", "(1): 'e'", "(1): 'big'":
        assert part in str(caught.value)
    more = "GENCONS| MAX g|  x|  y|  0| ABS h|  x|  y|CSECTION k 0.0 QUAD| x| y"
    with pytest.raises(InputError, match=r"general constraints \(2\): 'g', 'h'; and cones \(1\)"):
        read(saved(tmp_path, "m.mps", MPS.format(0, more)))


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("seed", range(12))
def test_scip_reads_what_we_write(tmp_path, suffix, seed):
    model, _, feasible, objectives = any_model(seed)
    if len(model.semi.variable) or set(model.indicators.row) & set(model.products.row):
        return  # it has neither semi-integers nor indicators on products
    write(model, path := tmp_path / f"m.{suffix}")
    (scip := pyscipopt.Model()).hideOutput()
    scip.readProblem(str(path))
    scip.optimize()
    best = model.sign * min(model.sign * objectives[feasible]) if feasible.any() else None
    assert (round(scip.getObjVal()) if scip.getNSols() else None) == best


@pytest.mark.filterwarnings("ignore:.*had to change for MPS")
def test_highs_reads_an_mps_file_with_every_kind_of_bound_and_odd_names(tmp_path):
    model = Model(
        [1, 1, 1, -1, 1, -1],
        [[1, 0, 0, 0, 0, 0], [0, 1, 0, 0, 0, 0], [0, 0, 0, 0, 1, 0], [0, 0, 0, 0, 0, 2]],
        [-2.5, -7.5, 1, None],
        [None, 9, None, 11],
        offset=100,
        lower=[None, None, -4, -9, 3, 0],
        upper=[None, -1, None, -2, 8, None],
        kinds=["continuous", "integer", "continuous", "integer", "semi-continuous", "integer"],
        labels=["a b", "$c", "x[1]", "*", "RHS", "é\nENDATA"],
        row_names=["obj", "'MARKER'", "", "BOUNDS"],
    )
    write(model, path := tmp_path / "m.mps")
    (highs := highspy.Highs()).silent()
    highs.readModel(str(path))
    highs.run()
    assert highs.getObjectiveValue() == solve(read(path), steps=5).objective == 86.5
    assert read(path).labels[2] == "x[1]"


@pytest.mark.parametrize("name", ["x.sol", "x.csv", "x.json", "x.highs.sol"])
def test_continuous_values_come_back_from_a_saved_answer(cli, tmp_path, name):
    saved(tmp_path, "m.lp", LP.format("c: x <= 2.000001", "", ""))
    assert cli("solve", "m.lp", "--steps", 5, "-o", name)[0] == 0
    status, text, _ = cli("solve", "m.lp", "--initial", name, "--target", 0, "--solver", "repair")
    assert (status, "x=2.000001," in text) == (0, True)
