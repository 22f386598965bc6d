"""A stand-in for a CUDA device, which holds real values on the CPU.

A tensor is on it if its storage is marked. Such a tensor reports the device `cuda`, refuses
`.numpy()`, and refuses to meet a host tensor. It shows nothing about speed, nor that CUDA has a
kernel for each operation. `Counter` also works with a real GPU.
"""

import contextlib
import math
from unittest import mock

import numpy as np
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from benchmarks.device import Traffic

MEMORY = 16e9
_READS = {"item", "tolist", "cpu", "__bool__", "__float__", "__int__", "__index__", "__format__"}
_SHAPED_BY_VALUES = {"nonzero", "unique", "masked_select", "bincount", "equal"}
_MAY_MIX = {"copy_", "__set__", "_has_compatible_shallow_copy_type", "backward"}
_INDEXING = {"__getitem__", "__setitem__"}


def _tensors(*values):
    return [each for each in tree_leaves(values) if isinstance(each, torch.Tensor)]


def _place(tensor):
    """The stand-in's device that it is on, or None."""
    return getattr(tensor.untyped_storage(), "standin", None)


def _device(value):
    if not isinstance(value, str | torch.device):
        return None
    device = torch.device(value)
    return torch.device("cuda", device.index or 0) if device.type == "cuda" else device


class _StandIn(TorchFunctionMode):
    def __torch_function__(self, function, types, args=(), kwargs=None):
        name, kwargs = getattr(function, "__name__", ""), dict(kwargs or {})
        tensors = _tensors(args, kwargs)
        place = next(filter(None, map(_place, tensors)), None)
        if name == "__get__" and place:
            answers = {"device": place, "is_cuda": True, "is_cpu": False}
            if function.__self__.__name__ in answers:
                return answers[function.__self__.__name__]
        if name in ("numpy", "__array__") and place:
            raise TypeError("can't convert a cuda tensor to numpy; use Tensor.cpu() first")
        if name in ("to", "cpu", "cuda"):
            return self._move(name, args, kwargs)
        if name in ("_parse_to", "device"):
            return function(*args, **kwargs)
        wanted = _device(kwargs.get("device"))
        if wanted is not None and wanted.type == "cuda":
            kwargs["device"] = "cpu"
        elif wanted is None:
            self._require_one_place(name, args, tensors, place)
        target = place if wanted is None else wanted if wanted.type == "cuda" else None
        generator = kwargs.get("generator")
        if generator is not None and getattr(generator, "standin", None) != target:
            raise RuntimeError(f"{name}: the generator is on another device")
        result = function(*args, **kwargs)
        if name in ("as_tensor", "asarray") and _place(result) != target:
            result = result.clone()
        return self._mark(result, target)

    def _move(self, name, args, kwargs):
        tensor, *rest = args
        wanted = [
            _device(each) for each in (name, *rest, kwargs.pop("device", None))[name == "to" :]
        ]
        wanted += [_place(each) or each.device for each in _tensors(rest)]
        device = next(filter(None, wanted), _place(tensor))
        place = device if device is not None and device.type == "cuda" else None
        given = [getattr(each, "dtype", each) for each in (*rest, kwargs.get("dtype"))]
        dtype = next((each for each in given if isinstance(each, torch.dtype)), tensor.dtype)
        copy = kwargs.get("copy", False) or place != _place(tensor)
        return self._mark(tensor.to(dtype, copy=copy), place)

    @staticmethod
    def _require_one_place(name, args, tensors, place):
        if name in _INDEXING and _place(args[0]):  # a host index is uploaded
            tensors = _tensors(args[0], args[2:])
        strays = [each for each in tensors if _place(each) != place and each.ndim]
        if strays and name not in _MAY_MIX:
            raise RuntimeError(f"{name}: expected all tensors to be on {place}, but found others")

    @staticmethod
    def _mark(result, place):
        for each in _tensors(result) if place else ():
            each.untyped_storage().standin = place
        return result


class _Generator(torch.Generator):
    def __new__(cls, device="cpu"):
        return super().__new__(cls, "cpu")

    def __init__(self, device="cpu"):
        self.standin = _device(device) if _device(device).type == "cuda" else None


class _Current(torch.cuda.device):
    def __enter__(self):
        """There is no driver to tell."""

    def __exit__(self, *_):
        """Likewise."""


class Recording(TorchDispatchMode):
    """As in a CUDA graph, a replay has the same arguments, and its results land in the same places.

    No Python runs in it, and it cannot wait for the device.
    """

    def __init__(self):
        super().__init__()
        self._calls = []

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        if function.__name__.startswith(("lift_fresh", "_local_scalar_dense", "nonzero")):
            raise RuntimeError(f"{function.__name__} is not permitted while capturing")
        result = function(*args, **(kwargs or {}))
        if not function.is_view:
            self._calls.append((function, args, kwargs or {}, result))
        return result

    def replay(self):
        with torch._C.DisableTorchFunction():
            for function, args, kwargs, kept in self._calls:
                for own, new in zip(
                    _tensors(kept), _tensors(function(*args, **kwargs)), strict=True
                ):
                    if own is not new:
                        own.copy_(new)


@contextlib.contextmanager
def standin(count=1):
    """Within this, torch and Lightning find so many CUDA devices. No graph is worth a capture."""
    from lightning.pytorch.accelerators import CUDAAccelerator

    def nothing(*_, **__):
        return None

    patches = [
        mock.patch("torch.Generator", _Generator),
        mock.patch.multiple(
            "torch.cuda", CUDAGraph=Recording, graph=lambda graph: graph, device=_Current
        ),
        mock.patch("qubo_rl.engines.replay._WORTH", math.inf),
        mock.patch("qubo_rl.engines.hardware._accelerator", return_value=("cuda", count)),
        mock.patch("torch.cuda.mem_get_info", return_value=(MEMORY, MEMORY)),
        mock.patch("lightning.fabric.accelerators.cuda.num_cuda_devices", return_value=count),
        mock.patch("lightning.pytorch.accelerators.cuda.num_cuda_devices", return_value=count),
        mock.patch.multiple(CUDAAccelerator, setup_device=nothing, setup=nothing, teardown=nothing),
    ]
    with contextlib.ExitStack() as stack:
        for each in (*patches, _StandIn()):
            stack.enter_context(each)
        yield


class Counter:
    """Counts the operations that are not views, their bytes, and what a GPU would wait for."""

    def __init__(self):
        self.reads = self.uploads = 0
        self._traffic = Traffic()

    operations = property(lambda self: self._traffic.operations)
    bytes = property(lambda self: self._traffic.bytes)
    waits = property(lambda self: self.reads + self.uploads)

    def __enter__(self):
        counter = self

        class Waits(TorchFunctionMode):
            def __torch_function__(self, function, types, args=(), kwargs=None):
                result, name = function(*args, **(kwargs or {})), getattr(function, "__name__", "")
                counter.reads += _is_read(name, args, result)
                counter.uploads += _is_upload(name, args, result)
                return result

        self._stack = contextlib.ExitStack()
        self._stack.enter_context(Waits())
        self._stack.enter_context(self._traffic)
        return self

    def __exit__(self, *_):
        self._stack.close()


def _is_upload(name, args, result):
    def is_on_host(value):
        return not value.is_cuda if isinstance(value, torch.Tensor) else True

    if name in _INDEXING:  # by an array or a list
        parts = args[1] if isinstance(args[1], tuple) else [args[1]]
        arrays = [each for each in parts if isinstance(each, list | np.ndarray | torch.Tensor)]
        return args[0].is_cuda and any(map(is_on_host, arrays))
    if name == "copy_":
        return args[0].is_cuda and is_on_host(args[1])
    return name in ("tensor", "as_tensor", "to", "cuda") and result.is_cuda and is_on_host(args[0])


def _is_read(name, args, result):
    if name in _INDEXING:  # by a mask, whose count the host must know
        return any(each.dtype == torch.bool and each.is_cuda for each in _tensors(args[1]))
    if name in _READS | _SHAPED_BY_VALUES:
        return args[0].is_cuda
    return name == "to" and args[0].is_cuda and not result.is_cuda
