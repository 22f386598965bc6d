"""What kind of model one is, whatever its size and its data."""

import numpy as np
from scipy import sparse

from qubo_rl.models import Model
from qubo_rl.models.statement import Kind

Profile = dict[str, float]

_APART = 0.5  # the sum of the differences, beyond which two profiles are of different kinds


def profile_of(model: Model) -> Profile:
    """1 for each trait that it has, and the share of its non-zeros in each class of row."""
    entries, count = sparse.coo_array(model.rows), len(model.low)

    def has(entry: np.ndarray) -> np.ndarray:
        return np.bincount(entries.row, entry, count) > 0

    classes = {
        "equality": model.low == model.high,
        "weighted": has(abs(entries.data) != 1),
        "signed": has(entries.data > 0) & has(entries.data < 0),
        "covering": np.isinf(model.high) & ~has(entries.data < 0),
    }
    codes = sum(marks << place for place, marks in enumerate(classes.values()))
    shares = np.bincount(np.asarray(codes)[entries.row]) / max(entries.nnz, 1)
    rows = {
        " ".join([*(name for at, name in enumerate(classes) if code >> at & 1), "rows"]): share
        for code, share in enumerate(shares.round(2).tolist())
    }
    traits = {
        "integers": (model.kinds == Kind.INTEGER).any(),
        "continuous variables": model.is_continuous.any(),
        "a quadratic cost": model.quadratic.nnz,
        "soft rows": not model.hard.all(),
        "logic or products": model.has_logic or model.products.size,
    }
    return {name: 1.0 for name in traits if traits[name]} | {n: e for n, e in rows.items() if e}


def are_alike(one: Profile, other: Profile) -> bool:
    return sum(abs(one.get(key, 0) - other.get(key, 0)) for key in one | other) <= _APART
