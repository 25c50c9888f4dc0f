"""Confs and data small enough to train on in a second."""

import multiprocessing
import sys
from pathlib import Path

import numpy as np
import yaml

from bese.cli.main import main
from bese.conf_files import merged
from bese.formats.arks import ark_writer, read_scp
from tests.corpus_trees import voice, write_audio, write_tables

ROOT = Path(__file__).resolve().parents[1]
FRONT = {
    "encoder": {"type": "resnet", "channels": [4, 4, 8, 8], "blocks": [1, 1, 1, 1], "embedding_dim": 16},
    "objective": {"type": "bootstrap", "hidden_dim": 16, "projection_dim": 8, "tau": 0.9},
    "augment": {"crop_seconds": 0.4, "rir_seconds": 0.1},
    "train": {"batch_size": 4, "steps": 6},
    "run": {"log_steps": 2, "checkpoint_steps": 2, "precision": "float32"},
}
BACK = {
    "estimator": {"hidden_dim": 8},
    "augment": FRONT["augment"],
    "train": {"batch_size": 4, "steps": 6, "statistics_batches": 12},
    "run": FRONT["run"],
}
FRAMEWISE = {"type": "framewise", "channels": 8, "hidden_dim": 8, "embedding_dim": 8}
IVECTOR = {
    "encoder": {"type": "ivector", "components": 3, "embedding_dim": 4, "cepstra": 4, "deltas": 1},
    "objective": {"type": "em", "diagonal_iterations": 1, "full_iterations": 1, "iterations": 2},
}
TUNED_ESTIMATOR = {"mean_from": "pooling", "decorrelate": 6, "means": "unit", "duration_input": True, "prior": True}


def conf(path, base=FRONT, **changes):
    path.write_text(yaml.safe_dump(merged(base, changes)))
    return path


def speech_dir(folder, speakers=5, takes=3, seconds=1.5):
    keys = {f"s{speaker}-{take}": (speaker, take) for speaker in range(speakers) for take in range(takes)}
    for key, (speaker, take) in keys.items():
        write_audio(folder / "audio" / f"{key}.wav", voice(speaker, take, seconds + 0.1 * take))
    pairs = [(a, b) for a in keys for b in keys if a < b]
    return write_tables(
        folder,
        wav_scp="".join(f"{key} {folder}/audio/{key}.wav\n" for key in keys),
        utt2spk="".join(f"{key} s{speaker}\n" for key, (speaker, _) in keys.items()),
        trials="".join(f"{a} {b} {'target' if keys[a][0] == keys[b][0] else 'nontarget'}\n" for a, b in pairs),
    )


def random_faces(data, folder):
    """A faces.scp in ``folder`` for a data dir without segments."""
    from bese.audio.read import audio_seconds
    from bese.datadirs.datadir import DataDir

    rng = np.random.default_rng(0)
    with ark_writer(folder / "faces.ark", folder / "faces.scp") as write:
        for each in DataDir(data).utterances:
            write(each.id, rng.normal(size=(round(25 * audio_seconds(each.entry)), 6)))
    return folder / "faces.scp"


def speech_with_a_late_bad_file(folder):
    """With FRONT's seed and batch size, the third step is the first to read bad.wav, in the last row of its batch."""
    from bese.training.crops import ORDER

    write_audio(folder / "good.wav", voice(0, 0, 1))
    (folder / "bad.wav").write_text("junk")
    late = np.random.default_rng([0, ORDER, 0]).permutation(16)[11]
    return write_tables(
        folder,
        wav_scp="".join(f"u{key:02} {folder}/{'bad' if key == late else 'good'}.wav\n" for key in range(16)),
        utt2dur="".join(f"u{key:02} 1\n" for key in range(16)),
    )


def run(*args):
    assert main([str(arg) for arg in args]) == 0


def vectors(folder, name="xvector"):
    return dict(read_scp(folder / f"{name}.scp"))


def weights(path):
    import torch

    return torch.load(path, weights_only=True)["weights"]


def same_weights(first, second):
    first, second = weights(first), weights(second)
    return first.keys() == second.keys() and all(np.array_equal(first[name], second[name]) for name in first)


def _exit_with(args):
    sys.exit(main(args))


def start(*args, target=None):
    """A process of its own, forked from a server that has imported torch once."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(
        ["torch._dynamo", "torch.utils.tensorboard", "bese.training.stages", "sklearn.cluster"]
    )
    process = context.Process(target=target or _exit_with, args=args if target else ([str(arg) for arg in args],))
    process.start()
    return process
