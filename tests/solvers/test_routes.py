"""Tours and routes in a model's rows."""

import itertools

import numpy as np
import pytest
from scipy import sparse

import qubo_rl
from qubo_rl import Model, Tsp, generate
from qubo_rl.structures.routes import finder

LONG = 600


def distances(size, is_symmetric=True, seed=0):
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 1000, (size, 2))
    legs = np.rint(np.linalg.norm(points[:, None] - points, axis=2))
    return legs if is_symmetric else (legs + rng.integers(0, 300, legs.shape)) * (legs > 0)


class Writer:
    """Its variables and rows come out in a random order, with no names."""

    def __init__(self):
        self.variables, self.rows = {}, []

    def variable(self, key, cost=0, lower=0, upper=1, kind="integer"):
        self.variables[key] = cost, lower, upper, kind

    def row(self, terms, low=-np.inf, high=np.inf):
        self.rows.append((terms, low, high))

    def model(self):
        rng, keys = np.random.default_rng(0), list(self.variables)
        keys = [keys[at] for at in rng.permutation(len(keys))]
        rows = [self.rows[at] for at in rng.permutation(len(self.rows))]
        places, matrix = (
            {key: at for at, key in enumerate(keys)},
            sparse.dok_array((len(rows), len(keys))),
        )
        for at, (terms, *_) in enumerate(rows):
            for key, value in terms.items():
                matrix[at, places[key]] = value
        cost, lower, upper, kinds = map(list, zip(*map(self.variables.get, keys), strict=True))
        _, low, high = zip(*rows, strict=True)
        return Model(cost, matrix.tocsr(), low, high, lower=lower, upper=upper, kinds=kinds)


def written(legs, form, demands=None, capacity=None, fleet=None, loops=False):
    """With no demands it is one tour. `form` is mtz, lifted, flow or edges."""
    own, size, stops = Writer(), len(legs), range(1, len(legs))
    is_tour = demands is None
    demands, capacity = ([0] + [1] * (size - 1), size - 1) if is_tour else (demands, capacity)
    pairs = [
        pair for pair in itertools.product(range(size), repeat=2) if loops or len(set(pair)) == 2
    ]

    def arc(i, j):
        return (min(i, j), max(i, j)) if form == "edges" else (i, j)

    for i, j in pairs:
        own.variable(
            arc(i, j),
            legs[i, j] if i != j else 10**5,
            upper=1 + (form == "edges" and not is_tour and 0 in (i, j)),
        )
    for stop in range(size):
        sides = [{arc(*pair): 1 for pair in pairs if pair[end] == stop} for end in (0, 1)]
        times = 2 if form == "edges" else 1
        ends = (1, 1) if stop or is_tour else fleet
        for terms in sides[: 3 - times] if stop or is_tour else sides[:1]:
            own.row(terms, *(times * each for each in ends))
    if form in ("mtz", "lifted"):
        for i in stops:
            own.variable(i, 0, demands[i], capacity, "continuous")
        for i, j in itertools.permutations(stops, 2):
            back = {(j, i): capacity - demands[i] - demands[j]} if form == "lifted" else {}
            own.row({i: 1, j: -1, (i, j): capacity} | back, high=capacity - demands[j])
        return own
    for i, j in itertools.permutations(range(size), 2):
        own.variable(("flow", i, j), 0, 0, np.inf, "continuous")
        most = capacity / 2 if form == "edges" else capacity - demands[i]
        own.row({("flow", i, j): -1, arc(i, j): most}, low=0)
    for i in stops:
        terms = {("flow", *pair): 1 if pair[1] == i else -1 for pair in pairs if pair.count(i) == 1}
        own.row(terms, demands[i], demands[i])
    return own


def tour(size):
    return written(distances(size), "mtz").model()


@pytest.mark.parametrize(
    ("form", "is_symmetric", "loops"),
    [
        *((form, each, False) for form in ("mtz", "lifted", "flow") for each in (True, False)),
        *[("edges", True, False), ("mtz", False, True), ("flow", False, True)],
    ],
)
def test_a_tour_is_found_in_any_form_and_is_the_shortest(form, is_symmetric, loops):
    legs = distances(8, is_symmetric)
    shortest = min(Tsp(legs).length([1, *each]) for each in itertools.permutations(range(2, 9)))
    result = qubo_rl.solve(written(legs, form, loops=loops).model(), "routes", steps=2, seed=0)
    assert (result.objective, result.solver) == (pytest.approx(shortest), "routes")


@pytest.mark.parametrize("fleet", [(0, 4), (5, 5)])
@pytest.mark.parametrize("form", ["mtz", "lifted", "flow", "edges"])
def test_routes_are_found_with_their_loads_and_their_fleet(form, fleet):
    demands = [0, 3, 9, 4, 7, 5, 2, 8]
    model = written(distances(8, form == "edges"), form, demands, 15, fleet).model()
    network = finder.network(model)
    assert (sorted(network.demands), network.capacity, network.fleet) == (
        sorted(demands),
        15,
        (max(fleet[0], 1), fleet[1]),
    )
    result, best = (
        qubo_rl.solve(model, name, steps=steps, seed=0)
        for name, steps in (("routes", 10), ("highs", 10**6))
    )
    assert result.objective == pytest.approx(best.objective, rel=1e-6 if fleet[0] == 0 else 0.15)


def with_windows(own, legs, ends, seed):
    """`ends` says how the depot's rows are written: with numbers, or with times of its own."""
    rng, size, big = np.random.default_rng(seed), len(legs), 50_000
    order = [0, *rng.permutation(range(1, size))]
    arrivals = np.cumsum([legs[pair] + 7.5 for pair in itertools.pairwise(order)])
    for stop, time in zip(order[1:], arrivals, strict=True):
        window = time - rng.uniform(0, 900), time + rng.uniform(0, 900)
        own.variable(("time", stop), 0, *window, "continuous")
    start, end = 3, arrivals[-1] + legs[order[-1], 0] + 50
    if ends == "times":
        own.variable("start", 0, start, np.inf, "continuous")
        own.variable("end", 0, 0, end, "continuous")
    for i, j in itertools.permutations(range(size), 2):
        terms = {("time", i) if i else "start": 1, ("time", j) if j else "end": -1, (i, j): big}
        side = big - legs[i, j] - 7.5 * (i > 0)
        if ends == "numbers":
            side -= start * terms.pop("start", 0) + end * terms.pop("end", 0)
        own.row(terms, high=side)
    return own.model()


@pytest.mark.parametrize("ends", ["numbers", "times"])
@pytest.mark.parametrize("vans", [(), ([0, 3, 9, 4, 7, 5, 2, 8], 30, (0, 3))])
@pytest.mark.parametrize("seed", [0, 2])
def test_time_windows_are_kept(ends, vans, seed):
    legs = distances(8, False, seed)
    own = written(legs, "mtz", *vans)
    free, model = own.model(), with_windows(own, legs, ends, seed)
    free, best = (qubo_rl.solve(each, "highs", steps=10**6).objective for each in (free, model))
    result = qubo_rl.solve(model, "routes", steps=20, seed=0)
    assert free < result.objective == pytest.approx(best)


def test_auto_runs_it_on_a_long_tour_and_says_so():
    legs = distances(45)
    target = qubo_rl.solve(Tsp(legs), "eax", steps=200, seed=0).objective
    result = qubo_rl.solve(written(legs, "mtz").model(), time_limit=LONG / 20, target=target)
    assert (result.solver, result.details["found"], result.stopped_by) == (
        "routes",
        ["a tour of 45 stops"],
        "target",
    )


def test_a_row_that_it_does_not_understand_still_holds():
    legs = distances(7)
    own = written(legs, "mtz")
    free = qubo_rl.solve(own.model(), "highs", steps=10**6).objective
    own.row({pair: legs[pair] for pair in itertools.permutations(range(7), 2)}, low=free + 100)
    alone, result = (
        qubo_rl.solve(own.model(), "routes", steps=2),
        qubo_rl.solve(own.model(), time_limit=LONG),
    )
    best = qubo_rl.solve(own.model(), "highs", steps=10**6).objective
    assert (alone.feasible, result.objective, best >= free + 100) == (
        False,
        pytest.approx(best),
        True,
    )


@pytest.mark.parametrize(
    "family", ["assignment", "roster", "latin-square", "matching", "facilities"]
)
def test_other_models_have_no_routes(family):
    problem = generate(family, 100)
    assert not qubo_rl.solvers.SOLVERS["routes"].supports(problem)
