import numpy as np
import pytest
import torch
from scipy.signal import fftconvolve

from bese.augment.channel import ChannelSampler, stack_view
from bese.augment.colouring import colour
from bese.augment.settings import AugmentSettings
from bese.augment.spectral import NATS_PER_DB, SpectralAugment
from bese.augment.synthetic import generated_noises, simulated_rooms
from bese.augment.waveform import change_speed, distort, distort_one
from bese.clips.clips import MemoryClips
from bese.features.options import FbankOptions
from bese.networks.fbank import Fbank
from tests.corpus_trees import tone, voice

SPEECH = MemoryClips([voice(speaker, 0, 1) for speaker in range(4)])
NOISE, ROOMS = generated_noises(16000, count=4, seconds=1), simulated_rooms(16000, count=4)


def sampler(noise=NOISE, rooms=ROOMS, speech=SPEECH, **settings):
    return ChannelSampler(AugmentSettings(**settings), 16000, speech, noise, rooms)


def channels(count, **settings):
    return [sampler(**settings).draw(np.random.default_rng(seed), 8000) for seed in range(count)]


@pytest.mark.parametrize("policy", ["N+R", "N|R"])
def test_room_then_noise_at_an_snr_measured_after_the_room(policy):
    drawn, crop = channels(40, policy=policy, noise_snr=(7, 7), babble_snr=(7, 7)), voice(5, 0, 0.5)
    batch = distort(stack_view(np.tile(crop, (40, 1)), 8000, [1.0] * 40, drawn), sampler()).numpy()
    for result, channel in zip(batch, drawn, strict=True):
        room = [1] if channel.room is None else ROOMS.clips[channel.room] / np.linalg.norm(ROOMS.clips[channel.room])
        reverberant = channel.room_gain * fftconvolve(crop, room)[:8000]
        noise = result - reverberant
        if channel.noise is None:
            assert np.abs(noise).max() < 1e-4
            continue
        assert 10 * np.log10((reverberant**2).sum() / (noise**2).sum()) == pytest.approx(7, abs=0.01)
        assert np.corrcoef(noise, channel.noise)[0, 1] > 0.9999


@pytest.mark.parametrize("settings", [{}, {"policy": "N|R"}, {"policy": "none"}, {"noise": None}])
def test_drawing_together_equals_drawing_one_by_one(settings):
    rngs = [np.random.default_rng(seed) for seed in range(12)]
    _, noises = sampler(**settings).draw_many(rngs, 8000, None)
    expected = [each.noise.tolist() for each in channels(12, **settings) if each.noise is not None]
    assert noises.tolist() == expected


def test_pools_visit_all_of_a_large_corpus_of_rooms():
    rooms = sampler(rooms=MemoryClips([np.ones(1, np.float32)] * 2000)).rooms
    assert set(rooms.pool(0, 0)) == set(rooms.pool(0, 199))
    assert len({room for step in range(0, 10000, 200) for room in rooms.pool(0, step)}) == 2000


@pytest.mark.parametrize(
    ("policy", "expected"),
    [("none", {(0, 0)}), ("N", {(1, 0)}), ("R", {(0, 1)}), ("n|r", {(1, 0), (0, 1)}), ("N+R", {(1, 1)})],
)
def test_policies(policy, expected):
    assert {(each.noise is not None, each.room is not None) for each in channels(20, policy=policy)} == expected


def test_probability_leaves_some_crops_clean():
    assert np.mean([each.noise is not None for each in channels(300, probability=0.3)]) == pytest.approx(0.3, abs=0.08)


@pytest.mark.parametrize("silent", ["speech", "noise", "rooms", "clipped"])
def test_silence_and_clipping_give_no_nan(silent):
    zeros = MemoryClips([np.zeros(500, np.float32)])
    crop = {"speech": np.zeros(8000, np.float32), "clipped": np.sign(tone(0.5))}.get(silent, tone(0.5))
    for seed in range(6):
        result = distort_one(
            crop, sampler(**({} if silent == "clipped" else {silent: zeros})), np.random.default_rng(seed)
        )
        assert Fbank(FbankOptions())(torch.from_numpy(result)[None]).isfinite().all()
        assert result.any() == (silent != "speech")


def test_speed_moves_the_pitch():
    faster = change_speed(torch.from_numpy(np.tile(tone(1.2, pitch=1000), (3, 1))), [0.9, 1.0, 1.1], 16000)
    assert torch.fft.rfft(faster).abs().argmax(1).tolist() == [900, 1000, 1100]


def spectral(features, **settings):
    view = stack_view(np.zeros(1, np.float32), 0, [], channels(len(features), policy="none"))
    return SpectralAugment(AugmentSettings(**settings), 40)(features, view)


def test_equaliser_is_steady_and_has_the_size_asked_for():
    curves = spectral(torch.zeros(400, 3, 40), equaliser=4)
    assert torch.equal(curves[:, 0], curves[:, 2])
    assert curves.square().mean().sqrt() / NATS_PER_DB == pytest.approx(4, rel=0.1)


def test_hiss_has_the_snr_asked_for():
    features = torch.randn(20, 200, 40, generator=torch.Generator().manual_seed(0))
    added = spectral(features, hiss=1, hiss_snr=(10, 10)).exp().sum() - features.exp().sum()
    assert 10 * torch.log10(features.exp().sum() / added) == pytest.approx(10, abs=0.2)


def test_masks_are_whole_stripes_within_their_limits():
    features = torch.randn(50, 100, 40, generator=torch.Generator().manual_seed(0))
    masked = spectral(features, spec_augment=True, mask_bands=5, mask_frames=12) != features
    frames, bands = masked.all(2), masked.all(1)
    assert (frames.sum(1).max(), bands.sum(1).max()) == (12, 5)
    assert torch.equal(masked, frames[:, :, None] | bands[:, None])


def test_hiss_on_a_waveform_has_the_snr_asked_for_at_any_length():
    torch.manual_seed(0)
    crop = voice(5, 0, 0.6)[:8009].astype(np.float32)  # a prime, so the transform is padded
    view = stack_view(np.tile(crop, (8, 1)), len(crop), [1.0] * 8, channels(8, policy="none"))
    hiss = colour(view.speech, view, AugmentSettings(hiss=1, hiss_snr=(20, 20)), 16000).numpy() - crop
    np.testing.assert_allclose(10 * np.log10(np.mean(crop**2) / np.mean(hiss**2, 1)), 20, atol=0.5)
