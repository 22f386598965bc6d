"""The models that `auto` finds in the QUBOs that compilers really emit."""

import itertools

import dimod
import numpy as np
import pyqubo
import pytest

import qubo_rl
from qubo_rl import Model, Qubo, generate
from qubo_rl.engines.hardware import Hardware
from qubo_rl.interop.inputs import as_problem
from qubo_rl.presolve.reduction import reduce
from qubo_rl.search import Search
from qubo_rl.solvers.auto import enumeration
from qubo_rl.structures.compiled import views
from qubo_rl.structures.found import Setting
from tests.helpers import all_bits

FORMS = pytest.mark.parametrize(
    ("spins", "real"), [(False, False), (False, True), (True, False), (True, True)]
)


def guesses(problem, backend="numba"):
    stop, hardware = Search.of(problem).stop, Hardware(backend=backend, threads=1)
    return views.find(Setting(problem, reduce(problem), stop, hardware), [])


def found(problem):
    return list(dict.fromkeys(words for each in guesses(problem) for words in each.says))


def shuffled(bqm, spins):
    """As a problem, with its variables in a random order."""
    bqm = bqm.change_vartype("SPIN" if spins else "BINARY", inplace=False)
    labels, other = sorted(bqm.variables, key=str), dimod.BQM(bqm.vartype)
    for at in np.random.default_rng(0).permutation(len(labels)):
        other.add_variable(labels[at])
    other.update(bqm)
    return as_problem(other)


def costs(count, real, seed=0):
    rng = np.random.default_rng(seed)
    return (rng.uniform(1, 20, count) if real else rng.integers(1, 20, count)).tolist()


def dot(weights, variables):
    return sum(weight * each for weight, each in zip(weights, variables, strict=True))


def from_cqm(objective, rows, real):
    cqm = dimod.ConstrainedQuadraticModel()
    cqm.set_objective(objective)
    for row in rows:
        cqm.add_constraint(row)
    return dimod.cqm_to_bqm(cqm, 400.3 if real else 400)[0]


def knapsacks(real):
    x = list(dimod.Binaries(range(30)))
    rows = [dot(costs(30, False, seed), x) <= 100 for seed in (1, 2, 3)]
    return from_cqm(-dot(costs(30, real), x), rows, real)


def cover(real):
    x, rng = list(dimod.Binaries(range(40))), np.random.default_rng(0)
    rows = [sum(x[at] for at in rng.choice(40, 8, replace=False)) >= 1 for _ in range(12)]
    return from_cqm(dot(costs(40, real), x), rows, real)


def facilities(real):
    """Each link has one slack bit."""
    opened = list(dimod.Binaries(range(4)))
    served = [list(dimod.Binaries((client, at) for at in range(4))) for client in range(6)]
    rows = [sum(each) == 1 for each in served]
    rows += [each[at] - opened[at] <= 0 for each in served for at in range(4)]
    return from_cqm(dot(costs(28, real), [*opened, *itertools.chain(*served)]), rows, real)


def portfolio(real):
    x, rng = list(dimod.Binaries(range(30))), np.random.default_rng(0)
    pairs = [a * b for a, b in itertools.combinations(x, 2)]
    risk = dot(rng.choice([-1, 1], len(pairs)) * costs(len(pairs), real), pairs)
    return from_cqm(risk, [sum(x) == 7, sum(x[:10]) <= 3, sum(x[10:20]) <= 3], real)


def latin_square(real):
    x = np.array(list(dimod.Binaries(range(125)))).reshape(5, 5, 5)
    lines = (np.moveaxis(x, axis, 2).reshape(25, 5) for axis in range(3))
    rows = [sum(line) == 1 for line in itertools.chain(*lines)]
    return from_cqm(dot(costs(125, real), x.flat), rows, real)


def roster(real):
    x = np.array(list(dimod.Binaries(range(48)))).reshape(6, 8)
    rows = [sum(each) == 4 for each in x] + [sum(each) == 3 for each in x.T]
    return from_cqm(dot(costs(48, real), x.flat), rows, real)


def pyqubo_knapsack(encoding):
    def build(real):
        x = pyqubo.Array.create("x", 25, "BINARY")
        load = dot(costs(25, False, 1), x) + encoding("slack", (0, 40))
        penalty = (50.7 if real else 50) * pyqubo.Constraint((load - 40) ** 2, "room")
        return (penalty - dot(costs(25, real), x)).compile().to_bqm()

    return build


def sudoku(real):
    x = np.array(list(pyqubo.Array.create("x", 64, "BINARY"))).reshape(4, 4, 4)
    boxes = x.reshape(2, 2, 2, 2, 4).transpose(0, 2, 4, 1, 3)
    groups = (each.reshape(16, 4) for each in (x, x.swapaxes(1, 2), x.swapaxes(0, 2), boxes))
    penalty = sum(
        (200.1 if real else 200) * (sum(group) - 1) ** 2 for group in itertools.chain(*groups)
    )
    for cost, each in zip(costs(64, real), x.flat, strict=True):
        penalty += cost * each
    return penalty.compile().to_bqm()


ROWS = {
    "knapsacks": (knapsacks, ["3 inequalities with 21 slack bits"]),
    "cover": (cover, ["12 inequalities with 36 slack bits"]),
    "facilities": (facilities, ["24 inequalities with 24 slack bits", "6 one-hot groups"]),
    "portfolio": (portfolio, ["2 inequalities with 4 slack bits", "1 cardinality constraint"]),
    "latin square": (latin_square, ["75 one-hot groups"]),
    "roster": (roster, ["14 cardinality constraints"]),
    "binary slack": (pyqubo_knapsack(pyqubo.LogEncInteger), ["1 inequality with 6 slack bits"]),
    "unary slack": (pyqubo_knapsack(pyqubo.UnaryEncInteger), ["1 inequality with 40 slack bits"]),
    "sudoku": (sudoku, ["64 one-hot groups"]),
}


def assert_same_function(problem, view, states, unit=None):
    """Up to a constant and a positive factor, which is `unit` if that is given."""
    own = np.array([view.problem.energy(x) for x in states], dtype=float)
    lifted = np.array([problem.energy(view.lift(x)) for x in states], dtype=float)
    unit = unit or lifted.std() / own.std()
    assert own.std() > 0
    np.testing.assert_allclose(lifted - lifted[0], unit * (own - own[0]), atol=1e-6)
    for x in states:
        np.testing.assert_array_equal(view.project(view.lift(x)), x)


@FORMS
@pytest.mark.parametrize("name", ROWS)
def test_rows_are_found_and_keep_the_energies_of_feasible_states(name, spins, real):
    build, words = ROWS[name]
    problem = shuffled(build(real), spins)
    hard = next(each for each in guesses(problem) if isinstance(each.view.problem, Model))
    assert list(hard.says) == words
    model = hard.view.problem
    aims = np.random.default_rng(0).normal(size=(4, model.num_variables))
    others = (Model(aim, model.rows, model.low, model.high) for aim in aims)
    answers = [qubo_rl.solve(each, "repair", steps=20, seed=0) for each in others]
    assert_same_function(problem, hard.view, [each.x for each in answers if each.feasible], 1)


def polynomial(real, size=12):
    rng = np.random.default_rng(0)
    terms = [
        tuple(rng.choice(size, order, replace=False).tolist()) for order in [1, 2, 3, 4, 5, 6] * 6
    ]
    return dict(zip(terms, (rng.choice([-1, 1], 36) * costs(36, real)).tolist(), strict=True))


def by_dimod(vartype):
    return lambda terms, strength: dimod.make_quadratic(terms, strength, vartype)


def by_pyqubo(vartype):
    def build(terms, strength):
        x = pyqubo.Array.create("x", 12, vartype)
        function = sum(weight * np.prod([x[at] for at in term]) for term, weight in terms.items())
        return function.compile(strength).to_bqm()

    return build


@FORMS
@pytest.mark.parametrize("vartype", ["BINARY", "SPIN"])
@pytest.mark.parametrize("compiler", [by_dimod, by_pyqubo])
def test_products_of_products_give_back_the_polynomial(compiler, vartype, spins, real):
    terms = polynomial(real)
    problem = shuffled(compiler(vartype)(terms, 90_000.5 if real else 90_000), spins)
    (guess,) = guesses(problem)
    assert guess.is_sure
    assert guess.view.problem.num_variables == 12
    assert_same_function(problem, guess.view, all_bits(12)[::97])
    original = (qubo_rl.PSpin if vartype == "SPIN" else qubo_rl.Pubo)(terms)
    result = qubo_rl.solve(problem, steps=10)
    assert result.objective == pytest.approx(original.energy(enumeration.lowest(original, 1)[0]))
    assert result.details["found"] == list(guess.says)
    assert "product variables" in guess.says[0]
    assert result.solver == "exact"
    assert "proved" not in result.details


def knapsack_of_50(penalty):
    """Its QUBO, and the least energy by dynamic programming over the loads."""
    values, weights, x = costs(50, False, 1), costs(50, False, 2), list(dimod.Binaries(range(50)))
    cqm = dimod.ConstrainedQuadraticModel()
    cqm.set_objective(-dot(values, x))
    cqm.add_constraint(dot(weights, x) <= 150)
    best = np.append(0, np.full(sum(weights), -np.inf))
    for value, weight in zip(values, weights, strict=True):
        best[weight:] = np.maximum(best[weight:], best[:-weight] + value)
    energies = penalty * (np.arange(len(best)) - 150).clip(0) ** 2 - best
    return dimod.cqm_to_bqm(cqm, penalty)[0], energies.min(), energies.argmin() > 150


@pytest.mark.parametrize(("penalty", "breaks"), [(100, False), (0.01, True)])
@pytest.mark.parametrize("budget", [{"steps": 2000}, {"time_limit": 4}])
def test_the_lowest_energy_is_the_answer_whether_or_not_it_breaks_a_row(penalty, breaks, budget):
    bqm, least, is_broken = knapsack_of_50(penalty)
    result = qubo_rl.solve(bqm, target=least + 1e-6, seed=0, threads=1, **budget)
    assert is_broken == breaks
    assert result.objective == pytest.approx(least)
    assert result.details["found"] == ["1 inequality with 8 slack bits"]


def test_a_product_whose_penalty_is_too_weak_does_not_hide_the_lowest_energy():
    # dimod nests products in an order that follows string hashes, so these terms need no nesting.
    terms = {(at, at + 1, at + 2): -20 for at in range(0, 18, 3)} | {(at,): 4 for at in range(18)}
    terms |= {(at, (at + 4) % 18): 9 for at in range(18)}
    bqm = dimod.make_quadratic(terms, 3, "BINARY")
    problem = as_problem(bqm)
    (guess,) = guesses(problem)
    obedient = problem.energy(guess.view.lift(enumeration.lowest(guess.view.problem, 1)[0]))
    least = qubo_rl.solve(problem, "tabu", steps=20_000, seed=0).objective
    assert not guess.is_sure
    assert least < obedient
    assert qubo_rl.solve(problem, time_limit=5, target=least, seed=0).objective == least
    assert qubo_rl.solve(problem, steps=2000, seed=0).objective == least


def test_soft_rows_price_every_state_as_the_qubo_does():
    problem = as_problem(knapsack_of_50(0.01)[0])
    soft = guesses(problem)[1].view
    states = np.random.default_rng(0).random((20, 50)) < np.linspace(0, 1, 20)[:, None]
    assert_same_function(problem, soft, states.astype(np.int64), 1)


def test_a_row_with_decimals_is_found_but_is_never_sure():
    x = pyqubo.Array.create("x", 25, "BINARY")
    load = dot(costs(25, True, 1), x) + pyqubo.LogEncInteger("slack", (0, 40))
    problem = as_problem((99 * (load - 40.5) ** 2 - dot(costs(25, True), x)).compile().to_bqm())
    assert found(problem) == ["1 inequality with 6 slack bits"]
    assert not any(each.is_sure for each in guesses(problem))


def test_the_digits_of_an_integer_are_not_taken_for_slack():
    x = [dimod.Integer(at, upper_bound=7) for at in range(8)]
    rows = [dot(costs(8, False, seed), x) <= 200 for seed in (1, 2)]
    problem = as_problem(from_cqm(-dot(costs(8, False), x), rows, False))
    assert found(problem) == ["2 inequalities with 16 slack bits"]


@pytest.mark.parametrize(
    "problem",
    [
        generate("qubo", 200),
        generate("qubo", 400, density=0.01),
        generate("maxcut", 300),
        generate("spin-glass", 400),
        Qubo(np.random.default_rng(0).choice([-1, 0, 1], (200, 200), p=[0.02, 0.96, 0.02])),
    ],
    ids=repr,
)
def test_nothing_is_found_where_nothing_is_hidden(problem):
    assert guesses(problem) == []


def test_a_permutation_and_an_independent_set_are_views_too():
    assert found(generate("qap", 7).qubo) == ["7 items placed by permutations"]
    assert found(generate("independent-set", 100).qubo)[-1].endswith("at-most-one groups")


def test_with_little_time_only_what_shows_penalties_gets_a_look():
    plain = Qubo(np.random.default_rng(0).random((100, 100)))
    shown = [as_problem(build(False)) for build in (knapsacks, portfolio)] + [
        generate("tsp", 12).qubo
    ]
    assert plain.is_penalised
    assert [views._shows_penalties(each) for each in (plain, *shown)] == [False, True, True, True]


def test_torch_gets_the_same_forms():
    problem = as_problem(knapsacks(False))
    on_numba, on_torch = (
        [each.says for each in guesses(problem, own)] for own in ("numba", "torch")
    )
    assert on_numba == on_torch != []


def test_a_warm_start_and_other_solutions_pass_through_a_view():
    problem = as_problem(knapsacks(False))
    first = qubo_rl.solve(problem, steps=300, seed=0, solutions=4)
    assert len({each.x.tobytes() for each in first.solutions}) == 4
    assert all(each.energy == problem.energy(each.x) for each in first.solutions)
    assert qubo_rl.solve(problem, steps=1, seed=1, initial=first.x).energy <= first.energy
    assert qubo_rl.solve(problem, steps=300, seed=0, threads=1).x.tolist() == first.x.tolist()
