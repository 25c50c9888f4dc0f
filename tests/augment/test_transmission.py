import io
import sys

import numpy as np
import pytest
import soundfile
import torch
from scipy.signal import correlate, welch

from bese.audio.read import read_audio
from bese.augment import transmission, waveform
from bese.augment.channel import ChannelSampler, stack_view
from bese.augment.line import mu_law
from bese.augment.settings import AugmentSettings
from bese.augment.spectral import SpectralAugment
from bese.augment.waveform import distort_one
from bese.datadirs.datadir import DataDir
from tests.corpus_trees import tone, write_audio, write_tables
from tests.spoken import hiss, spoken


def level(samples, low, high):
    hertz, power = welch(samples, 16000, "blackmanharris", 1024)
    return 10 * np.log10(power[(hertz >= low) & (hertz <= high)].mean())


def test_a_line_empties_the_band_above_its_edge():
    sampler, noise = ChannelSampler(AugmentSettings(band_limit=1), 16000, None, None, None), hiss(1, 0.1)
    for seed in range(8):
        top = sampler.draw(np.random.default_rng(seed), len(noise)).line[1]
        heard = distort_one(noise, sampler, np.random.default_rng(seed))
        assert level(heard, top + 100, 8000) < level(noise, 0, 8000) - 60
        assert level(heard, 1000, 3000) == pytest.approx(level(noise, 1000, 3000), abs=0.3)


def test_mu_law_adds_as_much_noise_as_g711():
    speech, coded = spoken(0, 0), io.BytesIO()
    soundfile.write(coded, speech, 16000, "ULAW", format="WAV")
    theirs = soundfile.read(io.BytesIO(coded.getvalue()))[0]
    ours = mu_law(torch.from_numpy(speech)[None], torch.tensor(np.abs(speech).max()))[0].numpy()
    assert np.std(ours - speech) == pytest.approx(np.std(theirs - speech), rel=0.2)


@pytest.mark.parametrize("codec", transmission.CODECS, ids=lambda codec: codec.encoder)
def test_a_codec_changes_the_sound_and_keeps_the_speech(monkeypatch, codec):
    monkeypatch.setattr(transmission, "_available", lambda: [codec])
    speech = spoken(0, 0)[:16000]
    heard = transmission.through_codec(speech, 16000, np.random.default_rng(1))
    assert heard.shape == speech.shape
    assert 0.5 < correlate(heard, speech).max() / np.linalg.norm(heard) / np.linalg.norm(speech) < 0.9999


def test_lost_packets_are_cut_or_repeated():
    packets = np.repeat(np.arange(200.0), 320)
    heard = [transmission.lose_packets(packets, 16000, np.random.default_rng(seed))[::320] for seed in range(12)]
    assert all(len(each) == 200 and 150 < len(set(each)) < 200 for each in heard)
    assert {bool((np.diff(each) == 0).any()) for each in heard} == {True, False}


def test_the_telephone_condition_is_8_khz_mu_law_in_the_telephone_band(cli, tmp_path):
    data = write_tables(tmp_path / "d", wav_scp=f"a {write_audio(tmp_path / 'a.wav', hiss(2, 0.1))}\n")
    cli("degrade", "telephone", data, tmp_path / "out")
    stored = soundfile.info(next(tmp_path.glob("out/audio/*")))
    heard = read_audio(DataDir(tmp_path / "out").utterances[0].entry, 16000)
    assert (stored.samplerate, stored.subtype, len(heard)) == (8000, "ULAW", 32000)
    assert max(level(heard, 0, 100), level(heard, 3700, 8000)) < level(heard, 600, 3300) - 20


def test_speeds_do_without_torchaudio(monkeypatch):
    speech = torch.from_numpy(tone(0.5))[None]
    expected = waveform._resampler.__wrapped__(1.1, speech.device)(speech)
    monkeypatch.setitem(sys.modules, "torchaudio.transforms", None)
    found = waveform._resampler.__wrapped__(1.1, speech.device)(speech)
    torch.testing.assert_close(found[:, 50:-50], expected[:, 50:-50], atol=2e-3, rtol=0)


def test_a_pause_is_one_quiet_stretch_in_its_share_of_crops():
    settings, features = AugmentSettings(pauses=0.5), 15 + torch.randn(200, 150, 40)
    drawn = [ChannelSampler(settings, 16000, None, None, None).draw(np.random.default_rng(n), 1) for n in range(200)]
    heard = SpectralAugment(settings, 40)(features, stack_view(features.numpy(), 1, [], drawn))
    gaps = (heard != features).any(2)
    assert 80 < gaps.any(1).sum() < 120 and 50 < gaps.sum(1).max() <= 60 and gaps.diff().sum(1).max() == 2
    depths = (features.logsumexp(2) - heard.logsumexp(2))[gaps] * 10 / np.log(10)
    assert 20 < depths.min() < 28 and 62 < depths.max() < 70
