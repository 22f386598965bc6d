import gzip
import io
import lzma

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from qubo_rl import InputError, Qubo, formats, generate, read
from qubo_rl.formats.tsplib_distances import LAYOUTS
from qubo_rl.problems.generators import FAMILIES
from tests.helpers import all_bits

CITIES = "TYPE: TSP/DIMENSION: 2/EDGE_WEIGHT_TYPE: {}/NODE_COORD_SECTION/1 {}/2 {}"
EXPLICIT = "DIMENSION: 3/EDGE_WEIGHT_TYPE: EXPLICIT/EDGE_WEIGHT_FORMAT: UPPER_ROW"
DISPLAY = "DISPLAY_DATA_SECTION/1 0 0/2 9 9/3 5 1"
MARKET = "%%MatrixMarket matrix coordinate integer symmetric"

# A file name, its lines, and its best objective.
SAMPLES = [
    ("g", "# a note/4 3 /1 2 1/3 2 1/1 3 -1", 2),
    ("g.txt", "3 3/1 2 -1/2 3 -1/1 3 -1", 0),
    ("g.mc", "2 3/1 2 0.25/2 1 5e-1 # again/1 1 9", 0.75),
    ("g.rud", "2 0", 0),
    ("q.qubo", "p qubo unconstrained 1 1 0/0 0 -1", -1),
    ("q", "c start/p qubo 0 5 2 1/0 0 -3/c couplers/4 4 -3/0 4 2", -4),
    ("q.qubo", "p qubo 0 1 1 0/0 0 -9007199254740993", -9007199254740993),
    ("m.csv", "-3,2/0,-3", -4),
    ("m.csv", "-3,1/1,-3", -4),
    ("m.csv", "-3,2/2,-3", -3),
    ("m.csv", "-10", -10),
    ("m.csv", "-3,2/,-3", -4),
    ("m.csv", "-3;2,5/0;-3", -3.5),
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
]

SAVED_AS = {
    "plain": lambda text: text.encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "windows": lambda text: (text + "\n\n").replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "upper case": lambda text: text.upper().encode(),
    "code page": lambda text: f"{text}\n{'#%'['%' in text]} Gr\xf6tschel".encode("cp1252"),
}


def best(problem):
    values = [problem.decode(x).objective for x in all_bits(problem.num_variables)]
    return (min if problem.sense == "min" else max)(v for v in values if v is not None)


@pytest.fixture
def saved(tmp_path):
    def save(name, content):
        path = tmp_path / name
        path.write_bytes(
            content.replace("/", "\n").encode() if isinstance(content, str) else content
        )
        return path

    return save


@pytest.mark.parametrize("way", SAVED_AS)
def test_small_files_give_their_right_answers_however_they_are_saved(saved, way):
    for name, lines, answer in SAMPLES:
        name += {"gzip": ".gz", "xz": ".xz"}.get(way, "")
        assert best(read(saved(name, SAVED_AS[way](lines.replace("/", "\n"))))) == answer, lines


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("g", "", "g: the file is empty"),
        ("g", "3 2/1 2 1", "g:2: the file ends after 1 of the 2"),
        ("g", "3 1/1 2 1/2 3 1", "g:3: more entries"),
        ("g", "3 2/1 2 1//0 2 1", "g:4: index 0"),
        ("g", "3 1/1.5 2 1", "g:2: index 1.5"),
        ("g", "3 1/1 2 nan", "g:2: nan is not a finite"),
        ("g", "3 1/1 2 1,5", "g:2: expected a number"),
        ("g", "2 3/1 1 3/2 2 4/1 2 -2", "g: .*--format"),
        ("g", "1000000000000 1/1 2 1", "g:1: the number of nodes"),
        ("g", "2 1/1 2 99999999999999999999", "g: .*exact integer"),
        ("g", "some words", "g: found no rows"),
        ("g.sparse", "2 1/1 2 1", "not supported"),
        ("g.gz", gzip.compress(b"2 1\n1 2 1\n", mtime=0)[:-9], "damaged"),
        ("q.qubo", "0 0 1", "q.qubo:1: expected 'p qubo"),
        ("q.qubo", "p qubo 0 2 1 0/2 2 1", "q.qubo:2: index 2"),
        ("m.csv", "1,2/3", "m.csv:"),
        ("m.csv", "1,2,3/4,5,6", "m.csv:1: .*square"),
        ("m.csv", "1,2/#REF!,4", "m.csv:2: expected a number"),
        ("m.csv", "1,2/3,x", "m.csv:2: expected a number"),
        ("m.csv", "1,2,3/4,,6/7,8,9", "m.csv:2: cell 2 is empty"),
        ("m.csv", "1;1.234/0;2", "m.csv:1: 1.234 may be"),
        ("m.csv", ",b,a/a,1,2/b,3,4", "different orders"),
        ("m.mtx", MARKET + "/1 1 1/1 1 1.5", "m.mtx:3: the header says integer"),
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


@pytest.mark.parametrize(("name", "lines", "_"), SAMPLES[::2])
@given(data=st.data())
def test_a_mutated_file_gives_a_problem_or_an_input_error(saved, name, lines, _, data):
    start = data.draw(st.integers(0, len(lines)))
    stop = data.draw(st.integers(start, min(start + 6, len(lines))))
    patch = data.draw(st.text('/ ,;-.09eE"x\t\0', max_size=2))
    path = saved(name, lines[:start] + patch + lines[stop:])
    try:
        outcome = read(path).kind
    except InputError as error:
        outcome = str(error)
    assert outcome in ("qubo", "maxcut", "tsp", "qap") or outcome.startswith(f"{path}:")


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
    matrix = np.array([[-3, 2], [0, -3.5]])
    savers = {
        "m.npy": lambda file: np.save(file, matrix),
        "m.npz": lambda file: np.savez(file, Q=matrix),
        "s.npz": lambda file: sparse.save_npz(file, sparse.csr_array(matrix)),
        "m.mtx": lambda file: scipy.io.mmwrite(file, matrix),
    }
    for name, save in savers.items():
        save(file := io.BytesIO())
        assert read(saved(name, file.getvalue())).fingerprint == Qubo(matrix).fingerprint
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


@pytest.mark.parametrize("family", FAMILIES)
def test_a_generated_file_reads_back_as_the_same_function(tmp_path, family):
    problem = generate(family, 9, seed=2)
    path = tmp_path / f"p{formats.text_of(problem)[1]}.gz"
    formats.write(problem, path)
    assert read(path).function.fingerprint == problem.function.fingerprint


@pytest.mark.parametrize(
    ("name", "length"), [("pcb442", 221_440), ("att532", 309_636), ("gr666", 423_710)]
)
def test_tsplibs_canonical_tours(instances, name, length):
    problem = read(instances / "tsplib" / f"{name}.tsp")
    assert problem.length(range(1, len(problem.distances) + 1)) == length
    assert "qubo" not in vars(problem)


def test_the_public_files_are_read(instances):
    patterns = ["maxcut/[Gtw]*", "tsplib/*", "qaplib/*", "qubo/*.qubo"]
    kinds = [{read(path).kind for path in instances.glob(pattern)} for pattern in patterns]
    assert kinds == [{"maxcut"}, {"tsp"}, {"qap"}, {"qubo"}]
    assert best(read(instances / "qubo" / "smallestTest.qubo")) == pytest.approx(-2.5)
    assert read(instances / "tsplib/gr24.tsp", penalty=1000).energy_at(1272) == -21_728
    assert read(instances / "qaplib/nug30.dat", penalty=1000).energy_at(6124) == -23_876
