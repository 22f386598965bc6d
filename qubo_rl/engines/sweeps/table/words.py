"""Moving bits into, out of and between the lanes of words. Words are [block, place]."""

import numpy as np

from qubo_rl.engines.jit import kernel
from qubo_rl.engines.sweeps.table.shuffles import LANES
from qubo_rl.problems import Array


@kernel
def pack(bits: Array, variables: Array, words: Array) -> None:
    """`bits` is [replicas, variables]."""
    for block in range(len(words)):
        unordered = np.zeros(len(variables), np.uint64)
        for lane in range(min(LANES, len(bits) - block * LANES)):
            row = bits[block * LANES + lane]
            for i in range(len(row)):
                unordered[i] |= np.uint64(row[i] != 0) << np.uint64(lane)
        for place in range(len(variables)):
            words[block, place] = unordered[variables[place]]


@kernel
def unpack(words: Array, first: int, variables: Array, bits: Array) -> None:
    """Fill `bits` from the replicas that begin at `first`."""
    unordered = np.empty(len(variables), np.uint64)
    for nth in range(len(bits)):
        block, lane = divmod(first + nth, LANES)
        if nth == 0 or lane == 0:
            for place in range(len(variables)):
                unordered[variables[place]] = words[block, place]
        row = bits[nth]
        for i in range(len(row)):
            row[i] = (unordered[i] >> np.uint64(lane)) & np.uint64(1)


@kernel
def gather(words: Array, sources: Array) -> None:
    """Each replica takes the bits of its source. One that is its own source costs nothing."""
    old = words.copy()
    for replica in range(len(sources)):
        if sources[replica] != replica:
            target, source = words[replica // LANES], old[sources[replica] // LANES]
            lane, other = np.uint64(replica % LANES), np.uint64(sources[replica] % LANES)
            for place in range(len(target)):
                differs = ((target[place] >> lane) ^ (source[place] >> other)) & np.uint64(1)
                target[place] ^= differs << lane
