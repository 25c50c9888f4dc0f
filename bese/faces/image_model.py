"""The user's ONNX image model, from pictures to one row of features each."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bese.errors import BeseError

PICTURES_AT_ONCE = 32


@dataclass
class ImageModel:
    """It takes floats, (byte - mean) / deviation, as [N, C, H, W] or [N, H, W, C]. Its first output is flattened."""

    path: Path
    free_size: int  # for a model that takes any
    mean: float
    deviation: float
    bgr: bool

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "session"}

    @cached_property
    def session(self) -> Any:
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = 1, 4  # the jobs already fill the cores
        providers = [name for name in onnxruntime.get_available_providers() if name.startswith(("CUDA", "CPU"))]
        try:
            return onnxruntime.InferenceSession(str(self.path), options, providers)
        except Exception as error:  # its errors have no common base
            raise BeseError(f"{self.path}: is not an ONNX model that loads ({str(error)[:200]}). Check it.") from None

    @cached_property
    def shape(self) -> list[int]:
        """The input's, with 0 for a free axis."""
        inputs = self.session.get_inputs()
        shape = [each if isinstance(each, int) and each > 0 else 0 for each in inputs[0].shape] if inputs else []
        if len(inputs) != 1 or inputs[0].type != "tensor(float)" or len(shape) != 4 or not {1, 3} & set(shape[1::2]):
            raise BeseError(
                f"{self.path}: must take one float input of pictures, [N, C, H, W] or [N, H, W, C] with 1 or 3 "
                "channels. Give an image model."
            )
        return shape

    @property
    def channels_first(self) -> bool:
        return self.shape[1] in (1, 3)

    @property
    def grey(self) -> bool:
        return self.shape[1 if self.channels_first else 3] == 1

    @property
    def size(self) -> tuple[int, int]:
        height, width = self.shape[2:] if self.channels_first else self.shape[1:3]
        return height or self.free_size, width or self.free_size

    @property
    def batch_size(self) -> int:
        return self.shape[0] or PICTURES_AT_ONCE

    def __call__(self, pictures: np.ndarray) -> np.ndarray:
        """Up to ``batch_size`` pictures [N, H, W, C] -> [N, features]."""
        values = ((pictures[..., ::-1] if self.bgr else pictures).astype(np.float32) - self.mean) / self.deviation
        values = np.resize(values, (self.shape[0] or len(values), *values.shape[1:]))
        values = np.ascontiguousarray(values.transpose(0, 3, 1, 2) if self.channels_first else values)
        try:
            rows = self.session.run(None, {self.session.get_inputs()[0].name: values})[0].reshape(len(values), -1)
        except Exception as error:
            raise BeseError(
                f"{self.path}: fails on pictures of {self.size} ({str(error)[:200]}). Check --size."
            ) from None
        if not np.isfinite(rows).all():
            raise BeseError(f"{self.path}: gives features that are not finite. Check --pixel-mean and --pixel-std.")
        return rows[: len(pictures)].astype(np.float32)
