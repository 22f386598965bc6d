"""TSPLIB's symmetric and asymmetric problems."""

import re
from dataclasses import dataclass, field

import numpy as np

from qubo_rl.formats import numbers
from qubo_rl.formats.source import Source
from qubo_rl.formats.tsplib_distances import LAYOUTS, METRICS, entries_in, unpack
from qubo_rl.problems import Array, Number, Tsp
from qubo_rl.system import limits

_KEYWORD = re.compile(r"([A-Za-z][A-Za-z_]*)\s*:?\s*(.*)")
_SECTIONS = ("NODE_COORD_SECTION", "EDGE_WEIGHT_SECTION", "DISPLAY_DATA_SECTION")


@dataclass
class _Entry:
    line: int
    value: str
    rows: list[tuple[int, str]] = field(default_factory=list)

    @property
    def last_line(self) -> int:
        return self.rows[-1][0] if self.rows else self.line


def read(source: Source, penalty: Number | None = None) -> Tsp:
    entries = _entries(source)

    def need(key: str) -> _Entry:
        if key not in entries:
            raise source.ended(f"with no {key}")
        return entries[key]

    def choice(key: str, supported: list[str]) -> str:
        value = need(key).value
        if value not in supported:
            cause = f"{key} {value} is not supported; use one of {', '.join(supported)}"
            raise source.error(need(key).line, cause)
        return value

    if "TYPE" in entries:
        choice("TYPE", ["TSP", "ATSP"])
    for key, entry in entries.items():
        if key.endswith("_SECTION") and key not in _SECTIONS:
            raise source.error(entry.line, f"{key} is not supported")
    size = numbers.size(source, need("DIMENSION").line, need("DIMENSION").value, "DIMENSION")
    kind = choice("EDGE_WEIGHT_TYPE", ["EXPLICIT", *METRICS])
    if kind != "EXPLICIT":
        axes, metric = METRICS[kind]
        points = _points(source, need("NODE_COORD_SECTION"), size, axes)
        limits.require_entries(size**2, f"the distance matrix of {size} cities")
        with np.errstate(all="ignore"):  # Tsp refuses what is not finite
            distances = metric(points)
        return Tsp(distances, penalty, points[:, ::-1] if kind == "GEO" else points)  # as on a map

    layout, section = choice("EDGE_WEIGHT_FORMAT", LAYOUTS), need("EDGE_WEIGHT_SECTION")
    values = numbers.flat(source, section.rows)
    if len(values) != (needed := entries_in(layout, size)):
        cause = f"{layout} of {size} cities needs {needed} distances, but there are {len(values)}"
        raise source.error(section.last_line, cause)
    display = entries.get("DISPLAY_DATA_SECTION")
    distances = unpack(layout, size, np.array(values, dtype=object))
    return Tsp(distances, penalty, None if display is None else _points(source, display, size, 2))


def _entries(source: Source) -> dict[str, _Entry]:
    """Each keyword with the first word of its value, and each section with its rows."""
    entries: dict[str, _Entry] = {}
    section: _Entry | None = None
    for line, text in source.lines():
        match = _KEYWORD.fullmatch(text)
        key = match[1].upper() if match else ""
        if key == "EOF":
            break
        if match and key.endswith("_SECTION"):
            if key in entries:
                raise source.error(line, f"{key} appears twice")
            section = entries[key] = _Entry(line, "", [(line, match[2])] if match[2] else [])
        elif match and (section is None or ":" in text):
            section = None
            entries[key] = _Entry(line, next(iter(match[2].upper().split()), ""))
        elif section is None:
            raise source.error(line, f"expected a TSPLIB keyword, but found {text[:40]!r}")
        else:
            section.rows.append((line, text))
    return entries


def _points(source: Source, section: _Entry, size: int, axes: int) -> Array:
    points: dict[Number, list[Number]] = {}
    for line, text in section.rows:
        city, *point = numbers.flat(source, [(line, text)])
        if len(point) != axes:
            raise source.error(line, f"expected a city and {axes} coordinates, not {text[:40]!r}")
        if city in points:
            raise source.error(line, f"city {city} appears twice")
        if city != int(city) or not 0 <= city <= size:
            raise source.error(line, f"city {city} is not a whole number from 1 to {size}")
        points[city] = point
    # Some tools count from 0. Tours then number the same cities from 1.
    if len(points) != size or (0 in points and size in points):
        cause = f"DIMENSION is {size}, but the section does not list cities 1 to {size}"
        raise source.error(section.last_line, f"{cause}: it has {len(points)}")
    return np.array([points[city] for city in sorted(points)], dtype=float).reshape(size, axes)


def text_of(problem: Tsp) -> str:
    """Coordinates where they give the distances, and the full matrix otherwise."""
    points, distances = problem.coordinates, problem.distances
    kind = "TSP" if (distances == distances.T).all() else "ATSP"
    lines = [f"TYPE: {kind}", f"DIMENSION: {len(distances)}"]
    planar = points is not None and points.shape[1] == 2
    if points is not None and planar and np.array_equal(METRICS["EUC_2D"][1](points), distances):
        lines += ["EDGE_WEIGHT_TYPE: EUC_2D", "NODE_COORD_SECTION"]
        lines += [f"{city} {x} {y}" for city, (x, y) in enumerate(points.tolist(), start=1)]
    else:
        lines += ["EDGE_WEIGHT_TYPE: EXPLICIT", "EDGE_WEIGHT_FORMAT: FULL_MATRIX"]
        lines += ["EDGE_WEIGHT_SECTION", *(" ".join(map(str, row)) for row in distances.tolist())]
    return "\n".join([*lines, "EOF\n"])
