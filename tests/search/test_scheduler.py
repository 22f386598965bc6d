"""The scheduler, with a clock that only its fake workers advance."""

import numpy as np
import pytest

from qubo_rl import Model
from qubo_rl.search import Budget, Proof, Search
from qubo_rl.search.scheduler import Scheduler, Worker, gain_of

LIMIT = 10
TOP = 10**9
COUNT = Model([-1], upper=TOP, offset=TOP)  # its energy starts at TOP, and its variable lowers that


class Clock:
    now = 0.0

    def perf_counter(self):
        return self.now


CLOCK = Clock()


class Fake(Worker):
    """From the time `after`, each second of its work takes the share `rate` off the best."""

    def __init__(self, search, share=1, trial=0, rate=0, after=0, **traits):
        super().__init__(share, trial)
        self.search, self.rate, self.after, self.turns, self.apart = search, rate, after, [], []
        vars(self).update(traits)

    def advance(self, seconds, threads):
        CLOCK.now += seconds
        self.turns.append((seconds, threads))
        best = self.search.best
        if self.search.stop.seconds > self.after:
            energy = int(best.energy * (1 - self.rate) ** seconds)
            best.offer(np.array([TOP - energy]), energy)
        self.reached = 0, -self.rate

    def work_apart(self, works):
        self.apart.append(works)


@pytest.fixture
def search(monkeypatch):
    monkeypatch.setattr("qubo_rl.search.clock.time", CLOCK)
    return Search.of(COUNT, Budget(LIMIT))


def seconds_of(search, *workers, threads=1):
    with search.stop.running():
        scheduler = Scheduler(search, workers, threads)
        scheduler.run()
    return [each.seconds for each in scheduler.accounts]


def test_while_nobody_gains_the_time_follows_the_shares(search):
    spent = seconds_of(search, Fake(search, 1), Fake(search, 3))
    assert sum(spent) == pytest.approx(LIMIT)
    assert spent[1] > 2 * spent[0] > 0


def test_who_gains_gets_most_of_the_time_though_its_share_is_small(search):
    idle, gaining = seconds_of(search, Fake(search, 2), Fake(search, 1, rate=0.1))
    assert gaining > 2 * idle


def test_a_poor_start_decides_nothing(search):
    late = Fake(search, rate=0.1, after=LIMIT / 4)
    assert seconds_of(search, Fake(search), late)[1] > LIMIT / 2


def test_the_winner_of_a_trial_has_the_rest_in_one_run(search):
    rivals = [Fake(search, trial=0.1, rate=each, needs_whole_runs=True) for each in (0.1, 0.2)]
    assert seconds_of(search, *rivals) == pytest.approx([1, 9])
    assert len(rivals[1].turns) == 2


def test_whole_runs_grow_beside_short_turns(search):
    annealer, other = Fake(search, rate=0.1, needs_whole_runs=True), Fake(search, rate=0.1)
    seconds_of(search, annealer, other)
    assert max(annealer.turns)[0] > 2 * max(other.turns)[0]


@pytest.mark.parametrize(("threads", "own"), [(2, 1), (4, 3)])
def test_a_process_works_beside_the_others_on_a_thread_of_its_own(search, threads, own):
    ours, tree = Fake(search), Fake(search, has_process=True)
    assert seconds_of(search, ours, tree, threads=threads) == pytest.approx([LIMIT, LIMIT])
    assert {each for _, each in ours.turns} == {own}
    assert (tree.turns, tree.apart[0], tree.apart[-1]) == ([], True, False)


def test_time_is_kept_for_a_closing_step_that_only_the_last_turn_calls_for(search):
    class Closing(Fake):
        closing_seconds = 1
        needs_closing = property(lambda _: search.stop.seconds > LIMIT - 1.01)

        def close(self):
            self.closed_at = search.stop.seconds

    seconds_of(search, Fake(search), closing := Closing(search, share=0))
    assert closing.closed_at == pytest.approx(LIMIT - 1)


def test_a_proof_ends_the_turns(search):
    class Proving(Fake):
        def advance(self, seconds, threads):
            search.best.conclude(search.best.x, "highs", 0)

    assert seconds_of(search, Proving(search), Fake(search))[1] == 0
    assert isinstance(search.best.proof, Proof)


def test_barely_mending_a_broken_state_is_no_gain():
    assert [gain_of((10, 5), each) for each in ((9, 1), (4, 7), (0, 9))] == [0, 1, 1]
    assert [gain_of((0, 5), (0, energy)) for energy in (4, 5)] == [0.2, 0]
