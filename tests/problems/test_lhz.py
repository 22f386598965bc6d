"""The LHZ embedding keeps a problem's optimum."""

import json
from pathlib import Path

import numpy as np
import pytest

import qubo_rl
from qubo_rl import Ising, Lhz, MaxCut, generate
from tests.helpers import all_bits


@pytest.mark.parametrize("seed", range(3))
def test_with_the_default_penalty_every_minimum_of_lhz_is_the_logical_one(seed):
    lhz = generate("lhz", 4, seed)
    states = all_bits(10)
    lowest = states[np.argmin([lhz.energy(x) for x in states])]
    logical = [lhz.logical.decode(x).objective for x in all_bits(4)]
    assert lhz.decode(lowest).objective == pytest.approx(min(logical))
    assert [lhz.energy(lhz.encode(x)) for x in all_bits(4)] == pytest.approx(logical)
    assert sum(lhz.broken(x) == 0 for x in states) == 16
    assert lhz.order == 4


@pytest.mark.parametrize("spins", [8, 10])
@pytest.mark.parametrize("solver", ["rfmc", "sa"])
def test_lhz_ground_states_decode_to_the_brute_force_optimum(spins, solver):
    rng = np.random.default_rng(spins)
    fields, couplings = rng.uniform(-1, 1, spins), np.triu(rng.uniform(-1, 1, (spins, spins)), 1)
    states = 2 * all_bits(spins) - 1
    values = states @ fields + ((states @ couplings) * states).sum(axis=1)
    lhz = Lhz(Ising(fields, couplings))
    result = qubo_rl.solve(lhz, solver, steps=50_000, target=values.min(), seed=0)
    assert result.objective == pytest.approx(values.min())
    assert (2 * result.x[:spins] - 1).tolist() == states[values.argmin()].tolist()
    assert lhz.broken(result.x) == 0 < lhz.broken(result.x ^ (np.arange(lhz.size) == 3))


def test_lhz_embeds_any_quadratic_file_and_answers_in_its_terms(cli):
    Path("ring").write_text("4 4\n1 2 3\n2 3 3\n3 4 3\n4 1 -1\n")
    out = cli("solve", "ring", "--lhz", "--solver", "sa", "--steps", 200, "--json", "--seed", 0)[1]
    result = json.loads(out)
    assert (result["problem"], result["objective"], len(result["x"])) == ("lhz", 8, 10)
    assert Lhz(MaxCut(0, [])).decode([]).objective == 0
    assert cli("generate", "lhz", 3, "-o", "three.pspin")[0] == 0
    assert qubo_rl.read("three.pspin").fingerprint == generate("lhz", 3).fingerprint
