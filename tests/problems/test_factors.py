"""Higher-order problems and their files, against their definitions and against PySAT."""

import gzip
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pysat.examples.rc2 import RC2
from pysat.formula import WCNF

import qubo_rl
from qubo_rl import InputError, MaxSat, PSpin, Pubo, formats, generate
from qubo_rl.problems.factors import as_graph
from tests.helpers import all_bits

LITERALS = st.integers(1, 5).flatmap(lambda i: st.sampled_from([i, -i]))


def terms(order):
    indices = st.lists(st.integers(0, 4), max_size=order).map(tuple)
    return st.dictionaries(indices, st.integers(-9, 9), max_size=10)


def holds(clause, x):
    return any(x[abs(literal) - 1] == (literal > 0) for literal in clause)


@pytest.fixture
def read(tmp_path):
    def from_text(text, name="f.cnf", **options):
        (tmp_path / name).write_text(text.replace("/", "\n"))
        return qubo_rl.read(tmp_path / name, **options)

    return from_text


@given(terms(6))
def test_polynomials_are_their_sums_whatever_indices_repeat(given_terms):
    bits, spins = Pubo(given_terms, 3, size=5), PSpin(given_terms, 3, size=5)
    for x in all_bits(5):
        for problem, values in ((bits, x), (spins, 2 * x - 1)):
            total = sum(w * math.prod(values[list(term)]) for term, w in given_terms.items())
            assert problem.energy(x) == problem.decode(x).objective == total + 3


@given(st.lists(st.tuples(st.lists(LITERALS, max_size=5), st.integers(0, 9))), st.data())
def test_maxsat_counts_falsified_weight_and_any_broken_hard_clause_costs_more(soft, data):
    hard = data.draw(st.lists(st.lists(LITERALS, max_size=3), max_size=3))
    problem = MaxSat([clause for clause, _ in soft], [w for _, w in soft], hard, size=5)
    for x in all_bits(5):
        cost = sum(weight for clause, weight in soft if not holds(clause, x))
        if all(holds(clause, x) for clause in hard):
            assert problem.energy(x) == problem.decode(x).objective == cost >= problem.floor
        else:
            assert not problem.decode(x).feasible
            assert problem.energy(x) > sum(weight for _, weight in soft)


@given(terms(2), st.lists(st.lists(LITERALS, max_size=2)))
def test_a_quadratic_graph_is_a_qubo_and_back(given_terms, clauses):
    for problem in (Pubo(given_terms, size=5), PSpin(given_terms, size=5), MaxSat(clauses, size=5)):
        back = as_graph(problem.qubo)
        assert all(
            problem.energy(x) == problem.qubo.energy(x) == back.energy(x) for x in all_bits(5)
        )


def pysat_cost(formula, x):
    """RC2's cost with every variable fixed, or None where a hard clause fails."""
    fixed = formula.copy()
    for index, bit in enumerate(x, start=1):
        fixed.append([index if bit else -index])
    with RC2(fixed) as solver:
        return None if solver.compute() is None else solver.cost


@pytest.mark.parametrize("layout", ["legacy", "mse22"])
def test_weighted_costs_and_the_optimum_agree_with_pysat(tmp_path, backend, layout):
    rng, formula = np.random.default_rng(0), WCNF()
    for index in range(70):
        variables = rng.choice(14, rng.integers(3 if index < 12 else 1, 6), replace=False) + 1
        clause = (variables * rng.choice([-1, 1], len(variables))).tolist()
        formula.append(clause, weight=None if index < 12 else int(rng.integers(1, 50)))
    formula.to_file(str(tmp_path / "f.wcnf"), format=layout)
    problem = qubo_rl.read(tmp_path / "f.wcnf")
    costs = [(problem.decode(x).objective, pysat_cost(formula, x)) for x in all_bits(14)[::401]]
    assert all(ours == theirs for ours, theirs in costs)
    assert {ours is None for ours, _ in costs} == {True, False}
    with RC2(formula) as solver:
        solver.compute()
        assert (
            qubo_rl.solve(problem, "sa", steps=100, seed=0, backend=backend).objective
            == solver.cost
        )


def test_the_public_weighted_files_agree_with_pysat(instances):
    for path in (paths := list((instances / "sat" / "misc").glob("*.wcnf"))):
        result = qubo_rl.solve(qubo_rl.read(path), "sa", steps=1000, seed=0)
        assert result.feasible
        assert result.objective == pysat_cost(WCNF(from_file=str(path)), result.x)
    assert len(paths) == 2


@pytest.mark.parametrize(
    ("text", "name", "costs"),
    [
        ("p cnf 1 1/1 0/%/0", "f.cnf", [1, 0]),
        ("c x/P CNF 2 3/1/c y/ -2 0 2 2 0/0", "f", [2, 2, 2, 1]),
        ("p cnf 1 1/1 -1 0", "f.txt", [0, 0]),
        ("p wcnf 1 2/10 1 0/4 -1 0", "f.wcnf", [10, 4]),
        ("p wcnf 1 2 10/10 1 0/4 -1 0", "f.cnf", [None, 4]),
        (f"p wcnf 1 2 {2**64}/{2**64} 1 0/{2**58 + 1} -1 0", "f.wcnf", [None, 2**58 + 1]),
        ("h 1 0/2.5 -1 0", "f", [None, 2.5]),
        ("3 1 0/2 -1 0", "f.wcnf", [3, 2]),
        ("p pubo 2 3/7 0/-2 1 0/1.5e0 1 2 0", "f", [7, 7, 5, 6.5]),
        ("p pspin 2 2/1 1 2 0/3 2 0", "f.pspin", [-2, 2, -4, 4]),
    ],
)
def test_small_files(read, text, name, costs):
    problem = read(text, name)
    assert [problem.decode(x).objective for x in all_bits(problem.size)] == costs


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1 2 0", r":1: expected 'p cnf"),
        ("p cnf 2/1 0", r":1: expected 'p cnf\|"),
        ("p cnf 2 1/1 3 0", r":2: expected a whole number from -2 to 2"),
        ("p cnf 2 1/1 x 0", r":2: .* found 'x'"),
        ("p cnf 2 2/1 0", r":2: the file ends after 1 of the 2"),
        ("p cnf 2 1/1 0/2 0", r":3: more clauses"),
        ("p cnf 2 1/1 2", r":2: the file ends inside a clause"),
        ("p wcnf 1 1/nan 1 0", r":2: nan is not a finite"),
        (f"p wcnf 1 1/{2**63 - 1} 1 0", r"less than 2\^61"),
        ("p pubo 2 1/1 -1 0", r":2: expected a whole number from 0 to 2"),
    ],
)
def test_bad_files_name_the_line_and_the_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    "problem",
    [MaxSat([[1, -2], []], [2, 0.5], [[3]], size=4), Pubo({(0, 1, 3): -0.1}, 2), PSpin({(3,): 2})],
)
def test_written_files_read_back(tmp_path, problem):
    formats.write(problem, tmp_path / "f.gz")
    assert gzip.decompress((tmp_path / "f.gz").read_bytes()).startswith(b"p ")
    again = qubo_rl.read(tmp_path / "f.gz")
    assert all(again.decode(x) == problem.decode(x) for x in all_bits(4))


def test_generated_formulas_have_distinct_clauses_and_their_power_law():
    uniform, skewed = generate("sat", 500), generate("scale-free-sat", 2000)
    assert len({tuple(clause) for clause in uniform.clauses.rows()}) == 4942
    assert (uniform.factors.lengths == 4).all()
    assert abs(uniform.negated.mean() - 0.5) < 0.02
    degrees = np.bincount(skewed.factors.values)
    slope = np.polyfit(np.log(np.arange(1, 2001)), np.log(degrees), 1)[0]
    assert (slope, len(skewed.weights)) == (pytest.approx(-0.5, abs=0.03), 18_400)
    assert len(generate("hypergraph-cut", 6, order=3, ratio=20 / 6).weights) == 20


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: MaxSat([[1, 0]]), "0 is not one"),
        (lambda: MaxSat([[3]], size=2), "outside the 2 variables"),
        (lambda: MaxSat([[1]], [1, 2]), "expected 1 weights"),
        (lambda: Pubo({(0, 1): "a"}), "real numbers"),
        (lambda: MaxSat([1]), "sequences of whole numbers"),
        (lambda: generate("sat", 3), "order"),
        (lambda: generate("sat", 4, ratio=5), "only 16"),
        (lambda: generate("maxcut", 9, ratio=2), "has no ratio"),
        (lambda: qubo_rl.solve(generate("sat", 9), "rla"), "use another solver"),
    ],
)
def test_bad_problems_are_named(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
