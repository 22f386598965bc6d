"""Runs are sized to the budget, and a race finds its winner, on a clock that the tests advance."""

import math

import pytest

from qubo_rl import Qubo
from qubo_rl.search import Budget, Search
from qubo_rl.search.runs import Length, Runs, Sizing
from qubo_rl.solvers.repair.halving import Race, Round

RATE = 1000  # steps a second


class Machine:
    """A search whose clock moves only as it works. Its real clock is never started."""

    def __init__(self, time_limit=None, steps=None):
        self.search = Search.of(Qubo([[0]]), Budget(time_limit, steps))
        self.stop, self.runs, self.rate = self.search.stop, Runs(self.search, RATE), RATE

    def make(self, run):
        seconds = run.seconds or run.steps / self.rate
        self.stop.add_seconds(seconds)
        self.search.work.add(steps=run.steps if run.seconds is None else round(seconds * self.rate))
        return run

    def seconds(self, sizing):
        return [self.make(run).seconds for run in self.runs.growing(sizing)]


def test_pilots_grow_until_the_next_would_take_2_percent_and_give_the_rate():
    machine = Machine(100)
    machine.rate = 500
    assert [machine.make(run).steps for run in machine.runs.pilots(30, 10**6)] == [30, 120, 480]
    assert machine.runs.rate == pytest.approx(500)
    assert [machine.make(run).steps for run in machine.runs.pilots(30, 100)] == [30]


def test_runs_grow_and_the_last_ends_with_the_limit():
    machine = Machine(10)
    assert machine.seconds(Sizing(0.2)) == pytest.approx([0.4, 1.92, 7.68])
    assert machine.stop.reason == "time"


def test_runs_stop_growing_and_none_is_left_short():
    assert Machine(10).seconds(Sizing(math.inf, longest=3 * RATE)) == pytest.approx([3, 3, 4])
    growing = Machine(10).seconds(Sizing(math.inf, longest=2 * RATE, lengthening=1.5))
    assert growing == pytest.approx([2, 3, 5])


def test_a_reserve_is_kept_and_a_first_run_is_capped():
    machine = Machine(9)
    runs = machine.runs.growing(Sizing(math.inf, reserve=1, first_share=0.25))
    assert [machine.make(next(runs)).seconds for _ in range(3)] == pytest.approx([2, 6, 1])


def test_a_machine_that_slows_down_gets_shorter_runs():
    machine, steps = Machine(10), []
    for run in machine.runs.growing(Sizing(0.2)):
        machine.rate = 100
        with machine.runs.timing():
            steps.append(machine.make(run).steps)
    assert steps == pytest.approx([400, 192, 768], abs=2)


@pytest.mark.parametrize("rate", [1, 10**6])
def test_under_steps_the_clock_changes_no_run(rate):
    machine = Machine(10**9, steps=1000)
    machine.rate = rate
    runs = [machine.make(run) for run in machine.runs.growing(Sizing(30))]
    assert runs == [Length(40), Length(192), Length(768)]
    machine = Machine(steps=250)
    assert [machine.make(run).steps for run in machine.runs.fixed(None)] == [250]


def race(machine, rules, field, **more):
    """Each entrant is its own score. Returns the winner, and the runs that were made."""
    made = []

    def attempt(entrant, amount):
        made.append((entrant, machine.make(Length(1, amount)).seconds))
        return int(entrant)

    return rules.ranking(field, attempt, machine.stop, **more)[0], made


def test_each_round_shares_its_amount_among_those_that_are_left():
    winner, made = race(Machine(99), Race([Round(8, 2), Round(6)]), [5, 3.5, 9, 3.1])
    assert made == [(5, 2), (3.5, 2), (9, 2), (3.1, 2), (3.5, 3), (3.1, 3)]
    assert winner == 3.5  # the first wins a tie


def test_a_short_round_tries_few_and_a_long_one_caps_its_runs():
    assert race(Machine(99), Race([Round(3)], least=2), [7, 6, 1]) == (6, [(7, 1.5), (6, 1.5)])
    assert race(Machine(99), Race([Round(50)], most=4), [7, 6]) == (6, [(7, 4), (6, 4)])
    assert race(Machine(99), Race([Round(50)]), [7]) == (7, [])


def test_only_the_last_round_drops_a_slow_entrant():
    rules = Race([Round(4, 2), Round(3)])
    winner, made = race(Machine(99), rules, [9, 1, 2, 3], is_slow=lambda each: each == 9)
    assert (winner, [each for each, _ in made[4:]]) == (1, [1, 2, 9])


def test_a_race_ends_with_the_search():
    assert race(Machine(2), Race([Round(4, 2), Round(4)]), [5, 4, 1, 0]) == (4, [(5, 1), (4, 1)])
