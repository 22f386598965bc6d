"""TSPLIB's distance functions and matrix layouts."""

from collections.abc import Callable

import numpy as np

from qubo_rl.problems import Array


def _apart(points: Array, metric: str) -> Array:
    """As SciPy's `cdist`, whose import would add a quarter of a second to a solve."""
    total = np.zeros((len(points), len(points)))
    gaps, gather = np.empty_like(total), np.maximum if metric == "chebyshev" else np.add
    size = np.square if metric.endswith("euclidean") else np.abs
    with np.errstate(over="ignore"):  # the reader refuses an infinite distance
        for axis in points.T:
            gather(total, size(np.subtract.outer(axis, axis, out=gaps), out=gaps), out=total)
    return np.sqrt(total, out=total) if metric == "euclidean" else total


def _rounded(metric: str) -> Callable[[Array], Array]:
    return lambda points: np.floor(_apart(points, metric) + 0.5)


def _att(points: Array) -> Array:
    return np.ceil(np.sqrt(_apart(points, "sqeuclidean") / 10))


def _geo(points: Array) -> Array:
    """Coordinates are degrees.minutes. The short π and the radius are TSPLIB's own."""
    degrees = np.trunc(points)
    latitude, longitude = (3.141592 * (degrees + 5 * (points - degrees) / 3) / 180).T
    q1 = np.cos(longitude[:, None] - longitude)
    q2 = np.cos(latitude[:, None] - latitude)
    q3 = np.cos(latitude[:, None] + latitude)
    angle = np.arccos(np.clip(0.5 * ((1 + q1) * q2 - (1 - q1) * q3), -1, 1))
    return np.asarray(np.floor(6378.388 * angle + 1))


# EDGE_WEIGHT_TYPE: the number of coordinates, and the distances between points.
METRICS: dict[str, tuple[int, Callable[[Array], Array]]] = {
    **{
        f"{name}_{axes}D": (axes, _rounded(metric))
        for name, metric in (("EUC", "euclidean"), ("MAN", "cityblock"), ("MAX", "chebyshev"))
        for axes in (2, 3)
    },
    "CEIL_2D": (2, lambda points: np.ceil(_apart(points, "euclidean"))),
    "ATT": (2, _att),
    "GEO": (2, _geo),
}

LAYOUTS = [
    "FULL_MATRIX",
    *(
        f"{side}{diagonal}_{order}"
        for side in ("UPPER", "LOWER")
        for diagonal in ("", "_DIAG")
        for order in ("ROW", "COL")
    ),
]


def entries_in(layout: str, size: int) -> int:
    if layout == "FULL_MATRIX":
        return size * size
    return size * (size + 1 if "DIAG" in layout else size - 1) // 2


def unpack(layout: str, size: int, values: Array) -> Array:
    if layout == "FULL_MATRIX":
        return values.reshape(size, size)
    gap = 0 if "DIAG" in layout else 1
    # In a symmetric matrix, one triangle by columns is the other by rows.
    upper_by_rows = layout.startswith("UPPER") == layout.endswith("ROW")
    rows, columns = np.triu_indices(size, gap) if upper_by_rows else np.tril_indices(size, -gap)
    matrix = np.zeros((size, size), dtype=values.dtype)
    matrix[rows, columns] = matrix[columns, rows] = values
    return matrix
