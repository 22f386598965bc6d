"""A square matrix Q, to minimise x'Qx as given: NumPy, SciPy, Matrix Market or a text table."""

import io
import math
from typing import Any

import numpy as np
from scipy import sparse

from qubo_rl.errors import InputError
from qubo_rl.formats import numbers, table
from qubo_rl.formats.source import Source
from qubo_rl.problems import Qubo

_NUMPY_MAGIC = (b"\x93NUMPY", b"PK\x03\x04")


def declares_itself(source: Source) -> bool:
    return source.data.startswith(_NUMPY_MAGIC) or _is_matrix_market(source)


def _is_matrix_market(source: Source) -> bool:
    return source.text.lstrip()[:14].lower() == "%%matrixmarket"


def read(source: Source) -> Qubo:
    if source.data.startswith(_NUMPY_MAGIC) or source.suffix in (".npy", ".npz"):
        load, what = _numpy, "NumPy"
    elif source.suffix == ".mtx" or _is_matrix_market(source):
        load, what = _matrix_market, "Matrix Market"
    else:
        return Qubo(table.read(source))
    try:
        matrix = load(source)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # these libraries raise a dozen types on damaged files
        raise source.error(None, f"not a readable {what} file: {error}") from None
    return Qubo(matrix)


def _numpy(source: Source) -> Any:
    if not source.data.startswith(_NUMPY_MAGIC):
        raise ValueError("it does not begin as one")
    stream = io.BytesIO(source.data)
    if source.data.startswith(_NUMPY_MAGIC[0] + b"\x01"):  # a view, as np.load would copy
        np.lib.format.read_magic(stream)
        shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
        if dtype.hasobject:
            raise ValueError("it holds Python objects, which are not loaded")
        values = np.frombuffer(source.data, dtype, math.prod(shape), stream.tell())
        return values.reshape(shape, order="F" if fortran else "C")
    loaded = np.load(stream, allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return loaded
    if "format" in loaded and "data" in loaded:
        matrix: Any = sparse.load_npz(io.BytesIO(source.data))
        if hasattr(matrix, "check_format"):
            matrix.check_format()  # SciPy trusts stored indices
        return matrix
    if len(loaded.files) != 1:
        raise source.error(None, f"expected one array, but found {loaded.files}")
    return loaded[loaded.files[0]]


def _matrix_market(source: Source) -> Any:
    import scipy.io  # slow to import, and seldom needed

    banner = source.text.lstrip().partition("\n")[0].lower()
    lines = [banner.replace("%%matrixmarket", "%%MatrixMarket")]
    # SciPy would read "1,5" as 1, and "1.5" in an integer file as 1.
    for line, text in source.lines("%"):
        lines.append(text)
        for token in text.split():
            if isinstance(numbers.number(source, line, token), float) and "integer" in banner:
                raise source.error(line, f"the header says integer, but {token} is not one")
    return scipy.io.mmread(io.BytesIO("\n".join([*lines, ""]).encode()), spmatrix=False)
