"""Checks and exact types for the arrays that problems are made of."""

import math
import numbers
import sys
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from qubo_rl.errors import InputError
from qubo_rl.problems.base import Number
from qubo_rl.system import limits

Array: TypeAlias = NDArray[Any]
# A dense array or a CSR array. SciPy's stubs cannot follow code that serves both.
Matrix: TypeAlias = Any

# A quarter of int64's range: an energy, a difference of two, and their sum all fit.
EXACT_LIMIT = 2**61
VECTOR_BYTES = 64  # in kernels, and in a cache line
_FLOAT_LIMIT = 1e150  # squares of fields stay finite


def is_sparse(matrix: Matrix) -> bool:
    return bool(sparse.issparse(matrix))


def from_tensor(values: Any) -> Any:
    """A torch tensor as a NumPy or SciPy array, and anything else as it is."""
    torch = sys.modules.get("torch")  # whoever has a tensor has imported it
    if torch is None or not isinstance(values, torch.Tensor):
        return values
    tensor = values.detach().cpu()
    tensor = tensor.double() if tensor.is_floating_point() else tensor  # NumPy has no bfloat16
    if tensor.layout == torch.strided or tensor.ndim != 2:
        return tensor.to_dense().numpy()
    entries = tensor.to_sparse().coalesce()
    ends = tuple(entries.indices().numpy())
    return sparse.coo_array((entries.values().numpy(), ends), shape=tuple(tensor.shape))


def weights(values: ArrayLike, what: str) -> Array:
    """Finite numbers as int64 where all are whole, and as float64 otherwise."""
    try:
        array = np.asarray(from_tensor(values))
    except ValueError:
        raise InputError(f"{what} must have rows of equal length") from None
    if array.dtype.kind == "O" and all(isinstance(v, int) for v in array.flat):
        require_exact(sum(abs(v) for v in array.flat), what)
        return array.astype(np.int64)
    if array.dtype.kind == "O" and all(isinstance(v, numbers.Real) for v in array.flat):
        array = array.clip(-2 * _FLOAT_LIMIT, 2 * _FLOAT_LIMIT).astype(np.float64)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{what} must hold real numbers, not {array.dtype}")
    limits.require_bytes(array.nbytes + 16 * array.size, f"checking {what}")
    if not np.isfinite(array).all():
        raise InputError(f"{what} must be finite, but holds NaN or infinity")
    with np.errstate(over="ignore"):
        total = magnitude(array)
    if array.dtype.kind != "f":
        require_exact(total, what)
    elif total > _FLOAT_LIMIT:
        raise InputError(f"{what} must sum to less than {_FLOAT_LIMIT:g} in magnitude")
    elif total > 2**53 or (array != np.rint(array)).any():
        return array.astype(np.float64, copy=False)
    return array.astype(np.int64, copy=False)


def scalar(value: Number, what: str) -> Number:
    """One finite number, as an int where it is whole."""
    array = weights(value, what)
    if array.ndim:
        raise InputError(f"{what} must be one number")
    number: Number = array.item()
    return number


def magnitude(array: Array) -> float:
    """The sum of absolute values, without overflow."""
    return float(np.abs(array, dtype=np.float64).sum())


def require_exact(total: float, what: str) -> None:
    """Refuse integers whose sums could overflow."""
    if total >= EXACT_LIMIT:
        raise InputError(
            f"{what} must sum to less than 2^61 in magnitude for exact integer arithmetic"
        )


def square(matrix: Any, what: str, *, widen: bool = True) -> Matrix:
    """A checked square matrix; a sparse one stays sparse, with repeated entries added.

    Without `widen`, a dense array of narrow integers is returned as it is.
    """
    matrix = from_tensor(matrix)
    if is_sparse(matrix):
        _require_square(matrix.shape, what)
        limits.require_entries(matrix.shape[0], f"a problem of {matrix.shape[0]:,} variables")
        entries = sparse.coo_array(matrix)
        data = weights(entries.data, what)
        return sparse.csr_array((data, entries.coords), shape=entries.shape)
    is_narrow = isinstance(matrix, np.ndarray) and matrix.dtype.kind in "biu"
    is_narrow = is_narrow and matrix.size * 256**matrix.dtype.itemsize < EXACT_LIMIT
    array = np.asarray(matrix) if is_narrow and not widen else weights(matrix, what)
    if array.shape == (0,):
        array = array.reshape(0, 0)
    _require_square(array.shape, what)
    return array


def _require_square(shape: tuple[int, ...], what: str) -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"{what} must be square, but has shape {shape}")


def from_triples(size: int, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> Matrix:
    """A sparse matrix in which repeated entries add."""
    limits.require_entries(size, f"a problem of {size} variables")
    ends = (np.asarray(rows, dtype=np.int64), np.asarray(columns, dtype=np.int64))
    return sparse.csr_array((weights(values, "the weights"), ends), shape=(size, size))


def symmetrised(matrix: Matrix) -> Matrix:
    """Sparse M + M' with a zero diagonal: the weight of each pair, however it was listed."""
    pairs = matrix + matrix.T
    pairs = (pairs - sparse.diags_array(pairs.diagonal(), dtype=pairs.dtype)).tocsr()
    pairs.eliminate_zeros()
    return pairs


def stored(matrix: Matrix) -> Array:
    """The values that a dense or sparse matrix stores."""
    return np.asarray(matrix.data if is_sparse(matrix) else matrix)


def library_of(values: Any) -> Any:
    """NumPy for an array and torch for a tensor, for the functions that both name alike."""
    return np if isinstance(values, np.ndarray) else sys.modules["torch"]


def row_sums(matrix: Matrix) -> Array:
    return np.asarray(matrix.sum(axis=1)).reshape(-1)


def narrowest(bound: Number) -> np.dtype[Any]:
    """The smallest signed integer type that holds -bound to bound."""
    return next(
        np.dtype(kind)
        for kind in (np.int8, np.int16, np.int32, np.int64)
        if bound <= np.iinfo(kind).max
    )


def aligned(shape: tuple[int, ...], dtype: Any) -> Array:
    """Zeros that start on a cache line."""
    length = math.prod(map(int, shape)) * np.dtype(dtype).itemsize
    limits.require_bytes(length, "an array for this problem and its replicas")
    raw = np.zeros(length + VECTOR_BYTES, dtype=np.uint8)
    start = -raw.ctypes.data % VECTOR_BYTES
    zeros: Array = raw[start : start + length].view(dtype)
    return zeros.reshape(shape)


def padded(rows: int, columns: int, dtype: Any) -> Array:
    """Zeroed rows that start on a cache line and end with at least a vector to spare."""
    return aligned((rows, (-(-columns // VECTOR_BYTES) + 1) * VECTOR_BYTES), dtype)


def bits(x: ArrayLike, size: int) -> Array:
    """A checked vector of zeros and ones."""
    array = np.asarray(from_tensor(x))
    if array.shape != (size,):
        raise InputError(f"expected {size} bits, but got shape {array.shape}")
    if not ((array == 0) | (array == 1)).all():
        raise InputError("bits must be 0 or 1")
    return array.astype(np.int8)
