"""What dimod's `ConstrainedQuadraticModel.to_file()` writes. dimod reads it."""

import io

from qubo_rl.errors import InputError
from qubo_rl.formats.source import Source
from qubo_rl.problems import Problem
from qubo_rl.problems.inputs import as_problem

MAGIC = b"DIMODCQM"


def read(source: Source) -> Problem:
    try:
        import dimod
    except ImportError:
        raise InputError(
            "this is a dimod CQM; to read it, install qubo-rl's extra `dimod`"
        ) from None
    if not source.data.startswith(MAGIC):
        raise InputError("this is not what a dimod CQM's to_file() writes")
    try:
        model = dimod.ConstrainedQuadraticModel.from_file(io.BytesIO(source.data))
    except Exception as error:  # damage can surface as nearly any kind
        raise InputError(f"this dimod CQM is damaged or truncated: {error}") from None
    return as_problem(model)
