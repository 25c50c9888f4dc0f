"""bese fbank, vad, pack, extract, degrade and probe: work over the audio of a data dir."""

import argparse

from bese.cli import kinds
from bese.cli.parsing import (
    Commands,
    add_device_option,
    add_distortion_options,
    add_fbank_option,
    add_model,
    command,
    model_of,
    positive_int,
)
from bese.cli.paths import Output, source
from bese.cli.sharded import add_job_options, read_policy, run_sharded

RESUMES = "An interrupted run redoes only what is missing."


def add_commands(commands: Commands) -> None:
    parser = command(commands, "fbank", fbank, "compute features (stage 2)", f"Writes OUT_DIR/feats.scp. {RESUMES}")
    _add_dirs(parser, kinds.FEATURES)
    summary = "as in Kaldi, also put feats.scp, utt2num_frames, utt2dur, frame_shift and conf/ in DATA_DIR"
    parser.add_argument("--update-data-dir", action="store_true", help=summary)
    for name in ("utt2num-frames", "utt2dur"):
        parser.add_argument(f"--no-{name}", action="store_true", help="leave that file out of the update")
    add_fbank_option(parser)
    add_job_options(parser)

    parser = command(commands, "vad", vad, "mark each frame as speech or not", f"Writes OUT_DIR/vad.scp. {RESUMES}")
    _add_dirs(parser, kinds.VAD)
    parser.add_argument(
        "--detector", choices=("energy", "silero"), default="energy", help="default: Kaldi's energy rule"
    )
    parser.add_argument(
        "--vad-conf", metavar="FILE", type=source, help="Kaldi's options (default: its x-vector recipe's)"
    )
    parser.add_argument("--update-data-dir", action="store_true", help="as in Kaldi, also put vad.scp in DATA_DIR")
    add_job_options(parser)

    parser = command(commands, "pack", pack, "pack audio into HDF5 for random crops (stage 2)", RESUMES)
    _add_dirs(parser, kinds.PACK)
    parser.add_argument("--rirs", action="store_true", help="impulse responses: keep short ones, take channel 1")
    add_fbank_option(parser)
    add_job_options(parser)

    details = f"Writes xvector.scp, variance.scp, spk_xvector.scp and num_utts.ark in OUT_DIR. {RESUMES}"
    parser = command(commands, "extract", extract, "embed a data dir (stage 5)", details)
    add_model(parser)
    _add_dirs(parser, kinds.EMBEDDINGS)
    parser.add_argument("--feats", metavar="DIR", type=source, help="from `bese fbank`; used if they match the model")
    parser.add_argument("--limit", metavar="N", type=positive_int, help="only N evenly spaced utterances (a cohort)")
    add_device_option(parser)
    add_job_options(parser)

    details = "Writes a data dir with its trials, which pair the same recordings as TRIALS."
    parser = command(commands, "degrade", degrade, "make a shorter, noisier or telephone copy of a test set", details)
    parser.add_argument(
        "condition",
        choices=("short", "degraded", "mixed", "telephone"),
        help="short: 2 s test side; degraded: room and noise on the test side; mixed: 1-8 s, half degraded, both "
        "sides; telephone: the test side at 8 kHz, 300-3400 Hz, in mu-law",
    )
    _add_dirs(parser, Output(kinds.DATA_DIR))
    parser.add_argument("--trials", metavar="TRIALS", type=source, help="default: DATA_DIR/trials, if any")
    parser.add_argument("--both-sides", action="store_true", help="change the enrolment side too")
    add_distortion_options(parser)

    details = "Writes the JSON that `bese report` plots."
    parser = command(commands, "probe", probe, "measure uncertainty against noise and duration (stage 7)", details)
    add_model(parser)
    parser.add_argument("data", metavar="DATA_DIR", type=source, help="speech to distort")
    parser.add_argument(
        "out", metavar="OUT_FILE", type=Output(kinds.UNCERTAINTY), help="uncertainty.json in the experiment's folder"
    )
    parser.add_argument("--count", metavar="N", type=positive_int, default=100, help="utterances (default: 100)")
    add_distortion_options(parser)
    add_device_option(parser)


def _add_dirs(parser: argparse.ArgumentParser, out: Output) -> None:
    parser.add_argument("data", metavar="DATA_DIR", type=source, help="a Kaldi data dir")
    parser.add_argument("out", metavar="OUT_DIR", type=out, help="folder to write")


def fbank(args: argparse.Namespace) -> None:
    from bese.datadirs.datadir import DataDir
    from bese.features.in_data_dir import add_features
    from bese.features.options import read_fbank_conf
    from bese.features.stored import FeatureWriting

    options, data = read_fbank_conf(args.fbank_conf), DataDir(args.data)
    recipe = {"fbank": options.plain()}
    complete = run_sharded(FeatureWriting(data.utterances, args.out, recipe, options, read_policy(args)), args)
    if complete and args.update_data_dir:
        add_features(data, args.out, options, not args.no_utt2num_frames, not args.no_utt2dur, not args.no_pipes)


def vad(args: argparse.Namespace) -> None:
    from bese.datadirs.datadir import DataDir
    from bese.speech.decisions import VadWriting

    data = DataDir(args.data)
    work = VadWriting.plan(data, args.out, args.detector, args.vad_conf, read_policy(args))
    if run_sharded(work, args) and args.update_data_dir:
        work.add_to(data.path)


def pack(args: argparse.Namespace) -> None:
    from bese.clips.pack import Packing
    from bese.datadirs.datadir import DataDir
    from bese.features.options import read_fbank_conf
    from bese.features.stored import shortest_samples

    options, data = read_fbank_conf(args.fbank_conf), DataDir(args.data)
    how = options.sample_frequency, 1 if args.rirs else shortest_samples(options), args.rirs
    recipe = {"pack": how}
    run_sharded(Packing(data.utterances, args.out, recipe, data.path, *how, read_policy(args)), args)


def extract(args: argparse.Namespace) -> None:
    from bese.datadirs.datadir import DataDir
    from bese.extraction.extract import Extraction

    data, model = DataDir(args.data), model_of(args, "cpu")  # each job moves it to its own device
    run_sharded(Extraction.plan(model, data, args.out, read_policy(args), args.feats, args.device, args.limit), args)


def degrade(args: argparse.Namespace) -> None:
    from bese.augment.corpus import Sources
    from bese.extraction.conditions import write_condition

    sources = Sources(args.data, args.noise_data, args.rir_data, allow_pipes=not args.no_pipes)
    own = args.data / "trials" if (args.data / "trials").exists() else None
    write_condition(args.condition, sources, args.trials or own, args.out, args.both_sides)


def probe(args: argparse.Namespace) -> None:
    from bese.augment.corpus import Sources
    from bese.extraction.probe import probe_uncertainty
    from bese.files import write_json

    sources = Sources(args.data, args.noise_data, args.rir_data, allow_pipes=not args.no_pipes)
    write_json(args.out, probe_uncertainty(model_of(args), sources, args.count))
