"""Tabu search over the orders of a shop, which `auto` has found in a model."""

from qubo_rl.job import FlipsOptions, Job, SolverSpec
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


SPEC = SolverSpec("sequencing", __doc__, FlipsOptions, run, keeps_rows=True)
