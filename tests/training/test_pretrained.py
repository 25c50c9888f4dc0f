"""Training on tiny random speech models, saved as transformers saves the published ones."""

import json
import shutil

import numpy as np
import pytest
import torch

import bese
from bese.augment.corpus import Sources
from bese.errors import BeseError
from bese.experiments import validation
from bese.experiments.training import TrainingJob
from bese.features.options import FbankOptions
from bese.networks.network import SpeakerNetwork
from bese.networks.padding import padded
from bese.networks.pretrained import Mhfa, PretrainedSettings
from bese.storage.model_file import ModelFile
from bese.training.world import World
from bese.trials.lists import read_trials
from tests import tiny
from tests.corpus_trees import voice

pytestmark = pytest.mark.slow  # importing transformers takes seconds
HEAD = {"type": "pretrained", "layers": 2, "heads": 2, "key_dim": 4, "value_dim": 4, "embedding_dim": 8}
CACHE = {"copies": 2, "seconds": 0.6}


def save_tiny(folder, family="WavLM", **changes):
    transformers = pytest.importorskip("transformers")
    sizes = {"hidden_size": 16, "num_hidden_layers": 3, "num_attention_heads": 2, "intermediate_size": 16}
    sizes |= {"conv_dim": [8] * 3, "conv_stride": [10, 8, 4], "conv_kernel": [20, 8, 4], "initializer_range": 0.3}
    sizes |= {"num_conv_pos_embeddings": 8, "num_conv_pos_embedding_groups": 2}
    if family == "Whisper":
        sizes = {"d_model": 16, "encoder_layers": 3, "decoder_layers": 1, "encoder_ffn_dim": 16, "decoder_ffn_dim": 16}
        sizes |= {"encoder_attention_heads": 2, "decoder_attention_heads": 2, "init_std": 0.1}
    torch.manual_seed(0)
    model = getattr(transformers, f"{family}Model")(getattr(transformers, f"{family}Config")(**sizes | changes))
    model.save_pretrained(folder)
    return model.eval()


def network_on(folder, **changes):
    settings = PretrainedSettings(**HEAD | {"model": str(folder)} | changes).completed()
    network = SpeakerNetwork(FbankOptions(), settings).eval().requires_grad_(False)
    network.encoder.load_pretrained()
    return network


@pytest.fixture(scope="module")
def wavlm(tmp_path_factory):
    save_tiny(folder := tmp_path_factory.mktemp("wavlm"))
    return folder


def conf_on(wavlm, path, encoder=(), **changes):
    return tiny.conf(path, encoder={**HEAD, "model": str(wavlm), **dict(encoder)}, **changes)


def speech_weights(model, part):
    return {name: each for name, each in tiny.weights(model).items() if f".speech.{part}" in name}


@pytest.mark.slow
@pytest.mark.parametrize("family", ["WavLM", "Hubert", "Wav2Vec2"])
@pytest.mark.parametrize("large", [False, True])
def test_levels_are_the_hidden_states_of_transformers(tmp_path, family, large):
    style = {"do_stable_layer_norm": True, "feat_extract_norm": "layer", "conv_bias": True} if large else {}
    whole, samples = save_tiny(tmp_path, family, **style), torch.randn(2, 8000)
    unit = (samples - samples.mean(1, keepdim=True)) / samples.std(1, correction=0, keepdim=True)
    with torch.no_grad():
        states = whole(unit, output_hidden_states=True).hidden_states[:3]
    expected = torch.cat([torch.nn.functional.layer_norm(each, [16]) if large else each for each in states], 2)
    torch.testing.assert_close(network_on(tmp_path).fixed_frames(0.03 * samples), expected, atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize("samples", [400, 3333, 8000, 20007])
@pytest.mark.parametrize("positions", [7, 8])
def test_the_base_models_own_kernels_give_those_states_at_any_length(tmp_path, samples, positions):
    kernels = {"conv_dim": [8] * 4, "conv_kernel": [10, 3, 3, 2], "conv_stride": [5, 2, 2, 2]}
    whole = save_tiny(tmp_path, "Wav2Vec2", num_conv_pos_embeddings=positions, **kernels)
    audio = torch.nn.functional.layer_norm(torch.randn(2, samples), [samples])
    with torch.no_grad():
        expected = torch.cat(whole(audio, output_hidden_states=True).hidden_states[1:3], 2)
    torch.testing.assert_close(network_on(tmp_path, first_level=1).fixed_frames(audio), expected, atol=1e-3, rtol=1e-3)


def test_windows_are_heard_apart_and_the_last_is_filled_from_the_start(wavlm):
    plain, windowed, audio = network_on(wavlm), network_on(wavlm, window_seconds=0.5), torch.randn(2, 20000)
    windows = audio[:, :8000], audio[:, 8000:16000], torch.cat([audio[:, 16000:], audio[:, :4000]], 1)
    first, second, last = map(plain.fixed_frames, windows)
    expected = torch.cat([first, second, last[:, : -(-last.shape[1] // 2)]], 1)
    torch.testing.assert_close(windowed.fixed_frames(audio), expected, atol=1e-4, rtol=1e-4)
    torch.testing.assert_close(windowed.fixed_frames(windows[0]), first)


def test_a_first_level_beyond_the_layers_is_refused(wavlm):
    with pytest.raises(BeseError, match="first_level is 3, but 2 layers"):
        network_on(wavlm, first_level=3)


def test_whisper_gets_its_own_features_and_pools_alike_at_any_length(tmp_path):
    from transformers import WhisperFeatureExtractor

    save_tiny(tmp_path, "Whisper")
    network, noise = network_on(tmp_path), 0.05 * torch.randn(24, 7 * 16000)
    expected = WhisperFeatureExtractor()(noise[0].numpy(), sampling_rate=16000, padding=False).input_features[0]
    np.testing.assert_allclose(network.encoder.speech.log_mel(noise[:1])[0], expected, atol=1e-3)

    short, long = (network.fixed_frames(noise[:, :length])[..., -16:] for length in (10000, 7 * 16000))
    drift_within_a_window = (long[:, :30].mean((0, 1)) - long.mean((0, 1))).norm()
    assert (short.mean((0, 1)) - long.mean((0, 1))).norm() < drift_within_a_window / 4


def test_mhfa_is_its_equation_and_ignores_masked_padding():
    torch.manual_seed(0)
    head, frames = Mhfa(3, 5, PretrainedSettings(**HEAD)).eval().requires_grad_(False), torch.randn(1, 7, 3, 5)
    head.key_mix.normal_(), head.value_mix.normal_()
    keys, values = (
        layer(sum(share * frames[0, :, level] for level, share in enumerate(mix.softmax(0))))
        for layer, mix in ((head.keys, head.key_mix), (head.values, head.value_mix))
    )
    expected = torch.cat([(keys @ query).softmax(0) @ values for query in head.queries.weight])
    torch.testing.assert_close(head(frames)[0], expected)
    with padded(torch.tensor([7]), 10):
        torch.testing.assert_close(head(torch.cat([frames, torch.randn(1, 3, 3, 5)], 1))[0], expected)
    head.queries.weight.zero_()
    torch.testing.assert_close(head(frames)[0], values.mean(0).repeat(2))


def test_a_frozen_model_is_held_once_and_run_once_a_view(speech, wavlm, tmp_path):
    trainer = TrainingJob(tmp_path, Sources(speech), conf_on(wavlm, tmp_path / "c.yaml")).plan(
        World(torch.device("cpu"))
    )
    student, teacher, rows = trainer.network.encoder, trainer.objective.target_encoder, []
    assert all(a is b for a, b in zip(student.speech.parameters(), teacher.speech.parameters(), strict=True))
    assert student.output.weight is not teacher.output.weight
    for encoder in (student, teacher):
        encoder.speech.register_forward_pre_hook(lambda _, given: rows.append(len(given[0])))
    model = trainer.run()
    assert sum(rows) == 6 * 4 * 2
    published = network_on(wavlm).state_dict()
    assert all(torch.equal(each, published[name]) for name, each in speech_weights(model, "").items())


def test_fine_tuning_moves_the_layers_at_their_own_rate_and_resumes(cli, speech, wavlm, tmp_path):
    conf = conf_on(wavlm, tmp_path / "c.yaml", {"model_lr": 1e-5, "anchor": 0.01})
    cli("train-front", speech, tmp_path / "whole", "--conf", conf)
    model, published = tmp_path / "whole/final.pt", network_on(wavlm).state_dict()
    assert all(torch.equal(each, published[name]) for name, each in speech_weights(model, "convolutions").items())
    moved = max((each - published[name]).abs().max() for name, each in speech_weights(model, "layers").items())
    assert 1e-5 < moved < 7e-5  # six steps of Adam

    resumed = shutil.copytree(
        tmp_path / "whole", tmp_path / "resumed", ignore=shutil.ignore_patterns("final.pt", "*6.pt")
    )
    assert "Resuming at step 4" in cli("train-front", speech, resumed, "--conf", conf).err
    assert tiny.same_weights(resumed / "final.pt", model)


def test_the_anchor_holds_the_layers_near_their_start(cli, speech, wavlm, tmp_path):
    published, distances = network_on(wavlm).state_dict(), []
    for anchor in (0, 100):
        conf = conf_on(wavlm, tmp_path / "c.yaml", {"model_lr": 1e-3, "anchor": anchor}, train={"steps": 12})
        cli("train-front", speech, tmp_path / str(anchor), "--conf", conf)
        layers = speech_weights(tmp_path / f"{anchor}/final.pt", "layers")
        distances.append(sum((each - published[name]).norm() for name, each in layers.items()))
    assert distances[1] < distances[0] / 2


@pytest.mark.slow
def test_two_ranks_fine_tune_as_one_does(cli, speech, wavlm, tmp_path):
    simclr = {"type": "simclr"}  # no batch norm, so the ranks change nothing
    conf = conf_on(
        wavlm, tmp_path / "c.yaml", {"model_lr": 1e-2, "anchor": 0.01}, objective=simclr, train={"optimiser": "sgd"}
    )
    for ranks in (1, 2):
        process = tiny.start(
            "train-front", speech, tmp_path / str(ranks), "--conf", conf, "--ngpu", ranks, "--device=cpu"
        )
        process.join()
        assert process.exitcode == 0
    one, two = (tiny.weights(tmp_path / f"{ranks}/final.pt") for ranks in (1, 2))
    for name in [name for name in one if name.endswith("k_proj.bias")]:
        del one[name], two[name]  # it cancels in the softmax, so only rounding moves it
    torch.testing.assert_close(two, one, atol=1e-3, rtol=1e-3)


def test_cached_frames_serve_every_stage_and_the_model_opens_without_its_source(cli, speech, tmp_path, monkeypatch):
    monkeypatch.setattr("bese.training.frame_cache.CLIPS_PER_PART", 8)
    save_tiny(source := tmp_path / "source")
    cli("pack", speech, pack := tmp_path / "pack")
    conf = conf_on(source, tmp_path / "c.yaml", cache=CACHE, augment={"speeds": [0.9, 1], "hiss": 0.5, "equaliser": 2})
    printed = cli("train-front", pack, tmp_path / "front", "--conf", conf).err
    assert printed.index("will take 0.00 GB") < printed.index("Training bootstrap") and "30 utterances" in printed

    parts = sorted(pack.glob("frames/*/*.h5"))
    second = parts[1].read_bytes()
    parts[1].unlink()
    stamps = {part: part.stat().st_mtime_ns for part in (parts[0], *parts[2:])}
    cli("train-front", pack, tmp_path / "aprot", "--conf", conf, "--set=objective.type=aprot", "--set=seed=1")
    shutil.rmtree(source)
    loop = tiny.conf(
        tmp_path / "loop.yaml", objective={"type": "aam", "rounds": 1, "classes": 3}, clusters={"seconds": 0.5}
    )
    cli("train-front", pack, tmp_path / "loop", "--conf", loop, "--init", tmp_path / "front")
    back = tiny.conf(tmp_path / "b.yaml", tiny.BACK, estimator={**tiny.TUNED_ESTIMATOR, "variance_from": "quality"})
    assert "cached frames" in cli("train-back", tmp_path / "loop", pack, tmp_path / "back", "--conf", back).err
    assert sorted(tmp_path.rglob("frames/*/*.h5")) == parts and len(parts) == 4 and parts[1].read_bytes() == second
    assert stamps == {part: part.stat().st_mtime_ns for part in stamps}

    network, samples = ModelFile.load(tmp_path / "back").network, [torch.randn(count) for count in (9000, 9000, 7000)]
    for together, each in zip(network.embed_all(samples, 1000), samples, strict=True):
        torch.testing.assert_close(together[:2], network.embed(each), atol=1e-4, rtol=1e-3)
        torch.testing.assert_close(
            together[:2], network.embed(network.fixed_frames(each[None])[0]), atol=1e-4, rtol=1e-3
        )

    printed = cli(
        "train-front",
        pack,
        tmp_path / "tuned",
        "--init",
        tmp_path / "back",
        "--conf",
        conf_on(source, conf, {"model_lr": 1e-4}),
    ).err
    assert "cached frames" not in printed and "overrule" not in printed
    before, after = (speech_weights(tmp_path / f"{name}/final.pt", "layers") for name in ("back", "tuned"))
    assert not all(map(torch.equal, before.values(), after.values()))


def test_a_pair_of_cached_crops_comes_from_two_copies_of_one_clip(speech, wavlm, tmp_path):
    conf = conf_on(wavlm, tmp_path / "c.yaml", cache=CACHE | {"copies": 3})
    batches = TrainingJob(tmp_path, Sources(speech), conf).plan(World(torch.device("cpu"))).batches
    batches.open(batches.requests)
    clips = batches.corpus.speech
    frames = torch.from_numpy(np.stack([clips.read(at, 0, 90) for at in range(15)])).flatten(0, 1)
    for batch in batches.between(0, 4):
        first, second = (torch.cdist(view[:, [0, -1]], frames).argmin(2) // 30 for view in batch.views)
        assert (first[:, 0] == first[:, 1]).all() and (first != second).all() and (first // 3 == second // 3).all()


@pytest.mark.slow
@pytest.mark.parametrize(("family", "cached"), [("WavLM", True), ("Whisper", False)])
def test_the_model_validates_embeds_and_exports_like_any_other(cli, speech, tmp_path, family, cached):
    import onnxruntime

    save_tiny(source := tmp_path / "source", family)
    conf = conf_on(source, tmp_path / "c.yaml", {"layers": 1}, train={"steps": 2}, cache=CACHE if cached else {})
    cli("train-front", speech, tmp_path / "front", "--conf", conf, "--valid-data", speech)
    window = ModelFile.load(tmp_path / "front").network.encoder_settings.window_seconds
    assert window == (pytest.approx(CACHE["seconds"], abs=0.02) if cached else None)
    assert "valid_eer" in (tmp_path / "front/history.jsonl").read_text()
    back = tiny.conf(tmp_path / "b.yaml", tiny.BACK, estimator=tiny.TUNED_ESTIMATOR, train={"steps": 2})
    cli("train-back", tmp_path / "front", speech, model := tmp_path / "back", "--conf", back)
    cli("export", model, tmp_path / "model.onnx")
    graph = onnxruntime.InferenceSession(tmp_path / "model.onnx")
    for seconds in (1.1, 4.5):
        samples = voice(0, 0, seconds).astype(np.float32)
        expected, found = bese.load(model).embed(samples, 16000), graph.run(None, {"waveform": samples[None]})
        np.testing.assert_allclose(found[0][0], expected.mean, atol=2e-3)
        np.testing.assert_allclose(found[1][0], expected.variance, rtol=2e-2)


def test_a_frozen_model_validates_on_every_trial_among_a_few_utterances(speech, wavlm, monkeypatch):
    def listed(trials):
        return {
            (trials.keys[a], trials.keys[b], same)
            for a, b, same in zip(trials.enrol, trials.test, trials.labels, strict=True)
        }

    monkeypatch.setattr(validation, "FROZEN_UTTERANCES", 4)
    few, whole = validation.Validation(speech, network_on(wavlm), True), read_trials(speech / "trials")
    keys = {key for key, _ in few.heard}
    assert len(keys) <= 4 < len(whole.keys) and set(few.labels) == {True, False}
    assert listed(few.trials) == {trial for trial in listed(whole) if keys >= set(trial[:2])}


def test_a_config_cannot_name_code_to_run(wavlm, tmp_path):
    folder = shutil.copytree(wavlm, tmp_path / "copy")
    (folder / "code.py").write_text("raise SystemExit('ran')")
    naming = {
        "auto_map": {"AutoModel": "code.Model", "AutoConfig": "code.Config"},
        "attn_implementation": "some/kernel",
    }
    (folder / "config.json").write_text(json.dumps(json.loads((wavlm / "config.json").read_text()) | naming))
    assert not naming.keys() & network_on(folder).encoder_settings.architecture.keys()


@pytest.mark.parametrize(
    ("config", "changes", "message"),
    [
        ({}, {"layers": 4}, "has 3 layers"),
        ({"model_type": "bert"}, {}, "is a bert model"),
        ({"num_hidden_layers": 5}, {"layers": 5}, "has no weights for encoder.layers.3"),
        ({"hidden_size": 32}, {}, "weights cannot be read"),
    ],
)
def test_errors_name_the_model_and_the_cause(wavlm, tmp_path, config, changes, message):
    folder = shutil.copytree(wavlm, tmp_path / "copy")
    (folder / "config.json").write_text(json.dumps(json.loads((wavlm / "config.json").read_text()) | config))
    with pytest.raises(BeseError, match=f"copy: .*{message}"):
        network_on(folder, **changes)


def test_a_cache_needs_a_frozen_model_and_room(cli, speech, wavlm, tmp_path, monkeypatch):
    command = ["train-front", speech, tmp_path / "exp", "--conf", conf_on(wavlm, tmp_path / "c.yaml", cache=CACHE)]
    assert "Set cache.copies to 0" in cli(*command, "--set=encoder.model_lr=1e-5", status=1).err
    assert "of frames" in cli("doctor", *command[1:], "--steps=1").out and not (tmp_path / "exp").exists()
    monkeypatch.setattr("bese.training.frame_cache.free_bytes", lambda _: 1000)
    assert "the frames need" in cli(*command, status=1).err
