import numpy as np
import pytest

from bese.audio.inputs import read_input
from bese.audio.resample import resample
from bese.speech.traits import mixing_traits, traits_of
from tests.spoken import hiss, spoken

RATE = 16000


def melody():
    pitch = np.repeat([220, 247, 262, 330, 294, 220], RATE // 2)
    phase = 2 * np.pi * pitch.cumsum() / RATE
    return (sum(np.sin(n * phase) / n for n in range(1, 22)) / 4 * np.linspace(0.2, 1, len(phase))).astype("f")


@pytest.mark.parametrize(
    ("change", "traits"),
    [
        (lambda samples: samples, ()),
        (lambda samples: samples / np.abs(samples).max(), ()),
        (lambda samples: 0.1 * (8 * samples / np.abs(samples).max()).clip(-1, 1), ("clipped",)),
        (lambda samples: resample(resample(samples, RATE, 8000), 8000, RATE), ("narrow-band",)),
        (lambda _: melody(), ("music",)),
    ],
)
def test_each_trait_is_found_and_no_other(change, traits):
    assert traits_of(change(spoken(1, 1)), RATE) == traits


def mixed(left, right, channel=None):
    read_input(np.stack([left, right]), RATE, RATE, channel)
    return mixing_traits()


def test_two_voices_are_told_from_one_voice_on_two_microphones():
    ann, bob = (np.pad(spoken(n, 0)[:48000], pads) for n, pads in ((1, (0, 48000)), (2, (48000, 0))))
    assert mixed(ann, 0.2 * bob) == mixed(ann + 0.3 * bob, bob + 0.3 * ann) == ("two-voices",)
    assert mixed(ann, bob, channel=1) == ()
    assert mixed(ann, 0.3 * np.roll(ann, 40)) == mixed(ann, 0 * ann) == mixed(ann, hiss(6, 0.01)) == ()
