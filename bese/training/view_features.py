"""From a drawn view to what the network takes."""

import torch
from torch import Tensor

from bese.augment.channel import RawView
from bese.augment.colouring import colour
from bese.augment.corpus import Corpus
from bese.augment.spectral import SpectralAugment
from bese.augment.waveform import distort
from bese.errors import BeseError
from bese.networks.network import SpeakerNetwork


class ViewFeatures:
    def __init__(self, corpus: Corpus, network: SpeakerNetwork, device: torch.device) -> None:
        self.corpus, self.spectral = corpus, None
        self.module = network.feature_module().to(device).train() if corpus.has_audio else torch.nn.Identity()
        if network.takes_fbank:
            self.spectral = SpectralAugment(corpus.augment, corpus.fbank.num_mel_bins).to(device)
        elif not (corpus.has_audio or corpus.copy_frames):
            raise BeseError(f"{corpus.sources.speech}: has only features, and this encoder takes audio. Add a wav.scp.")

    def __call__(self, view: RawView) -> Tensor:
        """May overwrite the view's crops."""
        corpus = self.corpus
        features = self.module(distort(view, corpus.channels)) if corpus.has_audio else view.speech
        if self.spectral is not None:
            return self.spectral(features, view)
        return colour(features, view, corpus.augment, corpus.fbank.sample_frequency)
