"""A file's format is told from its content."""

import warnings

import pytest

import qubo_rl
from qubo_rl import InputError, read


def test_three_edges_with_no_header_are_a_matrix_with_a_warning(saved, cli):
    path = saved("m.txt", "1 2 5/2 3 1/1 3 2")
    with pytest.warns(UserWarning, match="3 by 3 matrix, but it may be edges with no header"):
        assert read(path).num_variables == 3
    with warnings.catch_warnings(action="always"):
        status, _, errors = cli("solve", path)
    assert (status, errors.count("\n"), errors.startswith("qubo-rl: warning: ")) == (0, 1, True)
    with warnings.catch_warnings(action="error"):
        read(path, "matrix")
        read(saved("m.txt", "-1 2 5/2 -3 1/1 3 2"))


@pytest.mark.parametrize("name", ["model", "model.txt", "model.dat"])
@pytest.mark.parametrize(
    ("content", "best"),
    [
        ("Maximize/3 x + 2 y + 1/Subject To/c: x + y + 1 <= 2/Binary/x y/End", 4),
        ("min: 2 x1 -3 ~x1 x2;/+1 x1 +1 x2 >= 1;", -3),
    ],
)
def test_a_model_is_told_by_its_content(saved, name, content, best):
    assert qubo_rl.solve(read(saved(name, content))).objective == best


@pytest.mark.parametrize("name", ["g.qubo", "g.mc", "g.cnf", "g.tsp", "g.csv", "g.mps", "g.qplib"])
@pytest.mark.parametrize(
    ("content", "kind"),
    [
        ("Minimize/x + y/Subject To/c: x + y >= 1/Binary/x y/End", "lp"),
        ("* #variable= 2/min: 2 x1;/+1 x1 +1 x2 >= 1;", "opb"),
        ("p edge 3 2/e 1 2/e 2 3", "graph"),
    ],
)
def test_a_file_under_another_formats_name_is_named_for_what_it_is(saved, name, content, kind):
    with pytest.raises(InputError, match=f"it looks like --format {kind}"):
        read(saved(name, content))
