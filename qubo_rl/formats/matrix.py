"""A square matrix Q, to minimise x'Qx as given: NumPy, SciPy, Matrix Market or a text table."""

import io
import math
import warnings
import zipfile
from typing import Any

import numpy as np
from scipy import sparse

from qubo_rl.errors import GuessWarning, InputError
from qubo_rl.formats import market, table
from qubo_rl.formats.source import Source
from qubo_rl.problems import Problem, Qubo
from qubo_rl.system import limits

_NPY, _NPZ = b"\x93NUMPY", b"PK\x03\x04"


def declares_itself(source: Source) -> bool:
    return source.data.startswith((_NPY, _NPZ)) or market.declares_itself(source)


def read(source: Source) -> Qubo:
    if source.data.startswith((_NPY, _NPZ)) or source.suffix in (".npy", ".npz"):
        try:
            loaded = _npz(source.data) if source.data.startswith(_NPZ) else (_npy(source.data), 0)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # these libraries raise a dozen types on damaged files
            raise InputError(f"not a readable NumPy file: {error}") from None
        return Qubo(*loaded)
    if source.suffix == ".mtx" or market.declares_itself(source):
        return Qubo(market.read(source))
    rows, labels = table.read(source)
    qubo = Qubo(rows)
    qubo.labels = labels
    return qubo


def warn_if_doubtful(source: Source, qubo: Problem) -> None:
    """Three lines of `i j weight` are a square table too."""
    if qubo.num_variables != 3 or qubo.labels or declares_itself(source):
        return
    rows = np.array(table.read(source)[0])
    ends = rows[:, :2]
    if (
        (ends >= 0).all()
        and (ends % 1 == 0).all()
        and len({frozenset(each) for each in ends.tolist()}) == 3
    ):
        advice = "pass --format matrix if it is a matrix, or else add the line `NODES 3`"
        warnings.warn(
            f"{source.name}: read as a 3 by 3 matrix, but it may be edges with no header; {advice}",
            GuessWarning,
            stacklevel=3,
        )


def _npy(data: bytes) -> Any:
    """A view, as np.load would copy, after allocating whatever the header claims."""
    stream, form = io.BytesIO(data), np.lib.format
    first = form.read_magic(stream) == (1, 0)
    shape, fortran, dtype = (form.read_array_header_1_0 if first else form.read_array_header_2_0)(
        stream
    )
    if dtype.hasobject:
        raise ValueError("it holds Python objects, which are not loaded")
    limits.require_bytes(math.prod(shape) * dtype.itemsize, f"an array of shape {shape}")
    values = np.frombuffer(data, dtype, math.prod(shape), stream.tell())
    return values.reshape(shape, order="F" if fortran else "C")


def _npz(data: bytes) -> tuple[Any, Any]:
    """The matrix and the offset."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        limits.require_input(sum(each.file_size for each in members if each.compress_type))
        found = {
            each.filename.removesuffix(".npy"): _npy(archive.open(each).read(each.file_size))
            for each in members
        }
    offset = found.pop("offset", 0)
    if "format" in found and "data" in found:
        found.clear()
        matrix: Any = sparse.load_npz(io.BytesIO(data))
        if hasattr(matrix, "check_format"):
            matrix.check_format()  # SciPy trusts stored indices
        return matrix, offset
    if len(found) != 1:
        raise InputError(f"expected one array, but found {list(found)}")
    return *found.values(), offset


def npz_of(qubo: Qubo) -> bytes:
    """What `scipy.sparse.load_npz` reads, and the offset beside it."""
    file = io.BytesIO()
    sparse.save_npz(file, qubo.upper_triangle(), compressed=False)
    with zipfile.ZipFile(file, "a") as archive, archive.open("offset.npy", "w") as member:
        np.save(member, qubo.offset)
    return file.getvalue()
