"""One part of a linear model: plain branching, dives, and guesses."""

import itertools
import queue

import numpy as np
import pytest
from scipy import sparse

from qubo_rl.exact import highs, part
from qubo_rl.exact.branching import Branching
from qubo_rl.exact.diving import widened
from qubo_rl.exact.task import Program, Room, Task


def program_of(cost, rows, low, high, continuous=0):
    rows, size = sparse.csr_array(np.array(rows, dtype=float)), len(cost)
    vectors = (np.broadcast_to(1.0 * np.array(each), rows.shape[0]) for each in (low, high))
    is_continuous = np.arange(size) >= size - continuous
    return Program(
        rows.indptr, rows.indices, rows.data, *vectors, 1.0 * np.array(cost), is_continuous
    )


def solved(kind, program, task):
    heard = {}
    status = kind(program, task, queue.SimpleQueue(), heard.__setitem__).solve()
    return status, heard.get("found", task.start)


def held_at(x, firmness=None, **more):
    """Bits that are all held, though a dive may free them."""
    x = 1.0 * np.array(x)
    room = Room(np.stack([0 * x, 0 * x + 1]), np.array(firmness or 0 * x + 1))
    return Task(x, x, x, is_brisk=True, room=room, **more)


@pytest.mark.parametrize("seed", range(10))
def test_plain_branching_agrees_with_brute_force(seed):
    rng = np.random.default_rng(seed)
    rows, cost = rng.integers(-3, 12, (4, 8)), -rng.integers(1, 30, 8)
    program, zeros = program_of(cost, rows, -np.inf, 30), np.zeros(8)
    status, x = solved(Branching, program, Task(zeros, zeros + 2, zeros))
    states = np.array(list(itertools.product(range(3), repeat=8)))
    assert status == "optimal"
    assert (rows @ x <= 30).all()
    assert cost @ x == (states @ cost)[(states @ rows.T <= 30).all(axis=1)].min()


@pytest.mark.parametrize("seed", range(5))
def test_plain_branching_agrees_with_highs_on_a_mixed_part(seed):
    rng = np.random.default_rng(seed)
    program = program_of(-rng.random(20), rng.random((8, 20)), -np.inf, 3, continuous=4)
    task = Task(np.zeros(20), np.ones(20), np.zeros(20))
    own, other = (solved(kind, program, task)[1] for kind in (Branching, highs.Solving))
    assert program.cost @ own == pytest.approx(program.cost @ other)
    assert solved(Branching, program, task._replace(nodes=2))[0] == "unsettled"


def test_a_dive_frees_the_least_firm_of_the_variables_that_mend_a_row():
    program = program_of([0, 0, 0], [[1, 1, 1]], 1, 1)
    assert list(widened(program, held_at([0, 0, 0], [5, 1, 3])).upper) == [0, 1, 0]


def test_a_dive_frees_what_a_fraction_would_hide():
    program = program_of([0, 0], [[2, 1]], 1, 1)
    status, x = solved(part.Solving, program, held_at([0, 0], is_guess=True))
    assert (status, list(x)) == ("optimal", [0, 1])


def test_a_dive_around_a_feasible_state_frees_what_saves_much():
    program, task = program_of([100, 1], [[1, 1]], 1, 1), held_at([1, 0])
    assert list(solved(part.Solving, program, task)[1]) == [1, 0]
    assert list(solved(part.Solving, program, task._replace(dives=True))[1]) == [0, 1]


def test_a_guess_that_no_dive_mends_is_infeasible():
    program = program_of([0, 0], [[2, 2]], 1, 1)
    assert solved(part.Solving, program, held_at([0, 0], is_guess=True))[0] == "infeasible"
