"""Choosing a device and a precision, and setting the process up for speed."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager

import torch

from bese.cores import keep_freed_memory as keep_freed_memory
from bese.errors import BeseError
from bese.hardware.drivers import cuda_works, why_no_cuda

log = logging.getLogger(__name__)
if hasattr(os, "register_at_fork"):
    # A fork copies OpenMP's pool without its threads, and torch's next parallel step would wait for them for ever.
    os.register_at_fork(after_in_child=lambda: torch.set_num_threads(1))


def choose_device(name: str, index: int = 0, for_training: bool = False) -> torch.device:
    """``index`` spreads jobs or ranks over the GPUs when ``name`` does not number one.

    Beside a GPU that torch cannot use, ``auto`` is the CPU with a warning, except for training, which would take weeks.
    """
    kind, _, number = name.partition(":")
    if name == "cpu":
        return torch.device("cpu")
    if name != "auto" and (kind != "cuda" or (number and not number.isdecimal())):
        raise BeseError(f"Unknown device {name!r}. Use auto, cpu, cuda or cuda:N.")
    count = torch.cuda.device_count() if cuda_works() else 0  # it also counts GPUs whose driver is too old
    if not count and (problem := why_no_cuda()):
        if name != "auto" or for_training:
            raise BeseError(f"{problem} To go on without the GPU, give --device cpu.")
        log.warning(f"{problem} Using the CPU.")
    if not count and name == "auto":
        return torch.device("cpu")
    if int(number or 0) >= count:
        raise BeseError(f"Device {name} was asked for, but torch sees {count} GPUs. Use the cpu, or check the driver.")
    return torch.device("cuda", int(number) if number else index % count)


@contextmanager
def full_precision() -> Iterator[None]:
    """No TF32, which keeps three digits, and no search for kernels: for a GPU that must agree with a CPU."""
    cudnn, matmul = torch.backends.cudnn, torch.backends.cuda.matmul
    before = cudnn.allow_tf32, cudnn.benchmark, matmul.allow_tf32
    cudnn.allow_tf32 = cudnn.benchmark = matmul.allow_tf32 = False
    try:
        yield
    finally:
        cudnn.allow_tf32, cudnn.benchmark, matmul.allow_tf32 = before


def choose_precision(name: str, device: torch.device) -> torch.dtype:
    """``auto`` is bfloat16 where the hardware computes in it. Elsewhere it is emulated, and slower than float32."""
    if name != "auto":
        return getattr(torch, name)
    if device.type == "cuda":
        native = torch.cuda.get_device_capability(device)[0] >= 8
    else:
        native = getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()
    return torch.bfloat16 if native else torch.float32
