"""A pretend GPU: a torch device whose tensors hold CPU data, refuse to mix with CPU tensors, and count host syncs.

``install`` cannot be undone, so call it in a process of its own.
"""

import sys
from collections import Counter
from functools import partial
from pathlib import Path

import torch
from torch.utils import backend_registration
from torch.utils._pytree import tree_leaves, tree_map

NAME = "pretend"
aten = torch.ops.aten
# On a GPU these wait for all queued work: the host needs a value, a shape that depends on values, or an error code.
WAITING = {
    *("_local_scalar_dense", "equal", "allclose", "nonzero", "masked_select", "bincount", "_unique2", "unique_dim"),
    *("_linalg_eigh", "_linalg_svd", "_linalg_check_errors"),
}
INDEXING = {"index", "index_put", "index_put_", "_index_put_impl_"}  # these take indices from the CPU too
FACTORIES = ("empty.memory_format", "empty_strided", "arange", "arange.start", "arange.start_step", "eye", "eye.m")

syncs = Counter()  # by "file:function operation"
operations = Counter()
faults = {}  # an operation's name -> what to do to its result
_keep_alive = []


def available():
    return hasattr(backend_registration, "_setup_privateuseone_for_python_backend")


def note_sync(what):
    frame = sys._getframe()
    while frame is not None and not frame.f_globals.get("__name__", "").startswith("bese."):
        frame = frame.f_back
    where = "elsewhere" if frame is None else f"{Path(frame.f_code.co_filename).name}:{frame.f_code.co_name}"
    syncs[f"{where} {what}"] += 1


def on_host(value):
    return isinstance(value, torch.Tensor) and not isinstance(value, Pretend)


class Pretend(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, held):
        layout = {"strides": held.stride(), "storage_offset": held.storage_offset(), "dtype": held.dtype}
        with torch.inference_mode(held.is_inference()):
            tensor = torch.Tensor._make_wrapper_subclass(cls, held.shape, device=f"{NAME}:0", **layout)
        tensor.held = held
        return tensor

    def __repr__(self):
        return f"Pretend({self.held})"

    def __reduce_ex__(self, protocol):
        return self.detach().cpu().__reduce_ex__(protocol)

    def tolist(self):
        return self.cpu().tolist()

    def numpy(self):
        raise TypeError(f"can't convert a {NAME} tensor to numpy. Use Tensor.cpu() first.")

    @classmethod
    def __torch_dispatch__(cls, op, types, args=(), kwargs=None):
        kwargs, name = dict(kwargs or {}), op.overloadpacket.__name__
        if (parts := op.decompose(*args, **kwargs)) is not NotImplemented:  # inference mode leaves these whole
            return parts
        operations[name] += 1
        leaving = kwargs.get("device") is not None and kwargs["device"].type == "cpu"
        _check(name, args, kwargs, leaving)
        if "device" in kwargs:
            kwargs["device"] = torch.device("cpu")
        given = [each for each in tree_leaves((args, kwargs)) if isinstance(each, torch.Tensor)]
        owners = {id(getattr(each, "held", each)): each for each in given}
        args, kwargs = tree_map(lambda each: each.held if isinstance(each, Pretend) else each, (args, kwargs))
        result = faults.get(name, lambda same: same)(op(*args, **kwargs))

        def wrap(value):
            if not isinstance(value, torch.Tensor) or leaving:
                return value
            if op._schema.is_mutable and id(value) in owners:
                return owners[id(value)]
            return Pretend(value)

        return tree_map(wrap, result)


def _check(name, args, kwargs, leaving):
    if name == "copy_":
        if on_host(args[0]) != on_host(args[1]) and not any(args[2:]):
            note_sync("to the host" if on_host(args[0]) else "from the host, blocking")
        return
    if name == "_to_copy" and leaving:
        note_sync("to the host")
    if name in INDEXING:
        if any(on_host(index) or index.dtype == torch.bool for index in args[1] if index is not None):
            note_sync("indexed by a mask, or from the host")
        if on_host(args[0]):
            raise RuntimeError(f"{name}: a tensor on the CPU is indexed by one on {NAME}")
        args = args[2:]
    if any(on_host(each) and each.ndim for each in tree_leaves((args, kwargs))):
        raise RuntimeError(f"{name}: expected all tensors on {NAME}, but one is on the CPU")
    if name in WAITING:
        note_sync(name)


def _make(op, *args, **kwargs):
    return Pretend(op(*args, **{**kwargs, "device": torch.device("cpu")}))


def _copy_from(source, target, non_blocking=False):
    """``torch.tensor(values, device=...)`` comes this way."""
    note_sync("from the host, blocking")
    getattr(target, "held", target).copy_(getattr(source, "held", source))
    return target


def install():
    """From now on, ``--device pretend`` works wherever a device is chosen."""

    class Backend(backend_registration._DummyBackendModule):
        def get_amp_supported_dtype(self):
            return [torch.float16, torch.bfloat16]

    backend_registration._setup_privateuseone_for_python_backend(NAME, Backend())
    kernels = torch.library.Library("aten", "IMPL")
    _keep_alive.append(kernels)
    for name in FACTORIES:
        packet, _, overload = name.partition(".")
        kernels.impl(name, partial(_make, getattr(getattr(aten, packet), overload or "default")), "PrivateUse1")
    kernels.impl("_copy_from", _copy_from, "PrivateUse1")

    import bese.hardware

    real = bese.hardware.choose_device

    def choose_device(name, *args, **kwargs):
        return torch.device(NAME, 0) if name == NAME else real(name, *args, **kwargs)

    for module in [module for name, module in sys.modules.items() if name.startswith("bese.")]:
        if getattr(module, "choose_device", None) is real:
            module.choose_device = choose_device
