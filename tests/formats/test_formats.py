import gzip
import io
import lzma
import re
import sys

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from qubo_rl import InputError, Ising, Qubo, formats, generate, read, solve, write
from qubo_rl.formats import source
from qubo_rl.formats.tsplib_distances import LAYOUTS
from qubo_rl.generators.families import FAMILIES
from tests.helpers import all_bits

CITIES = "TYPE: TSP/DIMENSION: 2/EDGE_WEIGHT_TYPE: {}/NODE_COORD_SECTION/1 {}/2 {}"
EXPLICIT = "DIMENSION: 3/EDGE_WEIGHT_TYPE: EXPLICIT/EDGE_WEIGHT_FORMAT: UPPER_ROW"
DISPLAY = "DISPLAY_DATA_SECTION/1 0 0/2 9 9/3 5 1"
QPLIB = "name/QBN/{}/3 # variables/2/2 1 -5/3 3 4/1.0/1/2 -1/7 ! the constant"
ORLIB = "2/2 3/1 1 3/2 2 4/1 2 -2/1 1/1 1 9"
MARKET = "%%MatrixMarket matrix coordinate integer symmetric"

# A file name, its lines, and its best objective.
SAMPLES = [
    ("g", "# a note/4 3 /1 2 1/3 2 1/1 3 -1", 2),
    ("g.txt", "3 3/1 2 -1/2 3 -1/1 3 -1", 0),
    ("g.mc", "2 3/1 2 0.25/2 1 5e-1 # again/1 1 9", 0.75),
    ("g.rud", "2 0", 0),
    ("f.wcnf", "p wcnf 1 2/-3 1 0/1 -1 0", -3),
    ("q.qs", "# ObjectiveOffset 10/2 3/1 1 -3/1 2 2/2 2 -4", 6),
    ("q.txt", "# a note/#objectiveoffset -1.5e1 # more/2 1/1 2 -2", -19),
    ("q.qubo", "p qubo unconstrained 1 1 0/0 0 -1", -1),
    ("q", "c start/p qubo 0 5 2 1/0 0 -3/c couplers/4 4 -3/0 4 2", -4),
    ("q.qubo", "p qubo 0 1 1 0/0 0 -9007199254740993", -9007199254740993),
    ("m.csv", "-3,2/0,-3", -4),
    ("m.csv", "-3,1/1,-3", -4),
    ("m.csv", "-3,2/2,-3", -3),
    ("m.csv", "-10", -10),
    ("m.csv", "-3,2/,-3", -4),
    ("m.csv", "-3;2,5/0;-3", -3.5),
    ("m.csv", '"-1,200.25","-1,000"/0,-3', -2203.25),
    ("m.csv", "-1.200,25;-1.000/0;-0,5", -2200.75),
    ("m.csv", "-1\xa0200,25;0/0;-1\xa0000\xa0000", -1001200.25),
    ("m.csv", "My matrix, saved/,a,b/a,-3,2/b,0,-3", -4),
    ("m.csv", ",0,1/0,-3,2/1,0,-3", -4),
    ("m.csv", "0,1/-3,2/0,-3", -4),
    ("m.tsv", "-3\t2/0\t-3", -4),
    ("m.txt", "-3.0  2.0/ 0.0 -3.0", -4),
    ("m.mtx", MARKET + "/% a note/2 2 3/1 1 -3/2 2 -3/2 1 1", -4),
    ("t.tsp", CITIES.format("EUC_2D", "0 0", "2.5 0"), 6),
    ("t.tsp", CITIES.format("ATT", "0 0", "10 0"), 8),
    ("t.tsp", CITIES.format("GEO", "0 0", "0 0.59"), 220),
    ("t.tsp", CITIES.format("GEO", "0 0", "0 -0.59"), 220),
    ("t.tsp", CITIES.format("CEIL_2D", "0 0", "1 1"), 4),
    ("t.tsp", CITIES.format("MAN_3D", "0 0 0", "1 -2 3"), 12),
    ("t", CITIES.format("MAX_2D", "0 0", "1 -2") + "/EOF", 4),
    ("t.tsp", f"TYPE : TSP (a remark)/{EXPLICIT}/EDGE_WEIGHT_SECTION/1/2 4/{DISPLAY}", 7),
    ("a.dat", "2//1 2/3 4//5 6/7 8", 60),
    ("a.dat", "2 60/1 2 3/4 5 6 7 8", 60),
    ("g.dat", "4 2/1 2 1/3 4 1", 2),
    ("bqp2.txt", ORLIB, 4),
    ("b.sparse", "2 3/1 1 3/2 2 4/1 2 -4", -1),
    ("q.qplib", QPLIB.format("minimize"), 4.5),
    ("q", QPLIB.format("maximize") + "/1e308/0.0/0", 11),
    ("q.qplib", "linear/LBB/minimize/2/-1/0/0", -2),
    ("d.coo", "# vartype=BINARY/0 0 -3/1 1 -3/0 1 1/1 0 1", -4),
    ("d.coo", "#vartype: SPIN/0 0 1e0/0 2 -2/2 0 0.5", -2.5),
    ("m.csv", ",a,b/0,-3,2/1,0,-3", -4),
    ("m.csv", "Title;/a;b/-3;2,5/;-3", -3.5),
    ("m.mtx", "%%MatrixMarket matrix array real general/2 2/-3/0/2/-3", -4),
    ("m.mtx", "%%MatrixMarket matrix array real symmetric/2 2/-3/1/-3", -4),
    ("f.cnf", "c note/p cnf 2 3/1 0 -1/2 0/-2 0/%/0", 1),
    ("f.wcnf", "p wcnf 1 3 9/9 1 0/4 -1 0/0 1 0", 4),
    ("f.wcnf", "c since 2022/h 1 0/4 -1 0/2 1 0", 4),
    ("f.pubo", "p pubo 3 3/7 0/-2 1 0/-1.5 1 2 3 0", 3.5),
    ("f.pspin", "p pspin 3 1/2 1 2 3 0", -2),
]

SAVED_AS = {
    "plain": lambda text: text.encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "windows": lambda text: (text + "\n\n").replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "tabs": lambda text: re.sub(r"(?<=\d) +(?=[-\d])", "\t", text).encode(),
    "blank lines": lambda text: text.replace("\n", "\n \n").encode(),
    "lower case": lambda text: text.lower().encode(),
    "upper case": lambda text: text.upper().encode(),
    "code page": lambda text: f"{text}\n{'#%'['%%' in text]} Gr\xf6tschel".encode("cp1252"),
}


def best(problem):
    values = [problem.decode(x).objective for x in all_bits(problem.num_variables)]
    return (min if problem.sense == "min" else max)(v for v in values if v is not None)


@pytest.mark.parametrize("way", SAVED_AS)
def test_small_files_give_their_right_answers_however_they_are_saved(saved, way):
    for name, lines, answer in SAMPLES:
        name += {"gzip": ".gz", "xz": ".xz"}.get(way, "")
        assert best(read(saved(name, SAVED_AS[way](lines.replace("/", "\n"))))) == answer, lines


def test_standard_input_is_told_by_its_content(monkeypatch):
    for name, lines, answer in SAMPLES:
        data = gzip.compress(lines.replace("/", "\n").encode())
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
        if name in ("g.mc", "b.sparse") or lines == "-10":
            with pytest.raises(InputError, match=r"<stdin>:.*--format"):
                read("-")  # only their names tell these
        else:
            assert best(read("-")) == answer, lines


def test_blocks_of_any_size_give_the_same_problem_and_the_same_line(saved, monkeypatch):
    for size in (1, 7):
        monkeypatch.setattr(source, "_BLOCK", size)
        for name, lines, answer in SAMPLES:
            assert best(read(saved(name, lines))) == answer, lines
        with pytest.raises(InputError, match="g:6: index 9"):
            read(saved("g", "3 3/1 2 1//# note/2 3 1/1 9 1"))


def test_an_orlib_file_says_which_instance_was_read(saved):
    path = saved("bqp2.txt", ORLIB)
    assert (best(second := read(path, instance=2)), second.read_as) == (9, "orlib, instance 2 of 2")
    with pytest.raises(InputError, match="instance 3 was asked for, but the file has 2"):
        read(path, instance=3)
    with pytest.raises(InputError, match="instance applies to orlib"):
        read(saved("m.csv", "1"), instance=1)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("g", "", "g: the file is empty"),
        (
            "q.qs",
            "# ObjectiveOffset 1/# ObjectiveOffset 2/1 0",
            "q.qs:2: ObjectiveOffset is given twice",
        ),
        ("q.qs", "# ObjectiveOffset ten/1 0", "q.qs:1: .*ten"),
        ("g", "3 2/1 2 1", "g:2: the file ends after 1 of the 2"),
        ("g", "3 1/1 2 1/2 3 1", "g:3: more than the 1 entries"),
        ("g", "3 2/1 2 1//0 2 1", "g:4: index 0"),
        ("g", "3 1/1.5 2 1", "g:2: index 1.5"),
        ("g", "3 1/1 2 nan", "g:2: nan is not a finite"),
        ("g", "3 1/1 2 1,5", "g:2: expected a number"),
        ("g", "2 3/1 1 3/2 2 4/1 2 -2", "g: .*--format"),
        ("g", "1000000000000 1/1 2 1", "g:1: .*1,000,000,000,000 variables.*memory limit"),
        ("g", "2 1/1 2 99999999999999999999", "g: .*exact integer"),
        ("g", "some words", "g: cannot tell the format"),
        ("g", "0 1 2/0 2 2/1 2 2/1 3 2/2 3 2/3 4 1", "g: cannot tell the format"),
        ("b.sparse", "2 2/1 2 1/2 2 inf", "b.sparse:3: inf is not"),
        ("bqp.txt", ORLIB[:-6], "bqp.txt:6: the file ends after 0 of the 1"),
        ("bqp.txt", ORLIB[:-10], "bqp.txt:5: the file ends before the numbers"),
        ("bqp.txt", ORLIB.replace("2 3", "2 2"), "bqp.txt:5: expected the numbers"),
        ("q.qplib", QPLIB.format("minimize")[:-17], "q.qplib:10: the file ends before the const"),
        ("q.qplib", QPLIB.format("minimize").replace("/1/", "/0/"), "q.qplib:10: expected the c"),
        ("d.coo", "# vartype=INTEGER/0 0 1", "d.coo:1: the vartype"),
        ("d.coo", "0 0 1/-1 0 1", "d.coo:2: index -1"),
        ("d.coo", "0 0 1/0 1", "d.coo:2: expected 'i j weight'"),
        ("q.qubo", "p qubo 0 2 2 0/0 0 1/0 1 1", "q.qubo:1: nNodes is 2, but 1"),
        ("m.mtx", MARKET + "/2 2 2/1 1 1", "m.mtx:3: the file ends after 1 of the 2"),
        ("m.mtx", MARKET + "/2 2 1/3 1 1", "m.mtx:3: index 3"),
        ("m.csv", "1,2/3,NaN", "m.csv:2: NaN is not"),
        ("g.gz", gzip.compress(b"2 1\n1 2 1\n", mtime=0)[:-9], "damaged"),
        ("q.qubo", "0 0 1", "q.qubo:1: expected 'p qubo"),
        ("q.qubo", "p qubo 0 2 1 0/2 2 1", "q.qubo:2: index 2"),
        ("m.csv", "1,2/3", "m.csv:"),
        ("m.csv", "1,2,3/4,5,6", "m.csv:1: .*square"),
        ("m.csv", "1,2/#REF!,4", "m.csv:2: the cell #REF!"),
        ("m.csv", "1,2/3,x", "m.csv:2: expected a number"),
        ("m.csv", "1,2,3/4,,6/7,8,9", "m.csv:2: cell 2 is empty"),
        ("m.csv", "1;1.234/0;2", "m.csv:1: 1.234 may be"),
        ("m.csv", ",b,a/a,1,2/b,3,4", "different orders"),
        ("m.mtx", MARKET + "/1 1 1/1 1 1,5", "m.mtx:3: expected a number"),
        ("m.npy", b"\x93NUMPY junk", "not a readable NumPy"),
        ("t.tsp", CITIES.format("XRAY1", "0 0", "1 1"), "t.tsp:3: EDGE_WEIGHT_TYPE XRAY1"),
        ("t.tsp", CITIES.format("ATT", "0 0", "1"), "t.tsp:6: expected a city and 2"),
        ("t.tsp", CITIES.format("ATT", "0 0", "1 1/FIXED_EDGES_SECTION"), "FIXED_EDGES"),
        ("t.tsp", f"{EXPLICIT}/EDGE_WEIGHT_SECTION/1 2", "t.tsp:5: .*needs 3 distances"),
        ("t.tsp", "TYPE: CVRP", "CVRP"),
        ("a.dat", "2/1 2/3 4/5 6/7", "a.dat:5: size 2 needs 8"),
        ("a.dat", "2/1 2/3 4/5 6/7 8 9", "a.dat:5: size 2 needs 8"),
    ],
)
def test_malformed_files_are_refused_with_the_line_and_the_cause(saved, name, content, message):
    with pytest.raises(InputError, match=message):
        read(saved(name, content))


def binary_samples():
    matrix = np.array([[-3, 2], [0, -3.5]])
    savers = {
        "m.npy": lambda file: np.save(file, matrix),
        "m.npz": lambda file: np.savez_compressed(file, Q=matrix),
        "s.npz": lambda file: sparse.save_npz(file, sparse.csr_array(matrix), compressed=False),
        "m.mtx": lambda file: scipy.io.mmwrite(file, matrix),
        "m.csv.xz": lambda file: file.write(lzma.compress(b"-3,2\n0,-3.5")),
    }
    for name, save in savers.items():
        save(file := io.BytesIO())
        yield name, file.getvalue()


VALID = [(name, lines.replace("/", "\n").encode()) for name, lines, _ in SAMPLES]
VALID += binary_samples()
PATCHES = st.binary(max_size=2) | st.lists(
    st.sampled_from([*'\n ,;-.09eE"xhc%#\t\0', "nan", "1e308", "9" * 12, "9" * 20, "\u0663"]),
    max_size=2,
).map(lambda parts: "".join(parts).encode())


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("name", "content"), VALID, ids=[name for name, _ in VALID])
@given(data=st.data())
def test_a_mutated_file_gives_a_problem_or_an_input_error(saved, name, content, data):
    start = data.draw(st.integers(0, len(content)))
    stop = start + data.draw(st.sampled_from([0, 1, 2, 6, len(content)]))
    name = data.draw(st.sampled_from([name, "unnamed"]))
    path = saved(name, content[:start] + data.draw(PATCHES) + content[stop:])
    try:
        problem = read(path)
    except InputError as error:
        assert str(error).startswith(f"{path}:")  # noqa: PT017
    else:
        assert np.isfinite(problem.energy(problem.start) * 1.0)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_explicit_layout_gives_the_same_distances(saved, layout):
    distances = generate("tsp", 5).distances
    cells = [(i, j) if "COL" not in layout else (j, i) for i, j in np.ndindex(5, 5)]
    wanted = {"F": lambda i, j: True, "U": lambda i, j: i < j, "L": lambda i, j: i > j}[layout[0]]
    values = [distances[i, j] for i, j in cells if wanted(i, j) or (i == j and "DIAG" in layout)]
    header = EXPLICIT.replace("3", "5").replace("UPPER_ROW", layout)
    path = saved("t.tsp", f"{header}/EDGE_WEIGHT_SECTION/{' '.join(map(str, values))}")
    assert (read(path).distances == distances).all()


def test_binary_matrices_are_read_and_pickles_are_not(saved):
    for name, content in binary_samples():
        assert read(saved(name, content)).fingerprint == Qubo([[-3, 2], [0, -3.5]]).fingerprint
    np.save(file := io.BytesIO(), np.array([[object()]]))
    with pytest.raises(InputError, match="it holds Python objects"):
        read(saved("p.npy", file.getvalue()))


def test_maximize_and_penalty_apply_only_where_they_mean_something(saved):
    matrix, tour = saved("m.csv", "-3,9/0,-3"), saved("t.tsp", CITIES.format("ATT", "0 0", "9 0"))
    assert best(read(matrix, maximize=True)) == 3
    assert read(tour, penalty=77).penalty == 77
    with pytest.raises(InputError, match="penalty applies"):
        read(matrix, penalty=1)
    with pytest.raises(InputError, match="maximize applies"):
        read(tour, maximize=True)


reals = st.floats(-1e100, 1e100) | st.sampled_from([0.0, 0.1, 5e-324, 1e22])


@pytest.mark.parametrize("name", ["p.qubo", "p.coo.xz", "p.npz"])
@given(st.sampled_from([reals, st.integers(-(2**56), 2**56)]), st.data())
def test_a_written_qubo_keeps_every_digit_its_size_and_its_offset(tmp_path, name, values, data):
    offset, *entries = data.draw(st.lists(values, min_size=10, max_size=10))
    qubo = Qubo(np.pad(np.reshape(entries, (3, 3)), (0, 1)), offset)
    write(qubo, tmp_path / name)
    assert read(tmp_path / name).upper_triangle().toarray().tolist() == (
        qubo.upper_triangle().toarray().tolist()
    )
    assert read(tmp_path / name).offset == qubo.offset


def test_dimod_and_scipy_read_what_is_written(tmp_path):
    from dimod.serialization import coo

    ising = Ising([1e-9, 0, 0], [[3, 1e22, 0], [0, 0, 0], [0, 0, 0]], 5)
    write(ising, tmp_path / "p.coo")
    model = coo.loads((tmp_path / "p.coo").read_text())
    assert (model.vartype.name, model.linear) == ("SPIN", {0: 1e-9, 1: 0, 2: 0})
    assert (model.quadratic[0, 1], read(tmp_path / "p.coo").offset) == (1e22, 8)
    write(Qubo([[1, 2], [3, 4]], 9), tmp_path / "p.npz")
    assert sparse.load_npz(tmp_path / "p.npz").toarray().tolist() == [[1, 5], [0, 4]]


@pytest.mark.parametrize("family", FAMILIES)
def test_a_generated_file_reads_back_as_the_same_function(tmp_path, family):
    problem = generate(family, 9, seed=2)
    path = tmp_path / f"p{formats.text_of(problem)[1]}.gz"
    formats.write(problem, path)
    assert read(path).fingerprint == problem.fingerprint


@pytest.mark.parametrize(
    ("name", "length"), [("pcb442", 221_440), ("att532", 309_636), ("gr666", 423_710)]
)
def test_tsplibs_canonical_tours(instances, name, length):
    problem = read(instances / "tsplib" / f"{name}.tsp")
    assert problem.length(range(1, len(problem.distances) + 1)) == length
    assert "qubo" not in vars(problem)


def test_the_public_files_are_read(instances):
    patterns = ["maxcut/[Gtw]*", "tsplib/*", "qaplib/*", "qubo/*"]
    kinds = [{read(path).kind for path in instances.glob(pattern)} for pattern in patterns]
    assert kinds == [{"maxcut"}, {"tsp"}, {"qap"}, {"qubo"}]
    assert best(read(instances / "qubo" / "smallestTest.qubo")) == pytest.approx(-2.5)
    for name, known in (
        ("bqp50.txt", 2098),
        ("bqp250-1.sparse", -45607),
        ("QPLIB_3506.qplib", 478),
    ):
        assert solve(read(instances / "qubo" / name), steps=3000, seed=0).objective == known
    assert read(instances / "tsplib/gr24.tsp", penalty=1000).energy_at(1272) == -21_728
    assert read(instances / "qaplib/nug30.dat", penalty=1000).energy_at(6124) == -23_876


@pytest.mark.parametrize(
    ("text", "answer"),
    [
        ("p cnf 1 1/1 0/%/0", 0),
        ("p wcnf 1 2/10 1 0/4 -1 0", 4),
        ("p qubo unconstrained 1 1 0/0 0 -1", -1),
    ],
)
def test_a_trailer_no_top_and_a_named_topology(saved, text, answer):
    assert solve(read(saved("file", text))).objective == answer


@pytest.mark.parametrize(
    ("kind", "point", "leg"), [("EUC_2D", "2.5 0", 3), ("ATT", "10 0", 4), ("GEO", "0 0.59", 110)]
)
def test_tsplib_rounding(saved, kind, point, leg):
    text = f"DIMENSION: 2/EDGE_WEIGHT_TYPE: {kind}/NODE_COORD_SECTION/1 0 0/2 {point}"
    assert read(saved("t.tsp", text)).distances[0, 1] == leg
