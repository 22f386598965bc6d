"""Products, indicators, sets and semi-continuous variables, beside their definitions."""

import itertools
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qubo_rl import Model, read, solve, write
from qubo_rl.models import bounds, linearising
from tests.helpers import all_values

SEEDS = st.integers(0, 10**6)


def any_model(seed, continuous=False):
    """A small model, its whole states, and for each whether it is feasible, and its objective."""
    rng = np.random.default_rng(seed)
    size, count = 5, int(rng.integers(1, 4))
    lower, upper = np.append([0, 0], rng.integers(-2, 2, 3)), np.ones(size, dtype=int)
    upper[2:] = lower[2:] + rng.integers(1, 4, 3)
    is_semi = (np.arange(size) > 1) & (rng.random(size) < 0.3)
    lower, upper = lower + 2 * is_semi, upper + 2 * is_semi
    rows, high = rng.integers(-3, 4, (count, size)), rng.integers(-2, 6, count)
    low = np.where(rng.random(count) < 0.4, high - rng.integers(0, 5, count), -np.inf)
    matrices = rng.integers(-2, 3, (count + 1, size, size)) * (
        rng.random((count + 1, size, size)) < 0.1
    )
    matrices[:, 4, 4] *= not continuous
    indicators = {row: tuple(rng.integers(2, size=2)) for row in range(count) if rng.random() < 0.4}
    sos = [(int(rng.integers(1, 3)), rng.permutation(size)[:4]) for _ in range(rng.integers(2))]
    kinds = np.where(is_semi, "semi-integer", "integer").tolist()
    if continuous:
        kinds[4] = "semi-continuous" if is_semi[4] else "continuous"
    linear, sense = rng.integers(-9, 10, size), rng.choice(["min", "max"])
    model = Model(
        matrices[-1],
        rows,
        low,
        high,
        linear=linear,
        offset=3,
        lower=lower,
        upper=upper,
        kinds=kinds,
        sense=sense,
        products=dict(enumerate(matrices[:-1])),
        indicators=indicators,
        sos=sos,
    )
    ranges = (range(int(a), int(b) + 1) for a, b in zip(model.lower, model.upper, strict=True))
    states = np.array(list(itertools.product(*ranges)))
    *squares, own = np.einsum("si,kij,sj->ks", states, matrices, states)
    loads = states @ rows.T + np.transpose(squares)
    holds = (low <= loads) & (loads <= high)
    for row, (bit, value) in indicators.items():
        holds[:, row] |= states[:, bit] != value
    feasible = holds.all(axis=1) & ((states >= lower) | (states == 0)).all(axis=1)
    for order, members in sos:
        places = [np.flatnonzero(x[members]) for x in states]
        feasible &= [len(each) == 0 or np.ptp(each) < order for each in places]
    return model, states, feasible, states @ linear + own + 3


@given(SEEDS, st.booleans())
@settings(max_examples=80)
def test_a_model_and_its_linear_form_score_every_state_as_the_definitions_do(seed, continuous):
    model, states, feasible, objectives = any_model(seed, continuous)
    assert (~model.assess(states)[1].any(axis=1) == feasible).all()
    view = model.view
    view = view.then(
        linearising.named(view.problem, np.inf, in_objective=True) or view.problem.view
    )
    assert view.problem.is_linear
    assert not view.problem.has_logic
    for x, holds, objective in list(zip(states, feasible, objectives, strict=True))[
        :: 1 + seed % 5
    ]:
        full = view.project(x)
        assert view.problem.decode(full).objective == (objective if holds else None) or not holds
        assert not holds or (view.lift(full) == x).all()


@given(SEEDS)
@settings(max_examples=80)
def test_the_linear_form_has_no_feasible_state_of_its_own(seed):
    model, states, feasible, _ = any_model(seed)
    other = model.view.problem
    if np.prod(1.0 + other.upper - other.lower) < 50_000:
        every = all_values(other)
        found = {tuple(model.view.lift(x)) for x in every[~other.assess(every)[1].any(axis=1)]}
        assert found == set(map(tuple, states[feasible]))


@given(SEEDS, st.booleans())
def test_implied_bounds_cut_off_no_feasible_state(seed, continuous):
    model, states, feasible, _ = any_model(seed, continuous)
    lower, upper = bounds.implied(model) or (np.inf, -np.inf)
    assert ((lower <= states[feasible]) & (states[feasible] <= upper)).all()


@given(SEEDS)
def test_enumeration_gives_the_best_state_or_a_conflict(seed):
    model, _, feasible, objectives = any_model(seed)
    result = solve(model, steps=1)
    best = model.sign * min(model.sign * objectives[feasible]) if feasible.any() else None
    assert (result.objective, result.bound) == (best, best)
    assert result.status == ("optimal" if feasible.any() else "infeasible")


@pytest.mark.parametrize("seed", range(8))
def test_with_a_continuous_variable_the_proved_optimum_is_that_of_a_fine_grid(seed):
    model, states, *_ = any_model(seed, continuous=True)
    result = solve(model, steps=50, seed=0)
    grid = np.concatenate([states + np.array([0, 0, 0, 0, part / 420]) for part in range(420)])
    costs, excess = model.assess(grid := grid[grid[:, 4] <= model.upper[4]])
    best = costs[~excess.any(axis=1)].min(initial=np.inf) + 3 * model.sign
    assert result.feasible == (best < np.inf)
    assert not result.feasible or result.energy == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@given(SEEDS, st.booleans())
def test_a_written_model_reads_back_with_the_same_scores(tmp_path, suffix, seed, continuous):
    model, states, *_ = any_model(seed, continuous)
    with warnings.catch_warnings(action="error"):
        write(model, path := tmp_path / f"m.{suffix}")
    other = read(path)
    assert (other.sense, other.offset, other.dtype) == (model.sense, 3, model.dtype)
    assert (other.lower == model.lower).all()
    assert (other.upper == model.upper).all()
    (costs, excess), (own_costs, own_excess) = other.assess(states), model.assess(states)
    assert (costs == own_costs).all()
    assert (excess.sum(axis=1) == own_excess.sum(axis=1)).all()


def test_violations_name_sets_and_semi_continuous_variables():
    model = Model(
        [1, 1, 1],
        lower=[0, 0, 4],
        upper=9,
        kinds=["continuous", "integer", "semi-continuous"],
        labels="abc",
        sos=[(1, [0, 1], "either")],
    )
    assert model.violations([0.5, 2, 3]) == [
        {"name": "either", "amount": 0.5},
        {"name": "semi('c')", "amount": 1},
    ]


def test_a_row_with_a_continuous_variable_may_miss_by_a_millionth():
    model = Model([1], [[1]], 0.5, kinds="continuous")
    assert [model.decode([0.5 - miss]).feasible for miss in (9e-7, 2e-6)] == [True, False]


def test_a_row_can_give_an_indicator_the_bound_for_a_big_m():
    keywords = {"kinds": ["binary", "continuous"], "indicators": {0: (0, 0)}}
    assert Model([5, -1], [[0, 1]], high=[0], **keywords).view.problem.has_logic
    model = Model([5, -1], [[0, 1], [0, 2]], high=[0, 15], **keywords)
    assert not model.view.problem.has_logic
    assert solve(model, steps=5).sample == {0: 1, 1: 7.5}


def test_only_an_integer_is_at_most_1_unless_it_is_given_a_bound():
    kinds = ["integer", "binary", "continuous", "semi-continuous", "semi-integer"]
    assert Model(np.ones(5), kinds=kinds).upper.tolist() == [1, 1, np.inf, np.inf, np.inf]
