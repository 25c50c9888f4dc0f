"""Adjacent crops, partly labelled ones and those with faces, on audio whose samples tell where they came from."""

import numpy as np
import pytest
import torch

from bese.augment.corpus import Sources
from bese.conf_files import merged
from bese.errors import BeseError
from bese.features.options import FbankOptions
from bese.formats.arks import ark_writer
from bese.training.conf import FrontConf
from bese.training.stages import front_trainer
from bese.training.world import World
from tests import tiny
from tests.corpus_trees import write_audio, write_tables

RATE, SECONDS, FILES = 16000, 2, 6
DISENT = {"encoder": tiny.FRAMEWISE, "objective": {"type": "disent", "hidden_dim": 4}}


def marked(folder, muted=slice(0)):
    """A sample's size is a hundredth of its time over all the files, plus 0.1. So is each face."""
    folder.mkdir(exist_ok=True)
    with ark_writer(folder / "faces.ark", folder / "faces.scp") as write:
        for file in range(FILES):
            samples = (0.1 + (file * SECONDS + np.arange(SECONDS * RATE) / RATE) / 100) * np.resize(
                [1, -1], SECONDS * RATE
            )
            samples[muted] = 0
            write_audio(folder / f"{file}.wav", samples, subtype="FLOAT")
            write(f"u{file}", file * SECONDS + (np.arange(25 * SECONDS)[:, None] + 0.5) / 25)
    return write_tables(folder, wav_scp="".join(f"u{file} {folder}/{file}.wav\n" for file in range(FILES)))


def times(speech):
    return (speech.double().abs().numpy() - 0.1) * 100


def crops_of(data, utt2spk=None, **changes):
    conf = FrontConf(**merged(merged(tiny.FRONT, {"augment": {"policy": "none"}}), changes))
    sources = Sources(data, utt2spk=utt2spk)
    return front_trainer(data / "exp", conf, FbankOptions(), sources, World(torch.device("cpu"))).batches.crops


def test_npcs_second_crop_follows_the_first(tmp_path):
    first, second = (times(view.speech) for view in crops_of(marked(tmp_path), objective={"type": "npc"})[0].views)
    np.testing.assert_allclose(second[:, 0] - first[:, -1], 1 / RATE, atol=1e-5)
    assert len(set((first[:, 0] % SECONDS).round(2))) > 1


def test_a_labelled_crop_gets_another_utterance_of_its_speaker(tmp_path):
    data, labels, gcl = marked(tmp_path), tmp_path / "some", {"type": "gcl", "labels": True}
    labels.write_text("u0 ann\nu3 ann\nu1 bob\nu2 u2\ngone bob\n")
    crops, seen = crops_of(data, labels, objective=gcl), set()
    for step in range(6):
        first, second = ((times(view.speech)[:, 9] // SECONDS).astype(int).tolist() for view in crops[step].views)
        seen |= set(zip(first, second, crops[step].groups.tolist(), strict=True))
    assert seen == {(0, 3, 0), (3, 0, 0), (1, 1, 1), (2, 2, 2), (4, 4, 3), (5, 5, 4)}
    favouring = crops_of(data, labels, objective={**gcl, "labelled_share": 0.5})
    assert all(favouring[step].groups[:2].max() <= 1 for step in range(6))
    labels.write_text("other ann\n")
    with pytest.raises(BeseError, match="gives no speaker to any"):
        crops_of(data, labels, objective=gcl)
    assert crops_of(data, tmp_path, objective={"type": "gcl"})[0].groups is None  # reading a folder would fail


@pytest.mark.parametrize("case", ["plain", "silence", "detector", "speeds", "wrapping", "segments"])
def test_faces_stay_with_their_moments(tmp_path, case):
    muted = slice(RATE // 2, 5 * RATE // 4) if case in ("silence", "detector") else slice(0)
    data, changes = marked(tmp_path, muted), {"augment": {"crop_seconds": 2.4 if case == "wrapping" else 0.8}}
    if case == "detector":
        changes["encoder"] = {"speech_detector": "energy"}
    if case == "speeds":
        changes["augment"]["speeds"] = [0.8, 1.2]
    if case == "segments":
        write_tables(data, segments="".join(f"part{file} u{file} 0.7 1.9\n" for file in range(FILES)))
    crops, jumps = crops_of(data, **merged(DISENT, changes)), 0
    for step in range(3):
        (view,), _, faces = crops[step]
        for heard, speed, seen in zip(times(view.speech), view.speeds, faces[:, :, 0].numpy(), strict=True):
            assert heard[: int(view.length * speed)].min() > -1, "the silence is gone"
            moments = ((np.arange(len(seen)) + 0.5) * 640 * speed).astype(int)
            np.testing.assert_allclose(seen, heard[moments], atol=0.0201)
            jumps += np.abs(np.diff(seen)).max() > 0.5
    assert bool(jumps) == (case in ("silence", "detector", "wrapping"))


def test_cddl_takes_any_face_of_the_track_and_wrong_faces_are_refused(tmp_path):
    data, cddl = marked(tmp_path), {"type": "cddl", "hidden_dim": 4}
    lines = (data / "faces.scp").read_text().splitlines(keepends=True)
    (data / "faces.scp").write_text("".join(lines[:4]))
    (view,), _, faces = crops_of(data, objective=cddl)[0]
    assert (faces.flatten() // SECONDS).tolist() == (times(view.speech)[:, 9] // SECONDS).tolist()
    assert sorted((faces.flatten() // SECONDS).tolist()) == [0, 1, 2, 3]
    assert "Set objective.face_rate" in str(crops_of(data, objective={**cddl, "face_rate": 50})[0])
    for text, message in [
        (lines[0], "fewer than one batch"),
        (f"x{lines[0]}", "no faces for any"),
        (None, "bese faces"),
    ]:
        (data / "faces.scp").write_text(text) if text else (data / "faces.scp").unlink()
        with pytest.raises(BeseError, match=message):
            crops_of(data, objective=cddl)


@pytest.mark.parametrize("changes", [{"objective": {"type": "gcl", "labels": True, "labelled_share": 0.5}}, DISENT])
def test_a_longer_run_resumes_to_the_same_bits(cli, speech, faces, tmp_path, changes):
    options = ["--conf", tiny.conf(tmp_path / "c.yaml", **changes), "--faces", faces]
    for name, steps in (("whole", 4), ("cut", 2), ("cut", 4)):
        cli("train-front", speech, tmp_path / name, *options, f"--set=train.steps={steps}")
    assert tiny.same_weights(tmp_path / "whole/final.pt", tmp_path / "cut/final.pt")
