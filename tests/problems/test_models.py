"""A model and its other forms agree with brute force in exact fractions."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import sparse

import qubo_rl
from qubo_rl import InputError, MaxSat, Model, generate
from qubo_rl.generators import model_families
from qubo_rl.models.modelling import as_model
from qubo_rl.models.node_sets import KINDS, NodeSet
from qubo_rl.presolve.propagation import tightened
from qubo_rl.structures.packing import finder as packing
from tests.helpers import all_bits, all_values, random_model

seeds = st.integers(0, 10**6)


@given(seeds, st.booleans())
def test_every_state_is_scored_as_its_definition_says(seed, soft):
    model, truth = random_model(seed, soft)
    feasible, broken = [-np.inf], [np.inf]
    for x, (violation, cost) in truth.items():
        found = model.decode(x).objective
        assert found == (None if violation else pytest.approx(model.sign * float(cost)))
        assert sum(each["amount"] for each in model.violations(x)) == pytest.approx(
            float(violation)
        )
        (broken if violation else feasible).append(model.energy(x))
    assert max(feasible) < min(broken)


@settings(max_examples=60)
@given(seeds, st.booleans(), st.sampled_from(["auto", "repair"]))
def test_solvers_find_the_optimum_or_the_least_broken_state(seed, soft, solver):
    model, truth = random_model(seed, soft)
    result = qubo_rl.solve(model, solver, steps=60, seed=0, threads=1)
    (violation, cost), (least, lowest) = truth[tuple(result.x)], min(truth.values())
    assert violation == least
    assert result.feasible == (least == 0) == (not result.violations)
    if result.feasible:
        assert cost == lowest
        assert result.objective == pytest.approx(model.sign * float(lowest))


@given(seeds)
def test_tightening_keeps_every_feasible_state(seed):
    model, truth = random_model(seed, soft=True)
    feasible, tight = [x for x, (violation, _) in truth.items() if not violation], tightened(model)
    assert tight is not None or not feasible
    assert all((tight.lower <= x).all() and (x <= tight.upper).all() for x in feasible)


def test_tightening_follows_a_chain_of_rows():
    model = Model(
        [1, 1, 1], [[3, 0, 0], [-1, 1, 0], [0, 1, 1]], [None, None, 9], [10, 0, None], upper=8
    )
    tight = tightened(model)
    assert (tight.lower.tolist(), tight.upper.tolist()) == ([1, 1, 6], [3, 3, 8])
    assert tightened(Model([1, 1], [[1, 1], [1, 0]], [2, None], [None, 0])) is None


@given(seeds, st.booleans())
def test_the_penalty_form_has_the_models_optimum_and_its_feasible_costs(seed, soft):
    model, truth = random_model(seed, soft)
    assume(model.has_whole_excess[~model.hard].all())
    view, costs = model.penalised, {x: cost for x, (broken, cost) in truth.items() if not broken}
    for x, cost in costs.items():
        bits = view.project(np.array(x))
        assert tuple(view.lift(bits)) == x
        assert view.problem.energy(bits) == pytest.approx(float(cost), abs=1e-6)
    if costs and view.problem.num_variables <= 16:
        lowest = qubo_rl.solve(view.problem).x
        assert costs[tuple(view.lift(lowest))] == min(costs.values())


def test_a_solver_that_knows_no_rows_answers_in_the_models_terms():
    model = Model([3, 2], [[1, 2]], high=7, lower=[-1, 0], upper=[2, 5], sense="max")
    result = qubo_rl.solve(model, "sa", steps=2000, seed=0, initial=[0, 0])
    assert (result.x.tolist(), result.objective, result.stopped_by) == ([2, 2], 10, "steps")
    assert result.solver == "sa"


def test_whole_rows_are_exact_and_decimal_ones_have_a_small_tolerance():
    assert not Model([1], [[10**15 + 1]], high=10**15).decode([1]).feasible
    assert Model([1, 1], [[0.1, 0.2]], 0.3, 0.3).decode([1, 1]).feasible
    assert not Model([1, 1], [[0.1, 0.2]], high=0.2999999).decode([1, 1]).feasible
    assert not Model([1], [[1e-12]], high=0).decode([1]).feasible
    assert Model([2**50 + 1, 2**50]).decode([1, 1]).objective == 2**51 + 1


@given(seeds)
def test_clauses_as_rows_keep_their_meaning(seed):
    rng = np.random.default_rng(seed)

    def clauses(count):
        return [
            rng.integers(1, 6, n) * rng.choice([-1, 1], n)
            for n in rng.integers(seed % 7 > 0, 5, count)
        ]

    formula = MaxSat(clauses(12), rng.integers(0, 9, 12), clauses(3), size=5)
    model = as_model(formula).problem
    assert all(model.decode(x) == formula.decode(x) for x in all_bits(5))


@given(seeds, st.sampled_from(KINDS))
def test_a_packings_qubo_lifts_to_feasible_states_at_no_loss(seed, kind):
    rng = np.random.default_rng(seed)
    edges = np.argwhere(np.triu(rng.random((7, 7)) < 0.4, 1) | (np.arange(49) == 1).reshape(7, 7))
    model = NodeSet(kind, rng.integers(1, 9, 7), edges)
    view = packing.view(model)
    base = model.energy(view.lift(np.zeros(7, dtype=np.int8)))
    for bits in all_bits(7):
        assert model.decode(view.lift(bits)).feasible
        assert model.energy(view.lift(bits)) <= base + view.problem.energy(bits)
    assert base + min(map(view.problem.energy, all_bits(7))) == min(
        map(model.energy, all_values(model))
    )


def test_other_rows_are_no_packing():
    assert packing.view(Model([-1, -1, -1], [[1, 1, 1]], high=2)) is None
    assert packing.view(Model([-1, -1], [[1, 1]], 1, 1)) is None
    assert packing.view(Model([-1, 1], [[1, 1]], high=1)) is None


@pytest.mark.parametrize("family", model_families.FAMILIES)
def test_generated_models_are_feasible_at_any_size(family):
    for size in (1, 7, 150):
        assert qubo_rl.solve(generate(family, size, size), steps=600, seed=0, replicas=1).feasible


def test_inputs_may_be_sparse_or_one_row():
    dense = Model([[1, 2], [3, -9]], [1, 1], 1)
    same = Model(
        sparse.coo_array([[0, 5], [0, 0]]),
        sparse.csc_array([[1, 1]]),
        [1],
        [np.inf],
        linear=[1, -9],
    )
    assert dense.fingerprint == same.fingerprint


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Model([1, 1], [[1, 1, 1]]), "2 columns"),
        (lambda: Model([1], [[1]], [0, 1]), "low must be one real number or 1"),
        (lambda: Model([1], [[1]], np.nan), "NaN"),
        (lambda: Model([1], [[1]], 2, 1, row_names=["cap"]), "'cap' has a lower side"),
        (lambda: Model([1], upper=np.inf, labels=["n"]).qubo, "'n' is unbounded"),
        (lambda: qubo_rl.solve(Model([1], kinds="continuous"), "sa"), "continuous.*use auto"),
        (lambda: Model([1], kinds="real"), "kind is one of .* not 'real'"),
        (lambda: Model([1], kinds=["binary"] * 2), "one kind or 1"),
        (lambda: Model([1], lower=0.8, upper=0.2, kinds="continuous"), "leave it no value"),
        (
            lambda: Model([1], upper=1, kinds="continuous").decode([1.1]),
            "a number from 0 to 1, not 1.1",
        ),
        (lambda: Model([1], [[1]], products={1: [[1]]}), "key 1, but there are 1 rows"),
        (lambda: Model([1], [[1]], products={0: np.eye(2)}), "must be 1 by 1"),
        (lambda: Model([1], [[1]], indicators={0: (0, 2)}), "an indicator needs"),
        (lambda: Model([1], [[1]], upper=2, indicators={0: (0, 1)}), "must be binary"),
        (lambda: Model([1, 1], sos=[(3, [0, 1])]), "an SOS is 1 or 2"),
        (lambda: Model([1, 1], sos=[(1, [0, 0])]), "distinct"),
        (lambda: Model([1], lower=0.2, upper=0.8), r"x\[0\] leave it no whole value"),
        (lambda: Model([1, 1], labels="aa"), "same label"),
        (lambda: Model([1], sense="most"), "'min' or 'max'"),
        (lambda: Model([1], [[2**53 + 1]], 0), "reach 2.53.*'row 0'"),
        (lambda: Model([2**53 + 1]), "exact"),
        (lambda: Model([1], upper=3).decode([4]), "from 0 to 3, not 4"),
        (lambda: Model([1], [[0.5]], 1, soft=2).qubo, "soft row 'row 0' has decimals"),
        (lambda: Model([1], [[1]], 1).function, "model.qubo"),
        (lambda: qubo_rl.Lhz(Model([1], [[1]], 1)), "penalty form"),
        (lambda: qubo_rl.train(Model([1], [[1]], 1), "rla", steps=1), "penalty form"),
    ],
)
def test_bad_models_are_refused_by_cause(make, cause, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=cause):
        make()
