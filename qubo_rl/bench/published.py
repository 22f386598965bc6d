"""Mean objectives over sets of instances, beside those that others have published."""

from collections import defaultdict
from typing import Any

import numpy as np

from qubo_rl.bench.layout import table
from qubo_rl.bench.summary import Done

_CAVEAT = "Published means are of their authors' own samples, on other hardware and in other times."


def markdown(done: Done, instances: dict[str, Any]) -> str:
    """Empty unless an entry of `instances` has `published` figures."""
    sets = {
        label: own["published"] for label, own in instances.items() if "published" in (own or ())
    }
    if not sets:
        return ""
    rows: dict[str, dict[str, str]] = defaultdict(dict)
    for label in sets:
        results = defaultdict(list)
        for case, run in done:
            if label in (case.instance, case.instance.rpartition("/")[0]):
                results[case.method].append(run.result)
        for method, own in results.items():
            rows[method][label] = _mean(own)
    for label, figures in sets.items():
        for method, value in figures.items():
            rows[f"{method}, published"][label] = f"{value:,}"
    lines = [[method, *(row.get(label, "") for label in sets)] for method, row in rows.items()]
    return f"\n{table(['mean objective', *sets], lines)}\n{_CAVEAT}\n"


def _mean(results: list[dict[str, Any]]) -> str:
    """With its standard error, and the seconds for an instance."""
    values = np.array([each["objective"] for each in results if each["feasible"]], dtype=float)
    if len(values) < len(results):
        return f"{len(results) - len(values)} of {len(results)} infeasible"
    error = f" ± {values.std(ddof=1) / len(values) ** 0.5:.2f}" if len(values) > 1 else ""
    return f"{values.mean():,.2f}{error} in {np.mean([each['seconds'] for each in results]):.2g} s"
