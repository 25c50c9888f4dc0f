"""The peers, called as their own trainer and evaluation call them."""

from collections.abc import Iterator
from typing import Any

import soundfile
import torch
from to_eer import Learner
from workload import BATCH, CROP_SECONDS, LEARNING_BATCH, RATE, Work, Workload

from bese.hardware import choose_precision


def _batches(workload: Workload, size: int = BATCH, seconds: float = CROP_SECONDS) -> Any:
    from sslsv.datasets.DataAugmentation import DataAugmentationConfig
    from sslsv.datasets.SSLDataset import SSLDataset

    files = workload.speech()
    dataset = SSLDataset(
        base_path=workload.root,
        files=[str(path) for path in files],
        labels=[0] * len(files),
        frame_length=round(seconds * RATE),
        augmentation_config=DataAugmentationConfig(),
    )
    return torch.utils.data.DataLoader(dataset, size, shuffle=True, drop_last=True)


def _byol() -> Any:
    from sslsv.encoders.ResNet34 import ResNet34, ResNet34Config
    from sslsv.methods.BYOL.BYOL import BYOL, BYOLConfig

    return BYOL(BYOLConfig(projector_output_dim=512), lambda: ResNet34(ResNet34Config(encoder_dim=2048)))


def loader(workload: Workload) -> Work:
    batches = _batches(workload)
    return lambda: sum(len(crops) for _, crops, _ in batches)


def _step(model: Any, optimiser: torch.optim.Optimizer, crops: torch.Tensor, precision: torch.dtype) -> int:
    with torch.autocast("cpu", precision, enabled=precision != torch.float32):
        loss, _ = model.train_step(model(crops, training=True), None, 0, None)
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()
    model.on_train_step_end(0, 100)
    return len(crops)


def step(workload: Workload, precision: torch.dtype = torch.bfloat16) -> Work:
    model, (_, crops, _) = _byol(), next(iter(_batches(workload)))
    optimiser = torch.optim.Adam(model.get_learnable_params())
    return lambda: _step(model, optimiser, crops, precision)


def step_in_float32(workload: Workload) -> Work:
    return step(workload, torch.float32)


def _simclr(workload: Workload, encoder: torch.nn.Module, seconds: float) -> Learner:
    """With the temperature of sslsv's VoxCeleb2 conf, and the precision that BESE takes on this CPU."""
    from sslsv.methods.SimCLR.SimCLR import SimCLR, SimCLRConfig

    model = SimCLR(SimCLRConfig(temperature=0.03, enable_projector=False), lambda: encoder)
    optimiser, batches = torch.optim.Adam(model.get_learnable_params()), _batches(workload, LEARNING_BATCH, seconds)
    precision = choose_precision("auto", torch.device("cpu"))

    def steps() -> Iterator[int]:
        while True:
            yield from (_step(model.train(), optimiser, crops, precision) for _, crops, _ in batches)

    def embed(samples: torch.Tensor) -> torch.Tensor:
        with torch.autocast("cpu", precision, enabled=precision != torch.float32):
            return model.eval()(samples)

    return Learner(steps(), embed)


def simclr_resnet(workload: Workload) -> Learner:
    from sslsv.encoders.ResNet34 import ResNet34, ResNet34Config

    return _simclr(workload, ResNet34(ResNet34Config()), 2.0)


def simclr_small(workload: Workload) -> Learner:
    """What a user might try on a CPU: an ECAPA-TDNN and crops cut down as ours are."""
    from sslsv.encoders.ECAPATDNN import ECAPATDNN, ECAPATDNNConfig

    config = ECAPATDNNConfig(encoder_dim=256, channels=[128, 128, 128, 128, 384], attention_channels=32, se_channels=32)
    return _simclr(workload, ECAPATDNN(config), 1.2)


def fbank(workload: Workload) -> Work:
    from torchaudio.compliance import kaldi

    audio = [torch.from_numpy(soundfile.read(path, dtype="float32")[0])[None] * 32768 for path in workload.speech()]
    return lambda: sum(len(kaldi.fbank(each, num_mel_bins=40, window_type="hamming")) for each in audio) / 100


def extract(workload: Workload) -> Work:
    from sslsv.datasets.utils import load_audio

    model = _byol().eval()

    @torch.no_grad()
    def work() -> float:
        seconds = 0.0
        for path in workload.speech():
            samples = torch.from_numpy(load_audio(path, None))
            model(samples)
            seconds += samples.shape[1] / RATE
        return seconds

    return work
