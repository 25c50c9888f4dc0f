import kaldi_native_fbank as knf
import kaldi_native_io
import numpy as np
import pytest
import torch

from bese.errors import BeseError
from bese.features.options import FbankOptions, read_fbank_conf
from bese.networks.fbank import Fbank
from tests.corpus_trees import voice, write_audio, write_tables


def kaldi_fbank(samples, options):
    theirs = knf.FbankOptions()
    frame, mel = theirs.frame_opts, theirs.mel_opts
    frame.samp_freq, frame.dither, frame.window_type = options.sample_frequency, 0, options.window_type
    frame.frame_length_ms, frame.frame_shift_ms = options.frame_length, options.frame_shift
    frame.preemph_coeff, frame.remove_dc_offset = options.preemphasis_coefficient, options.remove_dc_offset
    frame.snip_edges, frame.round_to_power_of_two = options.snip_edges, options.round_to_power_of_two
    mel.num_bins, mel.low_freq, mel.high_freq = options.num_mel_bins, options.low_freq, options.high_freq
    theirs.use_power = options.use_power
    computer = knf.OnlineFbank(theirs)
    computer.accept_waveform(options.sample_frequency, (samples * 32768).tolist())
    computer.input_finished()
    return np.array([computer.get_frame(index) for index in range(computer.num_frames_ready)])


@pytest.mark.parametrize("samples", [16000, 16079, 16080, 90001])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"num_mel_bins": 80, "window_type": "povey"},
        {"snip_edges": False, "window_type": "hanning"},
        {"snip_edges": False, "frame_length": 20, "frame_shift": 15.0625, "window_type": "sine"},
        {"sample_frequency": 8000, "num_mel_bins": 23, "low_freq": 100, "high_freq": -300, "window_type": "blackman"},
        {"use_power": False, "remove_dc_offset": False, "preemphasis_coefficient": 0, "window_type": "rectangular"},
        {"round_to_power_of_two": False},
    ],
)
def test_agrees_with_kaldi(changes, samples):
    options, audio = FbankOptions(**changes), voice(1, 0, 6)[:samples] + np.float32(0.05)
    ours = Fbank(options)(torch.from_numpy(audio)[None])[0]
    np.testing.assert_allclose(ours, kaldi_fbank(audio, options), atol=1e-3, rtol=0)


def test_a_batch_agrees_with_torchaudio_row_by_row():
    from torchaudio.compliance import kaldi

    batch = torch.from_numpy(np.stack([voice(speaker, 0, 1.8) for speaker in range(5)]))
    theirs = [kaldi.fbank(row[None] * 32768, num_mel_bins=40, window_type="hamming") for row in batch]
    torch.testing.assert_close(Fbank(FbankOptions())(batch), torch.stack(theirs), atol=1e-3, rtol=0)


def test_dither_is_for_training_only():
    fbank, silence = Fbank(FbankOptions(dither=1)), torch.zeros(1, 1600)
    assert fbank(silence).std() == 0
    assert fbank.train()(silence).std() > 0.1


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_conf_in_kaldi_syntax(tmp_path, encoding):
    text = "# mine\r\n--Num_Mel_Bins=64 # more\r\n\r\n\t--snip-edges=FALSE\r\n--use-energy=False\r\n--window-type=Povey"
    (tmp_path / "f.conf").write_bytes(text.encode(encoding))
    assert read_fbank_conf(tmp_path / "f.conf") == FbankOptions(num_mel_bins=64, snip_edges=False, window_type="povey")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--num-mel-bin=3", "did you mean 'num_mel_bins'"),
        ("--use-energy=true", "only --use-energy=false"),
        ("--high-freq=9000", "below half"),
        ("num-mel-bins 40", "line 1"),
    ],
)
def test_bad_conf(tmp_path, line, message):
    (tmp_path / "f.conf").write_text(line)
    with pytest.raises(BeseError, match=message):
        read_fbank_conf(tmp_path / "f.conf")


def test_command_writes_arks_that_kaldi_reads_and_lists_tiny_files(cli, tmp_path):
    lengths = {"a": 16000, "b0": 0, "b171": 171, "b400": 400, "c": 8000}
    paths = {key: write_audio(tmp_path / f"{key}.wav", voice(0, 0, 1)[:length]) for key, length in lengths.items()}
    data = write_tables(tmp_path / "data", wav_scp="".join(f"{key} {path}\n" for key, path in paths.items()))
    assert "Left out 3 utterances: b0, b171, b400" in cli("fbank", data, tmp_path / "out").err
    assert "b171 too short: 171 samples" in (tmp_path / "out/left_out.txt").read_text()
    with kaldi_native_io.SequentialFloatMatrixReader(f"scp:{tmp_path}/out/feats.scp") as reader:
        assert {key: matrix.shape for key, matrix in reader} == {"a": (98, 40), "c": (48, 40)}
