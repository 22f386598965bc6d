"""Tabu search over the orders of a shop, as found in a big-M model."""

from qubo_rl.job import FlipsOptions, Job, SolverSpec
from qubo_rl.models import Model, rewriting
from qubo_rl.problems import Problem, View
from qubo_rl.structures.found import Entrant, Guess, Setting, counted
from qubo_rl.structures.shop import finder
from qubo_rl.structures.shop.engine import ShopEngine
from qubo_rl.structures.shop.problem import Shop

_REPLICAS = 2  # where steps bound the search, which must repeat with any number of threads


def run(job: Job) -> None:
    search, shop = job.search, job.problem
    assert isinstance(shop, Shop)
    usual = job.hardware.thread_count if search.stop.is_timed else _REPLICAS
    replicas = FlipsOptions.create(job.options).replicas or usual
    engine = ShopEngine(shop, replicas, job.hardware, job.seed, search.best.x)
    with search.stop.running():
        while not search.stop.should_stop():
            engine.drive(search)


def _as_shop(problem: Problem) -> View[Problem] | None:
    if not isinstance(problem, Model):
        return None
    linear = problem.view.then(rewriting.searchable(problem.view.problem))
    shop = finder.view(linear.problem)
    return None if shop is None else linear.then(shop)


def find(setting: Setting, _: list[Guess]) -> list[Guess]:
    main = setting.main
    shop = finder.view(main.problem) if isinstance(main.problem, Model) else None
    if shop is None:
        return []
    lanes = sum(len(each.nodes) for each in shop.problem.machines)
    says, own = f"a shop of {counted(lanes, 'machine')}", Entrant(SPEC.name, is_warm=True)
    return [Guess(main.then(shop), True, (says,), (own,), name="shop")]


SPEC = SolverSpec("sequencing", __doc__, FlipsOptions, run, finds=_as_shop, needs="a job shop")
