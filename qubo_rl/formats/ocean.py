"""What dimod's `to_file()` writes, or `to_serializable()` as JSON. dimod reads it."""

import io
import json
import re
from collections.abc import Callable
from typing import Any

from qubo_rl.errors import InputError
from qubo_rl.formats.source import Source
from qubo_rl.interop.inputs import as_problem
from qubo_rl.problems import Problem

MAGIC = b"DIMOD"
_CQM, _BQM = MAGIC + b"CQM", MAGIC + b"BQM"
_OTHERS = {b"DQM": "DiscreteQuadraticModel", b"QM": "QuadraticModel"}
_OBJECT = re.compile(rb'[\s\0\xbb\xbf\xef\xfe\xff]*\{[\s\0]*"')  # in any Unicode encoding


def detect(source: Source) -> str | None:
    if source.data.startswith(MAGIC):
        return "cqm" if source.data.startswith(_CQM) else "bqm"
    return "bqm" if _OBJECT.match(source.data) else None


def read(source: Source, kind: str) -> Problem:
    """The content says which kind of model it is, whatever `kind` was expected."""
    if source.data.startswith(_CQM):
        return _loaded("cqm", lambda dimod: dimod.CQM.from_file(io.BytesIO(source.data)))
    if source.data.startswith(_BQM):
        return _loaded("bqm", lambda dimod: dimod.BQM.from_file(io.BytesIO(source.data)))
    for magic, name in _OTHERS.items():
        if source.data.startswith(MAGIC + magic):
            raise InputError(f"this is a dimod {name}; save it as a CQM or a BQM")
    if detect(source) is None:
        raise InputError(f"this is not what a dimod {kind.upper()}'s to_file() writes")
    try:
        content = json.loads(source.text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"this JSON is damaged or truncated: {error}") from None
    found = content.get("type")
    if found != "BinaryQuadraticModel":
        what = (
            "a result" if "stopped_by" in content else f"a dimod {found}" if found else "other JSON"
        )
        raise InputError(f"this is {str(what)[:60]}, and not a dimod BQM's to_serializable()")
    _require_whole(content)
    return _loaded("bqm", lambda dimod: dimod.BQM.from_serializable(content))


def _require_whole(content: dict[str, Any]) -> None:
    """dimod trusts the lists' lengths and indices."""
    try:
        size = len(content["variable_labels"])
        heads, tails = content["quadratic_head"], content["quadratic_tail"]
        is_whole = (
            len(content["linear_biases"]) == size
            and len(heads) == len(tails) == len(content["quadratic_biases"])
            and all(type(each) is int and 0 <= each < size for each in (*heads, *tails))
        )
    except (KeyError, TypeError):
        is_whole = False
    if not is_whole:
        raise InputError("this dimod BQM is damaged: its lists are missing, or disagree")


def _loaded(kind: str, load: Callable[[Any], Any]) -> Problem:
    try:
        import dimod
    except ImportError:
        raise InputError(
            f"this is a dimod {kind.upper()}; to read it, install qubo-rl's extra `dimod`"
        ) from None
    try:
        model = load(dimod)
    except Exception as error:  # damage can surface as nearly any kind
        raise InputError(f"this dimod {kind.upper()} is damaged or truncated: {error}") from None
    problem = as_problem(model)
    problem.read_as = kind
    return problem
