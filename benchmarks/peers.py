"""The peers, called as their own trainer and evaluation call them."""

import itertools
from collections.abc import Iterator
from typing import Any

import soundfile
import torch
from to_eer import Learner
from workload import BATCH, CROP_SECONDS, LEARNING_BATCH, RATE, Work, Workload

from bese.augment.channel import BABBLE_TALKERS
from bese.hardware import choose_precision


def _batches(
    workload: Workload,
    size: int = BATCH,
    seconds: float = CROP_SECONDS,
    talkers: tuple[int, int] = (1, 1),
    crops: str = "default",
) -> Any:
    from sslsv.datasets.DataAugmentation import DataAugmentationConfig
    from sslsv.datasets.Dataset import FrameSamplingEnum
    from sslsv.datasets.SSLDataset import SSLDataset

    files = workload.speech()
    dataset = SSLDataset(
        base_path=workload.root,
        files=[str(path) for path in files],
        labels=[0] * len(files),
        frame_length=round(seconds * RATE),
        frame_sampling=FrameSamplingEnum(crops),
        augmentation_config=DataAugmentationConfig(musan_speech_num=talkers),
    )
    return torch.utils.data.DataLoader(dataset, size, shuffle=True, drop_last=True)


def _byol() -> Any:
    from sslsv.encoders.ResNet34 import ResNet34, ResNet34Config
    from sslsv.methods.BYOL.BYOL import BYOL, BYOLConfig

    return BYOL(BYOLConfig(projector_output_dim=512), lambda: ResNet34(ResNet34Config(encoder_dim=2048)))


def loader(workload: Workload, talkers: tuple[int, int] = (1, 1)) -> Work:
    batches = _batches(workload, talkers=talkers)
    return lambda: sum(len(crops) for _, crops, _ in batches)


def loader_with_our_babble(workload: Workload) -> Work:
    return loader(workload, BABBLE_TALKERS)


def _step(model: Any, optimiser: torch.optim.Optimizer, crops: torch.Tensor, precision: torch.dtype) -> int:
    with torch.autocast("cpu", precision, enabled=precision != torch.float32):
        loss, _ = model.train_step(model(crops, training=True), None, 0, None)
    optimiser.zero_grad()
    loss.backward()
    model.on_after_backward()
    optimiser.step()
    model.on_train_step_end(0, 100)
    return len(crops)


def step(workload: Workload, precision: torch.dtype = torch.bfloat16) -> Work:
    model, (_, crops, _) = _byol(), next(iter(_batches(workload)))
    optimiser = torch.optim.Adam(model.get_learnable_params())
    return lambda: _step(model, optimiser, crops, precision)


def step_in_float32(workload: Workload) -> Work:
    return step(workload, torch.float32)


def _learner(model: Any, optimiser: torch.optim.Optimizer, batches: Any) -> Learner:
    """In the precision that BESE takes on this CPU."""
    precision = choose_precision("auto", torch.device("cpu"))

    def steps() -> Iterator[int]:
        for epoch in itertools.count():
            model.on_train_epoch_start(epoch, None)
            yield from (_step(model.train(), optimiser, crops, precision) for _, crops, _ in batches)

    def embed(samples: torch.Tensor) -> torch.Tensor:
        with torch.autocast("cpu", precision, enabled=precision != torch.float32):
            return model.eval().encoder(samples)  # DINO's teacher would lag far behind in so short a run

    return Learner(steps(), embed)


def _simclr(workload: Workload, encoder: torch.nn.Module, seconds: float) -> Learner:
    """With the temperature of sslsv's VoxCeleb2 conf."""
    from sslsv.methods.SimCLR.SimCLR import SimCLR, SimCLRConfig

    model = SimCLR(SimCLRConfig(temperature=0.03, enable_projector=False), lambda: encoder)
    return _learner(model, torch.optim.Adam(model.get_learnable_params()), _batches(workload, LEARNING_BATCH, seconds))


def _small_ecapa() -> torch.nn.Module:
    """What a user might try on a CPU: an ECAPA-TDNN cut down as ours is."""
    from sslsv.encoders.ECAPATDNN import ECAPATDNN, ECAPATDNNConfig

    config = ECAPATDNNConfig(encoder_dim=256, channels=[128, 128, 128, 128, 384], attention_channels=32, se_channels=32)
    return ECAPATDNN(config)


def simclr_resnet(workload: Workload) -> Learner:
    from sslsv.encoders.ResNet34 import ResNet34, ResNet34Config

    return _simclr(workload, ResNet34(ResNet34Config()), 2.0)


def simclr_small(workload: Workload) -> Learner:
    return _simclr(workload, _small_ecapa(), 1.2)


def dino_small(workload: Workload) -> Learner:
    """With the head, the six crops and the optimiser of sslsv's VoxCeleb2 conf."""
    from sslsv.methods.DINO.DINO import DINO, DINOConfig

    model = DINO(DINOConfig(tau_scheduler=False), _small_ecapa)
    decayed, others = model.get_learnable_params()
    optimiser = torch.optim.SGD([decayed | {"weight_decay": 5e-5}, others], lr=0.2, momentum=0.9)
    return _learner(model, optimiser, _batches(workload, LEARNING_BATCH, crops="dino"))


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
