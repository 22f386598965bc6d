"""dimod's DiscreteQuadraticModel as a Model, with a bit for each case of each variable."""

from typing import Any

import numpy as np
from scipy import sparse

from qubo_rl.models.model import Model


def model_of(dqm: Any) -> Model:
    """A bit's label is (variable, case)."""
    vectors = dqm.to_numpy_vectors(return_offset=True)
    starts, linear, (ones, others, biases) = vectors[:3]
    size, ends = len(linear), (ones.astype(np.int64), others.astype(np.int64))
    groups = np.ones(size), np.arange(size), np.append(starts.astype(np.int64), size)
    return Model(
        sparse.coo_array((biases, ends), shape=(size, size)),
        sparse.csr_array(groups, shape=(len(starts), size)),
        1,
        1,
        linear=linear,
        offset=vectors.offset,
        labels=[(each, case) for each in dqm.variables for case in range(dqm.num_cases(each))],
        row_names=[f"one case of {each}" for each in dqm.variables],
    )
